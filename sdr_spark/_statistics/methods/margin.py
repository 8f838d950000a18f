"""A machine's small problem: the rows nearest its margin, and a few centroids for all others."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from sdr_spark._statistics.machines.interior_point import flat_intercept, solve_machines
from sdr_spark._statistics.machines.losses import SmoothedHinge
from sdr_spark._statistics.machines.problem import Binary, Point, Problem
from sdr_spark._statistics.rows.blocks import Block, Floats
from sdr_spark._statistics.rows.lowest import Lowest
from sdr_spark._statistics.rows.scan import Scan


class Near(NamedTuple):
    rows: Lowest  # labels are replaced by signs, and weights by the machine's
    groups: Floats  # (8, q): Σ w x over all rows, by `_group_sums`

    def constant(self) -> Floats:
        """The best θ with ψ = 0."""
        negative, positive = -self.groups[:, -1].reshape(2, 4).sum(axis=1)
        return np.append(np.zeros(self.groups.shape[1] - 1), flat_intercept(positive - negative))


def collect(
    scan: Scan, problem: Problem, points: Mapping[int, Point], capacity: int, sample: Block | None
) -> tuple[Near, ...]:
    """One pass for the `capacity` rows nearest each margin, or about that many by a `sample`."""
    reaches = {} if sample is None else _reaches(problem, sample, points, capacity)
    return scan.add_up(
        partial(_collect_block, problem, points, capacity, reaches),
        name="rows near the margin",
        size=8 * capacity * len(points) * len(problem.whitening.mean),
    )


def solve_reduced(problem: Problem, point: Point, near: Near) -> tuple[Floats, float]:
    """The small problem's minimiser, and a lower bound on the whole problem's minimum."""
    rows = near.rows.rows()
    rows = rows[rows.weights > 0]
    own = Binary(problem.whitening.design(rows.features), rows.labels, rows.weights)
    others = near.groups - _group_sums(own, own.shortfalls(point.theta), point.loss)
    masses, signs = -others[:, -1], np.repeat([-1.0, 1.0], 4)
    # What is left of a group whose rows were all collected is rounding.
    left = masses > 1e-13 * -near.groups[:, -1].sum()
    signed_design = np.hstack([own.design * own.signs, others[left].T / masses[left] * signs[left]])
    weights = np.append(own.weights, masses[left])
    penalty = problem.penalty(point.theta).hessian[:-1, :-1]
    thetas, bounds, _ = solve_machines(
        signed_design[None], weights[None], penalty[None], tol=1e-11, certify=True
    )
    return thetas[0], float(bounds[0])


def _reaches(
    problem: Problem, sample: Block, points: Mapping[int, Point], capacity: int
) -> dict[int, float]:
    """How far from each margin `capacity` rows lie, by the sample. No task need send the rest."""
    place = int(capacity * len(sample) / problem.num_rows) + 10
    if place >= len(sample):
        return {}
    return {
        r: np.partition(_distances(rows, rows.shortfalls(points[r].theta)), place)[place]
        for r, rows in problem.on_sample(sample, points)
    }


def _collect_block(
    problem: Problem,
    points: Mapping[int, Point],
    capacity: int,
    reaches: Mapping[int, float],
    rows: Block,
) -> tuple[Near, ...]:
    design = problem.whitening.design(rows.features)
    collected = []
    for machine, (theta, loss) in points.items():
        binary = problem.binary(rows, design, machine)
        shortfalls = binary.shortfalls(theta)
        distances = _distances(binary, shortfalls)
        near = np.flatnonzero(distances <= reaches.get(machine, np.inf))
        signed = Block(rows.features, binary.signs, binary.weights, rows.ids)[near]
        nearest = Lowest(capacity, ((distances[near], signed),), merge_copies=True)
        collected.append(Near(nearest, _group_sums(binary, shortfalls, loss)))
    return tuple(collected)


def _distances(rows: Binary, shortfalls: Floats) -> Floats:
    return np.where(rows.weights > 0, np.abs(shortfalls), np.inf)


def _group_sums(rows: Binary, shortfalls: Floats, loss: SmoothedHinge) -> Floats:
    """Σ w x by class, by side of the margin, and split in the ratio of the smoothed slope.

    The last split matters when more rows tie on the margin than can be collected. It hands the
    small problem the smoothed solution's multipliers, which are nearly right for them.
    """
    slope = np.clip(loss(shortfalls).slope, 0, 1)
    group = 4 * (rows.signs > 0) + 2 * (shortfalls > 0)
    members, columns = np.zeros((8, len(slope))), np.arange(len(slope))
    members[group, columns] = rows.weights * slope
    members[group + 1, columns] = rows.weights * (1 - slope)
    return members @ rows.design.T
