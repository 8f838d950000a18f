"""The pass that learns an encoding: each category's levels, and each number's gaps and spread."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdr_spark._statistics.encoding.columns import Column, Encoding
from sdr_spark._statistics.encoding.counts import Counts
from sdr_spark._statistics.encoding.features import read_levels
from sdr_spark._statistics.encoding.level_labels import LevelLabels
from sdr_spark._statistics.numerics.histogram import Histogram
from sdr_spark._statistics.numerics.matrices import Floats, each_column, flaws, is_sparse, weigh
from sdr_spark._statistics.rows.blocks import MAX_CLASSES, Block, uniforms
from sdr_spark._statistics.rows.scan import Scan

_BINS = 2048  # of a number, which puts its quantiles within about 1% of their value


@dataclass(frozen=True)
class _Labels:
    """The label's values, as far as they may be classes."""

    values: Counter[float]  # with their rows

    @staticmethod
    def of(labels: Floats) -> _Labels:
        values, counts = (a[: MAX_CLASSES + 1] for a in np.unique(labels, return_counts=True))
        return _Labels(Counter(dict(zip(values.tolist(), counts.tolist(), strict=True))))

    def __add__(self, other: _Labels) -> _Labels:
        both = sorted((self.values + other.values).items())
        return _Labels(Counter(dict(both[: MAX_CLASSES + 1])))


@dataclass(frozen=True)
class _Means:
    """Of the values that are there. Measured from one of them, a constant's is exact."""

    weights: Floats
    values: Floats

    def __add__(self, other: _Means) -> _Means:
        weights = self.weights + other.weights
        shares = other.weights / np.where(weights > 0, weights, 1)
        return _Means(weights, self.values + shares * (other.values - self.values))


@dataclass(frozen=True)
class Levels:
    """Of one category."""

    rows: Counts
    weights: Counts | None  # None if every weight is 1
    labels: LevelLabels

    def __add__(self, other: Levels) -> Levels:
        weights = None
        if self.weights or other.weights:
            weights = (self.weights or self.rows) + (other.weights or other.rows)
        return Levels(self.rows + other.rows, weights, self.labels + other.labels)


class Census(NamedTuple):
    """Of the rows that have a label and a weight, and unless gaps are imputed, all numbers."""

    num_rows: int
    weight: float
    gaps: Floats  # by column
    means: _Means
    levels: tuple[Levels | None, ...]  # for each category
    labels: tuple[_Labels, ...]  # one for each label, in which a gap counts as 0
    numbers: tuple[Histogram | None, ...]  # for each column that is to get knots, and has values

    @property
    def rows_in_effect(self) -> int:
        """A rare class tells about as much as twice its rows would, if the classes were even."""
        return min(self.num_rows, 2 * (self.num_rows - max(self.labels[0].values.values())))

    @property
    def num_values(self) -> list[int]:
        """Of each label, up to just above the limit on classes."""
        return [len(own.values) for own in self.labels]

    def share_unknown(self, j: int, column: Column) -> float:
        """Of the rows, those with a level that `column` neither has nor pools."""
        own = self.levels[j]
        if own is None or not column.used or column.place_of_others >= 0:
            return 0.0
        counts = own.rows.by_level()
        known = sum(n for level, n in counts.items() if column.level_of(level) in column.places)
        return float(1 - (known + self.gaps[j]) / self.num_rows)


def take_census(
    scan: Scan,
    encoding: Encoding,
    view: Callable[[Block], Block] | None = None,
    name: str = "levels and gaps",
) -> Census | None:
    """Of the rows as `view` gives them. None if no row counts, and the survey then says why."""
    size = 2**21 * sum(column.is_category for column in encoding.columns) + 2**16
    size += 2**18 * len(encoding.columns) * (encoding.kernel != "linear")
    return scan.first(partial(_count, encoding, view), name=name, size=size)


def _count(
    encoding: Encoding, view: Callable[[Block], Block] | None, block: Block
) -> Census | None:
    block = view(block) if view else block
    is_category = np.array([column.is_category for column in encoding.columns])
    usable = ~block.gaps().any(axis=0) & (block.weights > 0)
    if not encoding.imputes:
        rows, where = flaws(block.features)
        usable[rows[~is_category[where]]] = False
    if not usable.any():
        return None
    block = block if usable.all() else block[usable]
    draws = uniforms(block.ids, 0, "labels by level")
    return Census(
        num_rows=len(block),
        weight=float(block.weights.sum()),
        gaps=np.bincount(flaws(block.features)[1], minlength=len(is_category)).astype(float),
        means=_means(block),
        levels=tuple(
            _levels(block, j, own, draws) if own.is_category else None
            for j, own in enumerate(encoding.columns)
        ),
        labels=tuple(map(_Labels.of, np.nan_to_num(block.by_label))),
        numbers=tuple(_histograms(encoding, block)),
    )


def _histograms(encoding: Encoding, block: Block) -> Iterator[Histogram | None]:
    if encoding.kernel == "linear":
        return
    for column, values in zip(encoding.columns, each_column(block.features), strict=True):
        known = np.isfinite(values)
        if column.is_category or column.knots or not known.any():
            yield None
        else:
            yield Histogram.of(values[known], block.weights[known], _BINS)


def _levels(block: Block, j: int, column: Column, draws: Floats) -> Levels:
    places, levels = read_levels(block.features, block.texts, j)
    if column.is_coded and not column.places:  # a decimal comes as text, such as 3.00
        levels = list(map(column.level_of, levels))
    rows = np.bincount(places + 1, minlength=len(levels) + 1)[1:]
    weights = None
    if (block.weights != 1).any():
        weights = _counts(levels, np.bincount(places + 1, block.weights, len(levels) + 1)[1:])
    labels = LevelLabels.of(places, levels, rows, draws, np.nan_to_num(block.by_label[0]))
    return Levels(_counts(levels, rows), weights, labels)


def _counts(levels: list[str], sums: NDArray[Any]) -> Counts:
    return Counts(Counter({level: n for level, n in zip(levels, sums.tolist(), strict=True) if n}))


def _means(block: Block) -> _Means:
    values, width = block.features, block.features.shape[1]
    if is_sparse(values):
        known = values.copy()
        known.data[~np.isfinite(known.data)] = 0
        rows, where = flaws(values)
        weights = block.weights.sum() - np.bincount(where, block.weights[rows], width)
        weights[np.bincount(where, minlength=width) == len(block)] = 0
        origin = np.zeros(width)
    else:
        there = np.isfinite(values)
        weights = weigh(block.weights, there.astype(float))
        origin = np.where(weights > 0, values[there.argmax(axis=0), np.arange(width)], 0)
        known = np.where(there, values - origin, 0)
    return _Means(weights, origin + weigh(block.weights, known) / np.where(weights, weights, 1))
