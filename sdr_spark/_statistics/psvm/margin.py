"""A machine's small problem: the rows nearest its margin, and a few centroids for all others."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.psvm.evaluation import Point
from sdr_spark._statistics.psvm.interior_point import flat_intercept, solve_machines
from sdr_spark._statistics.psvm.losses import Loss
from sdr_spark._statistics.psvm.pilot import Pilot
from sdr_spark._statistics.psvm.problem import BlockReader, Problem, Rows
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.rows.lowest import Lowest
from sdr_spark._statistics.rows.scan import Scan


class Near(NamedTuple):
    rows: Lowest  # labels are replaced by signs, and weights by the machine's
    groups: Floats  # (8, q): Σ w x over all rows, by `_members`

    def constant(self) -> Floats:
        """The best θ with ψ = 0."""
        negative, positive = -self.groups[:, -1].reshape(2, 4).sum(axis=1)
        return np.append(np.zeros(self.groups.shape[1] - 1), flat_intercept(positive - negative))


def collect(
    scan: Scan, problem: Problem, points: Mapping[int, Point], capacity: int, pilot: Pilot | None
) -> list[Near]:
    """One pass for the `capacity` rows nearest each margin, or about that many by a `pilot`."""
    working = {r: point._replace(theta=problem.lift @ point.theta) for r, point in points.items()}
    reaches = {} if pilot is None else _reaches(pilot, working, capacity / problem.num_rows)
    found = scan.add_up(
        partial(_collect_block, problem.reader, working, capacity, reaches),
        name="rows near the margin",
        size=8 * capacity * len(points) * len(problem.whitening.mean),
    )
    return [near._replace(groups=near.groups @ problem.lift) for near in found]


def solve_reduced(problem: Problem, point: Point, near: Near) -> tuple[Floats, float]:
    """The small problem's minimiser, and a lower bound on the whole problem's minimum."""
    rows = near.rows.rows()
    rows = rows[rows.weights > 0]
    design = problem.whitening.design(rows.features)
    shortfalls = 1 - rows.labels * (point.theta @ design)
    others = near.groups - _members(rows.labels, rows.weights, shortfalls, point.loss) @ design.T
    masses, signs = -others[:, -1], np.repeat([-1.0, 1.0], 4)
    # What is left of a group whose rows were all collected is rounding.
    left = masses > 1e-13 * -near.groups[:, -1].sum()
    signed_design = np.hstack([design * rows.labels, others[left].T / masses[left] * signs[left]])
    weights = np.append(rows.weights, masses[left])
    penalty = 2 / problem.cost * np.eye(problem.whitening.rank)
    thetas, bounds, _ = solve_machines(
        signed_design[None], weights[None], penalty[None], tol=1e-11, certify=True
    )
    return thetas[0], float(bounds[0])


def _reaches(pilot: Pilot, points: Mapping[int, Point], share: float) -> dict[int, float]:
    """How far from each margin that share of the pilot lies. No task need send the rest."""
    place = int(share * pilot.problem.num_rows) + 10
    if place >= pilot.problem.num_rows:
        return {}
    sides = (_sides(pilot.problem.reader, rows, points) for rows in pilot.rows)
    distances = np.hstack([_distances(weights, shortfalls) for _, weights, shortfalls in sides])
    return dict(zip(points, np.partition(distances, place)[:, place], strict=True))


def _collect_block(
    reader: BlockReader,
    points: Mapping[int, Point],
    capacity: int,
    reaches: Mapping[int, float],
    block: Block,
) -> tuple[Near, ...]:
    rows, collected = reader.rows(block), []
    for machine, signs, weights, shortfalls in zip(
        points, *_sides(reader, rows, points), strict=True
    ):
        distances = _distances(weights, shortfalls)
        near = np.flatnonzero(distances <= reaches.get(machine, np.inf))
        signed = Block(block.features, signs, weights, block.ids)[near]
        nearest = Lowest(capacity, ((distances[near], signed),), merge_copies=True)
        members = _members(signs, weights, shortfalls, points[machine].loss)
        collected.append(Near(nearest, rows.design.weigh(members)))
    return tuple(collected)


def _sides(
    reader: BlockReader, rows: Rows, points: Mapping[int, Point]
) -> tuple[Floats, Floats, Floats]:
    """Signs, weights and shortfalls, for `points` in working coordinates."""
    signs, weights = reader.sides(rows, list(points))
    margins = rows.design.project(np.array([point.theta for point in points.values()]))
    return signs, weights, 1 - signs * margins


def _distances(weights: Floats, shortfalls: Floats) -> Floats:
    return np.where(weights > 0, np.abs(shortfalls), np.inf)


def _members(signs: Floats, weights: Floats, shortfalls: Floats, loss: Loss) -> Floats:
    """Weights (8, n) by class, by side of the margin, and split in the ratio of the smoothed slope.

    The last split matters when more rows tie on the margin than can be collected. It hands the
    small problem the smoothed solution's multipliers, which are nearly right for them.
    """
    slope = np.clip(loss(shortfalls).slope, 0, 1)
    group = 4 * (signs > 0) + 2 * (shortfalls > 0)
    members, columns = np.zeros((8, len(slope))), np.arange(len(slope))
    members[group, columns] = weights * slope
    members[group + 1, columns] = weights * (1 - slope)
    return members
