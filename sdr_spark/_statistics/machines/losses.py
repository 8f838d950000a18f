"""Smoothings of the hinge max(g, 0), where g = 1 - y θᵀx is a row's shortfall from the margin."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdr_spark._statistics.rows.blocks import Floats


class LossTerms(NamedTuple):
    value: Floats
    slope: Floats
    curvature: Floats


@dataclass(frozen=True)
class SmoothedHinge:
    """The convex loss whose slope is the paper's H(g/h). It is the hinge outside |g| < h."""

    bandwidth: float

    def __call__(self, shortfalls: Floats) -> LossTerms:
        h = self.bandwidth
        v = np.clip(shortfalls / h, -1, 1)
        v2 = v * v
        inside = 5 / 32 + v / 2 + v2 * (15 / 32 + v2 * (v2 / 32 - 5 / 32))
        return LossTerms(
            value=h * inside + np.maximum(shortfalls - h, 0),
            slope=1 / 2 + v * (15 / 16 + v2 * (3 / 16 * v2 - 5 / 8)),
            curvature=15 / 16 / h * (1 - v2) ** 2,
        )


@dataclass(frozen=True)
class PaperHinge(SmoothedHinge):
    """The paper's K_h(g) = g H(g/h), which is not convex.

    With the curvature H′(g/h)/h in place of K_h″, a Newton step is the paper's update U⁻¹V.
    """

    def __call__(self, shortfalls: Floats) -> LossTerms:
        _, step, curvature = super().__call__(shortfalls)
        return LossTerms(shortfalls * step, step + shortfalls * curvature, curvature)
