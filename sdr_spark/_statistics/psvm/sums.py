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

from sdr_spark._statistics.numerics.matrices import Floats, unpacked
from sdr_spark._statistics.numerics.parallel import parallel_map
from sdr_spark._statistics.psvm.losses import Loss, SmoothedHinge
from sdr_spark._statistics.psvm.problem import BlockReader, Expansion, Problem, Rows
from sdr_spark._statistics.psvm.replicates import Sketch
from sdr_spark._statistics.rows.blocks import Block, add
from sdr_spark._statistics.rows.scan import Scan

_AT_ONCE = 12  # machines, so that the loss's arithmetic stays in the CPU's cache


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
        """The rows that the contributions rest on, in effect."""
        squares, fourths = self.powers
        return float(squares**2 / fourths) if fourths else 0.0


class _Sums(NamedTuple):
    """One machine's, in working coordinates."""

    value: float
    gradient: Floats
    hessian: Floats  # packed
    drift: Floats
    powers: Floats  # of the rows' contributions to the score: the second and the fourth


Result = tuple[tuple[tuple[_Sums, ...], Sketch | None], ...]  # by team of machines


@dataclass(frozen=True)
class Evaluation:
    """One machine's sums, without the penalty. They are whitened on demand, to spare memory."""

    theta: Floats
    lift: Floats
    sums: _Sums
    sketches: (
        tuple[Floats, Floats, Floats] | None
    )  # of the contributions, the projections and the shares
    rest: tuple[Callable[[], Expansion], ...] = ()  # from rows that the pass did not sum

    @property
    def dtype(self) -> Any:
        return self.sums.hessian.dtype

    def expansion(self) -> Expansion:
        value, gradient, triangle, drift, _ = self.sums
        hessian = unpacked(triangle)
        lift = self.lift.astype(hessian.dtype, copy=False)
        whitened = (lift.T @ hessian @ lift).astype(float, copy=False)
        if hessian.dtype != float:  # rounding must not make it indefinite
            whitened.flat[:: len(whitened) + 1] += 1e-6 * (np.diag(hessian) @ lift**2)
        own = Expansion(float(value), gradient @ self.lift, whitened, drift @ self.lift)
        return reduce(add, (part() for part in self.rest), own)

    def with_rest(self, part: Callable[[], Expansion]) -> Evaluation:
        return replace(self, rest=(*self.rest, part))

    def with_curvature_of(self, other: Evaluation) -> Evaluation:
        return replace(self, sums=self.sums._replace(hessian=other.sums.hessian))

    def replicates(self) -> Replicates:
        assert self.sketches is not None
        score, spread, share = self.sketches
        spread = spread @ self.lift[:, :-1] - share * self.theta[:-1]
        return Replicates(score @ self.lift, spread, share, self.sums.powers)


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
        """`rough` allows single precision."""
        thetas, losses, floors = zip(*points.values(), strict=True)
        stacked = np.array(thetas)
        dtype = np.float32 if rough else np.float64
        coefficients = stacked @ problem.lift.T
        return Request(
            problem.reader,
            list(points),
            coefficients,
            stacked[:, -1],
            type(losses[0]),
            np.array([loss.bandwidth for loss in losses]),
            np.array(floors),
            dtype,
            noise,
        )

    @property
    def size(self) -> int:
        """The bytes of a result."""
        count, width = self.coefficients.shape
        return (
            np.dtype(self.dtype).itemsize
            * count
            * width
            * (width // 2 + 2 * self.reader.replicates * self.noise)
        )

    def sums(self, rows: Rows, left_out: Any = None) -> Result:
        """Rows that are `left_out` count in the noise alone."""
        return tuple(self._some(rows, team, left_out) for team in self._teams)

    def unpack(
        self, problem: Problem, points: Mapping[int, Point], result: Result
    ) -> dict[int, Evaluation]:
        found = {}
        for team, (sums, noise) in zip(self._teams, result, strict=True):
            whole = None if noise is None else noise.whole()
            for i, machine in enumerate(self.machines[team]):
                sketches = None
                if whole is not None:
                    sketches = whole[:, i], whole[:, len(sums) + i], whole[:, -1, -1:]
                found[machine] = Evaluation(points[machine].theta, problem.lift, sums[i], sketches)
        return found

    @property
    def _teams(self) -> list[slice]:
        return [slice(i, i + _AT_ONCE) for i in range(0, len(self.machines), _AT_ONCE)]

    def _some(
        self, rows: Rows, team: slice, left_out: Any
    ) -> tuple[tuple[_Sums, ...], Sketch | None]:
        design, loss = rows.design, self.loss(self.bandwidths[team, None])
        margins = design.project(self.coefficients[team])
        signs, weights, shortfalls, terms = self.reader.losses(
            loss, rows, self.machines[team], margins
        )
        values, slopes, curvatures = terms
        contributions = signs * slopes * weights
        noise, powers = self._noise(rows, margins + self.intercepts[team, None], contributions)
        if left_out is not None:
            weights[:, left_out] = contributions[:, left_out] = 0
        curvatures *= weights
        score = design.weigh(contributions)
        # A pass for the noise is at the final bandwidth, and needs no drift.
        drift = 0 * score if self.noise else design.weigh(signs * shortfalls * curvatures)
        hessians = (
            self._by_class(rows, team)
            if loss.is_quadratic and rows.slices.ndim == 1 and self.reader.rule.exposures is None
            else self._by_row(rows, curvatures, self.floors[team])
        )
        totals = np.multiply(weights, values, out=values).sum(axis=1)
        return tuple(map(_Sums, totals, -score, hessians, drift / loss.bandwidth, powers)), noise

    def _by_row(self, rows: Rows, curvatures: Floats, floors: Floats) -> list[Floats]:
        wanted = floors < np.inf
        thinned = rows.thinned(curvatures, np.where(wanted, floors, 0)[:, None])
        grams = iter(rows.design.packed_grams(thinned[wanted], self.dtype) if wanted.any() else ())
        return [next(grams) if is_wanted else np.zeros(0) for is_wanted in wanted]

    def _by_class(self, rows: Rows, team: slice) -> list[Floats]:
        """A square's curvature depends on the class weight alone, so each row is taken once."""
        table = np.abs(self.reader.rule.sides[list(self.machines[team])])
        weights, kinds = np.unique(table, axis=1, return_inverse=True)
        members = kinds.ravel()[rows.slices] == np.arange(weights.shape[1])[:, None]
        return list(2 * weights @ np.array(rows.design.packed_grams(members * rows.shares, float)))

    def _noise(
        self, rows: Rows, projections: Floats, contributions: Floats
    ) -> tuple[Sketch | None, Floats]:
        if not self.noise:
            return None, np.zeros((len(contributions), 2))
        parts = [contributions, projections * rows.shares, rows.shares[None]]
        squares = contributions * contributions
        powers = np.column_stack([squares.sum(axis=1), (squares * squares).sum(axis=1)])
        return self.reader.sketch(
            rows.design, np.concatenate(parts, dtype=self.dtype), rows
        ), powers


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
    """One pass for all the machines in `points`.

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


def may_be_rough(problem: Problem, loss: Loss) -> bool:
    """A narrow band holds few rows, and a Newton step needs them all in full precision.

    So does the one step that solves least squares.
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
