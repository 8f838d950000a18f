"""Gauss-Newton steps on all rows. Each is one pass, and moves the directions and the curves."""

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

# The fit has converged at a step of this many standard errors, which leaves a fraction of itself.
_SMALL_STEP = 1.0
# Or at one that gains this share of the objective. If k is too small, the steps shrink slowly.
_SMALL_GAIN = 2e-4
_DAMPING = 1e-5  # far less than on the pilot, or the pilot's error would remain
_CURVATURE_ROWS = 300  # for each parameter. More than on the pilot, as this V scales the errors
# A step is kept, even if the objective rose, when the next is this many times smaller. Then the
# directions are settling, and only a curve overshot where the pilot is thin.
_SETTLING = 3


class _Pass(NamedTuple):
    """What a pass adds up."""

    loss: float
    sums: Sums
    blocks: Floats  # of V
    noise: tuple[Sketch, Sketch]


@dataclass(frozen=True)
class Step:
    """What a pass showed at one model, and Gauss-Newton's step from there."""

    model: Model
    objective: float
    directions: Floats  # (k, rank), the change in them
    curves: Floats  # (R, size), towards the best curves for the present directions
    curves_following: Floats  # (R, size), as the directions change
    slope: float  # UᵀV⁻¹U, the rate at which the directions' step gains
    chance_slope: float  # what sampling error alone would give
    information: Floats  # (k, k), a row's mean
    noise: Floats  # (G, k, rank), of the directions

    @property
    def size(self) -> float:
        """The length of the directions' step, in standard errors."""
        can_move = self.chance_slope > 1e-9  # with k = rank there is nowhere to go
        return float(np.sqrt(max(self.slope, 0) / self.chance_slope)) if can_move else 0.0

    def taken(self, length: float) -> Model:
        """Return the model after that share of the step. The first halving spares `curves`."""
        change = min(2 * length, 1) * self.curves + length * self.curves_following
        return self.model.moved(length * self.directions, change)


class Reached(NamedTuple):
    """Where the steps ended."""

    model: Model
    last: Step
    history: tuple[float, ...]  # the steps, in standard errors
    converged: bool


def descend(scan: Scan, problem: Problem, pilot: Sample, model: Model, max_steps: int) -> Reached:
    """Step from `model` until a step is within the noise, in at most `max_steps` passes."""
    best = find_step(scan, problem, pilot, model)
    history = [best.size]
    # The score is not quite the loss's gradient, so a rise within the noise is no failure.
    line = LineSearch(best.objective, slack=best.chance_slope)
    while history[-1] > _SMALL_STEP and len(history) < max_steps:
        trial = find_step(scan, problem, pilot, best.taken(line.length))
        if trial.size < best.size / _SETTLING or line.accepts(trial.objective):
            best = trial
            line = LineSearch(best.objective, slack=best.chance_slope)
        history.append(line.length * best.size)
    gain = line.length * best.slope
    converged = history[-1] <= _SMALL_STEP or gain <= _SMALL_GAIN * best.objective
    return Reached(best.taken(line.length), best, tuple(history), converged)


def find_step(scan: Scan, problem: Problem, pilot: Sample, model: Model) -> Step:
    """Make one pass at `model`, and return Gauss-Newton's step with its noise."""
    curves = model.curves
    working = pilot.working(model.directions)
    scale = problem.num_rows / pilot.problem.num_rows
    fitted = pilot.fitted(model)
    pilot_sums = total_of(Fitted.sums, fitted)
    floor = scale * curvature_floor(problem, pilot_sums, _CURVATURE_ROWS)
    # V needs E[z | u] during the pass, so it takes the pilot's. U takes that of all rows.
    loss, sums, blocks, (raw_noise, term_noise) = scan.add_up(
        partial(_gather, problem.reader, working, curves, pilot_sums.regression(), floor),
        name="step of the curved machines",
        size=4 * working.size * (working.size + problem.reader.replicates),
    )
    curvature = Curvature.of(pilot, model, fitted, blocks, _DAMPING)
    regression = sums.regression()
    score = pilot.whitened(sums.score(regression)) + pilot.prior_score(model)
    lift = problem.lift[:, :-1]
    score_noise = times(raw_noise.whole() - times(term_noise.whole(), regression), lift)
    step = curvature.direction_step(score)
    noise = curvature.direction_step(score_noise)
    curve_scores = sums.curve_scores - curves.ridges * curves.coefficients
    return Step(
        model,
        objective=loss + pilot.penalty(model),
        directions=step,
        # The curves take the pilot's curvature, scaled up. So is its ridge, which damps the step.
        curves=curvature.curve_step(curve_scores) / scale,
        curves_following=curvature.curves_following(step),
        slope=float(np.vdot(score, step)),
        chance_slope=float(np.vdot(score_noise, noise)),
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
