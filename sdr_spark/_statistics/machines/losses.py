"""Smoothings of the hinge max(g, 0), where g = 1 - y θᵀx is a row's shortfall from the margin."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdr_spark._statistics.rows.matrices import Floats


class LossTerms(NamedTuple):
    value: Floats
    slope: Floats
    curvature: Floats


@dataclass(frozen=True)
class SmoothedHinge:
    """The convex loss whose slope is the paper's H(g/h). It is the hinge outside |g| < h."""

    bandwidth: float

    def __call__(self, shortfalls: Floats) -> LossTerms:
        # With v = g/h and b = 1 - v². A pass spends much of its time here, hence in place.
        h = self.bandwidth
        v = np.clip(shortfalls / h, -1, 1)
        b = 1 - v * v
        curvature = b * b
        slope = 3 / 16 * curvature  # ½ + v (½ + b/4 + 3b²/16)
        slope += b / 4
        slope += 1 / 2
        slope *= v
        slope += 1 / 2
        b *= curvature  # the value is g · slope + 5h b³/32
        b *= 5 / 32 * h
        b += shortfalls * slope
        curvature *= 15 / 16 / h
        return LossTerms(b, slope, curvature)


@dataclass(frozen=True)
class PaperHinge(SmoothedHinge):
    """The paper's K_h(g) = g H(g/h), which is not convex.

    With the curvature H′(g/h)/h in place of K_h″, a Newton step is the paper's update U⁻¹V.
    """

    def __call__(self, shortfalls: Floats) -> LossTerms:
        _, step, curvature = super().__call__(shortfalls)
        return LossTerms(shortfalls * step, step + shortfalls * curvature, curvature)
