"""A sketch of the sampling noise that costs O(R p) a row, so that it rides on any pass.

Every row gets a random sign and joins one of G groups. For a sum over rows of terms with mean
zero, the G signed group sums are uncorrelated, and their outer products add up to an unbiased
estimate of the sum's covariance. Any linear function of the sum can then be applied to each
replicate in turn, and no joint covariance matrix is ever formed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sdr_spark._statistics.rows.blocks import POSITION_BITS, uniforms
from sdr_spark._statistics.rows.matrices import Floats, Integers
from sdr_spark._statistics.survey.coordinates import Design

REPLICATES = 512


@dataclass
class Sketch:
    """The signed sums of a run of groups, from `start` on."""

    count: int  # of all groups
    start: int
    sums: Floats  # (groups, terms, width)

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


def sketch(
    design: Design, terms: Floats, ids: Integers, num_rows: int, replicates: int, seed: int
) -> Sketch:
    """One block's part in the noise of Σ term · row. `terms` is (m, n)."""
    count = len(ids)
    # Neighbouring rows join different groups, so a run of unusual rows is spread over many. A small
    # part of the table needs only some of the groups, and the next part takes the next ones.
    groups = 2 ** int(np.log2(np.clip(4 * replicates * count / num_rows, 32, replicates)))
    partition, position = divmod(int(ids[0]), 2**POSITION_BITS)
    start = (partition + round(position / count)) * groups % replicates
    signs = np.sign(uniforms(ids, seed, "signs") - 0.5)
    return Sketch(
        replicates, start, design.weigh_by_group(terms * signs.astype(terms.dtype), groups)
    )
