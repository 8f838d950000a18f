"""The one pass that serves all machines: the loss's value, derivatives and noise at given θ's.

Value and gradient come from every row, in two matrix products for all machines together. The
curvature costs p² a row for each machine, and only steers the steps and scales the errors. So on a
large table it comes from an importance sample of the rows, in single precision.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from sdr_spark._statistics.machines.losses import SmoothedHinge
from sdr_spark._statistics.machines.problem import Expansion, Problem, Reading, Rows
from sdr_spark._statistics.machines.replicates import REPLICATES, Sketch, sketch
from sdr_spark._statistics.rows.blocks import Block, add
from sdr_spark._statistics.rows.matrices import Floats
from sdr_spark._statistics.rows.parallel import parallel_map
from sdr_spark._statistics.rows.scan import Scan

_AT_ONCE = 2**17  # machines × rows, so that the loss's arithmetic stays in the CPU's cache


class Point(NamedTuple):
    """Where, and with which loss, a machine is to be evaluated."""

    theta: Floats
    loss: SmoothedHinge
    # Rows whose curvature × importance is below this are sampled. Infinity takes none.
    floor: float = 0


class Replicates(NamedTuple):
    """The noise in one machine's sums."""

    pull: Floats  # (G, q), in minus the loss's gradient
    spread: Floats  # (G, q - 1), in Σ̂ψ
    share: Floats  # (G, 1), in the total weight
    events: float  # the rows that the pulls rest on, in effect


class _Sums(NamedTuple):
    """One machine's, in working coordinates."""

    value: float
    gradient: Floats
    hessian: Floats
    drift: Floats
    powers: Floats  # of the pulls: the second and the fourth


Result = tuple[tuple[_Sums, ...], Sketch | None]


@dataclass(frozen=True)
class Evaluation:
    """One machine's sums, without the penalty. They are whitened on demand, to spare memory."""

    theta: Floats
    lift: Floats
    sums: _Sums
    sketches: tuple[Floats, Floats, Floats] | None  # of the pulls, the projections and the shares
    rest: Callable[[], Expansion] | None = None  # from rows that the pass left out

    def expansion(self) -> Expansion:
        value, gradient, hessian, drift, _ = self.sums
        lift = self.lift.astype(hessian.dtype, copy=False)
        whitened = (lift.T @ hessian @ lift).astype(float, copy=False)
        if hessian.dtype != float:  # rounding must not make it indefinite
            whitened.flat[:: len(whitened) + 1] += 1e-6 * (np.diag(hessian) @ lift**2)
        own = Expansion(float(value), gradient @ self.lift, whitened, drift @ self.lift)
        return own if self.rest is None else add(own, self.rest())

    def with_curvature_of(self, other: Evaluation) -> Evaluation:
        return replace(self, sums=self.sums._replace(hessian=other.sums.hessian))

    def replicates(self) -> Replicates:
        assert self.sketches is not None
        pull, spread, share = self.sketches
        squares, fourths = self.sums.powers
        spread = spread @ self.lift[:, :-1] - share * self.theta[:-1]
        return Replicates(pull @ self.lift, spread, share, squares**2 / fourths if fourths else 0)


