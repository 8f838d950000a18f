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
    gram,
    is_sparse,
    large_means,
    minus_row,
    packed,
    weigh,
)

_PROBES = 12  # random directions that estimate leverages. More would be more precise, and slower
_NARROW = 32  # columns, up to which one product gives the Gram matrices of all sets of weights
_PREDICTED = 1e-3  # a column is whitened row by row if the earlier ones leave less of its variance
# A large product is taken in runs of rows: small for the cache, but long enough to be efficient.
_RUN_ENTRIES = 2**18
_LEAST_RUN = 256


@dataclass(frozen=True)
class Coordinates:
    """This is the map from a row's features to its working coordinates."""

    shift: Floats  # (p,), subtracted from the features
    inverse_scale: Floats  # (p + 1,), and 0 for a column that is set aside
    replaced: Integers  # the columns that are whitened row by row
    replacements: Floats  # (p + 1, replaced)
    probes: Floats  # (up to _PROBES, p + 1): random orthonormal whitened directions

    @staticmethod
    def of(whitening: Whitening, keep_sparse: bool) -> tuple[Coordinates, Floats]:
        """Return the coordinates, and the lift (p + 1, rank + 1), which only the driver needs."""
        kept, rank = whitening.kept, whitening.rank
        shift = large_means(whitening.mean, whitening.scale) if keep_sparse else whitening.mean
        inverse_scale = np.zeros(len(shift) + 1)
        inverse_scale[kept] = 1 / whitening.scale[kept]
        inverse_scale[-1] = 1
        offset = (whitening.mean - shift) * inverse_scale[:-1]
        lift = np.zeros((len(shift) + 1, rank + 1))
        lift[:-1, :-1] = whitening.matrix * whitening.scale[:, None]
        lift[-1] = np.append(-offset @ lift[:-1, :-1], -1)

        unexplained = lift[kept, np.arange(rank)] ** -2  # by the earlier columns, of each variance
        places = np.flatnonzero(unexplained < _PREDICTED)
        replaced = kept[places]
        replacements = lift[:, places]
        # The lift is triangular, so each replaced column is eliminated from it, the last first.
        for j, column in zip(replaced[::-1], replacements.T[::-1], strict=True):
            parts = lift[j] / column[j]
            lift -= np.outer(column, parts)
            lift[j] = parts
        random = np.linalg.qr(np.random.default_rng(0).normal(size=(rank + 1, _PROBES)))[0]
        return Coordinates(shift, inverse_scale, replaced, replacements, (lift @ random).T), lift

    def design(self, features: Matrix) -> Design:
        """Return the rows in working coordinates, sparse if they were and few columns shift."""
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
    """A design holds some rows in working coordinates, and takes the products of a pass."""

    rows: Matrix  # (n, width)
    probes: Floats
    _copies: dict[Any, Matrix] = field(default_factory=dict)  # of the rows, by precision

    def project(self, coefficients: Floats) -> Floats:
        """Return the rows' scores (m, n) under the coefficients (m, width)."""
        if is_sparse(self.rows):
            return np.ascontiguousarray((self.rows @ coefficients.T).T)
        return coefficients @ self.rows.T

    def runs(self, right: Floats) -> Iterator[tuple[slice, Floats]]:
        """Yield rows @ right a few rows at a time, for a `right` that makes the product large."""
        length = max(_RUN_ENTRIES // right.shape[1], _LEAST_RUN)
        right = np.ascontiguousarray(right)
        for start in range(0, self.rows.shape[0], length):
            run = slice(start, start + length)
            yield run, self.rows[run] @ right

    def weigh(self, terms: Floats) -> Floats:
        """Return Σ term · row, of shape (m, width), for terms (m, n)."""
        return weigh(terms, self._rows_as(terms.dtype))

    def gram(self, weights: Floats, dtype: Any = float) -> Floats:
        """Return Σ weight · row rowᵀ. Rows of weight zero cost nothing."""
        if not is_sparse(self.rows):
            return gram(self._rows_as(dtype), weights, dtype)
        full, dense, rest = self._dense_and_sparse
        sums = gram(rest, weights, dtype)
        kept = np.flatnonzero(weights > 0)
        weighted = dense[kept] * weights[kept, None]
        border = rest[kept].T @ weighted  # (width, full): the products with the dense columns
        border[full] = dense[kept].T @ weighted
        sums[:, full] = border
        sums[full] = border.T
        return sums

    def packed_grams(self, weights: Floats, dtype: Any) -> list[Floats]:
        """Return one triangle of `gram` for each row of `weights`."""
        width = self.rows.shape[1]
        if is_sparse(self.rows) or width > _NARROW:
            return [packed(self.gram(row_weights, dtype)) for row_weights in weights]
        # Narrow rows are too little work for a separate product for each set of weights.
        kept = np.flatnonzero(weights.max(axis=0) > 0)
        rows = self.rows.take(kept, axis=0).astype(dtype, copy=False)
        weighted = weights.take(kept, axis=1).astype(dtype)[:, None] * np.ascontiguousarray(rows.T)
        grams = weighted.reshape(len(weights) * width, -1) @ rows
        return list(map(packed, grams.reshape(-1, width, width)))

    def weigh_by_bucket(self, terms: Floats, count: int, buckets: Integers | None = None) -> Floats:
        """Return `weigh` for each of `count` buckets of rows, of shape (count, m, width).

        Without `buckets`, row i goes to bucket i mod `count`.
        """
        rows = self._rows_as(terms.dtype)
        length, width = rows.shape
        if is_sparse(rows):
            # Each row moves to its bucket's copy of the columns, so one product gives all sums.
            places = np.arange(length) % count if buckets is None else buckets
            offsets = np.repeat(places * width, np.diff(rows.indptr))
            parts = rows.data.astype(terms.dtype), rows.indices + offsets, rows.indptr
            spread = sparse.csr_array(parts, shape=(length, count * width))
            return (spread.T @ terms.T).reshape(count, width, -1).transpose(0, 2, 1)
        if buckets is not None:
            return _weigh_sorted(terms, rows, count, buckets)
        rounds, rest = divmod(length, count)
        dealt = rounds * count  # the rows in whole rounds
        by_row = np.ascontiguousarray(terms.T)
        left = by_row[:dealt].reshape(rounds, count, len(terms))
        right = rows[:dealt].reshape(rounds, count, width)
        sums = left.transpose(1, 2, 0) @ right.transpose(1, 0, 2)
        sums[:rest] += by_row[dealt:, :, None] * rows[dealt:, None]
        return sums

    def even_powers(self) -> Floats:
        """Return each column's sums of squares and of fourth powers."""
        squares = self.rows * self.rows
        ones = np.ones(self.rows.shape[0])
        return np.array([ones @ squares, ones @ (squares * squares)])

    @cached_property
    def leverages(self) -> Floats:
        """Each row's leverage over the mean, by random projection: good to a factor of about 2."""
        along = self.project(self.probes)
        return np.square(along, out=along).mean(axis=0)

    @cached_property
    def _dense_and_sparse(self) -> tuple[Integers, Floats, Matrix]:
        """The mostly filled columns' indices, their dense values, and the rows without them.

        Products of such columns are far faster dense.
        """
        count, width = self.rows.shape
        is_full = np.bincount(self.rows.indices, minlength=width) > count / 2
        rest = self.rows.copy()
        rest.data[is_full[rest.indices]] = 0
        rest.eliminate_zeros()
        full = np.flatnonzero(is_full)
        return full, self.rows[:, full].toarray(), rest

    def _rows_as(self, dtype: Any) -> Matrix:
        """Return the rows in this precision, unless they are sparse and would gain nothing."""
        if is_sparse(self.rows) or dtype == self.rows.dtype:
            return self.rows
        if np.dtype(dtype) not in self._copies:
            self._copies[np.dtype(dtype)] = self.rows.astype(dtype)
        return self._copies[np.dtype(dtype)]


def _weigh_sorted(terms: Floats, rows: Floats, count: int, buckets: Integers) -> Floats:
    """Return Σ term · row for each bucket of dense rows, by one batched product.

    Each bucket's rows fill a few runs of one length, which are padded with zeros.
    """
    order = np.argsort(buckets.astype(np.uint16), kind="stable")
    sizes = np.bincount(buckets, minlength=count)
    length = 3 * len(buckets) // (2 * count) + 1  # 1.5 times the mean, so most buckets fit one run
    runs = np.maximum(-(-sizes // length), 1)
    firsts = np.cumsum(runs) - runs  # each bucket's first run
    places = np.arange(len(order)) + np.repeat(firsts * length - np.cumsum(sizes) + sizes, sizes)
    chosen = np.full(runs.sum() * length, len(order))  # padding points at the extra row of zeros
    chosen[places] = order
    padded = np.zeros((len(order) + 1, len(terms)), terms.dtype)
    padded[:-1] = terms.T
    by_run = chosen.reshape(-1, length)
    left = padded.take(by_run, axis=0, mode="clip")
    right = rows.take(by_run, axis=0, mode="clip")
    products = left.transpose(0, 2, 1) @ right
    sums = products[firsts]
    for bucket in np.flatnonzero(runs > 1):
        sums[bucket] = products[firsts[bucket] : firsts[bucket] + runs[bucket]].sum(axis=0)
    return sums
