"""The nearest optimum of the directions and the curves, on rows that the driver holds.

Gauss-Newton's steps alone zigzag along the narrow valleys of real tables. So its curvature is taken
once, and L-BFGS corrects it by what the gradients show on the way.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdr_spark._statistics.curves.bumps import STIFFNESS
from sdr_spark._statistics.curves.curvature import Curvature, curvature_floor
from sdr_spark._statistics.curves.sample import Model, Sample, total_of
from sdr_spark._statistics.curves.sums import Fitted
from sdr_spark._statistics.rows.matrices import Floats

_DAMPING = 0.1  # also keeps a short run from fitting the noise of a small table
_STRAIN_CURVATURE = 0.3  # about, over the curvature in the logarithm of the bump's height
_MOVED = 0.1  # deviations of the bulk, beyond which bumps are placed afresh

Solver = Callable[[Floats], Floats]  # from scores to a step


class Effort(NamedTuple):
    placings: int  # of the bumps
    steps: int  # for each placing
    tol: float  # the gain, for each row, that is worth two more steps


_IN_FULL = Effort(6, 30, 2e-5)


def settle(sample: Sample, span: Floats, like: Model | None, effort: Effort = _IN_FULL) -> Model:
    """From `span` and curves `like` another model's, anew while the rows move among the bumps.

    As a direction nears a long-tailed feature, its bulk shrinks below what the bumps resolve.
    """
    start = sample.model(span, like)
    best = _polish(_Point(sample, start), effort)
    for _ in range(effort.placings - 1):
        if _moved(sample, start, best.model) < _MOVED:
            break
        start = sample.model(best.model.directions, best.model)
        trial = _polish(_Point(sample, start), effort)
        if trial.loss >= best.loss:
            break
        best = trial
    return best.model


def shape(sample: Sample, model: Model) -> Model:
    """Go on with bumps that may stretch. Round ones blur a ridge, and underrate its directions."""
    return _polish(_Pliable(sample, model), _IN_FULL).model


def _moved(sample: Sample, before: Model, after: Model) -> float:
    """How far the typical row has moved among the bumps, in deviations of the bulk."""
    moves = sample.project(after.directions - before.directions)
    moves -= np.median(moves, axis=1, keepdims=True)
    return float(np.median(np.linalg.norm(moves, axis=0)))


@dataclass(frozen=True)
class _Point:
    """Steps and scores are flat: the directions' (k, rank), and then the curves' (R, size)."""

    sample: Sample
    model: Model

    @cached_property
    def fitted(self) -> list[Fitted]:
        return self.sample.fitted(self.model)

    @property
    def loss(self) -> float:
        return float(sum(part.losses.sum() for part in self.fitted))

    @cached_property
    def objective(self) -> float:
        return self.loss + self.sample.penalty(self.model)

    @cached_property
    def score(self) -> Floats:
        """Minus the objective's gradient."""
        sample, curves = self.sample, self.model.curves
        of_curves, of_directions = total_of(Fitted.scores, self.fitted)
        return np.append(
            sample.whitened(of_directions) + sample.prior_pull(self.model),
            of_curves - curves.ridges * curves.coefficients,
        )

    def solver(self) -> Solver:
        """Gauss-Newton's step, by eliminating the curves."""
        sums = total_of(Fitted.sums, self.fitted)
        regression, floor = sums.regression(), curvature_floor(self.sample.problem, sums, 60)
        blocks = total_of(lambda part: part.curvature(regression, floor), self.fitted)
        curvature = Curvature.of(self.sample, self.model, self.fitted, blocks, _DAMPING)

        def solve(scores: Floats) -> Floats:
            of_directions, of_curves = self._parts(scores)
            curve_step = curvature.curve_step(of_curves)
            turn = curvature.turns(of_directions - curvature.taken_up(curve_step))
            return np.append(turn, curve_step + curvature.following(turn))

        return solve

    def moved(self, step: Floats) -> _Point:
        return _Point(self.sample, self.model.moved(*self._parts(step)))

    def _parts(self, flat: Floats) -> tuple[Floats, Floats]:
        directions, coefficients = self.model.directions.T, self.model.curves.coefficients
        first, second = np.split(flat, [directions.size])
        return first.reshape(directions.shape), second.reshape(coefficients.shape)


class _Pliable(_Point):
    """The bumps' strains (m, k, k) come last in steps and scores."""

    @cached_property
    def score(self) -> Floats:
        bumps, heights = self.model.curves.bumps, self._heights.T.astype(np.float32)
        pulls = total_of(lambda f: bumps.weigh_strains(heights @ f.residuals, f.terms), self.fitted)
        return np.append(super().score, pulls - STIFFNESS * bumps.strains)

    def solver(self) -> Solver:
        """A rough diagonal does for the strains, as L-BFGS corrects it."""
        rigid, strains = super().solver(), self.model.curves.bumps.strains
        squares = total_of(lambda f: f.variances @ f.terms[: len(strains)].T ** 2, self.fitted)
        by_bump = _STRAIN_CURVATURE * (self._heights**2 * squares).sum(axis=0) + STIFFNESS
        diagonal, cut = np.repeat(by_bump, strains[0].size), -strains.size
        return lambda scores: np.append(rigid(scores[:cut]), scores[cut:] / diagonal)

    def moved(self, step: Floats) -> _Point:
        strains = self.model.curves.bumps.strains
        rigid, own = np.split(step, [-strains.size])
        model = super().moved(rigid).model.strained(own.reshape(strains.shape))
        return _Pliable(self.sample, model)

    @property
    def _heights(self) -> Floats:
        return self.model.curves.coefficients[:, : len(self.model.curves.bumps.centres)]


def _polish(point: _Point, effort: Effort) -> _Point:
    solve, last_gain = point.solver(), 0.0
    secants: list[tuple[Floats, Floats]] = []  # a step, and by how much the score fell on it
    for steps_left in reversed(range(effort.steps)):
        step, trial = _line_search(point, _quasi_newton(point.score, solve, secants))
        gain = point.objective - trial.objective
        if not gain > 0:  # or NaN
            break
        if not steps_left or gain + last_gain < effort.tol * point.sample.problem.num_rows:
            return trial
        if step @ (fall := point.score - trial.score) > 0:
            secants.append((step, fall))
        point, last_gain = trial, gain
    return point


def _quasi_newton(score: Floats, solve: Solver, secants: Sequence[tuple[Floats, Floats]]) -> Floats:
    """BFGS's recursion. SciPy's cannot start from a given curvature."""
    rest, shares = score, []
    for step, fall in reversed(secants):
        shares.append(step @ rest / (step @ fall))
        rest = rest - shares[-1] * fall
    proposed = solve(rest)
    for (step, fall), share in zip(secants, reversed(shares), strict=True):
        proposed += (share - fall @ proposed / (step @ fall)) * step
    return proposed


def _line_search(point: _Point, step: Floats) -> tuple[Floats, _Point]:
    """Shorten a step that loses, to the lowest point of a parabola."""
    trial = point.moved(step)
    for _ in range(3):
        slope, rise = float(point.score @ step), trial.objective - point.objective
        if rise < 0 or slope <= 0:
            break
        step = max(slope / (2 * (slope + rise)), 0.1) * step
        trial = point.moved(step)
    return step, trial
