"""Working coordinates, in which a pass costs no p² a row and a sparse row stays sparse.

A pass sums over rows w that are the features standardised, with a last entry of 1. The whitened
row (z, -1) is w @ lift, so whitening is folded into the coefficients before the pass, and applied
to the sums after it. Only a column that the earlier ones nearly predict is whitened row by row,
which keeps the sums well enough conditioned for single precision.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sdr_spark._statistics.data.moments import Whitening
from sdr_spark._statistics.numerics.matrices import (
    Floats,
    Integers,
    Matrix,
    as_dense,
    far_part,
    gram,
    is_sparse,
    minus_row,
    packed,
    weigh,
)

_PROBES = 12
_NARROW = 32
_PREDICTED = 1e-3  # the share of its variance that the earlier columns leave to such a column


@dataclass(frozen=True)
class Coordinates:
    shift: Floats  # (p,), subtracted from the features
    inverse_scale: Floats  # (p + 1,), and 0 for a column that is set aside
    replaced: Integers  # the columns that are whitened row by row
    replacements: Floats  # (p + 1, replaced)
    probes: Floats  # (some, p + 1): random orthonormal whitened directions

    @staticmethod
    def of(whitening: Whitening, keep_sparse: bool) -> tuple[Coordinates, Floats]:
        """The coordinates, and the lift (p + 1, rank + 1), which only the driver needs."""
        kept, rank = whitening.kept, whitening.rank
        shift = far_part(whitening.mean, whitening.scale) if keep_sparse else whitening.mean
        inverse_scale = np.zeros(len(shift) + 1)
        inverse_scale[kept], inverse_scale[-1] = 1 / whitening.scale[kept], 1
        offset = (whitening.mean - shift) * inverse_scale[:-1]
        lift = np.zeros((len(shift) + 1, rank + 1))
        lift[:-1, :-1] = whitening.matrix * whitening.scale[:, None]
        lift[-1] = np.append(-offset @ lift[:-1, :-1], -1)

        places = np.flatnonzero(lift[kept, np.arange(rank)] ** -2 < _PREDICTED)
        replaced, replacements = kept[places], lift[:, places]
        # The lift is triangular, so each replaced column is eliminated from it, the last first.
        for j, column in zip(replaced[::-1], replacements.T[::-1], strict=True):
            parts = lift[j] / column[j]
            lift -= np.outer(column, parts)
            lift[j] = parts
        random = np.linalg.qr(np.random.default_rng(0).normal(size=(rank + 1, _PROBES)))[0]
        return Coordinates(shift, inverse_scale, replaced, replacements, (lift @ random).T), lift

    def design(self, features: Matrix) -> Design:
        count, width = features.shape
        if is_sparse(features) and np.count_nonzero(self.shift) <= width / 2:
            return Design(self._sparse_rows(features), self.probes)
        rows = np.empty((count, width + 1))
        np.subtract(as_dense(features), self.shift, out=rows[:, :-1])
        rows[:, -1] = 1
        rows *= self.inverse_scale
        if len(self.replaced):
            rows[:, self.replaced] = rows @ self.replacements
        return Design(rows, self.probes)

    def _sparse_rows(self, features: Matrix) -> Matrix:
        count, width = features.shape
        shifted = minus_row(features, self.shift) if self.shift.any() else features
        ends = shifted.indptr[1:]
        columns = np.insert(shifted.indices, ends, width)
        values = np.insert(shifted.data, ends, 1) * self.inverse_scale[columns]
        starts = shifted.indptr + np.arange(count + 1, dtype=ends.dtype)
        rows = sparse.csr_array((values, columns, starts), shape=(count, width + 1))
        if not len(self.replaced):
            return rows
        change = sparse.lil_array(sparse.eye(width + 1))
        change[:, self.replaced] = self.replacements
        return rows @ change.tocsr()


@dataclass(frozen=True)
class Design:
    """Some rows in working coordinates, and the products that a pass takes of them."""

    rows: Matrix  # (n, width)
    probes: Floats
    _copies: dict[Any, Matrix] = field(default_factory=dict)

    def project(self, coefficients: Floats) -> Floats:
        """From (m, width) to (m, n)."""
        if is_sparse(self.rows):
            return np.ascontiguousarray((self.rows @ coefficients.T).T)
        return coefficients @ self.rows.T

    def runs(self, right: Floats) -> Iterator[tuple[slice, Floats]]:
        """rows @ right, a few rows at a time, for a `right` so wide that the product is large."""
        length = max(2**18 // right.shape[1], 256)
        right = np.ascontiguousarray(right)
        for start in range(0, self.rows.shape[0], length):
            run = slice(start, start + length)
            yield run, self.rows[run] @ right

    def weigh(self, terms: Floats) -> Floats:
        """Σ term · row, from (m, n) to (m, width)."""
        return weigh(terms, self._in(terms.dtype))

    def gram(self, weights: Floats, dtype: Any = float) -> Floats:
        """Σ weight · row rowᵀ. Rows of weight zero cost nothing."""
        if not is_sparse(self.rows):
            return gram(self._in(dtype), weights, dtype)
        full, numbers, rest = self._by_filling
        sums, kept = gram(rest, weights, dtype), np.flatnonzero(weights > 0)
        weighted = numbers[kept] * weights[kept, None]
        border = rest[kept].T @ weighted
        border[full] = numbers[kept].T @ weighted
        sums[:, full], sums[full] = border, border.T
        return sums

    def packed_grams(self, weights: Floats, dtype: Any) -> list[Floats]:
        """One triangle of `gram` for each row of `weights`."""
        width = self.rows.shape[1]
        if is_sparse(self.rows) or width > _NARROW:
            return [packed(self.gram(own, dtype)) for own in weights]
        # Narrow rows are too little work for a product of their own for each set of weights.
        kept = np.flatnonzero(weights.max(axis=0) > 0)
        rows = self.rows.take(kept, axis=0).astype(dtype, copy=False)
        weighted = weights.take(kept, axis=1).astype(dtype)[:, None] * np.ascontiguousarray(rows.T)
        grams = weighted.reshape(len(weights) * width, -1) @ rows
        return list(map(packed, grams.reshape(-1, width, width)))

    def weigh_by_bucket(self, terms: Floats, count: int, buckets: Integers | None = None) -> Floats:
        """`weigh` for each of `count` buckets, (count, m, width). By default rows take turns."""
        rows, (length, width) = self._in(terms.dtype), self.rows.shape
        if is_sparse(rows):
            places = np.arange(length) % count if buckets is None else buckets
            offsets = np.repeat(places * width, np.diff(rows.indptr))
            parts = rows.data.astype(terms.dtype), rows.indices + offsets, rows.indptr
            spread = sparse.csr_array(parts, shape=(length, count * width))
            return (spread.T @ terms.T).reshape(count, width, -1).transpose(0, 2, 1)
        if buckets is not None:
            return _weigh_sorted(terms, rows, count, buckets)
        whole, rest = divmod(length, count)
        dealt = np.ascontiguousarray(terms.T)
        left, right = (a[: whole * count].reshape(whole, count, a.shape[1]) for a in (dealt, rows))
        sums = left.transpose(1, 2, 0) @ right.transpose(1, 0, 2)
        sums[:rest] += dealt[length - rest :, :, None] * rows[length - rest :, None]
        return sums

    def even_powers(self) -> Floats:
        """Each column's sums of squares and of fourth powers."""
        squares, ones = self.rows * self.rows, np.ones(self.rows.shape[0])
        return np.array([ones @ squares, ones @ (squares * squares)])

    @cached_property
    def leverages(self) -> Floats:
        """Each row's over the mean, by random projection: good to a factor of about two."""
        along = self.project(self.probes)
        return np.square(along, out=along).mean(axis=0)

    @cached_property
    def _by_filling(self) -> tuple[Integers, Floats, Matrix]:
        """The columns that are mostly filled, which are far faster dense; and all others."""
        count, width = self.rows.shape
        is_full = np.bincount(self.rows.indices, minlength=width) > count / 2
        rest = self.rows.copy()
        rest.data[is_full[rest.indices]] = 0
        rest.eliminate_zeros()
        return np.flatnonzero(is_full), self.rows[:, np.flatnonzero(is_full)].toarray(), rest

    def _in(self, dtype: Any) -> Matrix:
        """Sparse products gain nothing from single precision."""
        if is_sparse(self.rows) or dtype == self.rows.dtype:
            return self.rows
        if np.dtype(dtype) not in self._copies:
            self._copies[np.dtype(dtype)] = self.rows.astype(dtype)
        return self._copies[np.dtype(dtype)]


def _weigh_sorted(terms: Floats, rows: Floats, count: int, buckets: Integers) -> Floats:
    """One batched product: each bucket's rows fill a few runs of one length, padded with zeros."""
    order = np.argsort(buckets.astype(np.uint16), kind="stable")
    sizes, length = np.bincount(buckets, minlength=count), 3 * len(buckets) // (2 * count) + 1
    runs = np.maximum(-(-sizes // length), 1)
    firsts = np.cumsum(runs) - runs
    places = np.arange(len(order)) + np.repeat(firsts * length - np.cumsum(sizes) + sizes, sizes)
    chosen = np.full(runs.sum() * length, len(order))
    chosen[places] = order
    padded = np.zeros((len(order) + 1, len(terms)), terms.dtype)
    padded[:-1] = terms.T
    left, right = (a.take(chosen.reshape(-1, length), axis=0, mode="clip") for a in (padded, rows))
    products = left.transpose(0, 2, 1) @ right
    sums = products[firsts]
    for bucket in np.flatnonzero(runs > 1):
        sums[bucket] = products[firsts[bucket] : firsts[bucket] + runs[bucket]].sum(axis=0)
    return sums
