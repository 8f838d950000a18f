"""The curved method: find the directions on the pilot, then step on all rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from sdr_spark._statistics.curves.bumps import MAX_DIRECTIONS
from sdr_spark._statistics.curves.logistic import Curves
from sdr_spark._statistics.curves.noise import curved_signal
from sdr_spark._statistics.curves.search import Found, Search
from sdr_spark._statistics.curves.steps import Model, Sample, Step, curvature_floor, total_of
from sdr_spark._statistics.curves.sums import Fitted, Sums
from sdr_spark._statistics.estimate import Evidence
from sdr_spark._statistics.inference.dimension import LEVEL, MIN_SHARE, choose_k
from sdr_spark._statistics.inference.signal import decompose
from sdr_spark._statistics.machines.problem import Problem, Reading
from sdr_spark._statistics.machines.replicates import REPLICATES, Sketch
from sdr_spark._statistics.methods.pilot import BANDWIDTH, Pilot
from sdr_spark._statistics.methods.solution import Solution
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.rows.matrices import Floats, as_dense
from sdr_spark._statistics.rows.scan import Scan
from sdr_spark._wording import plural
from sdr_spark.errors import InputError

MAX_STEPS = 4
MAX_PARAMETERS = 4096  # k × features: V has the square of this
_LEAST_ROWS = 50
_TRAINING_ROWS = 16_000
_LEVEL_PRIOR = 2.0  # the precision of a rare level's effect, in standard deviations of a direction


def fit_curved(
    scan: Scan, problem: Problem, sample: Block, options: Options, notes: list[str]
) -> Solution:
    most = _check(problem, options)
    prior = _prior(problem, sample)
    count = min(2 * len(sample) // 3, max(_TRAINING_ROWS, 100 * problem.whitening.rank))
    training, held_out = sample[:count], sample[count : 2 * count]
    thetas = np.array(list(Pilot.of(problem, training).rough_start(BANDWIDTH).values()))
    linear = decompose(thetas[:, :-1])[2][:, : len(thetas)]

    found: list[Found] = []
    for further in Search.of(problem, training, held_out, prior, linear):
        found.append(further)
        evidence = _weigh(found, problem.num_rows)
        if len(evidence) == (options.k or most) or (
            not options.k and _is_enough(evidence, options)
        ):
            break
    start = found[choose_k(evidence, options, [])].model
    assert start is not None

    pilot = Sample.of(problem, sample, prior)
    model = pilot.polish(pilot.model(start.directions, start), 8, 5e-5)
    model = pilot.model(model.directions, model, problem.num_rows)
    last, history = _descend(scan, problem, pilot, model, options.max_iter or MAX_STEPS)
    if not last.is_small:
        notes.append(
            f"The fit did not converge in {plural(len(history), 'step')}: the last was "
            f"{history[-1]:.2g} standard errors. Raise {options.spell('max_iter')}."
        )
    signal = curved_signal(pilot, last.model, last.information, last.turns, problem.num_rows)
    return Solution(thetas, replace(signal, evidence=evidence), last.is_small, history)


def _check(problem: Problem, options: Options) -> int:
    """The most directions that can be fitted."""
    rank = problem.whitening.rank
    most = min(MAX_DIRECTIONS, MAX_PARAMETERS // rank, rank)
    if (options.k or 1) > most:
        raise InputError(
            f"k={options.k} is more than the curved method takes: at most {MAX_DIRECTIONS}, and "
            f'k × features at most {MAX_PARAMETERS:,}. Use k={most} or less, or method="refined".'
        )
    if problem.num_rows < _LEAST_ROWS:
        raise InputError(
            f"The curved method needs {_LEAST_ROWS} rows, as it holds some out, and "
            f'{problem.num_rows} are usable. Give more rows, or use method="refined".'
        )
    return most


def _prior(problem: Problem, sample: Block) -> Floats:
    """A ridge on the features that are mostly one value, in units of their usual step from it."""
    whitening = problem.whitening
    rows = as_dense(sample.features[: max(2**22 // len(whitening.mean), 2000)])
    jumps = np.abs(rows - np.median(rows[:1001], axis=0))
    shares = np.count_nonzero(jumps, axis=0) / len(rows)
    # For an indicator this is 1. One that these rows missed is taken to be just rare enough for that.
    steps = np.where(
        shares > 0,
        jumps.sum(axis=0) / np.maximum(shares * len(rows), 1),
        whitening.scale * np.sqrt(len(rows)),
    )
    scaled = whitening.matrix * (steps * (shares < 0.1))[:, None]
    # Neighbouring slices tell much the same, so their losses overcount the rows.
    overcount = 1 if problem.rule.classes else max(1, problem.num_machines / 3)
    return _LEVEL_PRIOR * overcount * scaled.T @ scaled


def _weigh(found: list[Found], num_rows: int) -> tuple[Evidence, ...]:
    """What each further direction gains on the held-out rows."""
    totals = np.array([one.losses.sum() for one in found])
    gains = -np.diff(np.minimum.accumulate(totals))
    shares = gains / (gains.sum() or 1)
    ridged = shares + np.log(num_rows) / num_rows
    evidence: list[Evidence] = []
    for k in range(1, len(found)):
        # Two directions may tell what neither does alone, so the next model may speak for this one.
        rivals = [found[totals[:k].argmin()].losses - one.losses for one in found[k : k + 2]]
        deviate = max(d.sum() / (d.std() * np.sqrt(len(d)) + 1e-300) for d in rivals)
        p_value = max(
            min(len(rivals) * float(ndtr(-deviate)), 1), evidence[-1].p_value if evidence else 0
        )
        ratio = ridged[k] / ridged[k - 1] if k < len(ridged) else 1.0
        evidence.append(Evidence(k, float(shares[k - 1]), p_value, float(ratio)))
    return tuple(evidence)


def _is_enough(evidence: tuple[Evidence, ...], options: Options) -> bool:
    if len(evidence) < 2:
        return False
    is_slight = evidence[-1].share < MIN_SHARE and options.k_criterion != "rank_test"
    return evidence[-1].p_value >= LEVEL or is_slight


class _Pass(NamedTuple):
    loss: float
    sums: Sums
    blocks: Floats
    noise: tuple[Sketch, Sketch]


@dataclass(frozen=True)
class _Reached:
    model: Model
    information: Floats
    turns: Floats  # (G, k, rank), the directions' noise
    is_small: bool  # of the step that led here


def _descend(
    scan: Scan, problem: Problem, pilot: Sample, model: Model, max_steps: int
) -> tuple[_Reached, tuple[float, ...]]:
    """Each pass moves the directions and the curves. Steps are measured in standard errors."""
    scale, lift = problem.num_rows / pilot.problem.num_rows, problem.lift[:, :-1]
    history: list[float] = []
    best, length, step, reached = np.inf, 1.0, None, None
    for _ in range(max_steps):
        fitted = pilot.fitted(model)
        own = total_of(Fitted.sums, fitted)
        floor = scale * curvature_floor(problem, own, 300)
        task = partial(
            _gather,
            problem.reading,
            pilot.working(model.directions),
            model.curves,
            own.regression(),
            floor,
        )
        k, width = own.raw_score.shape
        found = scan.add_up(
            task, name="step of the curved machines", size=4 * k * width * (k * width + REPLICATES)
        )
        objective = found.loss + pilot.penalty(model)
        if step is not None and reached is not None and objective > best + reached_slack:
            length /= 3
            model = step.taken(length)
            history.append(history[-1] / 3)
            reached = replace(reached, model=step.model, is_small=True)
            continue
        best, step = objective, Step.by(pilot, model, fitted, found.sums, found.blocks, scale)
        raw, of_terms = (part.whole() for part in found.noise)
        scores = (raw - of_terms @ found.sums.regression()) @ lift
        turns = step.system.solve(scores)
        reached_slack = float(np.vdot(scores, turns))
        history.append(float(np.sqrt(step.slope / reached_slack)) if reached_slack > 1e-9 else 0.0)
        model = step.taken(length)
        is_small = history[-1] < 0.7 or (
            step.slope < 1e-4 * found.loss and len(history) >= max_steps
        )
        reached = _Reached(model, found.sums.information / problem.num_rows, turns, is_small)
        if is_small:
            break
    assert reached is not None
    return reached, tuple(history)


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
