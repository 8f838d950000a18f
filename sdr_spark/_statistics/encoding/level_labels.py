"""A bounded sample of the labels of some levels, to tell whether the rows of an ID are related."""

from __future__ import annotations

from dataclasses import dataclass
from zlib import crc32

import numpy as np
from scipy import sparse

from sdr_spark._statistics.numerics.matrices import Floats, Integers
from sdr_spark._statistics.rows.blocks import uniforms

# The sample's size, which trades the power of the test against the size of a task's result.
_LEVELS = 1000
_ROWS = 5  # of each level
_OVERSAMPLING = 4  # a level's lowest draws are nearly always among this many times _ROWS
_CLASSES = 32  # any more classes share these indicators, which keeps like labels alike
_LEAST_Z = 4  # standard errors, so that chance hardly ever draws the warning
_LEAST_EXCESS = 0.1  # of the variance of a mean, over that of independent rows


@dataclass(frozen=True)
class LevelLabels:
    """This holds the labels of a few random rows for each of the levels with the lowest hashes.

    All workers agree on those levels without talking.
    """

    keys: Floats  # for each row, the hash of its level
    draws: Floats
    labels: Floats

    @staticmethod
    def of(
        places: Integers, levels: list[str], counts: Integers, draws: Floats, labels: Floats
    ) -> LevelLabels:
        """Sample one block's rows.

        `places` are indices into `levels`, or -1 for a gap, and `counts` are the levels' rows.
        """
        hashes = [crc32(level.encode(errors="surrogatepass")) for level in levels]
        keys = np.where(counts > 0, uniforms(np.array(hashes, np.int64), 0, "levels"), np.inf)
        # Thinning the rows first leaves far fewer to sort. The last chance is that of a gap.
        chances = np.append(_OVERSAMPLING * _ROWS / np.maximum(counts, 1), 0)
        chances[np.argsort(keys)[_LEVELS:]] = 0
        rows = np.flatnonzero(draws < chances[places])
        return LevelLabels(keys[places[rows]], draws[rows], labels[rows])._lowest()

    def __add__(self, other: LevelLabels) -> LevelLabels:
        return LevelLabels(
            np.concatenate([self.keys, other.keys]),
            np.concatenate([self.draws, other.draws]),
            np.concatenate([self.labels, other.labels]),
        )._lowest()

    def are_alike(self, are_classes: bool) -> bool:
        """Return whether rows of one level have more similar labels than chance would give.

        This tests the intraclass correlation of the labels' ranks, or of their classes' indicators.
        """
        _, levels, sizes = np.unique(self.keys, return_inverse=True, return_counts=True)
        _, values, ties = np.unique(self.labels, return_inverse=True, return_counts=True)
        if len(sizes) == len(levels):  # no level has two rows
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
        """Return the sample cut down to the lowest keys, and to the lowest draws for each."""
        order = np.lexsort((self.draws, self.keys))
        _, starts, levels = np.unique(self.keys[order], return_index=True, return_inverse=True)
        kept = order[(levels < _LEVELS) & (np.arange(len(order)) - starts[levels] < _ROWS)]
        return LevelLabels(self.keys[kept], self.draws[kept], self.labels[kept])
