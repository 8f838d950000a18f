"""The curved method: find the directions on the pilot, then step on all rows."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.linalg import subspace_angles
from scipy.special import ndtr

from sdr_spark._statistics.curves.bumps import MAX_DIRECTIONS
from sdr_spark._statistics.curves.choice import choose
from sdr_spark._statistics.curves.logistic import deviate
from sdr_spark._statistics.curves.noise import curved_signal
from sdr_spark._statistics.curves.passes import descend
from sdr_spark._statistics.curves.polish import settle, shape
from sdr_spark._statistics.curves.rivals import bears_detail, best_rivals
from sdr_spark._statistics.curves.sample import Model, Sample
from sdr_spark._statistics.curves.search import Found, Search
from sdr_spark._statistics.estimate import Evidence
from sdr_spark._statistics.inference.dimension import LEVEL, choose_k, is_of_weight
from sdr_spark._statistics.inference.signal import decompose
from sdr_spark._statistics.machines.losses import SmoothedHinge
from sdr_spark._statistics.machines.problem import Problem
from sdr_spark._statistics.methods.pilot import Pilot
from sdr_spark._statistics.methods.solution import Solution
from sdr_spark._statistics.options import MAX_CURVED_PARAMETERS, Options
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.rows.matrices import Floats, as_dense
from sdr_spark._statistics.rows.scan import Scan
from sdr_spark._wording import plural
from sdr_spark.errors import InputError

MAX_STEPS = 4
_LEAST_ROWS = 50
_TRAINING_ROWS = 16_000
_APART = 30  # degrees, beyond which two optima would be read differently
_LEVEL_PRIOR = 2.0  # the precision of a rare level's effect, in standard deviations of a direction


def fit_curved(
    scan: Scan, problem: Problem, sample: Block, options: Options, notes: list[str]
) -> Solution:
    most = _check(problem, options)
    prior = _prior(problem, sample)
    count = min(2 * len(sample) // 3, max(_TRAINING_ROWS, 100 * problem.whitening.rank))
    training, held_out = sample[:count], sample[count : 2 * count]
    thetas, linear = _linear(problem, training)
    search = Search.of(problem, training, held_out, prior, linear)
    fields, evidence = _grow(search, most, problem.num_rows, options)
    k = choose_k(evidence, options, [])

    pilot, steps = Sample.of(problem, sample, prior), options.max_iter or MAX_STEPS
    if steps > 1 and _is_contested(search.contenders(fields[k]), evidence[k - 1 :]):
        pilot = replace(pilot, extra=int(bears_detail(search, fields[k][0], problem.num_rows)))
        rivals = best_rivals(search, pilot, *fields[k - 1 : k + 2])
        model = rivals[0].fitted
        if len(rivals) > 1:
            (model, tied), steps = choose(scan, problem, search, pilot, rivals), steps - 1
            _note_ties(model, tied, notes)
    elif evidence[0].p_value < LEVEL:
        model = _supported([best for best, *_ in fields[: k + 1]])
        model = settle(pilot, model.directions, model)
    else:  # too few rows to hold some out may still show a linear direction
        thetas, linear = _linear(problem, sample)
        model = pilot.model(linear[:, :1])
    if problem.num_rows > 2 * len(sample):
        finer = pilot.model(model.directions, model, problem.num_rows)
        model = finer if model.curves.bumps.is_round else shape(pilot, finer)
    last = descend(scan, problem, pilot, model, steps)
    if not last.converged:
        notes.append(
            f"The fit did not converge in {plural(len(last.history), 'step')}: the last was "
            f"{last.history[-1]:.2g} standard errors. Raise {options.spell('max_iter')}."
        )
    signal = curved_signal(pilot, last.model, last.information, last.turns, problem.num_rows)
    signal = replace(signal, factor=_filled(signal.factor, linear, k), evidence=evidence)
    return Solution(thetas, signal, last.converged, last.history)


def _check(problem: Problem, options: Options) -> int:
    """The most directions that can be fitted."""
    rank = problem.whitening.rank
    most = min(MAX_DIRECTIONS, MAX_CURVED_PARAMETERS // rank, rank)
    if (options.k or 1) > most:
        raise InputError(
            f"k={options.k} is more than the curved method takes: at most {MAX_DIRECTIONS}, and "
            f"k × features at most {MAX_CURVED_PARAMETERS:,}. Use k={most} or less, or "
            'method="refined".'
        )
    if problem.num_rows < _LEAST_ROWS:
        raise InputError(
            f"The curved method needs {_LEAST_ROWS} rows, as it holds some out, and "
            f'{problem.num_rows} are usable. Give more rows, or use method="refined".'
        )
    return most


def _linear(problem: Problem, rows: Block) -> tuple[Floats, Floats]:
    """The linear machines on these rows, and their directions."""
    thetas = np.array(list(Pilot.of(problem, rows).rough_start(SmoothedHinge()).values()))
    return thetas, decompose(thetas[:, :-1])[2][:, : len(thetas)]


def _prior(problem: Problem, sample: Block) -> Floats:
    """A ridge on features that have two values, or mostly one, in units of their usual step."""
    whitening = problem.whitening
    rows = as_dense(sample.features[: max(2**22 // len(whitening.mean), 2000)])
    jumps = np.abs(rows - np.median(rows[:1001], axis=0))
    shares = np.count_nonzero(jumps, axis=0) / len(rows)
    # For an indicator this is 1. One that these rows missed is taken to be just that rare.
    steps = np.where(
        shares > 0,
        jumps.sum(axis=0) / np.maximum(shares * len(rows), 1),
        whitening.scale * np.sqrt(len(rows)),
    )
    is_discrete = (shares < 0.1) | np.isclose(steps, jumps.max(axis=0), rtol=1e-6, atol=0)
    scaled = whitening.loadings * (steps * is_discrete)[:, None]
    # Neighbouring slices tell much the same, so their losses overcount the rows.
    overcount = 1 if problem.rule.classes else max(1, problem.num_machines / 3)
    return _LEVEL_PRIOR * overcount * scaled.T @ scaled


def _grow(
    search: Search, most: int, num_rows: int, options: Options
) -> tuple[list[list[Found]], tuple[Evidence, ...]]:
    """The best models with 0, 1, 2, ... directions, up to one more than will be kept."""
    fields: list[list[Found]] = []
    for field in islice(search, min((options.k or most) + 1, most) + 1):
        fields.append(field)
        evidence = _weigh([best for best, *_ in fields], num_rows)
        if not options.k and _is_enough(evidence, options):
            break
    return fields, evidence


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
        clearest = max(map(deviate, rivals))
        p_value = max(
            min(len(rivals) * float(ndtr(-clearest)), 1), evidence[-1].p_value if evidence else 0
        )
        ratio = ridged[k] / ridged[k - 1] if k < len(ridged) else 1.0
        evidence.append(Evidence(k, float(shares[k - 1]), p_value, float(ratio)))
    return tuple(evidence)


def _is_contested(rivals: list[Found], evidence: tuple[Evidence, ...]) -> bool:
    """Whether there may be many optima. `evidence` is of the rivals' last direction, and on."""
    if len(evidence) < 2:
        return False
    return is_of_weight(evidence[1]) or (is_of_weight(evidence[0]) and len(rivals) > 1)


