"""A sketch of the sampling noise that costs O(R p) a row, so that any pass can gather it too.

Every row gets a random sign and joins one of G replicates. For a sum over rows of terms with mean
zero, the G signed sums are uncorrelated, and their outer products add up to an unbiased estimate of
the sum's covariance. Any linear function of the sum can then be applied to each replicate in turn,
and no joint covariance matrix is ever formed. Where rows come in groups, the sign and the replicate
are drawn for the group, which gives the cluster-robust covariance with no shuffle.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sdr_spark._statistics.data.coordinates import Design
from sdr_spark._statistics.numerics.matrices import Floats, Integers
from sdr_spark._statistics.rows.blocks import POSITION_BITS, uniforms

REPLICATES = 512  # with these, another seed moves a standard error by about 3%
KEPT_REPLICATES = 128  # by a model, which must stay small

# A block fills only a run of the replicates, which keeps its result small. The run is a few times
# its share of them, so that blocks overlap and the replicates come out about equally large.
_OVERLAP = 4
_SHORTEST_RUN = 32


@dataclass
class Sketch:
    """The signed sums of a run of replicates, from `start` on."""

    count: int  # of all replicates
    start: int
    sums: Floats  # (replicates, terms, width)

    def whole(self) -> Floats:
        """Return the sums of all replicates, which are zero outside the run."""
        if len(self.sums) == self.count:
            return self.sums
        sums = np.zeros((self.count, *self.sums.shape[1:]), self.sums.dtype)
        sums[self.start : self.start + len(self.sums)] = self.sums
        return sums

    def __add__(self, other: Sketch) -> Sketch:
        """Add in place, since a run is far smaller than the whole. `self` must not be reused."""
        sums = self.whole()
        sums[other.start : other.start + len(other.sums)] += other.sums
        return Sketch(self.count, 0, sums)


def sketch_rows(
    design: Design, terms: Floats, ids: Integers, num_rows: int, replicates: int, seed: int
) -> Sketch:
    """Return one block's part in the noise of Σ term · row. `terms` is (m, n)."""
    count = len(ids)
    wanted = np.clip(_OVERLAP * replicates * count / num_rows, _SHORTEST_RUN, replicates)
    length = 2 ** int(np.log2(wanted))  # so that it divides the number of replicates
    # The next block, and the next partition, take the next run.
    partition, position = divmod(int(ids[0]), 2**POSITION_BITS)
    start = (partition + round(position / count)) * length % replicates
    signs = np.sign(uniforms(ids, seed, "signs") - 0.5)
    # Neighbouring rows join different replicates, so a stretch of unusual rows is spread over many.
    sums = design.weigh_by_bucket(terms * signs.astype(terms.dtype), length)
    return Sketch(replicates, start, sums)


def sketch_groups(design: Design, terms: Floats, groups: Floats, replicates: int) -> Sketch:
    """Return one block's part in the noise of Σ term · row, for rows in groups."""
    signs, places = deal_groups(groups, replicates)
    signed = terms * signs.astype(terms.dtype)
    return Sketch(replicates, 0, design.weigh_by_bucket(signed, replicates, places))


def deal_groups(groups: Floats, replicates: int) -> tuple[Floats, Integers]:
    """Return each row's sign and replicate, from the bits of its group's code.

    They depend on nothing else, so that a group that comes again in an update gets the same.
    """
    bits = (groups * 2**30).astype(np.int64)
    signs = 1.0 - 2 * (bits & 1)
    places = (bits >> 1) % replicates
    return signs, places


def fold(replicates: Floats) -> Floats:
    """Add the replicates up into `KEPT_REPLICATES`. A sum of independent ones is one too."""
    return replicates.reshape(-1, KEPT_REPLICATES, *replicates.shape[1:]).sum(axis=0)
