"""Rows or weight by level, in bounded memory, and the same however the rows are ordered or split.

Counts are exact up to MOST_LEVELS levels. Beyond that, Misra and Gries's summary keeps the names of
all frequent levels. Its counts depend on the order, so a count-min sketch gives those.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from hashlib import blake2b

import numpy as np

from sdr_spark._statistics.numerics.matrices import Floats, Integers
from sdr_spark._statistics.rows.blocks import add

MOST_LEVELS = 20_000  # bounds the memory of a task's result
_FREQUENT = 10 / MOST_LEVELS  # of the rows: ten times what the summary can lose
# The sketch's shape, 1.5 MB. More buckets make a count's excess smaller, and more hashes rarer.
_HASHES, _BUCKETS = 6, 2**15


@dataclass(frozen=True)
class Counts:
    """This counts the rows or the weight of each level, and can be added to another."""

    exact: Counter[str]  # of the rows that are not in the sketch
    candidates: Counter[str] = field(default_factory=Counter)  # Misra and Gries's summary
    sketch: Floats | None = None  # (hashes, buckets)

    def __add__(self, other: Counts) -> Counts:
        both = Counts(
            self.exact + other.exact,
            _heaviest(self.candidates + other.candidates),
            add(self.sketch, other.sketch),
        )
        return both._sketched() if len(both.exact) > MOST_LEVELS else both

    @property
    def is_whole(self) -> bool:
        """Whether every level is listed, with its exact count."""
        return self.sketch is None and len(self.exact) <= MOST_LEVELS

    def by_level(self) -> dict[str, float]:
        """Return each level's count. Of too many levels, return the frequent ones, a bit high."""
        if self.is_whole:
            return dict(self.exact)
        sketched = self._sketched()
        candidates = sketched.candidates
        sketch = np.asarray(sketched.sketch)
        counts = np.take_along_axis(sketch, _buckets(candidates), axis=1).min(axis=0)
        least = _FREQUENT * sketch[0].sum()
        return {level: float(n) for level, n in zip(candidates, counts, strict=True) if n >= least}

    def _sketched(self) -> Counts:
        """Return the same counts with the exact ones moved into the summary and the sketch."""
        counts = np.fromiter(self.exact.values(), float)
        sketch = np.array([np.bincount(row, counts, _BUCKETS) for row in _buckets(self.exact)])
        candidates = self.exact.copy()
        candidates.update(self.candidates)
        return Counts(Counter(), _heaviest(candidates), add(self.sketch, sketch))


def _heaviest(counts: Counter[str]) -> Counter[str]:
    """Lower all counts by one amount, so that at most MOST_LEVELS stay positive, and keep those."""
    if len(counts) <= MOST_LEVELS:
        return counts
    cut = sorted(counts.values())[-MOST_LEVELS - 1]
    return Counter({level: count - cut for level, count in counts.items() if count > cut})


def _buckets(levels: Iterable[str]) -> Integers:
    """Return each level's bucket under each hash, of shape (hashes, levels)."""
    digests = b"".join(
        blake2b(level.encode(errors="surrogatepass"), digest_size=2 * _HASHES).digest()
        for level in levels
    )
    return np.frombuffer(digests, "<u2").reshape(-1, _HASHES).T.astype(np.int64) % _BUCKETS
