"""The refined method: solve on a random pilot, then take guarded Newton steps on all rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sdr_spark._statistics.inference.sandwich import linear_signal
from sdr_spark._statistics.machines.losses import SmoothedHinge
from sdr_spark._statistics.machines.newton import Descent, minimise, newton_point, solve
from sdr_spark._statistics.machines.problem import (
    Binary,
    Evaluation,
    Expansion,
    Point,
    Problem,
    evaluate,
)
from sdr_spark._statistics.methods.solution import Solution
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.rows.blocks import Block, Floats, add
from sdr_spark._statistics.rows.scan import Scan
from sdr_spark._wording import plural

# Wider than the margin itself: every slice then has a ψ that carries information, most rows
# take part in it, and the objective is near enough to a quadratic for two steps to finish.
BANDWIDTH = 2.0
MAX_STEPS = 30
SHRINK = 4  # the factor by which a bandwidth is narrowed at a time
_NEARBY = 0.06  # bandwidths, over which curvature and noise change by a few percent


def fit_refined(
    scan: Scan, problem: Problem, sample: Block, options: Options, notes: list[str]
) -> Solution:
    loss = SmoothedHinge(options.bandwidth or BANDWIDTH)
    max_steps = options.max_iter or MAX_STEPS
    if scan.is_held:
        starts = solve_pilot(problem, sample, loss.bandwidth, tol=1e-5)
    else:  # with few rows for each feature, a sample would overfit at the whole table's cost
        cost = min(problem.cost, 10 * len(sample) / problem.whitening.rank)
        starts = solve_pilot(replace(problem, cost=cost), sample, loss.bandwidth, tol=0.03)
    path = Refinement(scan, problem, sample)
    # Keep pace with the sampling error, or a rare category of a huge table would stop short.
    tol = options.tol * min(1.0, (100_000 / problem.num_rows) ** 0.5)
    reached = path.descend(starts, loss, tol, max_steps, replicates=True)
    converged = all(machine.converged for machine in reached.values())
    if not converged:
        notes.append(
            f"The fit did not converge in {plural(max_steps, 'step')}: the last was "
            f"{path.history[-1]:.2g} bandwidths, above the tolerance {tol:.2g}. Raise "
            f"{options.spell('max_iter')} or bandwidth, or tame extreme values in the features."
        )
    thetas = np.array([machine.theta for machine in reached.values()])
    return Solution(
        thetas,
        linear_signal(problem, thetas, [machine.evaluation for machine in reached.values()]),
        converged=converged,
        history=tuple(path.history),
        bandwidth=loss.bandwidth,
    )


def solve_pilot(problem: Problem, sample: Block, bandwidth: float, tol: float) -> dict[int, Floats]:
    """Each machine's minimiser on the sample, reached by way of wider bandwidths."""
    starts = {}
    for machine, rows in problem.on_sample(sample, range(problem.num_machines)):
        objective = partial(_penalised, problem, _both_sides(rows))
        theta: Floats = np.zeros(problem.num_parameters)
        wide = max(BANDWIDTH, bandwidth)
        while wide > bandwidth:
            at_wide = partial(objective, SmoothedHinge(wide))
            theta = minimise(at_wide, theta, wide, tol=0.1)
            narrow = max(wide / SHRINK, bandwidth)
            theta, wide = extrapolate(theta, at_wide(theta), narrow - wide), narrow
        starts[machine] = minimise(partial(objective, SmoothedHinge(wide)), theta, wide, tol)
    return starts


def _both_sides(rows: Binary) -> Binary:
    """A rare class may be missing from the sample. Half a row at the mean then stands for it."""
    missing = [sign for sign in (-1, 1) if sign not in rows.signs]
    if not missing:
        return rows
    centres = np.zeros((len(rows.design), len(missing)))
    centres[-1] = -1
    weights = np.append(rows.weights, np.full(len(missing), 0.5 / len(rows.weights)))
    return Binary(np.hstack([rows.design, centres]), np.append(rows.signs, missing), weights)


def extrapolate(theta: Floats, expansion: Expansion, change: float) -> Floats:
    """Where a minimiser goes, to first order, when the bandwidth changes.

    This is exact where many rows tie on the margin, as when ψ = 0. Without it they would all
    fall outside the narrower band.
    """
    return theta - change * solve(expansion.hessian, expansion.drift)


