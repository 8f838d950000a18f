"""The refined method: solve on a random pilot, then take guarded Newton steps on all rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sdr_spark._statistics.data.moments import Whitening
from sdr_spark._statistics.estimate import Estimate
from sdr_spark._statistics.inference.earlier import Earlier
from sdr_spark._statistics.inference.method import conclude
from sdr_spark._statistics.inference.sandwich import linear_candidate
from sdr_spark._statistics.inference.score_tests import sum_slices
from sdr_spark._statistics.inference.solution import Solution
from sdr_spark._statistics.inference.whitened import fit_whitened, pose, whole_table_cost
from sdr_spark._statistics.interface.job import Job
from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.numerics.parallel import parallel_map
from sdr_spark._statistics.psvm.losses import LOSSES, Loss
from sdr_spark._statistics.psvm.newton import Descent, minimise, newton_point
from sdr_spark._statistics.psvm.pilot import Pilot
from sdr_spark._statistics.psvm.problem import Expansion, Problem, Rows
from sdr_spark._statistics.psvm.replicates import fold
from sdr_spark._statistics.psvm.savings import Savings
from sdr_spark._statistics.psvm.summary import Summary
from sdr_spark._statistics.psvm.sums import (
    Evaluation,
    Point,
    evaluate,
    evaluate_at_hand,
)
from sdr_spark._statistics.rows.blocks import add
from sdr_spark._statistics.rows.scan import Scan
from sdr_spark._wording import plural

MAX_STEPS = 30
_ANY_STEP = 1e300  # a tolerance, where the first step is exact
_NEARBY = 0.06  # bandwidths, over which curvature and noise change by a few percent
_MODERATE_COST = 30.0
_PAIR_COST = 0.1  # times the classes, since a pair has that much less of the weight


def fit(job: Job) -> Estimate:
    return fit_whitened(job, solve, default_cost)


def update(job: Job, before: Estimate, rule: Rule, sums: Mapping[str, Any]) -> Estimate:
    """The earlier rows' loss counts to second order, as in Luo and Song's renewable estimation."""
    survey, options, inputs = job.survey, job.options, job.columns.inputs
    whitening = Whitening.of(survey.moments, inputs.level_spans, inputs.unused_features)
    # A seed of their own, since the new rows are numbered as the earlier ones were.
    reseeded = replace(job, options=replace(options, seed=options.seed + survey.num_rows))
    problem = pose(reseeded, whitening, rule, default_cost)
    earlier = Earlier.of(before, sums, problem, survey.moments)
    by_slice = job.scan.add_to_next_pass(
        partial(sum_slices, problem.reader), name="means by slice or class"
    )
    solution, own = solve(job, problem, earlier.summaries), by_slice().whitened(problem)
    own = own._replace(replicates=fold(own.replicates)) if job.columns.group else own
    return conclude(job, problem, solution, add(own, earlier.by_slice), before.selection, earlier)


def default_cost(job: Job, whitening: Whitening, rule: Rule) -> float:
    """At a high cost, the machines whose sides are easiest to separate get the longest ψ's.

    Those then decide the directions, and converge slowly. Pairs of classes and ramps both do that.
    """
    if rule.family == "multiclass":
        return _PAIR_COST * len(rule.classes)
    cost = whole_table_cost(job, whitening, rule)
    has_pairs = any(label.family == "multiclass" for label in rule.labels)
    return min(cost, _MODERATE_COST) if has_pairs or job.options.kernel != "linear" else cost


def solve(job: Job, problem: Problem, earlier: Sequence[Summary] = ()) -> Solution:
    """`earlier` stands for the rows of a fit that these are to update, and is the start."""
    scan, options = job.scan, job.options
    loss, pilot = LOSSES[options.loss](), Pilot.of(problem, job.survey.sample)
    if options.bandwidth and loss.is_smoothed:
        loss = replace(loss, bandwidth=options.bandwidth / problem.rule.unit)
    if earlier:
        starts = {r: summary.theta for r, summary in enumerate(earlier)}
    else:
        starts = pilot.solve(loss, 1e-5) if scan.is_held else pilot.rough_start(loss)
    path, max_steps = Refinement(scan, problem, pilot, earlier), options.max_iter or MAX_STEPS
    # Keep pace with the sampling error, or a rare category of a huge table would stop short.
    tol = options.tol * min(1.0, (100_000 / problem.num_rows) ** 0.5)
    tol *= max(1.0, (problem.whitening.rank / 20) ** 0.5)
    tol = _ANY_STEP if loss.is_quadratic else tol
    reached = path.descend(starts, loss, tol, max_steps, noise=True)
    converged = all(machine.converged for machine in reached.values())
    if not converged:
        job.notes.append(
            f"The fit did not converge in {plural(max_steps, 'step')}: the last was "
            f"{path.history[-1]:.2g} bandwidths, above the tolerance {tol:.2g}. Raise "
            f"{options.spell('max_iter')} or bandwidth, or tame extreme values in the features."
        )
    thetas = np.array([machine.theta for machine in reached.values()])
    # A few at a time, so that no curvature is held twice.
    summaries = list(
        parallel_map(partial(_summarise, problem), map(reached.pop, range(len(thetas))))
    )
    # Small batches fill only the first replicates, but a group must stay in its own.
    seeds = (None, None) if job.columns.group else (problem.num_rows, 0)
    if earlier:
        summaries = [
            replace(own, noise=add(own.folded(seeds[0]).noise, before.noise))
            for own, before in zip(summaries, earlier, strict=True)
        ]
    return Solution(
        thetas,
        linear_candidate(problem, thetas, summaries),
        converged=converged,
        history=tuple(path.history),
        bandwidth=loss.bandwidth * problem.rule.unit if loss.is_smoothed else None,
        summaries=[summary.folded(seeds[1]) for summary in summaries],
    )


def _summarise(problem: Problem, reached: Reached) -> Summary:
    """At a minimiser the loss's gradient is known better than any pass showed it."""
    summary, theta = Summary.of(reached.evaluation), reached.theta
    balance = np.append(-2 / problem.cost * theta[:-1], 0)
    return replace(summary, theta=theta, gradient=balance) if reached.converged else summary


