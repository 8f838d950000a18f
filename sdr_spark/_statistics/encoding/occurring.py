"""Very wide sparse rows, less the columns that never occur. Later work then ignores those."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sdr_spark._statistics.numerics.matrices import Integers, is_sparse
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.rows.scan import Scan


@dataclass(frozen=True)
class Occurring:
    width: int
    places: Integers | None  # rising. None if some rows are dense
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
        """A column that the first pass did not see would go to the first place."""
        assert self.places is not None
        new_places = np.zeros(self.width, np.int32)
        new_places[self.places] = np.arange(len(self.places))
        for block in blocks:
            rows = sparse.csr_array(block.features)
            parts = rows.data, new_places[rows.indices], rows.indptr
            narrow = sparse.csr_array(parts, shape=(len(block), len(self.places)))
            yield from replace(block, features=narrow).pieces()


def drop_absent(scan: Scan) -> Occurring | None:
    """One pass. Gives the columns that later passes will see, or None for all."""
    found = scan.first(Occurring.of, name="features that occur", size=2**23)
    if found is None or found.places is None or not 0 < len(found.places) < found.width:
        return None
    scan.recode(found)
    return found


def _distinct(width: int, *parts: Integers) -> Integers:
    is_there = np.zeros(width, bool)
    for places in parts:
        is_there[places] = True
    return np.flatnonzero(is_there).astype(np.int32)
