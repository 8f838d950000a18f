"""One pass for all machines: what is sent to the executors, and what comes back.

Beside the `sums` U and V, a pass can sketch their noise for the standard errors. On a large table U
comes from an importance sample of the rows, in single precision.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from sdr_spark._statistics.numerics.matrices import Floats, Integers, unpacked
from sdr_spark._statistics.numerics.parallel import parallel_map
from sdr_spark._statistics.psvm.losses import Loss, SmoothedHinge
from sdr_spark._statistics.psvm.problem import BlockReader, Expansion, Problem, Rows
from sdr_spark._statistics.psvm.replicates import Sketch
from sdr_spark._statistics.psvm.sums import (
    RowTerms,
    SmoothedSums,
    smoothed_sums,
    sum_u,
    sum_u_of_squares,
)
from sdr_spark._statistics.rows.blocks import Block, add
from sdr_spark._statistics.rows.scan import Scan

_AT_ONCE = 12  # machines, so that the loss's arithmetic stays in the CPU's cache
_CHEAP_PRODUCTS = 2**24  # rows × parameters², up to which U takes next to no time


class Point(NamedTuple):
    """Where, and with which loss, a machine is to be evaluated."""

    theta: Floats
    loss: Loss
    # Rows whose curvature × importance is below this are sampled. Infinity takes none.
    floor: float = 0


class Replicates(NamedTuple):
    """The noise in one machine's sums."""

    score: Floats  # (G, q), in minus the loss's gradient
    spread: Floats  # (G, q - 1), in Σ̂ψ
    share: Floats  # (G, 1), in the total weight
    powers: Floats  # of the rows' contributions to the score: the second and the fourth

    @property
    def events(self) -> float:
        """The effective number of rows that the contributions rest on."""
        squares, fourths = self.powers
        return float(squares**2 / fourths) if fourths else 0.0


class _TeamSums(NamedTuple):
    """What a pass adds up for a team: the machines that are evaluated together."""

    smoothed: tuple[SmoothedSums, ...]
    drifts: Floats  # (machines, p + 1), the gradients' derivatives in the bandwidth
    powers: Floats  # (machines, 2), as in `Replicates`
    noise: Sketch | None


Result = tuple[_TeamSums, ...]


@dataclass(frozen=True)
class Evaluation:
    """One machine's sums, without the penalty. They are whitened on demand, to spare memory."""

    theta: Floats
    lift: Floats
    sums: SmoothedSums
    drift: Floats
    powers: Floats
    # Of the rows' contributions to the score, of their projections on ψ, and of their shares.
    sketches: tuple[Floats, Floats, Floats] | None
    rest: tuple[Callable[[], Expansion], ...] = ()  # from rows that the pass did not sum

    @property
    def dtype(self) -> Any:
        return self.sums.u.dtype

    def expansion(self) -> Expansion:
        """Return the loss to second order at `theta`, in whitened coordinates."""
        u = unpacked(self.sums.u)
        lift = self.lift.astype(u.dtype, copy=False)
        hessian = (lift.T @ u @ lift).astype(float, copy=False)
        if u.dtype != float:  # rounding must not make it indefinite
            hessian.flat[:: len(hessian) + 1] += 1e-6 * (np.diag(u) @ lift**2)
        gradient = -self.sums.v_less_u_theta @ self.lift
        summed = Expansion(float(self.sums.loss), gradient, hessian, self.drift @ self.lift)
        return reduce(add, (part() for part in self.rest), summed)

    def with_rest(self, part: Callable[[], Expansion]) -> Evaluation:
        return replace(self, rest=(*self.rest, part))

    def with_curvature_of(self, other: Evaluation) -> Evaluation:
        return replace(self, sums=self.sums._replace(u=other.sums.u))

    def replicates(self) -> Replicates:
        assert self.sketches is not None
        score, spread, share = self.sketches
        spread = spread @ self.lift[:, :-1] - share * self.theta[:-1]
        return Replicates(score @ self.lift, spread, share, self.powers)


