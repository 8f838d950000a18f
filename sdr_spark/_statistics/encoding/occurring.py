"""Very wide sparse rows, less the columns that never occur. Later work then ignores those."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sdr_spark._statistics.numerics.matrices import Integers, is_sparse
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.rows.scan import Scan

_RESULT_BYTES = 2**23  # a rough size of a task's result: the indices of two million columns


@dataclass(frozen=True)
class Occurring:
    """This lists the columns that have an entry in some row, and narrows blocks to those."""

    width: int
    places: Integers | None  # their indices, rising. None if some rows are dense
    rows: int = 0
    entries: int = 0

    @staticmethod
    def of(block: Block) -> Occurring:
        width = block.features.shape[1]
        if not is_sparse(block.features):
            return Occurring(width, None)
        rows = block.features  # a NaN's row is left out, and a null vector is one NaN
        places = _distinct(width, rows.indices[np.isfinite(rows.data)])
        return Occurring(width, places, len(block), rows.nnz)

    def __add__(self, other: Occurring) -> Occurring:
        if self.places is None or other.places is None:
            return Occurring(self.width, None)
        places = _distinct(self.width, self.places, other.places)
        return Occurring(self.width, places, self.rows + other.rows, self.entries + other.entries)

    def __call__(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Yield the blocks with only the columns that occur."""
        assert self.places is not None
        # A column that the first pass did not see goes to the first place.
        new_places = np.zeros(self.width, np.int32)
        new_places[self.places] = np.arange(len(self.places))
        for block in blocks:
            rows = sparse.csr_array(block.features)
            parts = rows.data, new_places[rows.indices], rows.indptr
            narrow = sparse.csr_array(parts, shape=(len(block), len(self.places)))
            yield from replace(block, features=narrow).pieces()


def drop_absent(scan: Scan) -> Occurring | None:
    """Find in one pass the columns that occur, and give later passes only those.

    Returns None if all columns stay.
    """
    occurring = scan.first(Occurring.of, name="features that occur", size=_RESULT_BYTES)
    if occurring is None or occurring.places is None:
        return None
    if not 0 < len(occurring.places) < occurring.width:
        return None
    scan.recode(occurring)
    return occurring


def _distinct(width: int, *parts: Integers) -> Integers:
    """Return the distinct indices in all the parts, rising. Marking them needs no sort."""
    occurs = np.zeros(width, bool)
    for places in parts:
        occurs[places] = True
    return np.flatnonzero(occurs).astype(np.int32)
