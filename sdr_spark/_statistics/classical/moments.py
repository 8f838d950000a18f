"""The features' moments in each slice, and the pass that adds them up."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from sdr_spark._statistics.data.coordinates import Coordinates, Design
from sdr_spark._statistics.interface.job import Job
from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.numerics.matrices import Floats, Integers, as_dense, sum_by
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.validation.held_out import Fold, Members

#: From some rows, their slices and the number of slices, to `SliceMoments.products`.
Products = Callable[[Design, Block, Integers, int], Floats]


class SliceMoments(NamedTuple):
    """Weighted sums over rows of q numbers, the last of which is 1."""

    counts: Floats  # (slices,), of rows
    sums: Floats  # (slices, q)
    products: Floats  # (m, q, q): the sums of row rowᵀ that the method asks for

    @property
    def weights(self) -> Floats:
        return self.sums[:, -1]

    @property
    def shares(self) -> Floats:
        return np.where(self.counts > 0, np.maximum(self.weights, 0), 0) / self.weights.sum()

    @property
    def means(self) -> Floats:
        return self.sums[:, :-1] / self._divisors[:, None]

    @property
    def second_moments(self) -> Floats:
        """The mean of zzᵀ in each slice, if there is a product for each."""
        return self.products[:, :-1, :-1] / self._divisors[:, None, None]

    @property
    def _divisors(self) -> Floats:
        return np.where(self.shares > 0, self.weights, np.inf)

    def without(self, part: SliceMoments) -> SliceMoments:
        return SliceMoments(*map(np.subtract, self, part))

    def mapped(self, matrix: Floats) -> SliceMoments:
        """Return the moments of row @ matrix."""
        return SliceMoments(self.counts, self.sums @ matrix, matrix.T @ self.products @ matrix)


class FoldSums(NamedTuple):
    """The sums of a fold."""

    moments: SliceMoments
    gram: Floats  # (q, q), by which the other rows are whitened afresh


@dataclass(frozen=True)
class MomentTasks:
    """The tasks of the pass, in working coordinates."""

    coordinates: Coordinates
    rule: Rule
    products: Products

    def whole(self, rows: Block) -> SliceMoments:
        return self._moments(self.coordinates.design(rows.features), rows)

    def part(self, rows: Block) -> FoldSums:
        design = self.coordinates.design(rows.features)
        return FoldSums(self._moments(design, rows), design.gram(rows.weights))

    def both(self, members: Members, rows: Block) -> tuple[SliceMoments, FoldSums | None]:
        held_out = rows[members(rows)]
        return self.whole(rows), self.part(held_out) if len(held_out) else None

    def _moments(self, design: Design, rows: Block) -> SliceMoments:
        slices, count = self.rule.slices(rows.labels), self.rule.num_slices
        return SliceMoments(
            np.bincount(slices, minlength=count).astype(float),
            as_dense(sum_by(slices, count, design.rows, rows.weights)),
            self.products(design, rows, slices, count),
        )


def gather(job: Job, tasks: MomentTasks, fold: Fold) -> tuple[SliceMoments, FoldSums | None]:
    """Return the moments of all rows, and the fold's if the pilot does not hold all its rows."""
    name = "moments by slice or class"
    size = sum(array.nbytes for array in tasks.whole(fold.rows[:1]))
    if fold.is_whole:
        return job.scan.add_up(tasks.whole, name=name, size=size), None
    size = 2 * size + job.survey.moments.scatter.nbytes
    return job.scan.add_up(partial(tasks.both, fold.members), name=name, size=size)
