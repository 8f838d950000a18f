"""The backtracking line search of every solver here."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass
class LineSearch:
    """Along one step. The caller evaluates at `length`, so that a pass can serve many searches."""

    value: float  # of the objective, where the step starts
    slope: float = 0.0  # its derivative along the whole step there, if that is known
    slack: float = 0.0  # the rise that rounding or sampling error may cause
    length: float = 1.0

    def accepts(self, value: float, end_slope: float | None = None) -> bool:
        """Armijo's condition. If it fails, `length` is halved, or interpolated from the slopes.

        `end_slope` is the derivative along the whole step at `length`, for a convex objective.
        """
        rise, slope = value - self.value, self.length * self.slope
        # By convexity a falling end proves a descent, even where rounding hides it.
        if rise <= 1e-4 * slope + self.slack or (end_slope is not None and end_slope <= 0):
            return True
        self.length *= 0.5 if end_slope is None else _fraction(slope, self.length * end_slope, rise)
        return False


def _fraction(slope: float, end_slope: float, rise: float) -> float:
    """The part of a failed step to try next, from where the tangents at its two ends cross.

    They cross half way for a parabola. An earlier crossing finds a kink, however close to the
    start it lies, where halving would take a pass for each factor of two. A later one means a
    straight stretch, and then a parabola.
    """
    if slope >= 0:
        return 0.0
    crossing = (end_slope - rise) / (end_slope - slope)
    straight = max(2 * crossing - 1, 0)
    parabola = straight + (1 - straight) * slope / (slope - end_slope)
    return float(np.clip(crossing if crossing < 0.4 else parabola, 1e-12, 0.9))
