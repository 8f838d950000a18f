"""The refined method: solve on a random pilot, then take guarded Newton steps on all rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from sdr_spark._statistics.inference.leverage import UNSEEN
from sdr_spark._statistics.inference.sandwich import linear_signal
from sdr_spark._statistics.machines.evaluation import (
    Evaluation,
    Point,
    evaluate,
    evaluate_at_hand,
    is_large,
)
from sdr_spark._statistics.machines.losses import SmoothedHinge
from sdr_spark._statistics.machines.newton import Descent, minimise, newton_point, solve
from sdr_spark._statistics.machines.problem import Expansion, Problem, Rows
from sdr_spark._statistics.methods.pilot import BANDWIDTH, Pilot
from sdr_spark._statistics.methods.solution import Solution
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.rows.blocks import Block, add
from sdr_spark._statistics.rows.matrices import Floats
from sdr_spark._statistics.rows.parallel import parallel_map
from sdr_spark._statistics.rows.scan import Scan
from sdr_spark._wording import plural

MAX_STEPS = 30
_NEARBY = 0.06  # bandwidths, over which curvature and noise change by a few percent
_ROWS_TO_FORESEE = 300  # in the pilot, for each parameter


def fit_refined(
    scan: Scan, problem: Problem, sample: Block, options: Options, notes: list[str]
) -> Solution:
    loss = SmoothedHinge(options.bandwidth or BANDWIDTH)
    max_steps = options.max_iter or MAX_STEPS
    pilot = Pilot.of(problem, sample)
    starts = (
        pilot.solve(loss.bandwidth, 1e-5) if scan.is_held else pilot.rough_start(loss.bandwidth)
    )
    path = Refinement(scan, problem, pilot)
    # Keep pace with the sampling error, or a rare category of a huge table would stop short.
    tol = options.tol * min(1.0, (100_000 / problem.num_rows) ** 0.5)
    tol *= max(1.0, (problem.whitening.rank / 20) ** 0.5)
    reached = path.descend(starts, loss, tol, max_steps, noise=True)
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


@dataclass(frozen=True)
class Reached:
    theta: Floats
    evaluation: Evaluation  # one step before `theta`
    converged: bool


class Refinement:
    """Newton steps on all rows, one pass for a step of every machine.

    Outliers and rare categories put kinks in the objective, and a line search would spend a
    pass on each. So a pass brings those rows, the levers, to the driver, and each step
    minimises their true loss plus a quadratic model of all other rows.

    A small step shows how small the next would be, which often saves the last pass.
    """

    def __init__(self, scan: Scan, problem: Problem, pilot: Pilot) -> None:
        self.history: list[float] = []
        self._scan, self._problem, self._pilot = scan, problem, pilot

    def descend(
        self,
        starts: Mapping[int, Floats],
        loss: SmoothedHinge,
        tol: float,
        max_steps: int,
        noise: bool = False,
    ) -> dict[int, Reached]:
        problem = self._problem
        descents = {r: Descent(start, loss.bandwidth, tol) for r, start in starts.items()}
        best: dict[int, Evaluation] = {}
        rough = loss.bandwidth >= 1 and is_large(problem)
        sampled = _curvature_rows(problem) if rough else problem.num_rows
        floors = self._floors(starts, loss, sampled)
        blur = np.sqrt(problem.num_parameters * (1 / sampled - 1 / problem.num_rows))
        fresh: set[int] = set()
        for _ in range(max_steps):
            points = {r: Point(d.theta, loss, floors[r]) for r, d in descents.items() if not d.done}
            if not points:
                break
            if blur:  # a sampled curvature is no worse for being taken a small step away
                near = (
                    r for r in points if r in fresh and self._farthest(descents[r], loss) <= blur
                )
                points |= {r: points[r]._replace(floor=np.inf) for r in near}
            fresh = {r for r, point in points.items() if point.floor < np.inf}
            found, levers = evaluate(
                self._scan,
                problem,
                points,
                name=f"Newton step at bandwidth {loss.bandwidth:.2g}",
                noise=noise,
                rough=rough,
                max_levers=0 if self._scan.is_held else self._pilot.problem.num_rows,
            )
            found |= {r: found[r].with_curvature_of(best[r]) for r in points.keys() - fresh}
            held = [] if levers is None else list(map(problem.reading.rows, levers.pieces()))
            steps = (partial(self._step, descents[r], r, found[r], held, loss, tol) for r in points)
            accepted = dict(zip(points, parallel_map(lambda step: step(), steps), strict=True))
            best |= {r: evaluation for r, evaluation in accepted.items() if evaluation is not None}
            self.history.append(max(descents[r].step for r in points))
            if all(accepted.values()) and tol < self.history[-1] <= _NEARBY:
                going = {r: descents[r] for r in points}
                self._foresee(going, best, loss, blur, bool(held))
                if all(d.done for d in going.values()):  # end the record with what is left
                    self.history.append(max(d.step for d in going.values()))
        return {r: Reached(d.result, best[r], d.done) for r, d in descents.items()}

    def _floors(
        self, thetas: Mapping[int, Floats], loss: SmoothedHinge, sampled: int
    ) -> dict[int, float]:
        """For each machine, the floor that leaves about `sampled` rows in its curvature."""
        floors = dict.fromkeys(thetas, 0.0)
        if sampled < self._problem.num_rows:
            pilot = self._pilot
            coefficients = np.array(list(thetas.values())) @ pilot.problem.lift.T
            for rows in pilot.rows:
                signs, weights = pilot.problem.reading.sides(rows, list(thetas))
                curvatures = loss(1 - signs * rows.design.project(coefficients)).curvature
                for r, mass in zip(thetas, (weights * curvatures).sum(axis=1), strict=True):
                    floors[r] += mass / sampled
        return floors

    def _step(
        self,
        descent: Descent,
        machine: int,
        others: Evaluation,
        levers: list[Rows],
        loss: SmoothedHinge,
        tol: float,
    ) -> Evaluation | None:
        """Report a pass to one machine. Gives its whole evaluation, if that is the best so far."""
        theta = descent.theta
        quadratic = self._problem.penalised(theta, others.expansion())
        if not levers:
            return others if descent.report(quadratic, newton_point) else None

        def of_levers(trial: Floats) -> Expansion:
            found = evaluate_at_hand(self._problem, levers, {machine: Point(trial, loss)})
            return found[machine].expansion()

        def model(trial: Floats) -> Expansion:
            return add(quadratic.moved(trial - theta), of_levers(trial))

        is_best = descent.report(
            model(theta), lambda *_: minimise(model, theta, loss.bandwidth, tol / 100)
        )
        return replace(others, rest=partial(of_levers, theta)) if is_best else None

    def _foresee(
        self,
        descents: Mapping[int, Descent],
        wholes: Mapping[int, Evaluation],
        loss: SmoothedHinge,
        blur: float,
        has_levers: bool,
    ) -> None:
        """Estimate each machine's next step, in place of a pass."""
        problem, pilot = self._problem, self._pilot
        if has_levers or pilot.problem.num_rows < _ROWS_TO_FORESEE * problem.num_parameters:
            for descent in descents.values() if blur else ():  # a small table's pass is cheap
                descent.step *= self._contraction(descent, loss, blur)
            return
        # The pilot shows how far the gradient strays from its linear forecast. That is trusted only
        # where its curvature is like the table's in every direction.
        thetas = np.zeros((problem.num_machines, problem.num_parameters))
        thetas[list(descents)] = [descent.theta for descent in descents.values()]
        after = pilot.slopes(thetas, loss)[1]
        for r, before in pilot.objectives({r: d.best for r, d in descents.items()}, loss):
            descent = descents[r]
            whole = problem.penalised(descent.best, wholes[r].expansion()).hessian
            if _alike(before.hessian, whole):
                surprise = after[r] - before.moved(descent.theta - descent.best).gradient
                descent.extend(-solve(whole, surprise), whole, blur)

    def _contraction(self, descent: Descent, loss: SmoothedHinge, blur: float) -> float:
        """The next step over this one, by Newton's quadratic convergence, with room to spare."""
        if descent.step_before == np.inf:
            return 1
        ratio = descent.step / descent.step_before
        return min(blur + max(2 * ratio**2, self._farthest(descent, loss) / 2), 1)

    def _farthest(self, descent: Descent, loss: SmoothedHinge) -> float:
        """In bandwidths. A rare level may move far in a step that is small on average."""
        moves = np.abs(self._problem.lift @ (descent.theta - descent.best)) * self._extents
        return float(moves.max()) / loss.bandwidth

    @cached_property
    def _extents(self) -> Floats:
        """Each column's size in the rows that carry it. One that the pilot missed is no lever."""
        pilot, problem = self._pilot, self._problem
        second, fourth = (
            np.sum([rows.design.even_powers() for rows in pilot.rows], axis=0)
            / pilot.problem.num_rows
        )
        most = problem.num_rows * problem.num_parameters / pilot.problem.num_rows
        return np.sqrt(np.where(second > UNSEEN, fourth / np.maximum(second, UNSEEN), most))


def _curvature_rows(problem: Problem) -> int:
    """Enough for errors good to a few percent, and more while they cost less than the gradient."""
    n, q = problem.num_rows, problem.num_parameters
    return min(n, max(40_000, min(200 * q, 150_000), int(n * (6.5 / q) ** 2)))


def _alike(first: Floats, second: Floats) -> bool:
    """Whether two curvatures agree within a factor of 1.5 in every direction."""
    gaps = (1.5 * first - second, 1.5 * second - first)
    return all(np.linalg.eigvalsh(gap)[0] > 0 for gap in gaps)