@dataclass(frozen=True)
class Reached:
    theta: Floats
    evaluation: Evaluation  # one step before `theta`
    converged: bool


class Refinement:
    """Newton steps on all rows, one pass for a step of every machine.

    Outliers and rare categories put kinks in the objective, and a line search would spend a
    pass on each. So the first pass brings those rows, the levers, to the driver, and each step
    minimises their true loss plus a quadratic model of all other rows.

    Without levers, the sample can foresee the last step, which then costs no pass.
    """

    def __init__(self, scan: Scan, problem: Problem, sample: Block) -> None:
        self.history: list[float] = []
        self._scan, self._problem, self._sample = scan, problem, sample
        self._levers: tuple[Block, Floats] | None = None

    def descend(
        self,
        starts: Mapping[int, Floats],
        loss: SmoothedHinge,
        tol: float,
        max_steps: int,
        replicates: bool = False,
    ) -> dict[int, Reached]:
        descents = {r: Descent(start, loss.bandwidth, tol) for r, start in starts.items()}
        best: dict[int, Evaluation] = {}
        for _ in range(max_steps):
            points = {r: Point(d.theta, loss) for r, d in descents.items() if not d.done}
            if not points:
                break
            near = {}
            for r, evaluation in self._evaluate(points, loss, replicates).items():
                objective = add(evaluation.expansion, self._problem.penalty(points[r].theta))
                if descents[r].report(objective, partial(self._propose, r, loss, tol)):
                    best[r] = evaluation
                    if descents[r].step <= _NEARBY and self._levers is None:
                        near[r] = objective
            self.history.append(max(descents[r].step for r in points))
            if len(near) == len(points) and self.history[-1] > tol:
                self._foresee({r: descents[r] for r in near}, near, loss)
        return {r: Reached(d.result, best[r], d.done) for r, d in descents.items()}

    def _evaluate(
        self, points: Mapping[int, Point], loss: SmoothedHinge, replicates: bool
    ) -> dict[int, Evaluation]:
        evaluations, levers = evaluate(
            self._scan,
            self._problem,
            points,
            name=f"Newton step at bandwidth {loss.bandwidth:.2g}",
            replicates=replicates,
            max_levers=0 if self.history or self._scan.is_held else len(self._sample),
        )
        if levers is not None:
            self._levers = levers, self._problem.whitening.design(levers.features)
        return evaluations

    def _foresee(
        self, descents: Mapping[int, Descent], wholes: Mapping[int, Expansion], loss: SmoothedHinge
    ) -> None:
        """Take one more step, from how far the sample's gradient strays from its linear forecast.

        That is trusted only where the sample's curvature is like the table's in every direction.
        """
        problem = self._problem
        for machine, rows in problem.on_sample(self._sample, descents):
            descent, whole = descents[machine], wholes[machine]
            before = _penalised(problem, rows, loss, descent.best)
            if _alike(before.hessian, whole.hessian):
                forecast = before.moved(descent.theta - descent.best)
                surprise = (
                    _penalised(problem, rows, loss, descent.theta).gradient - forecast.gradient
                )
                descent.extend(-solve(whole.hessian, surprise), whole.hessian)
        if all(descent.done for descent in descents.values()):  # end the record with what is left
            self.history.append(max(descent.step for descent in descents.values()))

    def _propose(
        self, machine: int, loss: SmoothedHinge, tol: float, theta: Floats, whole: Expansion
    ) -> Floats:
        if self._levers is None:
            return newton_point(theta, whole)
        levers = self._problem.binary(*self._levers, machine)
        own = levers.expand(loss, theta)[0]
        others = Expansion(*(both - part for both, part in zip(whole, own, strict=True)))  # type: ignore[operator]

        def model(trial: Floats) -> Expansion:
            return add(others.moved(trial - theta), levers.expand(loss, trial)[0])

        return minimise(model, theta, loss.bandwidth, tol / 100)


def _penalised(problem: Problem, rows: Binary, loss: SmoothedHinge, theta: Floats) -> Expansion:
    return add(rows.expand(loss, theta)[0], problem.penalty(theta))


def _alike(first: Floats, second: Floats) -> bool:
    """Whether two curvatures agree within a factor of 1.5 in every direction."""
    gaps = (1.5 * first - second, 1.5 * second - first)
    return all(np.linalg.eigvalsh(gap)[0] > 0 for gap in gaps)
