"""What linear machines get wrong and curved ones would not, as the link's residuals show it."""

from __future__ import annotations

import numpy as np

from sdr_spark._statistics.curves.residuals import contrasts, outside, principal_hessian
from sdr_spark._statistics.data.moments import Whitening
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.validation.curve_link import CurveChain
from sdr_spark._statistics.validation.explained import SLIGHT
from sdr_spark._statistics.validation.held_out import CLEAR, by_group, z_statistic

_LEAST_GAIN = 0.02  # of the label's log loss, for a missed direction to be of real weight
_ROWS_FOR_FEATURE = 20  # with fewer, a principal Hessian direction is mostly noise
# Direction 2 is bent if its means in so many slices of direction 1 hold this share of its variance.
_SLICES, _BENT = 12, 0.2
_LEAST_ROWS = 100  # to fill those slices


def describe_missed(chain: CurveChain, k: int, whitening: Whitening, seen: Floats) -> list[str]:
    """Warn if a symmetric direction adds clearly to the first k.

    It is sought outside `seen`, the whitened directions that the machines have found.
    """
    split = chain.split
    if seen.shape[1] == whitening.rank or split.num_training < _ROWS_FOR_FEATURE * whitening.rank:
        return []
    linear = chain.fit(k)
    whitened = whitening.design(split.features)[:-1].T
    rest = outside(whitened, seen)
    for contrast in contrasts(chain.residuals(linear), 2):
        direction = principal_hessian(rest[split.training], contrast[split.training])
        # A cheap test comes first: do the held-out residuals follow that direction's square?
        squares = (rest[split.held_out] @ direction) ** 2
        products = contrast[split.held_out] * (squares - squares.mean())
        if abs(z_statistic(by_group(products, split.units))) <= CLEAR:
            continue
        gains = linear.losses - chain.extended(linear, whitened @ direction).losses
        if z_statistic(gains) > CLEAR and gains.sum() > max(_LEAST_GAIN, SLIGHT * linear.explained):
            return [
                "The linear machines missed a direction, on which the label depends in a curved or "
                f"symmetric way. It would explain a further {gains.sum():.0%} of the label's log "
                'loss, or more. Use method="curved".'
            ]
    return []


def describe_bent(chain: CurveChain, k: int) -> list[str]:
    """Warn if the second of k directions is largely a curve of the first, and adds little."""
    if k < 2 or chain.split.num_training < _LEAST_ROWS:
        return []
    one, two = chain.fit(1), chain.fit(2)
    if two.explained - one.explained > SLIGHT * one.explained:
        return []
    first, second = two.coordinates
    second = np.clip(second, *np.quantile(second, [0.01, 0.99]))
    slices = np.array_split(second[np.argsort(first)], _SLICES)
    if 1 - np.mean([part.var() for part in slices]) / second.var() <= _BENT:
        return []
    return [
        "Direction 2 is largely a curve of direction 1, and tells little more about the "
        'label. Skewed features do that to linear machines. Use method="curved".'
    ]
