"""A bounded sample of the labels of some levels, to tell whether the rows of an ID are related."""

from __future__ import annotations

from dataclasses import dataclass
from zlib import crc32

import numpy as np
from scipy import sparse

from sdr_spark._statistics.numerics.matrices import Floats, Integers
from sdr_spark._statistics.rows.blocks import uniforms

_LEVELS, _ROWS = 1000, 5  # in the sample, and of each level
_CLASSES = 32  # more share indicators, which keeps like labels alike
_LEAST_Z = 4
_LEAST_EXCESS = 0.1  # of the variance of a mean, over that of independent rows


@dataclass(frozen=True)
class LevelLabels:
    """The levels with the lowest hashes, on which all workers agree, and random rows of each."""

    keys: Floats  # for each row, the hash of its level
    draws: Floats
    labels: Floats

    @staticmethod
    def of(
        places: Integers, levels: list[str], counts: Integers, draws: Floats, labels: Floats
    ) -> LevelLabels:
        """`places` are among `levels`, or -1 for a gap, and `counts` are the levels' rows."""
        sums = np.array([crc32(level.encode(errors="surrogatepass")) for level in levels], np.int64)
        keys = np.where(counts > 0, uniforms(sums, 0, "levels"), np.inf)
        # Nearly always the lowest draws are among these, and far fewer rows need sorting.
        chances = np.append(4 * _ROWS / np.maximum(counts, 1), 0)
        chances[np.argsort(keys)[_LEVELS:]] = 0
        rows = np.flatnonzero(draws < chances[places])
        return LevelLabels(keys[places[rows]], draws[rows], labels[rows])._lowest()

    def __add__(self, other: LevelLabels) -> LevelLabels:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return LevelLabels(*map(np.concatenate, pairs))._lowest()

    def are_alike(self, are_classes: bool) -> bool:
        """By the intraclass correlation of the labels' ranks, or of their classes' indicators."""
        _, levels, sizes = np.unique(self.keys, return_inverse=True, return_counts=True)
        _, values, ties = np.unique(self.labels, return_inverse=True, return_counts=True)
        if len(sizes) == len(levels):
            return False
        ranks = (np.cumsum(ties) - ties / 2)[values, None]
        scores = np.eye(_CLASSES)[values % _CLASSES] if are_classes else ranks
        scores = scores - scores.mean(axis=0)
        members = sparse.csr_array((np.ones(len(levels)), (levels, np.arange(len(levels)))))
        squares = members @ (scores**2).sum(axis=1)
        products = ((members @ scores) ** 2).sum(axis=1) - squares  # of each level's pairs of rows
        least = max(_LEAST_Z * np.linalg.norm(products), _LEAST_EXCESS * squares.sum())
        return bool(products.sum() > least)

    def _lowest(self) -> LevelLabels:
        order = np.lexsort((self.draws, self.keys))
        _, starts, levels = np.unique(self.keys[order], return_index=True, return_inverse=True)
        kept = order[(levels < _LEVELS) & (np.arange(len(order)) - starts[levels] < _ROWS)]
        return LevelLabels(self.keys[kept], self.draws[kept], self.labels[kept])
