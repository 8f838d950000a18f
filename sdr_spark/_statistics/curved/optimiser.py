"""The nearest local optimum of the directions and the curves, on rows that the driver holds.

Gauss-Newton's steps alone zigzag along the narrow valleys of real tables. So its curvature is taken
once, and L-BFGS corrects it by what the gradients show on the way.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdr_spark._statistics.curved import tuning
from sdr_spark._statistics.curved.gauss_newton import Curvature, curvature_floor
from sdr_spark._statistics.curved.objective import Fitted
from sdr_spark._statistics.curved.sample import Model, Sample, total_of
from sdr_spark._statistics.numerics.line_search import LineSearch
from sdr_spark._statistics.numerics.matrices import Floats

Solver = Callable[[Floats], Floats]  # from a score to a step
Secant = tuple[Floats, Floats]  # a step, and by how much the score fell on it

_CURVATURE_ROWS = 60  # for each parameter. A rough V will do, since L-BFGS corrects it
_SHORTEST_STEP = 0.01  # of the proposed one. If that gains nothing, more halving is not worth it


def minimise(
    sample: Sample, span: Floats, like: Model | None, placings: int = tuning.MOST_PLACINGS
) -> Model:
    """Return the local optimum that is reached from `span`, and from the curves of `like`.

    The radial basis is placed up to `placings` times, to follow the rows as they move.
    """
    start = sample.model(span, like)
    best = _descend(Point(sample, start))
    for _ in range(placings - 1):
        moves = sample.project(best.model.directions - start.directions)
        moves -= np.median(moves, axis=1, keepdims=True)
        if np.median(np.linalg.norm(moves, axis=0)) < tuning.MOVED:
            break
        start = sample.model(best.model.directions, best.model)
        trial = _descend(Point(sample, start))
        if trial.loss >= best.loss:
            break
        best = trial
    return best.model


@dataclass(frozen=True)
class Point:
    """A model with its objective and derivatives on a sample.

    Steps and scores are flat: the directions' (k, rank), and then the curves' (R, size).
    """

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
        """The negative of the objective's gradient."""
        sample, curves = self.sample, self.model.curves
        of_curves, of_directions = total_of(Fitted.scores, self.fitted)
        return np.append(
            sample.whitened(of_directions) + sample.prior_score(self.model),
            of_curves - curves.ridges * curves.coefficients,
        )

    def solver(self) -> Solver:
        """Return the map from a score to Gauss-Newton's step, by block elimination."""
        sums = total_of(Fitted.sums, self.fitted)
        regression = sums.regression()
        floor = curvature_floor(self.sample.problem, sums, _CURVATURE_ROWS)
        blocks = total_of(lambda part: part.curvature(regression, floor), self.fitted)
        curvature = Curvature.of(self.sample, self.model, self.fitted, blocks, tuning.DAMPING)

        def solve(scores: Floats) -> Floats:
            of_directions, of_curves = self._unflatten(scores)
            curve_step = curvature.curve_step(of_curves)
            step = curvature.direction_step(of_directions - curvature.cross_score(curve_step))
            return np.append(step, curve_step + curvature.curves_following(step))

        return solve

    def moved(self, step: Floats) -> Point:
        return Point(self.sample, self.model.moved(*self._unflatten(step)))

    def _unflatten(self, flat: Floats) -> tuple[Floats, Floats]:
        directions, coefficients = self.model.directions.T, self.model.curves.coefficients
        of_directions, of_curves = np.split(flat, [directions.size])
        return of_directions.reshape(directions.shape), of_curves.reshape(coefficients.shape)


def _descend(point: Point) -> Point:
    """Minimise by L-BFGS, with the radial basis held fixed."""
    solve = point.solver()
    secants: list[Secant] = []
    last_gain = 0.0
    for _ in range(tuning.MOST_STEPS):
        step = _quasi_newton(point.score, solve, secants)
        line = LineSearch(point.objective)
        while True:
            trial = point.moved(line.length * step)
            if line.accepts(trial.objective):
                break
            if line.length < _SHORTEST_STEP:
                return point
        gain = point.objective - trial.objective
        if gain + last_gain < tuning.TOLERANCE:
            return trial
        fall = point.score - trial.score
        if step @ fall > 0:  # or the updated curvature would not be positive definite
            secants.append((line.length * step, fall))
        point, last_gain = trial, gain
    return point


def _quasi_newton(score: Floats, solve: Solver, secants: Sequence[Secant]) -> Floats:
    """Return the step by L-BFGS's two-loop recursion. SciPy's cannot start from a curvature."""
    remainder = score
    shares = []
    for step, fall in reversed(secants):
        share = step @ remainder / (step @ fall)
        remainder = remainder - share * fall
        shares.append(share)
    proposed = solve(remainder)
    for (step, fall), share in zip(secants, reversed(shares), strict=True):
        proposed += (share - fall @ proposed / (step @ fall)) * step
    return proposed
