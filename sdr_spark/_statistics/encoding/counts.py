"""Rows or weight by level, in bounded memory, and the same however the rows are ordered or split.

Counts are exact up to MOST_LEVELS levels. Beyond that, Misra and Gries's summary keeps the names of
all frequent levels. Its own counts depend on the order, so a count-min sketch gives those.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from hashlib import blake2b

import numpy as np

from sdr_spark._statistics.numerics.matrices import Floats, Integers
from sdr_spark._statistics.rows.blocks import add

MOST_LEVELS = 20_000
_FREQUENT = 10 / MOST_LEVELS  # of the rows: ten times what the summary can lose
_HASHES, _BUCKETS = 6, 2**15


@dataclass(frozen=True)
class Counts:
    exact: Counter[str]  # of the rows that are not in the sketch
    candidates: Counter[str] = field(default_factory=Counter)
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
        return self.sketch is None and len(self.exact) <= MOST_LEVELS

    def by_level(self) -> dict[str, float]:
        """All levels, or if they are too many, the frequent ones with slightly high counts."""
        if self.is_whole:
            return dict(self.exact)
        whole = self._sketched()
        candidates, sketch = whole.candidates, np.asarray(whole.sketch)
        counts = np.take_along_axis(sketch, _buckets(candidates), axis=1).min(axis=0)
        least = _FREQUENT * sketch[0].sum()
        return {level: float(n) for level, n in zip(candidates, counts, strict=True) if n >= least}

    def _sketched(self) -> Counts:
        counts = np.fromiter(self.exact.values(), float)
        sketch = np.array([np.bincount(row, counts, _BUCKETS) for row in _buckets(self.exact)])
        candidates = self.exact.copy()
        candidates.update(self.candidates)
        return Counts(Counter(), _heaviest(candidates), add(self.sketch, sketch))


def _heaviest(counts: Counter[str]) -> Counter[str]:
    if len(counts) <= MOST_LEVELS:
        return counts
    toll = sorted(counts.values())[-MOST_LEVELS - 1]
    return Counter({level: count - toll for level, count in counts.items() if count > toll})


def _buckets(levels: Iterable[str]) -> Integers:
    """(hashes, levels)."""
    digests = b"".join(
        blake2b(level.encode(errors="surrogatepass"), digest_size=2 * _HASHES).digest()
        for level in levels
    )
    return np.frombuffer(digests, "<u2").reshape(-1, _HASHES).T.astype(np.int64) % _BUCKETS
