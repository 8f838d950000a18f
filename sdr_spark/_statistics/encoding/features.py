"""Applying an encoding to rows, whose categories are codes or places among some texts."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from sdr_spark._statistics.encoding.columns import Column, Encoding
from sdr_spark._statistics.encoding.landmarks import Unknown
from sdr_spark._statistics.encoding.ramps import ramps, rise
from sdr_spark._statistics.encoding.spelling import level_name
from sdr_spark._statistics.numerics.matrices import (
    SPARSE_SHARE,
    Floats,
    Integers,
    Matrix,
    as_dense,
    each_column,
    flaws,
    is_sparse,
)
from sdr_spark._statistics.rows.blocks import Block, Texts, block_length, block_slices

Entries = tuple[Integers, Integers, Floats]  # rows, features and values


@dataclass(frozen=True)
class Encoder:
    """A value that is missing and not imputed gives NaN."""

    encoding: Encoding
    # The features' means, if the encoding is of other rows. A fit reads a row with no level as one
    # of the reference level, so there a new level must be the average of the others.
    mean: Floats | None = None
    spreads_new_levels: bool = False

    def __call__(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Joined, since sparse rows are best taken in longer blocks than their columns were."""
        waiting: list[Block] = []
        for block in (run for whole in blocks for run in self._in_runs(whole)):
            features = self.features(block.features, block.texts)
            waiting.append(replace(block, features=features, texts={}))
            length = block_length(features.shape[1], features.size / max(len(block), 1))
            if sum(map(len, waiting)) + len(block) > length:
                yield from (Block.join(waiting) if len(waiting) > 1 else waiting[0]).pieces()
                waiting = []
        if waiting:
            yield from Block.join(waiting).pieces()

    def by_runs(self, values: Matrix, texts: Texts) -> Iterator[Matrix]:
        return (self.features(values[run], texts) for run in self._runs(values.shape[0]))

    def _runs(self, count: int) -> Iterator[slice]:
        """Of rows to encode at a time. A kernel makes many dense features of a few columns."""
        if self.encoding.kernel == "linear" or not count:
            return iter([slice(count)])
        width = self.encoding.spans[-1].stop + self.encoding.num_landmarks
        stored = width if self.encoding.landmarks else self._filled
        return block_slices(count, block_length(width, stored))

    def features(self, values: Matrix, texts: Texts) -> Matrix:
        own, landmarks = self._of_columns(values, texts), self.encoding.landmarks
        return own if landmarks is None else landmarks.beside(own, self._unknown(values, own))

    def _in_runs(self, block: Block) -> Iterator[Block]:
        """What is said of the whole block must be counted once."""
        for run in self._runs(len(block)):
            rows = block if run.stop == len(block) and not run.start else block[run]
            yield replace(rows, odd_sizes={}) if run.start else rows

    def _unknown(self, values: Matrix, features: Matrix) -> Iterator[Unknown]:
        if self.mean is None:
            return
        features, (gaps, where) = as_dense(features), flaws(values)
        pairs = zip(self.encoding.columns, self.encoding.spans, strict=True)
        for j, (column, span) in enumerate(pairs):
            if column.is_category and span.start < span.stop:
                if len(rows := np.flatnonzero(features[:, span].max(axis=1) < 1)):
                    levels = sparse.csr_array(sparse.eye(span.stop - span.start))
                    yield Unknown(rows, span, levels, self.mean[span])
            elif column.quantiles and column.fill is None and len(rows := gaps[where == j]):
                shares = np.convolve(np.ones(len(column.quantiles) - 1), [1, 1])  # trapezoid rule
                points = ramps(np.array(column.quantiles), column.knots)
                yield Unknown(rows, span, points, shares / shares.sum())

    @cached_property
    def _filled(self) -> int:
        """Of the columns' features, those that a row may fill, but for the marks of gaps."""
        return sum(column.num_numbers or 1 for column in self.encoding.columns)

    def _of_columns(self, values: Matrix, texts: Texts) -> Matrix:
        columns, spans = self.encoding.columns, self.encoding.spans
        shape, bends = (values.shape[0], spans[-1].stop), self.encoding.kernel != "linear"
        homes = np.array([-1 if c.is_category else spans[j].start for j, c in enumerate(columns)])
        parts = [
            part
            for j, column in enumerate(columns)
            if column.is_category and column.used
            for part in self._levels(column, spans[j], *read_levels(values, texts, j))
        ]
        parts += self._gaps(values, homes)
        if not is_sparse(values) and self._filled > SPARSE_SHARE * shape[1]:
            if bends:
                matrix = rise(values, *self._ramps)
            else:
                matrix = np.zeros(shape)
                matrix[:, homes[homes >= 0]] = values[:, homes >= 0]
            for rows, features, numbers in parts:
                matrix[rows, features] = numbers
            return matrix
        if bends:
            for column, home, own in zip(columns, homes, each_column(values), strict=True):
                if column.knots:
                    given = sparse.coo_array(ramps(own, column.knots))
                    parts.append((given.row, home + given.col, given.data))
        else:
            given = sparse.coo_array(values[:, np.flatnonzero(homes >= 0)])
            known = np.isfinite(given.data)
            parts.append((given.row[known], homes[homes >= 0][given.col[known]], given.data[known]))
        rows, features, numbers = map(np.concatenate, zip(*parts, strict=True))
        places = rows.astype(np.int32), features.astype(np.int32)
        return sparse.csr_array((numbers, places), shape=shape)

    @cached_property
    def _ramps(self) -> tuple[list[int], Floats, Floats]:
        """Each column's count of features, and each feature's lower knot and length, or zeros."""
        spans = self.encoding.spans
        lows, lengths = np.zeros((2, spans[-1].stop))
        for column, span in zip(self.encoding.columns, spans, strict=True):
            own = slice(span.start, span.start + column.num_numbers)
            lows[own], lengths[own] = column.knots[:-1], np.diff(column.knots)
        return [span.stop - span.start for span in spans], lows, lengths

    def _levels(
        self, column: Column, span: slice, places: Integers, levels: list[str]
    ) -> Iterator[Entries]:
        levels = list(map(column.level_of, levels))
        count, others = span.stop - span.start, column.place_of_others
        gap = 0 if not self.encoding.imputes else count - 1 if column.has_gap else -1
        own = np.array([*(column.places.get(level, others) for level in levels), gap])[places]
        rows = np.flatnonzero(own >= 0)
        missing = (places[rows] < 0) & (not self.encoding.imputes)
        yield rows, span.start + own[rows], np.where(missing, np.nan, 1.0)
        if self.spreads_new_levels and self.mean is not None:
            new, features = np.flatnonzero(own < 0), np.arange(span.start, span.stop)
            yield new.repeat(count), np.tile(features, len(new)), np.tile(self.mean[span], len(new))

    def _gaps(self, values: Matrix, homes: Integers) -> Iterator[Entries]:
        rows, where = flaws(values)
        rows, where = rows[homes[where] >= 0], where[homes[where] >= 0]
        if not self.encoding.imputes or not len(rows):
            yield rows, homes[where], np.full(len(rows), np.nan)
            return
        fills = self._fills[where].tocoo()
        yield rows[fills.row], fills.col, fills.data

    @cached_property
    def _fills(self) -> Matrix:
        """(columns, features): what a gap in each number becomes."""
        numbers: list[float] = []
        places: list[int] = []
        starts = [0]
        for column, span in zip(self.encoding.columns, self.encoding.spans, strict=True):
            if not column.is_category:
                numbers += [*self._fill(column, span.start), *[1.0] * column.has_gap]
                places += range(span.start, span.stop)
            starts.append(len(places))
        return sparse.csr_array((numbers, places, starts), shape=(len(starts) - 1, span.stop))

    def _fill(self, column: Column, home: int) -> Floats:
        if column.fill is not None:
            fill = np.array([column.fill])
            return ramps(fill, column.knots)[0] if column.knots else fill
        if self.mean is None:
            return np.full(column.num_numbers, np.nan)
        return self.mean[home : home + column.num_numbers]


def read_levels(values: Matrix, texts: Texts, j: int) -> tuple[Integers, list[str]]:
    """Each row's place among some levels of column j, or -1 for a gap; and those levels."""
    codes = as_dense(values[:, [j]])[:, 0]
    known = np.isfinite(codes)
    if j in texts and len(texts[j]) <= len(codes):
        return np.where(known, codes, -1).astype(np.int64), np.asarray(texts[j]).tolist()
    places = np.full(len(codes), -1)
    distinct, places[known] = np.unique(codes[known], return_inverse=True)
    if j in texts:
        return places, np.asarray(texts[j])[distinct.astype(int)].tolist()
    return places, list(map(level_name, distinct.tolist()))
