"""The backtracking line search of every solver here."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_ARMIJO = 1e-4  # the share of the predicted fall that a step must achieve: the textbook value
_KINK = 0.4  # tangents that cross before this part of a step show a kink, and not a parabola
_MOST_FRACTION = 0.9  # of a failed step that is tried next, so that the search always shortens it


@dataclass
class LineSearch:
    """A line search finds how much of one step to take.

    The caller evaluates the objective at `length`, so that a pass can serve many searches.
    """

    value: float  # of the objective, where the step starts
    slope: float = 0.0  # its derivative along the whole step there, if that is known
    slack: float = 0.0  # the rise that rounding or sampling error may cause
    length: float = 1.0

    def accepts(self, value: float, end_slope: float | None = None) -> bool:
        """Return whether `value` meets Armijo's condition, and shorten `length` if it does not.

        `end_slope` is the derivative along the whole step at `length`, for a convex objective.
        With it the new length is interpolated from the slopes, and without it the length is halved.
        """
        rise = value - self.value
        slope = self.length * self.slope
        if rise <= _ARMIJO * slope + self.slack:
            return True
        if end_slope is None:
            self.length *= 0.5
            return False
        if end_slope <= 0:  # by convexity this proves a descent, even where rounding hides it
            return True
        self.length *= _fraction(slope, self.length * end_slope, rise)
        return False


def _fraction(slope: float, end_slope: float, rise: float) -> float:
    """Return the part of a failed step to try next, from where the tangents at its ends cross.

    They cross half way for a parabola. An earlier crossing finds a kink, however close to the
    start it lies, where halving would take a pass for each factor of two. A later one means a
    straight stretch, and then a parabola.
    """
    if slope >= 0:
        return 0.0
    crossing = (end_slope - rise) / (end_slope - slope)
    straight = max(2 * crossing - 1, 0)
    parabola = straight + (1 - straight) * slope / (slope - end_slope)
    return float(np.clip(crossing if crossing < _KINK else parabola, 1e-12, _MOST_FRACTION))
