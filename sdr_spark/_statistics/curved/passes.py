"""Steps of the curved machines on all rows. Each pass moves the directions and the curves."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from sdr_spark._statistics.curved.gauss_newton import Curvature, curvature_floor
from sdr_spark._statistics.curved.objective import Fitted, Sums
from sdr_spark._statistics.curved.sample import Model, Sample, total_of
from sdr_spark._statistics.curves.logistic import Curves
from sdr_spark._statistics.inference.candidate_noise import times
from sdr_spark._statistics.numerics.line_search import LineSearch
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.psvm.problem import BlockReader, Problem
from sdr_spark._statistics.psvm.replicates import Sketch
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.rows.scan import Scan

_SMALL = 1.0  # standard errors. A step leaves a fraction of itself
_SLIGHT = 2e-4  # of the loss. Where k directions are not the truth, steps shrink slowly
_DAMPING = 1e-5  # far less than on the pilot, or the pilot's error would remain


class _Pass(NamedTuple):
    loss: float
    sums: Sums
    blocks: Floats
    noise: tuple[Sketch, Sketch]


@dataclass(frozen=True)
class Step:
    """What a pass showed at one model, and Gauss-Newton's step from there."""

    model: Model
    objective: float
    directions: Floats  # (k, rank), the change in them
    curves: Floats  # (R, size), towards the best curves for the present directions
    curves_following: Floats  # (R, size), as the directions change
    slope: float  # the rate at which the directions' step gains
    chance_slope: float  # what sampling error alone would give
    information: Floats  # (k, k), a row's mean
    noise: Floats  # (G, k, rank), of the directions

    @property
    def size(self) -> float:
        """In standard errors."""
        is_free = self.chance_slope > 1e-9  # with k = rank there is nowhere to go
        return float(np.sqrt(max(self.slope, 0) / self.chance_slope)) if is_free else 0.0

    def taken(self, length: float) -> Model:
        change = min(2 * length, 1) * self.curves + length * self.curves_following
        return self.model.moved(length * self.directions, change)


class Reached(NamedTuple):
    model: Model
    last: Step
    history: tuple[float, ...]  # the steps, in standard errors
    converged: bool


def descend(scan: Scan, problem: Problem, pilot: Sample, model: Model, max_steps: int) -> Reached:
    best = find_step(scan, problem, pilot, model)
    # The score is not quite the loss's gradient, so a rise within the noise is no failure.
    history, line = [best.size], LineSearch(best.objective, slack=best.chance_slope)
    while history[-1] > _SMALL and len(history) < max_steps:
        trial = find_step(scan, problem, pilot, best.taken(line.length))
        # Nor is one that leaves the directions settled: a curve overshot where the pilot is thin.
        if trial.size < best.size / 3 or line.accepts(trial.objective):
            best, line = trial, LineSearch(trial.objective, slack=trial.chance_slope)
        history.append(line.length * best.size)
    converged = history[-1] <= _SMALL or line.length * best.slope <= _SLIGHT * best.objective
    return Reached(best.taken(line.length), best, tuple(history), converged)


def find_step(scan: Scan, problem: Problem, pilot: Sample, model: Model) -> Step:
    scale, fitted = problem.num_rows / pilot.problem.num_rows, pilot.fitted(model)
    own, working = total_of(Fitted.sums, fitted), pilot.working(model.directions)
    curves, floor = model.curves, scale * curvature_floor(problem, own, 300)
    loss, sums, blocks, sketches = scan.add_up(
        partial(_gather, problem.reader, working, curves, own.regression(), floor),
        name="step of the curved machines",
        size=4 * working.size * (working.size + problem.reader.replicates),
    )
    curvature, regression = Curvature.of(pilot, model, fitted, blocks, _DAMPING), sums.regression()
    score = pilot.whitened(sums.score(regression)) + pilot.prior_score(model)
    raw, of_terms = (part.whole() for part in sketches)
    replicates = times(raw - times(of_terms, regression), problem.lift[:, :-1])
    step, noise = curvature.direction_step(score), curvature.direction_step(replicates)
    return Step(
        model,
        objective=loss + pilot.penalty(model),
        directions=step,
        # The pilot's curvature serves for the curves, with its own ridge to damp the step.
        curves=curvature.curve_step(sums.curve_scores - curves.ridges * curves.coefficients)
        / scale,
        curves_following=curvature.curves_following(step),
        slope=float(np.vdot(score, step)),
        chance_slope=float(np.vdot(replicates, noise)),
        information=sums.information / problem.num_rows,
        noise=noise,
    )


def _gather(
    reader: BlockReader,
    working: Floats,
    curves: Curves,
    regression: Floats,
    floor: float,
    rows: Block,
) -> _Pass:
    fitted = Fitted.of(reader, reader.rows(rows), working, curves)
    curvature = fitted.curvature(regression, floor)
    return _Pass(float(fitted.losses.sum()), fitted.sums(), curvature, fitted.noise(reader))
