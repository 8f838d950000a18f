"""The evidence for each number of directions, and the choice among them."""

from __future__ import annotations

from itertools import takewhile

import numpy as np

from sdr_spark._statistics.estimate import Evidence
from sdr_spark._statistics.inference.significance.testing import Tests
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.rows.matrices import Floats

LEVEL = 0.01
MIN_SHARE = 0.01  # on a large real table, directions far smaller than this are still significant


def weigh_evidence(tests: Tests, eigenvalues: Floats, num_rows: int) -> tuple[Evidence, ...]:
    """One entry for each k that the machines can give."""
    normals = tests.normals
    shares = _shares(normals.eigenvalues)
    ridged = _shares(eigenvalues) + np.log(num_rows) / num_rows
    most = min(normals.values.shape)
    evidence: list[Evidence] = []
    for k in range(1, most + 1):
        # The test is sequential: a direction cannot be better founded than the one before it.
        earlier = evidence[-1].p_value if evidence else 0.0
        p_value = max(earlier, tests.rank_p_value(k - 1)) if earlier < 0.5 else 1.0
        # Past the last machine the eigenvalues are zero by construction, which is no evidence.
        ratio = ridged[k] / ridged[k - 1] if k < most else 1.0
        evidence.append(Evidence(k, float(shares[k - 1]), p_value, float(ratio)))
    return tuple(evidence)


def count_significant(evidence: tuple[Evidence, ...]) -> int:
    return len(list(takewhile(lambda entry: entry.p_value < LEVEL, evidence)))


def is_of_weight(entry: Evidence) -> bool:
    return entry.p_value < LEVEL and entry.share >= MIN_SHARE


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
        k = max((e.k for e in evidence if is_of_weight(e)), default=1)

    if significant == 0:
        reason = (
            "the label does not depend on the features, or the rows are too few to show it."
            if options.method == "curved"
            else "the label does not depend on the features, or the dependence is symmetric, such "
            "as y = x², which only the curved method can see."
        )
        notes.append(
            f"No direction was found (p = {evidence[0].p_value:.2g}): the basis is noise. "
            f"Either {reason}"
        )
    elif significant < k:
        notes.append(
            f"Only {significant} of the {k} directions can be told from noise "
            f"(p = {evidence[significant].p_value:.2g} for the next). Consider k={significant}."
        )
    return k


def _shares(eigenvalues: Floats) -> Floats:
    return eigenvalues / (eigenvalues.sum() or 1)
