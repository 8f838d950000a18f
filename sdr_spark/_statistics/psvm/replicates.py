"""A sketch of the sampling noise that costs O(R p) a row, so that it rides on any pass.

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

REPLICATES = 512
KEPT_REPLICATES = 128  # by a model, which must stay small


@dataclass
class Sketch:
    """The signed sums of a run of replicates, from `start` on."""

    count: int  # of all replicates
    start: int
    sums: Floats  # (replicates, terms, width)

    def whole(self) -> Floats:
        if len(self.sums) == self.count:
            return self.sums
        sums = np.zeros((self.count, *self.sums.shape[1:]), self.sums.dtype)
        sums[self.start : self.start + len(self.sums)] = self.sums
        return sums

    def __add__(self, other: Sketch) -> Sketch:
        """In place, as a block's share is far smaller than the whole. Sums are added only once."""
        sums = self.whole()
        sums[other.start : other.start + len(other.sums)] += other.sums
        return Sketch(self.count, 0, sums)


def sketch_rows(
    design: Design, terms: Floats, ids: Integers, num_rows: int, replicates: int, seed: int
) -> Sketch:
    """One block's part in the noise of Σ term · row. `terms` is (m, n)."""
    count = len(ids)
    # Neighbouring rows join different replicates, so a run of unusual rows is spread over many. A
    # small part of the table needs only some of them, and the next part takes the next ones.
    some = 2 ** int(np.log2(np.clip(4 * replicates * count / num_rows, 32, replicates)))
    partition, position = divmod(int(ids[0]), 2**POSITION_BITS)
    start = (partition + round(position / count)) * some % replicates
    signs = np.sign(uniforms(ids, seed, "signs") - 0.5)
    return Sketch(
        replicates, start, design.weigh_by_bucket(terms * signs.astype(terms.dtype), some)
    )


def sketch_groups(design: Design, terms: Floats, groups: Floats, replicates: int) -> Sketch:
    signs, places = deal_groups(groups, replicates)
    signed = terms * signs.astype(terms.dtype)
    return Sketch(replicates, 0, design.weigh_by_bucket(signed, replicates, places))


def deal_groups(groups: Floats, replicates: int) -> tuple[Floats, Integers]:
    """Signs and replicates from the codes alone, so that a group keeps its own in an update."""
    bits = (groups * 2**30).astype(np.int64)
    return 1.0 - 2 * (bits & 1), (bits >> 1) % replicates


def fold(replicates: Floats) -> Floats:
    """Fewer replicates, since the sum of independent ones is one too."""
    return replicates.reshape(-1, KEPT_REPLICATES, *replicates.shape[1:]).sum(axis=0)