def _note_ties(best: Model, tied: list[Model], notes: list[str]) -> None:
    angles = (subspace_angles(best.directions, other.directions).max() for other in tied)
    if (angle := np.degrees(max(angles, default=0))) > _APART:
        notes.append(
            f"Other directions, up to {angle:.0f} degrees from these, fit about as well, and "
            "another seed may return them. Either will do as features, but the loadings and their "
            "errors describe only this choice. A larger k may hold both."
        )


def _is_enough(evidence: tuple[Evidence, ...], options: Options) -> bool:
    if len(evidence) < 2:
        return False
    if options.k_criterion == "rank_test":
        return evidence[-1].p_value >= LEVEL
    return not is_of_weight(evidence[-1])


def _supported(found: list[Found]) -> Model:
    """The smallest model within one standard error of the best. A spare direction would overfit."""
    best = min(found[1:], key=lambda one: one.losses.sum())
    return next(one for one in found[1:] if deviate(one.losses - best.losses) < 1).fitted


def _filled(factor: Floats, linear: Floats, k: int) -> Floats:
    """With further directions up to k, of no weight: the linear machines', then any."""
    spare = np.column_stack([factor.T, linear, np.eye(len(linear), k)])
    further = np.linalg.qr(spare)[0][:, len(factor) : k]
    sizes = 1e-6 * np.linalg.norm(factor[-1]) / np.arange(1, further.shape[1] + 1)
    return np.vstack([factor, (further * sizes).T])
