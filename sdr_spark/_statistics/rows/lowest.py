"""A bounded collection of the rows with the lowest keys, which can be added to another."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sdr_spark._statistics.rows.blocks import Block, Floats


@dataclass(frozen=True)
class Lowest:
    """With random keys this is a random sample; with distances, the nearest rows.

    Adding only filters by `threshold` and appends. Rows are copied when twice the capacity has
    gathered, which happens a logarithmic number of times.
    """

    capacity: int
    parts: tuple[tuple[Floats, Block], ...]  # keys and their rows
    merge_copies: bool = False  # keep identical rows once, with their weights added
    threshold: float = np.inf  # no row with a higher key can be among the lowest

    def __add__(self, other: Lowest) -> Lowest:
        if other.threshold < self.threshold:
            return other + self
        kept = []
        for keys, rows in other.parts:
            low = np.flatnonzero(keys <= self.threshold)
            if len(low):
                kept.append((keys[low], rows[low]))
        both = replace(self, parts=(*self.parts, *kept))
        crowded = both._count() > 2 * self.capacity
        return both._compact() if crowded or len(both.parts) > 256 else both

    def __getstate__(self) -> dict[str, Any]:
        """No more than `capacity` rows travel between processes."""
        return vars(self._compact() if self._count() > self.capacity else self)

    def rows(self) -> Block:
        """The lowest rows, in order of their keys."""
        return self._compact().parts[0][1]

    def _count(self) -> int:
        return sum(len(keys) for keys, _ in self.parts)

    def _compact(self) -> Lowest:
        keys = np.concatenate([keys for keys, _ in self.parts])
        rows = Block.join([rows for _, rows in self.parts])
        order = np.argsort(keys)
        if self.merge_copies:
            # Copies share a key, so they are neighbours in this order.
            tied = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
            one, next_one = rows[order[tied]], rows[order[tied + 1]]
            same = (one.labels == next_one.labels) & (one.features == next_one.features).all(axis=1)
            first = np.delete(np.arange(len(order)), tied[same] + 1)
            rows.weights[order[first]] = np.add.reduceat(rows.weights[order], first)
            order = order[first]
        order = order[: self.capacity]
        threshold = keys[order[-1]] if len(order) == self.capacity else self.threshold
        return replace(self, parts=((keys[order], rows[order]),), threshold=threshold)
