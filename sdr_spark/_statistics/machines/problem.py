"""The machines' objective, and the pass that gathers its derivatives.

In whitened coordinates, with θ = (ψ, t) and x = (z, -1), each machine minimises

    |ψ|² / λ  +  Σᵢ wᵢ loss(1 - yᵢ θᵀxᵢ),

the paper's objective over λ. wᵢ is the row's share of the total weight times its class weight.
Shapes: n rows, q = rank + 1 parameters, R machines, G replicates.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sdr_spark._statistics.machines.losses import SmoothedHinge
from sdr_spark._statistics.machines.replicates import REPLICATES, Replicates, replicate
from sdr_spark._statistics.machines.rules import Rule
from sdr_spark._statistics.rows.blocks import Block, Floats
from sdr_spark._statistics.rows.scan import Scan
from sdr_spark._statistics.survey.moments import Whitening


class Expansion(NamedTuple):
    """An objective to second order at one θ."""

    value: float
    gradient: Floats  # (q,)
    hessian: Floats  # (q, q); the paper's U
    drift: Floats  # (q,), the gradient's derivative in the bandwidth

    def moved(self, step: Floats) -> Expansion:
        """The same quadratic, expanded at θ + step."""
        change = self.hessian @ step
        value = self.value + (self.gradient + change / 2) @ step
        return self._replace(value=float(value), gradient=self.gradient + change)


@dataclass(frozen=True)
class Binary:
    """Some rows as one machine sees them."""

    design: Floats  # (q, n)
    signs: Floats
    weights: Floats

    def shortfalls(self, theta: Floats) -> Floats:
        return 1 - self.signs * (theta @ self.design)

    def expand(self, loss: SmoothedHinge, theta: Floats) -> tuple[Expansion, Floats]:
        """The weighted loss at θ, and each row's pull: the gradient is -design @ pulls."""
        shortfalls = self.shortfalls(theta)
        value, slope, curvature = loss(shortfalls)
        pulls = self.signs * self.weights * slope
        curvature = self.weights * curvature
        if np.count_nonzero(curvature) < len(curvature) / 2:
            band = np.flatnonzero(curvature)
            scaled = self.design.take(band, axis=1) * np.sqrt(curvature[band])
        else:
            scaled = self.design * np.sqrt(curvature)
        drift = self.design @ (self.signs * curvature * shortfalls) / loss.bandwidth
        gradient = -(self.design @ pulls)
        return Expansion(float(self.weights @ value), gradient, scaled @ scaled.T, drift), pulls


@dataclass(frozen=True)
class Problem:
    """All that a worker needs to turn rows into the machines' binary problems."""

    whitening: Whitening
    rule: Rule
    cost: float
    total_weight: float
    num_rows: int
    seed: int

    @property
    def num_machines(self) -> int:
        return len(self.rule.splits)

    @property
    def num_parameters(self) -> int:
        return self.whitening.rank + 1

    def relative_weights(self, rows: Block) -> Floats:
        """With mean 1 over the table."""
        return rows.weights / self.total_weight * self.num_rows

    def binary(self, rows: Block, design: Floats, machine: int) -> Binary:
        sides = self.rule.sides(rows.labels, machine)
        return Binary(design, np.sign(sides), np.abs(sides) * (rows.weights / self.total_weight))

    def on_sample(self, sample: Block, machines: Iterable[int]) -> Iterator[tuple[int, Binary]]:
        """A random sample as each machine sees it, with the weight of the whole table."""
        scaled = replace(self, total_weight=float(sample.weights.sum()))
        design = self.whitening.design(sample.features)
        return ((machine, scaled.binary(sample, design, machine)) for machine in machines)

    def penalty(self, theta: Floats) -> Expansion:
        diagonal = np.append(np.full(len(theta) - 1, 2 / self.cost), 0)
        gradient = diagonal * theta
        value = float(gradient @ theta) / 2
        return Expansion(value, gradient, np.diag(diagonal), np.zeros_like(theta))


class Point(NamedTuple):
    """Where, and with which loss, a machine is to be evaluated."""

    theta: Floats
    loss: SmoothedHinge


class Evaluation(NamedTuple):
    """One machine's sums over the rows, without the penalty."""

    expansion: Expansion
    replicates: Replicates | None


def evaluate(
    scan: Scan,
    problem: Problem,
    points: Mapping[int, Point],
    *,
    name: str,
    replicates: bool = False,
    max_levers: int = 0,
) -> tuple[dict[int, Evaluation], Block | None]:
    """One pass for all the machines in `points`.

    It also returns the levers: the rows whose leverage is so high that no more than
    `max_levers` rows can reach it.
    """
    evaluations, levers = scan.add_up(
        partial(_evaluate_block, problem, dict(points), replicates, max_levers),
        name=name,
        size=len(points) * evaluation_size(problem, replicates),
    )
    return dict(zip(points, evaluations, strict=True)), Block.join(levers) if levers else None


def evaluation_size(problem: Problem, replicates: bool) -> int:
    """The bytes of one machine's Evaluation."""
    q = problem.num_parameters
    return 8 * q * (q + 2 * REPLICATES * replicates)


def _evaluate_block(
    problem: Problem, points: Mapping[int, Point], replicates: bool, max_levers: int, rows: Block
) -> tuple[tuple[Evaluation, ...], list[Block]]:
    design = problem.whitening.design(rows.features)
    levers = []
    if max_levers:
        # Leverages add up to q, which bounds how many can exceed a threshold.
        leverages = rows.weights / problem.total_weight * np.einsum("ij,ij->j", design, design)
        high = leverages > len(design) / max_levers
        levers = [rows[high]] if high.any() else []
    return evaluate_rows(problem, points, replicates, rows, design), levers


def evaluate_rows(
    problem: Problem, points: Mapping[int, Point], replicates: bool, rows: Block, design: Floats
) -> tuple[Evaluation, ...]:
    expansions, pulls = zip(
        *(
            problem.binary(rows, design, r).expand(loss, theta)
            for r, (theta, loss) in points.items()
        ),
        strict=True,
    )
    noise: list[Replicates] | list[None] = [None] * len(points)
    if replicates:
        normals = np.array([point.theta[:-1] for point in points.values()])
        shares = rows.weights / problem.total_weight
        noise = replicate(design, np.array(pulls), normals, shares, rows.ids, problem.seed)
    return tuple(map(Evaluation, expansions, noise))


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
    evaluations, _ = evaluate(scan, problem, points, name="standard errors", replicates=True)
    return list(evaluations.values())