@dataclass(frozen=True)
class Reached:
    theta: Floats
    evaluation: Evaluation  # one step before `theta`
    converged: bool


class Refinement:
    """Newton steps on all rows, one pass for a step of every machine.

    Outliers and rare categories put kinks in the objective, and a line search would spend a
    pass on each. So a pass brings those influential rows to the driver, and each step
    minimises their true loss plus a quadratic model of all other rows.
    """

    def __init__(
        self, scan: Scan, problem: Problem, pilot: Pilot, earlier: Sequence[Summary] = ()
    ) -> None:
        self.history: list[float] = []
        self._scan, self._problem, self._pilot = scan, problem, pilot
        self._earlier = earlier

    def descend(
        self,
        starts: Mapping[int, Floats],
        loss: Loss,
        tol: float,
        max_steps: int,
        noise: bool = False,
    ) -> dict[int, Reached]:
        descents = {r: Descent(start, loss.bandwidth, tol) for r, start in starts.items()}
        savings = Savings(self._problem, self._pilot, loss)
        floors = savings.floors(starts)
        best: dict[int, Evaluation] = {}
        fresh: set[int] = set()  # the machines whose curvature the last pass took
        for _ in range(max_steps):
            going = {r: descent for r, descent in descents.items() if not descent.done}
            if not going:
                break
            reused = {r for r in fresh & going.keys() if savings.keeps_curvature(going[r])}
            fresh = going.keys() - reused
            points = {
                r: Point(d.theta, loss, np.inf if r in reused else floors[r])
                for r, d in going.items()
            }
            found, influential = self._evaluate(points, loss, noise, savings.is_rough)
            found |= {r: found[r].with_curvature_of(best[r]) for r in reused}
            steps = parallel_map(partial(self._step, going, found, influential, loss, tol), going)
            accepted = {
                r: whole for r, whole in zip(going, steps, strict=True) if whole is not None
            }
            best |= accepted
            self.history.append(max(descent.step for descent in going.values()))
            if len(accepted) == len(going) and tol < self.history[-1] <= _NEARBY:
                savings.foresee(going, accepted, is_sampled=not (influential or self._earlier))
                if all(d.done for d in going.values()):  # end the record with what is left
                    self.history.append(max(descent.step for descent in going.values()))
        return {r: Reached(d.result, best[r], d.done) for r, d in descents.items()}

    def _evaluate(
        self, points: Mapping[int, Point], loss: Loss, noise: bool, rough: bool
    ) -> tuple[dict[int, Evaluation], list[Rows]]:
        wants_influential = not (self._scan.is_held or loss.is_quadratic)
        found, influential = evaluate(
            self._scan,
            self._problem,
            points,
            name="Newton step" + f" at bandwidth {loss.bandwidth:.2g}" * loss.is_smoothed,
            noise=noise,
            rough=rough,
            max_influential=self._pilot.problem.num_rows if wants_influential else 0,
        )
        return found, [] if influential is None else list(
            map(self._problem.reader.rows, influential.pieces())
        )

    def _step(
        self,
        descents: Mapping[int, Descent],
        found: Mapping[int, Evaluation],
        influential: list[Rows],
        loss: Loss,
        tol: float,
        machine: int,
    ) -> Evaluation | None:
        """Report a pass to one machine. Gives its whole evaluation, if that is the best so far."""
        descent, others = descents[machine], found[machine]
        theta = descent.theta
        if self._earlier:
            others = others.with_rest(partial(self._earlier[machine].expansion, theta))
        quadratic = self._problem.penalised(theta, others.expansion())
        if not influential:
            return others if descent.report(quadratic, newton_point) else None

        def of_influential(trial: Floats) -> Expansion:
            own = evaluate_at_hand(self._problem, influential, {machine: Point(trial, loss)})
            return own[machine].expansion()

        def model(trial: Floats) -> Expansion:
            return add(quadratic.moved(trial - theta), of_influential(trial))

        def propose(*_: object) -> Floats:
            return minimise(lambda at: [(0, model(at[0]))], {0: theta}, loss.bandwidth, tol / 100)[
                0
            ]

        is_best = descent.report(model(theta), propose)
        return others.with_rest(partial(of_influential, theta)) if is_best else None
