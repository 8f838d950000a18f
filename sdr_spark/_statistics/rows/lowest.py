"""A bounded collection of the rows with the lowest keys, which can be added to another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sdr_spark._statistics.numerics.matrices import Floats, equal_rows
from sdr_spark._statistics.rows.blocks import Block

# Joining parts copies their rows, but every part that is kept apart slows each later addition.
_MOST_PARTS = 256  # before an addition compacts them
_MOST_PARTS_LEFT = 64  # that compacting leaves unjoined


@dataclass(frozen=True)
class Lowest:
    """This keeps the `capacity` rows with the lowest keys.

    With random keys they are a random sample, and with distances they are the nearest rows.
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
        if both._count() > 2 * self.capacity or len(both.parts) > _MOST_PARTS:
            return both._compact()
        return both

    def __getstate__(self) -> dict[str, Any]:
        """Compact before pickling, so that at most `capacity` rows travel between processes."""
        return vars(self._compact() if self._count() > self.capacity else self)

    def rows(self) -> Block:
        """Return the lowest rows, in order of their keys."""
        keys, rows = _joined(self._compact().parts)
        return rows[np.argsort(keys)[: self.capacity]]

    def _count(self) -> int:
        return sum(len(keys) for keys, _ in self.parts)

    def _compact(self) -> Lowest:
        """Return the same collection without the rows beyond its capacity."""
        parts = (_without_copies(*_joined(self.parts)),) if self.merge_copies else self.parts
        all_keys = np.concatenate([keys for keys, _ in parts])
        threshold = self.threshold
        if len(all_keys) >= self.capacity:
            chosen = np.argpartition(all_keys, self.capacity - 1)[: self.capacity]
            threshold = all_keys[chosen[-1]]
            kept = np.zeros(len(all_keys), bool)
            kept[chosen] = True
            masks = np.split(kept, np.cumsum([len(keys) for keys, _ in parts[:-1]], dtype=int))
            parts = tuple(
                (keys[mask], rows[mask]) for (keys, rows), mask in zip(parts, masks, strict=True)
            )
        if len(parts) > _MOST_PARTS_LEFT:
            parts = (_joined(parts),)
        return replace(self, parts=parts, threshold=threshold)


def _joined(parts: Sequence[tuple[Floats, Block]]) -> tuple[Floats, Block]:
    return np.concatenate([keys for keys, _ in parts]), Block.join([rows for _, rows in parts])


def _without_copies(keys: Floats, rows: Block) -> tuple[Floats, Block]:
    """Return each distinct row once, with the weight of all its copies. This changes `rows`."""
    order = np.argsort(keys)  # copies share a key, so they are neighbours in this order
    tied = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    earlier, later = rows[order[tied]], rows[order[tied + 1]]
    same = (earlier.labels == later.labels) & equal_rows(earlier.features, later.features)
    first = np.delete(np.arange(len(order)), tied[same] + 1)
    if same.any():
        rows.weights[order[first]] = np.add.reduceat(rows.weights[order], first)
    return keys[order[first]], rows[order[first]]
