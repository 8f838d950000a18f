"""The evidence for each number of directions, and the choice among them, for every method."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import takewhile

import numpy as np
from scipy.special import ndtr

from sdr_spark._statistics.estimate import Evidence
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.validation.held_out import z_statistic

LEVEL = 0.01
MIN_SHARE = 0.01  # on a large real table, directions far smaller than this are still significant


def weigh_evidence(
    shares: Floats, sizes: Floats, p_value: Callable[[int], float], num_rows: int
) -> tuple[Evidence, ...]:
    """An entry for each share. `sizes` give the ridge ratio, and `p_value` tests direction k."""
    ridged = as_shares(sizes) + np.log(num_rows) / num_rows
    evidence: list[Evidence] = []
    for k, share in enumerate(shares, 1):
        # The test is sequential: a direction cannot be better founded than the one before it.
        earlier = evidence[-1].p_value if evidence else 0.0
        own = max(earlier, p_value(k)) if earlier < 0.5 else 1.0
        # Past the last candidate the sizes are zero by construction, which is no evidence.
        ratio = ridged[k] / ridged[k - 1] if k < len(shares) else 1.0
        evidence.append(Evidence(k, float(share), own, float(ratio)))
    return tuple(evidence)


def evidence_from_losses(
    losses: Sequence[Floats],
    num_rows: int,
    other_p_values: Sequence[float] = (),
    cdf: Callable[[float], float] = ndtr,
) -> tuple[Evidence, ...]:
    """From each held-out row's loss under the best 0, 1, 2, ... directions.

    `other_p_values` are of a second test that each direction must pass as well. `cdf` is that of
    a z statistic under the null hypothesis.
    """
    totals = np.array([own.sum() for own in losses])
    gains = np.abs(np.diff(np.minimum.accumulate(totals)))  # a share of -0 would be printed so

    def p_value(k: int) -> float:
        # Two directions may tell what neither does alone, so the next model may speak for this one.
        z = [z_statistic(min(losses[:k], key=np.sum) - own) for own in losses[k : k + 2]]
        return max([min(len(z) * float(cdf(-max(z))), 1), *other_p_values[k - 1 : k]])

    return weigh_evidence(as_shares(gains), gains, p_value, num_rows)


def count_significant(evidence: Sequence[Evidence]) -> int:
    return len(list(takewhile(lambda entry: entry.p_value < LEVEL, evidence)))


def is_of_weight(entry: Evidence) -> bool:
    return entry.p_value < LEVEL and entry.share >= MIN_SHARE


def of_weight_in_the_rest(gains: Floats) -> list[int]:
    """The directions that remove a tenth of the log loss that the earlier ones leave.

    Where the label is almost determined, those have a small share, yet tell the last classes apart.
    """
    left = 1 - np.cumsum(gains) + gains
    return (1 + np.flatnonzero(gains > np.maximum(left, MIN_SHARE) / 10)).tolist()


def choose_k(evidence: Sequence[Evidence], options: Options, redundant: Sequence[int] = ()) -> int:
    """`redundant` directions clearly add nothing on held-out rows."""
    if options.k is not None:
        return options.k
    if not (significant := count_significant(evidence)):
        return 1
    if options.k_criterion == "ridge_ratio":
        return min(evidence, key=lambda entry: entry.ridge_ratio).k
    if options.k_criterion == "rank_test":
        return significant
    return max(
        (entry.k for entry in evidence if is_of_weight(entry) and entry.k not in redundant),
        default=1,
    )


def is_enough(evidence: Sequence[Evidence], options: Options) -> bool:
    """For a method that adds directions one by one: whether the last is one too many."""
    if options.k is None and options.k_criterion == "ridge_ratio":  # which needs the drop itself
        return len(evidence) > 1 and not is_of_weight(evidence[-1])
    return choose_k(evidence, options) < len(evidence)


def one_standard_error(losses: Sequence[Floats]) -> int:
    """The first model whose held-out losses are within a standard error of the best one's."""
    best = min(losses, key=np.sum)
    return next(i for i, own in enumerate(losses) if z_statistic(own - best) < 1)


def note_noise(
    evidence: Sequence[Evidence],
    k: int,
    options: Options,
    notes: list[str],
    is_plain_label: bool = True,
) -> None:
    if not (significant := count_significant(evidence)):
        blind_spot = options.kernel == "linear" and options.declared.blind_spot
        if blind_spot and not is_plain_label:  # which the curved method would refuse
            blind_spot = "the dependence is symmetric, such as y = x², which only a kernel can see"
        other = blind_spot or "the rows are too few to show it"
        notes.append(
            f"No direction was found (p = {evidence[0].p_value:.2g}): the basis is noise. "
            f"Either the label does not depend on the features, or {other}."
        )
    elif significant < k:
        notes.append(
            f"Only {significant} of the {k} directions can be told from noise "
            f"(p = {evidence[significant].p_value:.2g} for the next). Consider k={significant}."
        )


def as_shares(sizes: Floats) -> Floats:
    return sizes / (sizes.sum() or 1)
