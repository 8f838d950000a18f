"""A bounded collection of the rows with the lowest keys, which can be added to another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sdr_spark._statistics.numerics.matrices import Floats, equal_rows
from sdr_spark._statistics.rows.blocks import Block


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
        both = replace(
            self, capacity=min(self.capacity, other.capacity), parts=(*self.parts, *kept)
        )
        crowded = both._count() > 2 * self.capacity
        return both._compact() if crowded or len(both.parts) > 256 else both

    def __getstate__(self) -> dict[str, Any]:
        """No more than `capacity` rows travel between processes."""
        return vars(self._compact() if self._count() > self.capacity else self)

    def rows(self) -> Block:
        """The lowest rows, in order of their keys."""
        keys, rows = _joined(self._compact().parts)
        return rows[np.argsort(keys)[: self.capacity]]

    def _count(self) -> int:
        return sum(len(keys) for keys, _ in self.parts)

    def _compact(self) -> Lowest:
        parts = (_without_copies(*_joined(self.parts)),) if self.merge_copies else self.parts
        keys, threshold = np.concatenate([keys for keys, _ in parts]), self.threshold
        if len(keys) >= self.capacity:
            chosen = np.argpartition(keys, self.capacity - 1)[: self.capacity]
            threshold, kept = keys[chosen[-1]], np.zeros(len(keys), bool)
            kept[chosen] = True
            masks = np.split(kept, np.cumsum([len(keys) for keys, _ in parts[:-1]], dtype=int))
            parts = tuple(
                (k[mask], rows[mask]) for (k, rows), mask in zip(parts, masks, strict=True)
            )
        return replace(
            self, parts=(_joined(parts),) if len(parts) > 64 else parts, threshold=threshold
        )


def _joined(parts: Sequence[tuple[Floats, Block]]) -> tuple[Floats, Block]:
    return np.concatenate([keys for keys, _ in parts]), Block.join([rows for _, rows in parts])


def _without_copies(keys: Floats, rows: Block) -> tuple[Floats, Block]:
    """Copies share a key, so they are neighbours in its order."""
    order = np.argsort(keys)
    tied = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    one, next_one = rows[order[tied]], rows[order[tied + 1]]
    same = (one.labels == next_one.labels) & equal_rows(one.features, next_one.features)
    first = np.delete(np.arange(len(order)), tied[same] + 1)
    if same.any():
        rows.weights[order[first]] = np.add.reduceat(rows.weights[order], first)
    return keys[order[first]], rows[order[first]]
