"""Applying an encoding to rows, whose categories are codes or indices into lists of texts."""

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
    is_sparse,
    non_finite_entries,
)
from sdr_spark._statistics.rows.blocks import Block, Texts, block_length, block_slices

Entries = tuple[Integers, Integers, Floats]  # rows, features and values


@dataclass(frozen=True)
class Encoder:
    """An encoder turns columns into features. A gap that is not imputed gives NaN."""

    encoding: Encoding
    mean: Floats | None = None  # of the features, if the encoding was learnt from other rows
    # Whether a new level gets the mean of its column's features, and not zeros. A fit needs that,
    # since it reads a row with no level as one of the reference level.
    spreads_new_levels: bool = False

    def __call__(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Yield the blocks encoded, and joined, since sparse rows are best taken in long blocks."""
        waiting: list[Block] = []
        for block in (run for whole in blocks for run in self._in_runs(whole)):
            features = self.features(block.features, block.texts)
            waiting.append(replace(block, features=features, texts={}))
            length = block_length(features.shape[1], features.size / max(len(block), 1))
            if sum(map(len, waiting)) + len(block) > length:
                joined = Block.join(waiting) if len(waiting) > 1 else waiting[0]
                yield from joined.pieces()
                waiting = []
        if waiting:
            yield from Block.join(waiting).pieces()

    def by_runs(self, values: Matrix, texts: Texts) -> Iterator[Matrix]:
        """Yield the features of one run of rows after another, in bounded memory."""
        return (self.features(values[run], texts) for run in self._runs(values.shape[0]))

    def _runs(self, count: int) -> Iterator[slice]:
        """Return the runs of rows to encode at a time. A kernel makes many features of a column."""
        if self.encoding.kernel == "linear" or not count:
            return iter([slice(count)])
        width = self.encoding.spans[-1].stop + self.encoding.num_landmarks
        stored = width if self.encoding.landmarks else self._filled
        return block_slices(count, block_length(width, stored))

    def features(self, values: Matrix, texts: Texts) -> Matrix:
        """Return the features of all these rows: the columns', and then any landmarks'."""
        features = self._column_features(values, texts)
        if self.encoding.landmarks is None:
            return features
        return self.encoding.landmarks.beside(features, self._unknown(values, features))

    def _in_runs(self, block: Block) -> Iterator[Block]:
        for run in self._runs(len(block)):
            rows = block if run.stop == len(block) and not run.start else block[run]
            # `odd_sizes` is of the whole block, and must be counted once.
            yield replace(rows, odd_sizes={}) if run.start else rows

    def _unknown(self, values: Matrix, features: Matrix) -> Iterator[Unknown]:
        """Yield, for each column, the rows with a level or a gap that the fit never saw."""
        if self.mean is None:
            return
        features = as_dense(features)
        gap_rows, gap_columns = non_finite_entries(values)
        pairs = zip(self.encoding.columns, self.encoding.spans, strict=True)
        for j, (column, span) in enumerate(pairs):
            if column.is_category and span.start < span.stop:
                rows = np.flatnonzero(features[:, span].max(axis=1) < 1)
                if len(rows):
                    levels = sparse.csr_array(sparse.eye(span.stop - span.start))
                    yield Unknown(rows, span, levels, self.mean[span])
            elif column.quantiles and column.fill is None:
                rows = gap_rows[gap_columns == j]
                if len(rows):
                    # The weights of the trapezoid rule: 1, 2, ..., 2, 1.
                    shares = np.convolve(np.ones(len(column.quantiles) - 1), [1, 1])
                    points = ramps(np.array(column.quantiles), column.knots)
                    yield Unknown(rows, span, points, shares / shares.sum())

    @cached_property
    def _filled(self) -> int:
        """The most features that a row can fill, not counting landmarks and the marks of gaps."""
        return sum(column.num_numbers or 1 for column in self.encoding.columns)

    def _column_features(self, values: Matrix, texts: Texts) -> Matrix:
        """Return the features of the columns: dense, unless few of them are filled."""
        columns, spans = self.encoding.columns, self.encoding.spans
        width = spans[-1].stop
        # Each number's first feature, and -1 for a category.
        starts = np.array([-1 if c.is_category else spans[j].start for j, c in enumerate(columns)])
        entries: list[Entries] = []
        for j, column in enumerate(columns):
            if column.is_category and column.used:
                entries += self._level_entries(column, spans[j], *read_levels(values, texts, j))
        entries.append(self._gap_entries(values, starts))

        if not is_sparse(values) and self._filled > SPARSE_SHARE * width:
            matrix = self._dense_numbers(values, starts)
            for rows, features, numbers in entries:
                matrix[rows, features] = numbers
            return matrix
        entries += self._number_entries(values, starts)
        rows, features, numbers = map(np.concatenate, zip(*entries, strict=True))
        places = rows.astype(np.int32), features.astype(np.int32)
        return sparse.csr_array((numbers, places), shape=(values.shape[0], width))

    def _dense_numbers(self, values: Floats, starts: Integers) -> Floats:
        """Return the columns' features with only the numbers or their ramps filled in."""
        if self.encoding.kernel != "linear":
            return rise(values, *self._ramps)
        matrix = np.zeros((len(values), self.encoding.spans[-1].stop))
        is_number = starts >= 0
        matrix[:, starts[is_number]] = values[:, is_number]
        return matrix

    def _number_entries(self, values: Matrix, starts: Integers) -> Iterator[Entries]:
        """Yield the entries of the numbers or their ramps, other than zeros and gaps."""
        if self.encoding.kernel == "linear":
            numeric = np.flatnonzero(starts >= 0)
            given = sparse.coo_array(values[:, numeric])
            known = np.isfinite(given.data)
            yield given.row[known], starts[numeric][given.col[known]], given.data[known]
            return
        columns = self.encoding.columns
        for column, start, numbers in zip(columns, starts, each_column(values), strict=True):
            if column.knots:
                given = sparse.coo_array(ramps(numbers, column.knots))
                yield given.row, start + given.col, given.data

    @cached_property
    def _ramps(self) -> tuple[list[int], Floats, Floats]:
        """The arguments of `rise`: each column's features, and each one's lower knot and length.

        A feature that is no ramp has the length 0.
        """
        spans = self.encoding.spans
        lows, lengths = np.zeros((2, spans[-1].stop))
        for column, span in zip(self.encoding.columns, spans, strict=True):
            ramp_span = slice(span.start, span.start + column.num_numbers)
            lows[ramp_span], lengths[ramp_span] = column.knots[:-1], np.diff(column.knots)
        return [span.stop - span.start for span in spans], lows, lengths

    def _level_entries(
        self, column: Column, span: slice, places: Integers, levels: list[str]
    ) -> Iterator[Entries]:
        """Yield the entries of one category, from what `read_levels` gives."""
        levels = list(map(column.level_of, levels))
        count = span.stop - span.start
        # Features are counted within the column here, and -1 is none.
        if not self.encoding.imputes:
            gap_feature, gap_value = 0, np.nan
        elif column.has_gap:
            gap_feature, gap_value = count - 1, 1.0
        else:
            gap_feature, gap_value = -1, 1.0
        others = column.place_of_others
        by_level = [column.places.get(level, others) for level in levels]
        by_row = np.array([*by_level, gap_feature])[places]  # a gap's place is -1, the last
        rows = np.flatnonzero(by_row >= 0)
        yield rows, span.start + by_row[rows], np.where(places[rows] < 0, gap_value, 1.0)
        if self.spreads_new_levels and self.mean is not None:
            new = np.flatnonzero(by_row < 0)
            features = np.arange(span.start, span.stop)
            yield new.repeat(count), np.tile(features, len(new)), np.tile(self.mean[span], len(new))

    def _gap_entries(self, values: Matrix, starts: Integers) -> Entries:
        """Return the entries for the gaps in numbers: what is imputed, or else NaN."""
        rows, columns = non_finite_entries(values)
        is_number = starts[columns] >= 0
        rows, columns = rows[is_number], columns[is_number]
        if not self.encoding.imputes or not len(rows):
            return rows, starts[columns], np.full(len(rows), np.nan)
        fills = self._fills[columns].tocoo()
        return rows[fills.row], fills.col, fills.data

    @cached_property
    def _fills(self) -> Matrix:
        """The features that a gap in each number becomes, of shape (columns, features)."""
        numbers: list[float] = []
        places: list[int] = []
        starts = [0]
        for column, span in zip(self.encoding.columns, self.encoding.spans, strict=True):
            if not column.is_category:
                numbers.extend(self._fill(column, span.start))
                if column.has_gap:
                    numbers.append(1.0)
                places += range(span.start, span.stop)
            starts.append(len(places))
        return sparse.csr_array((numbers, places, starts), shape=(len(starts) - 1, span.stop))

    def _fill(self, column: Column, start: int) -> Floats:
        if column.fill is not None:
            fill = np.array([column.fill])
            return ramps(fill, column.knots)[0] if column.knots else fill
        if self.mean is None:
            return np.full(column.num_numbers, np.nan)
        return self.mean[start : start + column.num_numbers]


def read_levels(values: Matrix, texts: Texts, j: int) -> tuple[Integers, list[str]]:
    """Return each row's index into a list of levels of column j, or -1 for a gap, and that list."""
    codes = as_dense(values[:, [j]])[:, 0]
    known = np.isfinite(codes)
    # A list of texts that is longer than the rows is first cut down to those that occur.
    if j in texts and len(texts[j]) <= len(codes):
        return np.where(known, codes, -1).astype(np.int64), np.asarray(texts[j]).tolist()
    places = np.full(len(codes), -1)
    distinct, places[known] = np.unique(codes[known], return_inverse=True)
    if j in texts:
        return places, np.asarray(texts[j])[distinct.astype(int)].tolist()
    return places, list(map(level_name, distinct.tolist()))