@dataclass(frozen=True)
class Request:
    """What a pass is to gather. `sums` runs on the workers, and `unpack` on the driver."""

    reading: Reading
    machines: Sequence[int]
    coefficients: Floats  # (machines, p + 1), in working coordinates
    intercepts: Floats
    losses: Sequence[SmoothedHinge]
    floors: Floats
    dtype: Any
    noise: bool

    @staticmethod
    def of(
        problem: Problem, points: Mapping[int, Point], *, noise: bool, rough: bool = False
    ) -> Request:
        """`rough` allows single precision."""
        thetas, losses, floors = zip(*points.values(), strict=True)
        stacked = np.array(thetas)
        dtype = np.float32 if rough else np.float64
        coefficients = stacked @ problem.lift.T
        return Request(
            problem.reading,
            list(points),
            coefficients,
            stacked[:, -1],
            losses,
            np.array(floors),
            dtype,
            noise,
        )

    @property
    def size(self) -> int:
        """The bytes of a result."""
        count, width = self.coefficients.shape
        return np.dtype(self.dtype).itemsize * count * width * (width + 2 * REPLICATES * self.noise)

    def sums(self, rows: Rows, left_out: Any = None) -> Result:
        """Rows that are `left_out` count in the noise alone."""
        design, count = rows.design, len(self.machines)
        margins = design.project(self.coefficients)
        terms = np.empty((2 * count, len(rows.ids)))
        pulls, drifts = terms[:count], terms[count:]
        values, hessians = np.empty(count), []
        for part, loss in self._parts(len(rows.ids)):
            signs, weights = self.reading.sides(rows, self.machines[part])
            shortfalls = 1 - signs * margins[part]
            value, slope, curvature = loss(shortfalls)
            np.multiply(signs * slope, weights, out=pulls[part])
            if left_out is not None:
                weights[:, left_out] = 0
            values[part] = np.einsum("ri,ri->r", weights, value)
            curvature *= weights
            np.multiply(signs * shortfalls, curvature, out=drifts[part])
            for own, floor in zip(curvature, self.floors[part], strict=True):
                sampled = rows.thinned(own, floor) if floor < np.inf else own
                hessians.append(design.gram(sampled, self.dtype) if floor < np.inf else np.zeros(0))
        noise, powers = self._noise(rows, margins, pulls)
        if left_out is not None:
            pulls[:, left_out] = 0
        weighed = design.weigh(terms)
        gradients, slopes = -weighed[:count], weighed[count:] / [[x.bandwidth] for x in self.losses]
        return tuple(map(_Sums, values, gradients, hessians, slopes, powers)), noise

    def unpack(
        self, problem: Problem, points: Mapping[int, Point], result: Result
    ) -> dict[int, Evaluation]:
        sums, noise = result
        count, whole = len(sums), None if noise is None else noise.whole()
        return {
            machine: Evaluation(
                points[machine].theta,
                problem.lift,
                sums[i],
                None if whole is None else (whole[:, i], whole[:, count + i], whole[:, -1, -1:]),
            )
            for i, machine in enumerate(self.machines)
        }

    def _parts(self, num_rows: int) -> list[tuple[slice, SmoothedHinge]]:
        step = max(_AT_ONCE // num_rows, 1) if len(set(self.losses)) == 1 else 1
        return [(slice(i, i + step), self.losses[i]) for i in range(0, len(self.losses), step)]

    def _noise(self, rows: Rows, margins: Floats, pulls: Floats) -> tuple[Sketch | None, Floats]:
        if not self.noise:
            return None, np.zeros((len(pulls), 2))
        projections = (margins + self.intercepts[:, None]) * rows.shares
        terms = np.concatenate([pulls, projections, rows.shares[None]], dtype=self.dtype)
        squares = pulls * pulls
        powers = np.column_stack([squares.sum(axis=1), np.einsum("ri,ri->r", squares, squares)])
        return sketch(
            rows.design, terms, rows.ids, self.reading.num_rows, self.reading.seed
        ), powers


def evaluate(
    scan: Scan,
    problem: Problem,
    points: Mapping[int, Point],
    *,
    name: str,
    noise: bool = False,
    rough: bool = False,
    max_levers: int = 0,
) -> tuple[dict[int, Evaluation], Block | None]:
    """One pass for all the machines in `points`.

    It leaves out, and returns, the levers: the rows whose leverage is so high that no more than
    `max_levers` rows can reach it.
    """
    request = Request.of(problem, points, noise=noise, rough=rough)
    task = partial(_evaluate_block, request, max_levers)
    result, levers = scan.add_up(task, name=name, size=request.size)
    return request.unpack(problem, points, result), Block.join(levers) if levers else None


def evaluate_at_hand(
    problem: Problem, rows: Sequence[Rows], points: Mapping[int, Point], rough: bool = False
) -> dict[int, Evaluation]:
    """The same sums over rows that the driver holds."""
    request = Request.of(problem, points, noise=False, rough=rough)
    return request.unpack(problem, points, reduce(add, parallel_map(request.sums, rows)))


def hinge_point(problem: Problem, theta: Floats) -> Point:
    """Where to evaluate a hinge solution for its standard errors.

    The hinge's curvature is a density on the margin, so it is estimated with a kernel. The
    margins have standard deviation |ψ|, and the bandwidth is the usual n^(-1/5) of that.
    """
    spread = float(np.linalg.norm(theta[:-1])) or 1.0
    return Point(theta, SmoothedHinge(spread * problem.num_rows**-0.2))


def evaluate_hinge(scan: Scan, problem: Problem, thetas: Floats) -> list[Evaluation]:
    """The pass that gives hinge solutions their standard errors."""
    points = {r: hinge_point(problem, theta) for r, theta in enumerate(thetas)}
    return list(
        evaluate(
            scan, problem, points, name="standard errors", noise=True, rough=is_large(problem)
        )[0].values()
    )


def is_large(problem: Problem) -> bool:
    """Whether the curvature costs enough to be worth taking roughly."""
    return problem.num_rows * problem.num_parameters**2 > 2**24


def _evaluate_block(request: Request, max_levers: int, block: Block) -> tuple[Result, list[Block]]:
    rows = request.reading.rows(block)
    if max_levers:
        # Leverages add up to 1, which bounds how many can exceed a threshold.
        leverages = rows.shares * rows.design.leverages
        if len(high := np.flatnonzero(leverages > 1 / max_levers)):
            return request.sums(rows, high), [block[high]]
    return request.sums(rows), []
