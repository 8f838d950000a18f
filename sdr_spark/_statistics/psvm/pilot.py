"""The machines solved on the pilot, as a start for the passes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
from scipy import optimize

from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.numerics.parallel import parallel_map
from sdr_spark._statistics.psvm.evaluation import Point, evaluate_at_hand, may_be_rough
from sdr_spark._statistics.psvm.losses import BANDWIDTH, Loss
from sdr_spark._statistics.psvm.newton import minimise, solve
from sdr_spark._statistics.psvm.problem import Expansion, Problem, Rows
from sdr_spark._statistics.rows.blocks import Block, add

SHRINK = 4  # the factor by which a bandwidth is narrowed at a time
_WIDE = 64  # parameters from which a curvature costs more than many gradients
_ROUGH = 0.01  # a tolerance from which gradients alone will do there


@dataclass(frozen=True)
class Pilot:
    problem: Problem  # in which these rows have the weight of the whole table
    rows: Sequence[Rows]

    @staticmethod
    def of(problem: Problem, sample: Block) -> Pilot:
        own = problem.on(sample)
        blocks = [*sample.pieces(), *_stand_ins(problem, sample)]
        return Pilot(own, list(parallel_map(own.reader.rows, blocks)))

    def objectives(
        self, thetas: Mapping[int, Floats], loss: Loss
    ) -> Iterator[tuple[int, Expansion]]:
        points = {r: Point(theta, loss) for r, theta in thetas.items()}
        rough = may_be_rough(self.problem, loss)
        for r, found in evaluate_at_hand(self.problem, self.rows, points, rough).items():
            yield r, self.problem.penalised(thetas[r], found.expansion())

    def solve(self, loss: Loss, tol: float) -> dict[int, Floats]:
        """Each machine's minimiser, reached by way of wider bandwidths."""
        problem, wide = self.problem, replace(loss, bandwidth=max(BANDWIDTH, loss.bandwidth))
        zero: Floats = np.zeros(problem.num_parameters)
        thetas = dict.fromkeys(range(problem.num_machines), zero)
        if problem.num_parameters > _WIDE:
            if loss.bandwidth >= 1 and tol >= _ROUGH:
                return self._by_gradients(loss)
            thetas = self._by_gradients(wide)
        while wide != loss:
            narrow = max(wide.bandwidth / SHRINK, loss.bandwidth)
            thetas = self._by_newton(thetas, wide, tol=0.1)
            found, change = self.objectives(thetas, wide), narrow - wide.bandwidth
            thetas = {r: extrapolate(thetas[r], at, change) for r, at in found}
            wide = replace(loss, bandwidth=narrow)
        return self._by_newton(thetas, loss, tol)

    def rough_start(self, loss: Loss) -> dict[int, Floats]:
        """With few rows for each feature, a sample would overfit at the whole table's cost."""
        cost = min(self.problem.cost, 10 * self.problem.num_rows / self.problem.whitening.rank)
        return replace(self, problem=replace(self.problem, cost=cost)).solve(loss, tol=0.03)

    def slopes(self, thetas: Floats, loss: Loss) -> tuple[Floats, Floats]:
        """Every machine's objective and its gradient."""
        problem = self.problem
        task = partial(self._slopes, thetas @ problem.lift.T, loss)
        values, gradients = reduce(add, parallel_map(task, self.rows))
        gradients = gradients @ problem.lift
        gradients[:, :-1] += 2 / problem.cost * thetas[:, :-1]
        return values + problem.penalty(thetas), gradients

    def _slopes(self, coefficients: Floats, loss: Loss, rows: Rows) -> tuple[Floats, Floats]:
        machines, margins = range(len(coefficients)), rows.design.project(coefficients)
        signs, weights, _, (value, slope, _) = self.problem.reader.losses(
            loss, rows, machines, margins
        )
        return np.einsum("ri,ri->r", weights, value), -rows.design.weigh(signs * weights * slope)

    def _by_newton(self, starts: Mapping[int, Floats], loss: Loss, tol: float) -> dict[int, Floats]:
        return minimise(partial(self.objectives, loss=loss), starts, loss.bandwidth, tol)

    def _by_gradients(self, loss: Loss) -> dict[int, Floats]:
        """L-BFGS on all machines at once. Whitening leaves it little to learn."""
        shape = self.problem.num_machines, self.problem.num_parameters
        shares = sum(self.problem.rule.weights_by_slice(r.slices, r.shares) for r in self.rows)
        sides = self.problem.rule.sides
        # A machine's curvature at its minimum is about in proportion to its lighter side.
        scales = np.minimum(np.maximum(sides, 0) @ shares, np.maximum(-sides, 0) @ shares)
        scales += 2 / self.problem.cost

        def objective(flat: Floats) -> tuple[float, Floats]:
            values, gradients = self.slopes(flat.reshape(shape), loss)
            return float((values / scales).sum()), (gradients / scales[:, None]).ravel()

        settings = {"maxiter": 40, "ftol": 1e-4, "gtol": 0}
        found = optimize.minimize(
            objective, np.zeros(np.prod(shape)), jac=True, method="L-BFGS-B", options=settings
        )
        return dict(enumerate(found.x.reshape(shape)))


def extrapolate(theta: Floats, expansion: Expansion, change: float) -> Floats:
    """Where a minimiser goes, to first order, when the bandwidth changes.

    This is exact where many rows tie on the margin, as when ψ = 0. Without it they would all
    fall outside the narrower band.
    """
    return theta - change * solve(expansion.hessian, expansion.drift)


def _stand_ins(problem: Problem, sample: Block) -> list[Block]:
    """Half a row at the mean stands for a machine's rare side, if the sample lacks it."""
    rule = problem.rule
    present = np.isin(np.arange(len(rule.targets)), rule.slices(sample.labels))
    sides = np.vstack([rule.sides > 0, rule.sides < 0])
    slices = np.unique(sides[sides.any(axis=1) & ~(sides & present).any(axis=1)].argmax(axis=1))
    if not len(slices):
        return []
    weights = np.full(len(slices), sample.weights.mean() / 2)
    return [
        Block(
            np.tile(problem.whitening.mean, (len(slices), 1)),
            rule.examples[slices],
            weights,
            slices,
        )
    ]