@dataclass(frozen=True)
class Request:
    """What a pass is to gather. `sums` runs on the workers, and `unpack` on the driver."""

    reader: BlockReader
    machines: Sequence[int]
    coefficients: Floats  # (machines, p + 1), in working coordinates
    intercepts: Floats
    loss: Callable[[Any], Loss]  # from the bandwidths, as a column
    bandwidths: Floats
    floors: Floats
    dtype: Any
    noise: bool

    @staticmethod
    def of(
        problem: Problem, points: Mapping[int, Point], *, noise: bool, rough: bool = False
    ) -> Request:
        """Ask for the sums at these points. `rough` allows single precision."""
        thetas = np.array([point.theta for point in points.values()])
        losses = [point.loss for point in points.values()]
        return Request(
            problem.reader,
            machines=list(points),
            coefficients=thetas @ problem.lift.T,
            intercepts=thetas[:, -1],
            loss=type(losses[0]),
            bandwidths=np.array([loss.bandwidth for loss in losses]),
            floors=np.array([point.floor for point in points.values()]),
            dtype=np.float32 if rough else np.float64,
            noise=noise,
        )

    @property
    def size(self) -> int:
        """The bytes of a result."""
        count, width = self.coefficients.shape
        sketched = 2 * self.reader.replicates if self.noise else 0
        return np.dtype(self.dtype).itemsize * count * width * (width // 2 + sketched)

    def sums(self, rows: Rows, left_out: Integers | None = None) -> Result:
        """Return the sums over one block. Rows that are `left_out` count in the noise alone."""
        return tuple(self._team_sums(rows, team, left_out) for team in self._teams)

    def unpack(
        self, problem: Problem, points: Mapping[int, Point], result: Result
    ) -> dict[int, Evaluation]:
        evaluations = {}
        for team, (sums, drifts, powers, noise) in zip(self._teams, result, strict=True):
            whole = None if noise is None else noise.whole()
            for i, machine in enumerate(self.machines[team]):
                sketches = None
                if whole is not None:
                    sketches = whole[:, i], whole[:, len(sums) + i], whole[:, -1, -1:]
                theta = points[machine].theta
                evaluations[machine] = Evaluation(
                    theta, problem.lift, sums[i], drifts[i], powers[i], sketches
                )
        return evaluations

    @property
    def _teams(self) -> list[slice]:
        return [slice(i, i + _AT_ONCE) for i in range(0, len(self.machines), _AT_ONCE)]

    def _team_sums(self, rows: Rows, team: slice, left_out: Integers | None) -> _TeamSums:
        rule, machines = self.reader.rule, self.machines[team]
        loss = self.loss(self.bandwidths[team, None])
        margins = rows.design.project(self.coefficients[team])
        signs, weights, shortfalls, loss_terms = self.reader.losses(loss, rows, machines, margins)
        terms = RowTerms.of(signs, weights, loss_terms)
        noise, powers = self._noise(rows, margins + self.intercepts[team, None], terms.slopes)
        if left_out is not None:
            for factors in terms:
                factors[:, left_out] = 0
        if loss.is_quadratic and rows.slices.ndim == 1 and rule.exposures is None:
            u = sum_u_of_squares(rows, np.abs(rule.sides[list(machines)]))
        else:
            u = sum_u(rows, terms, self.floors[team], self.dtype)
        if self.noise:  # such a pass is at the final bandwidth, and needs no drift
            drifts = np.zeros_like(self.coefficients[team])
        else:
            drifts = rows.design.weigh(signs * shortfalls * terms.curvatures) / loss.bandwidth
        return _TeamSums(smoothed_sums(rows, terms, u), drifts, powers, noise)

    def _noise(
        self, rows: Rows, projections: Floats, contributions: Floats
    ) -> tuple[Sketch | None, Floats]:
        if not self.noise:
            return None, np.zeros((len(contributions), 2))
        parts = [contributions, projections * rows.shares, rows.shares[None]]
        sketch = self.reader.sketch(rows.design, np.concatenate(parts, dtype=self.dtype), rows)
        squares = contributions * contributions
        return sketch, np.column_stack([squares.sum(axis=1), (squares * squares).sum(axis=1)])


def evaluate(
    scan: Scan,
    problem: Problem,
    points: Mapping[int, Point],
    *,
    name: str,
    noise: bool = False,
    rough: bool = False,
    max_influential: int = 0,
) -> tuple[dict[int, Evaluation], Block | None]:
    """Run one pass for all the machines in `points`.

    It leaves out, and returns, the rows whose leverage is so high that no more than
    `max_influential` rows can reach it.
    """
    request = Request.of(problem, points, noise=noise, rough=rough)
    task = partial(_evaluate_block, request, max_influential)
    result, influential = scan.add_up(task, name=name, size=request.size)
    return request.unpack(problem, points, result), Block.join(influential) if influential else None


def evaluate_at_hand(
    problem: Problem, rows: Sequence[Rows], points: Mapping[int, Point], rough: bool = False
) -> dict[int, Evaluation]:
    """Return the same sums over rows that the driver holds."""
    request = Request.of(problem, points, noise=False, rough=rough)
    return request.unpack(problem, points, reduce(add, parallel_map(request.sums, rows)))


def hinge_point(problem: Problem, theta: Floats) -> Point:
    """Return where to evaluate a hinge solution for its standard errors.

    The hinge's curvature is a density on the margin, so it is estimated with a kernel. The
    margins have standard deviation |ψ|, and the bandwidth is the usual n^(-1/5) of that.
    """
    spread = float(np.linalg.norm(theta[:-1])) or 1.0
    return Point(theta, SmoothedHinge(spread * problem.num_rows**-0.2))


def evaluate_hinge(scan: Scan, problem: Problem, thetas: Floats) -> list[Evaluation]:
    """Run the pass that gives hinge solutions their standard errors."""
    points = {r: hinge_point(problem, theta) for r, theta in enumerate(thetas)}
    rough = is_large(problem)
    by_machine, _ = evaluate(scan, problem, points, name="standard errors", noise=True, rough=rough)
    return list(by_machine.values())


def is_large(problem: Problem) -> bool:
    """Tell whether U costs enough to be worth taking roughly."""
    return problem.num_rows * problem.num_parameters**2 > _CHEAP_PRODUCTS


def may_be_rough(problem: Problem, loss: Loss) -> bool:
    """Tell whether Newton's steps can do with a rough U.

    A narrow band holds few rows, and needs them all in full precision. So does the one step that
    solves least squares.
    """
    return loss.bandwidth >= 1 and not loss.is_quadratic and is_large(problem)


def _evaluate_block(
    request: Request, max_influential: int, block: Block
) -> tuple[Result, list[Block]]:
    rows = request.reader.rows(block)
    if max_influential:
        # Leverages add up to 1, which bounds how many can exceed a threshold.
        leverages = rows.shares * rows.design.leverages
        if len(high := np.flatnonzero(leverages > 1 / max_influential)):
            return request.sums(rows, high), [block[high]]
    return request.sums(rows), []
