"""The losses, as functions of a row's shortfall g.

That is 1 - y θᵀx for a machine that separates two sides, and y - θᵀx for one that regresses.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import expit

from sdr_spark._statistics.numerics.matrices import Floats

# Wider than the margin itself: every slice then has a ψ that carries information, most rows
# take part in it, and the objective is near enough to a quadratic for two steps to finish.
BANDWIDTH = 2.0


class LossTerms(NamedTuple):
    value: Floats
    slope: Floats
    curvature: Floats


@dataclass(frozen=True)
class Loss:
    """A convex function of g. `levels` are the machines' τ, for a loss that regresses."""

    bandwidth: float = BANDWIDTH  # the unit of a step, and the width of any smoothing

    is_smoothed: ClassVar[bool] = False
    is_quadratic: ClassVar[bool] = False
    degree: ClassVar[int] = 0  # if it regresses: the power of the label's unit that it has

    def __call__(self, shortfalls: Floats, levels: Floats | float = 0.5) -> LossTerms:
        raise NotImplementedError


class SmoothedHinge(Loss):
    """The convex loss whose slope is the paper's H(g/h). It is max(g, 0) outside |g| < h."""

    is_smoothed = True

    def __call__(self, shortfalls: Floats, levels: Floats | float = 0.5) -> LossTerms:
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


class PaperHinge(SmoothedHinge):
    """The paper's K_h(g) = g H(g/h), which is not convex.

    With the curvature H′(g/h)/h in place of K_h″, a Newton step is the paper's update U⁻¹V.
    """

    def __call__(self, shortfalls: Floats, levels: Floats | float = 0.5) -> LossTerms:
        _, step, curvature = super().__call__(shortfalls)
        return LossTerms(shortfalls * step, step + shortfalls * curvature, curvature)


class SquaredHinge(Loss):
    def __call__(self, shortfalls: Floats, levels: Floats | float = 0.5) -> LossTerms:
        short = np.maximum(shortfalls, 0)
        return LossTerms(short * short, 2 * short, 2.0 * (shortfalls > 0))


class Logistic(Loss):
    """log(1 + exp(-y θᵀx))."""

    def __call__(self, shortfalls: Floats, levels: Floats | float = 0.5) -> LossTerms:
        wrong = shortfalls - 1
        chance = expit(wrong)
        value = np.maximum(wrong, 0) - np.log(np.maximum(chance, 1 - chance))
        return LossTerms(value, chance, chance * (1 - chance))


class LeastSquares(Loss):
    is_quadratic = True

    def __call__(self, shortfalls: Floats, levels: Floats | float = 0.5) -> LossTerms:
        return LossTerms(shortfalls * shortfalls, 2 * shortfalls, np.full_like(shortfalls, 2))


@dataclass(frozen=True)
class Quantile(SmoothedHinge):
    """τ max(g, 0) + (1 - τ) max(-g, 0), with its kink smoothed as the hinge's is."""

    bandwidth: float = 1.0

    degree = 1

    def __call__(self, shortfalls: Floats, levels: Floats | float = 0.5) -> LossTerms:
        value, slope, curvature = super().__call__(shortfalls)
        return LossTerms(value - (1 - levels) * shortfalls, slope - (1 - levels), curvature)


class Expectile(Loss):
    """τ g² above the fit, and (1 - τ) g² below it."""

    degree = 2

    def __call__(self, shortfalls: Floats, levels: Floats | float = 0.5) -> LossTerms:
        curvature = 2 * np.where(shortfalls > 0, levels, 1 - levels)
        slope = curvature * shortfalls
        return LossTerms(slope * shortfalls / 2, slope, curvature)


LOSSES: dict[str, type[Loss]] = {
    "hinge": SmoothedHinge,
    "squared_hinge": SquaredHinge,
    "logistic": Logistic,
    "least_squares": LeastSquares,
    "quantile": Quantile,
    "expectile": Expectile,
}
