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

# Each centroid's class. A class has two centroids on either side of the margin; see `_members`.
_CENTROID_SIGNS = np.repeat([-1.0, 1.0], 4)
_ROUNDING = 1e-13  # of the total weight: what is left of a centroid whose rows were all collected
_SMALL_PROBLEM_GAP = 1e-11  # far below the gap at which the exact method ends
_SPARE_ROWS = 10  # of the pilot, so that its sampling error seldom makes the band too narrow


class Near(NamedTuple):
    """The rows nearest one machine's margin, and the sums from which the centroids follow."""

    rows: Lowest  # labels are replaced by signs, and weights by the machine's
    sums: Floats  # (8, q): Σ w x over all rows, by `_members`. The last entry of x is -1

    def flat_theta(self) -> Floats:
        """Return the best θ with ψ = 0."""
        negative, positive = -self.sums[:, -1].reshape(2, -1).sum(axis=1)  # the classes' weights
        return np.append(np.zeros(self.sums.shape[1] - 1), flat_intercept(positive - negative))


def collect(
    scan: Scan, problem: Problem, points: Mapping[int, Point], capacity: int, pilot: Pilot | None
) -> list[Near]:
    """Collect in one pass the `capacity` rows nearest each margin.

    With a `pilot`, tasks send only the rows in a band that holds about that many.
    """
    working = {r: point._replace(theta=problem.lift @ point.theta) for r, point in points.items()}
    bands = {} if pilot is None else _bands(pilot, working, capacity / problem.num_rows)
    collected = scan.add_up(
        partial(_collect_block, problem.reader, working, capacity, bands),
        name="rows near the margin",
        size=8 * capacity * len(points) * len(problem.whitening.mean),
    )
    return [near._replace(sums=near.sums @ problem.lift) for near in collected]


def solve_reduced(problem: Problem, point: Point, near: Near) -> tuple[Floats, float]:
    """Return the small problem's minimiser, and a lower bound on the whole problem's minimum."""
    rows = near.rows.rows()
    rows = rows[rows.weights > 0]
    design = problem.whitening.design(rows.features)
    shortfalls = 1 - rows.labels * (point.theta @ design)

    # The centroids stand for the rows that were not collected.
    far_sums = near.sums - _members(rows.labels, rows.weights, shortfalls, point.loss) @ design.T
    far_weights = -far_sums[:, -1]
    total_weight = -near.sums[:, -1].sum()
    kept = far_weights > _ROUNDING * total_weight
    centroids = far_sums[kept].T / far_weights[kept]

    signed_design = np.hstack([design * rows.labels, centroids * _CENTROID_SIGNS[kept]])
    weights = np.append(rows.weights, far_weights[kept])
    penalty = 2 / problem.cost * np.eye(problem.whitening.rank)
    thetas, bounds, _ = solve_machines(
        signed_design[None], weights[None], penalty[None], tol=_SMALL_PROBLEM_GAP, certify=True
    )
    return thetas[0], float(bounds[0])


def _bands(pilot: Pilot, points: Mapping[int, Point], share: float) -> dict[int, float]:
    """Return the distance from each margin within which that share of the pilot lies."""
    place = int(share * pilot.problem.num_rows) + _SPARE_ROWS
    if place >= pilot.problem.num_rows:
        return {}
    sides = (_sides(pilot.problem.reader, rows, points) for rows in pilot.rows)
    distances = np.hstack([_distances(weights, shortfalls) for _, weights, shortfalls in sides])
    return dict(zip(points, np.partition(distances, place)[:, place], strict=True))


def _collect_block(
    reader: BlockReader,
    points: Mapping[int, Point],
    capacity: int,
    bands: Mapping[int, float],
    block: Block,
) -> tuple[Near, ...]:
    rows = reader.rows(block)
    by_machine = zip(points, *_sides(reader, rows, points), strict=True)
    collected = []
    for machine, signs, weights, shortfalls in by_machine:
        distances = _distances(weights, shortfalls)
        in_band = np.flatnonzero(distances <= bands.get(machine, np.inf))
        signed = Block(block.features, signs, weights, block.ids)[in_band]
        nearest = Lowest(capacity, ((distances[in_band], signed),), merge_copies=True)
        members = _members(signs, weights, shortfalls, points[machine].loss)
        collected.append(Near(nearest, rows.design.weigh(members)))
    return tuple(collected)


def _sides(
    reader: BlockReader, rows: Rows, points: Mapping[int, Point]
) -> tuple[Floats, Floats, Floats]:
    """Return signs, weights and shortfalls (machines, n), for `points` in working coordinates."""
    signs, weights = reader.sides(rows, list(points))
    margins = rows.design.project(np.array([point.theta for point in points.values()]))
    return signs, weights, 1 - signs * margins


def _distances(weights: Floats, shortfalls: Floats) -> Floats:
    """Return each row's distance from the margin, or infinity if the machine does not see it."""
    return np.where(weights > 0, np.abs(shortfalls), np.inf)


def _members(signs: Floats, weights: Floats, shortfalls: Floats, loss: Loss) -> Floats:
    """Return each row's weight in each centroid, (8, n).

    Its class and its side of the margin choose a pair, between which it is split in the ratio of
    the smoothed slope. That split matters when more rows tie on the margin than can be collected.
    It hands the small problem the smoothed solution's multipliers, which are nearly right for them.
    """
    slope = np.clip(loss(shortfalls).slope, 0, 1)
    first_of_pair = np.where(signs > 0, 4, 0) + np.where(shortfalls > 0, 2, 0)
    rows = np.arange(len(slope))
    members = np.zeros((len(_CENTROID_SIGNS), len(slope)))
    members[first_of_pair, rows] = weights * slope
    members[first_of_pair + 1, rows] = weights * (1 - slope)
    return members
