"""Steps of the curved machines on all rows. Each pass moves the directions and the curves."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from sdr_spark._statistics.curves.curvature import Curvature, curvature_floor
from sdr_spark._statistics.curves.logistic import Curves
from sdr_spark._statistics.curves.sample import Model, Sample, total_of
from sdr_spark._statistics.curves.sums import Fitted, Sums
from sdr_spark._statistics.inference.signal import times
from sdr_spark._statistics.machines.problem import Problem, Reading
from sdr_spark._statistics.machines.replicates import Sketch
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.rows.matrices import Floats
from sdr_spark._statistics.rows.scan import Scan

_SMALL = 1.0  # standard errors. A step leaves a fraction of itself
_SLIGHT = 2e-4  # of the loss. Where k directions are not the truth, steps shrink slowly
_DAMPING = 1e-5  # steps on all rows must not leave a turn to the pilot


class _Pass(NamedTuple):
    loss: float
    sums: Sums
    blocks: Floats
    noise: tuple[Sketch, Sketch]


@dataclass(frozen=True)
class Reached:
    model: Model
    information: Floats  # (k, k), a row's mean
    turns: Floats  # (G, k, rank), the directions' noise
    history: tuple[float, ...]  # the steps, in standard errors
    converged: bool


@dataclass(frozen=True)
class Step:
    """Gauss-Newton's, by the score that errors in the curves do not bias."""

    model: Model
    turn: Floats  # (k, rank), the change in the directions
    curve_step: Floats  # (R, size), towards the best curves for the present directions
    curve_turn: Floats  # (R, size), the curves' part in the turn
    slope: float  # the rate at which the turn gains

    @staticmethod
    def by(model: Model, curvature: Curvature, sums: Sums, scale: float) -> Step:
        """`sums` are of `scale` times the pilot's rows."""
        pilot, curves = curvature.sample, model.curves
        score = pilot.whitened(sums.score(sums.regression())) + pilot.prior_pull(model)
        turn = curvature.turns(score)
        # The pilot's curvature serves for the curves, with its own ridge to damp the step.
        curve_step = curvature.curve_step(sums.curve_scores - curves.ridges * curves.coefficients)
        slope = float(np.vdot(score, turn))
        return Step(model, turn, curve_step / scale, curvature.following(turn), slope)

    def taken(self, length: float) -> Model:
        change = min(2 * length, 1) * self.curve_step + length * self.curve_turn
        return self.model.moved(length * self.turn, change)


@dataclass(frozen=True)
class _Stand:
    """What a pass showed at one model."""

    objective: float
    step: Step
    information: Floats
    turns: Floats
    noise: float  # the slope that sampling error alone would give the step

    @property
    def size(self) -> float:
        return float(np.sqrt(max(self.step.slope, 0) / self.noise)) if self.noise > 1e-9 else 0.0


def descend(scan: Scan, problem: Problem, pilot: Sample, model: Model, max_steps: int) -> Reached:
    best = _stand(scan, problem, pilot, model)
    history, length = [best.size], 1.0
    while history[-1] > _SMALL and len(history) < max_steps:
        trial = _stand(scan, problem, pilot, best.step.taken(length))
        # The score is not quite the loss's gradient, so a rise within the noise is no failure. Nor
        # is one that leaves the directions settled: a curve overshot where the pilot has few rows.
        if trial.objective <= best.objective + best.noise or trial.size < best.size / 3:
            best, length = trial, min(2 * length, 1)
        else:
            length /= 3
        history.append(length * best.size)
    converged = history[-1] <= _SMALL or length * best.step.slope <= _SLIGHT * best.objective
    return Reached(best.step.taken(length), best.information, best.turns, tuple(history), converged)


def _stand(scan: Scan, problem: Problem, pilot: Sample, model: Model) -> _Stand:
    scale, fitted = problem.num_rows / pilot.problem.num_rows, pilot.fitted(model)
    own, working = total_of(Fitted.sums, fitted), pilot.working(model.directions)
    floor = scale * curvature_floor(problem, own, 300)
    found = scan.add_up(
        partial(_gather, problem.reading, working, model.curves, own.regression(), floor),
        name="step of the curved machines",
        size=4 * working.size * (working.size + problem.reading.replicates),
    )
    curvature = Curvature.of(pilot, model, fitted, found.blocks, _DAMPING)
    step = Step.by(model, curvature, found.sums, scale)
    raw, of_terms = (part.whole() for part in found.noise)
    scores = times(raw - times(of_terms, found.sums.regression()), problem.lift[:, :-1])
    turns, information = curvature.turns(scores), found.sums.information / problem.num_rows
    objective = found.loss + pilot.penalty(model)
    return _Stand(objective, step, information, turns, float(np.vdot(scores, turns)))


def _gather(
    reading: Reading,
    working: Floats,
    curves: Curves,
    regression: Floats,
    floor: float,
    block: Block,
) -> _Pass:
    fitted = Fitted.of(reading, reading.rows(block), working, curves)
    return _Pass(
        float(fitted.losses.sum()),
        fitted.sums(),
        fitted.curvature(regression, floor),
        fitted.noise(reading),
    )
