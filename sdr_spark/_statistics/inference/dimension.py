"""The evidence for each number of directions, and the choice among them."""

from __future__ import annotations

from itertools import takewhile

import numpy as np
from scipy.special import chdtrc

from sdr_spark._statistics.estimate import Evidence
from sdr_spark._statistics.inference.signal import Normals
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.rows.blocks import Floats

LEVEL = 0.01
MIN_SHARE = 0.01  # on a large real table, directions far smaller than this are still significant


def weigh_evidence(normals: Normals, eigenvalues: Floats, num_rows: int) -> tuple[Evidence, ...]:
    """One entry for each k that the machines can give. `normals` are whitened."""
    shares = _shares(normals.eigenvalues)
    ridged = _shares(eigenvalues) + np.log(num_rows) / num_rows
    most = min(normals.values.shape)
    evidence: list[Evidence] = []
    for k in range(1, most + 1):
        # The test is sequential: a direction cannot be better founded than the one before it.
        earlier = evidence[-1].p_value if evidence else 0.0
        p_value = max(earlier, rank_p_value(normals, k - 1)) if earlier < 0.999 else 1.0
        # Past the last machine the eigenvalues are zero by construction, which is no evidence.
        ratio = ridged[k] / ridged[k - 1] if k < most else 1.0
        evidence.append(Evidence(k, float(shares[k - 1]), p_value, float(ratio)))
    return tuple(evidence)


def rank_p_value(normals: Normals, rank: int) -> float:
    """The p-value for "the ψ's span only `rank` directions".

    The statistic is the sum of the later eigenvalues. Under the hypothesis it is the squared
    noise outside the first directions, a weighted sum of χ² variables, and is compared with the
    scaled χ² that has the same mean and variance.
    """
    if rank >= normals.rank:
        return 1.0
    leading = normals.vectors[:, :rank]
    outside = normals.left[:, rank:].T @ (normals.noise - normals.noise @ leading @ leading.T)
    outside = outside.reshape(len(outside), -1)
    products = outside @ outside.T
    mean = np.trace(products)
    if mean == 0:
        return 0.0
    # A replicate's product with itself would bias the variance upwards.
    np.fill_diagonal(products, 0)
    degrees = np.clip(mean**2 / max((products**2).sum(), 1e-300), 1, outside.shape[1])
    return float(chdtrc(degrees, degrees * normals.eigenvalues[rank:].sum() / mean))


def count_significant(evidence: tuple[Evidence, ...]) -> int:
    return len(list(takewhile(lambda entry: entry.p_value < LEVEL, evidence)))


def choose_k(evidence: tuple[Evidence, ...], options: Options, notes: list[str]) -> int:
    significant = count_significant(evidence)
    if options.k is not None:
        k = options.k
    elif significant == 0:
        k = 1
    elif options.k_criterion == "ridge_ratio":
        k = min(evidence, key=lambda entry: entry.ridge_ratio).k
    elif options.k_criterion == "rank_test":
        k = significant
    else:
        k = max(1, sum(entry.share >= MIN_SHARE for entry in evidence[:significant]))

    if significant == 0:
        notes.append(
            f"No direction was found (p = {evidence[0].p_value:.2g}): the basis is noise. Either "
            "the label does not depend on the features, or the dependence is symmetric, such as "
            "y = x², which is invisible to this method. Adding squared features can reveal it."
        )
    elif significant < k:
        notes.append(
            f"Only {significant} of the {k} directions can be told from noise "
            f"(p = {evidence[significant].p_value:.2g} for the next). Consider k={significant}."
        )
    return k


def _shares(eigenvalues: Floats) -> Floats:
    return eigenvalues / (eigenvalues.sum() or 1)
