"""Features as a dense array or as SciPy's compressed rows, and the few things that differ."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import get_lapack_funcs

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.int64]
Matrix = Any  # (n, p): Floats, or a csr_array of floats without duplicate entries

SPARSE_SHARE = 1 / 8  # with more of its entries filled, a matrix is faster dense
_ROUNDING = 1e-10  # an eigenvalue of the unit vectors' Gram matrix below this is taken as zero


def is_sparse(matrix: Matrix) -> bool:
    return not isinstance(matrix, np.ndarray)


def as_dense(matrix: Matrix) -> Floats:
    return matrix.toarray() if is_sparse(matrix) else matrix


def is_one_hot(matrix: Matrix) -> bool:
    """Return whether the features are the levels of one category."""
    return matrix.shape[1] > 1 and bool((matrix != 0).sum(axis=1).max() == 1)


def fastest_form(matrix: Matrix) -> Matrix:
    """Return the matrix, made dense if it is too full to gain from being sparse."""
    is_full = is_sparse(matrix) and matrix.nnz > SPARSE_SHARE * np.prod(matrix.shape, dtype=float)
    return matrix.toarray() if is_full else matrix


def take_rows(matrix: Matrix, rows: slice | Integers) -> Matrix:
    """Return the chosen rows of the matrix."""
    # `take` is the faster, but would first copy a matrix that is not stored row by row.
    if not isinstance(rows, slice) and not is_sparse(matrix) and matrix.flags.c_contiguous:
        return matrix.take(rows, axis=0)
    return matrix[rows]


def each_column(matrix: Matrix) -> Iterator[Floats]:
    """Yield the columns one at a time, each dense and contiguous."""
    if not is_sparse(matrix):
        yield from np.ascontiguousarray(matrix.T)
        return
    by_column = matrix.tocsc()
    for start, stop in pairwise(by_column.indptr):
        values = np.zeros(matrix.shape[0])
        values[by_column.indices[start:stop]] = by_column.data[start:stop]
        yield values


def stack(matrices: Sequence[Matrix]) -> Matrix:
    """Join matrices one below another. The result is sparse if any of them is."""
    if not any(map(is_sparse, matrices)):
        return np.concatenate(matrices)
    return sparse.csr_array(sparse.vstack(list(map(sparse.csr_array, matrices)), format="csr"))


def beside(left: Matrix, right: Matrix) -> Matrix:
    """Join two matrices side by side. The result is sparse if `right` is."""
    if not is_sparse(right):
        return np.hstack([as_dense(left), right])
    return sparse.csr_array(sparse.hstack([sparse.csr_array(left), right], format="csr"))


def non_finite_entries(matrix: Matrix) -> tuple[Integers, Integers]:
    """Return the row and the column of each NaN and infinity."""
    finite = np.isfinite(matrix.data if is_sparse(matrix) else matrix)
    if finite.all():
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    places = np.flatnonzero(~finite)
    if is_sparse(matrix):
        return np.searchsorted(matrix.indptr, places, side="right") - 1, matrix.indices[places]
    return np.divmod(places, matrix.shape[1])


def equal_rows(first: Matrix, second: Matrix) -> NDArray[np.bool_]:
    """Return whether each row of `first` equals the same row of `second`."""
    differences = first != second
    return np.diff(differences.indptr) == 0 if is_sparse(first) else ~differences.any(axis=1)


def minus_row(matrix: Matrix, row: Floats) -> Matrix:
    """Return a new matrix, less `row` in every row. A sparse one fills where `row` is not zero."""
    if not is_sparse(matrix):
        return matrix - row
    if not row.any():
        return matrix.copy()
    return matrix - sparse.csr_array(np.ones((matrix.shape[0], 1))) @ sparse.csr_array(row[None])


def scaled(matrix: Matrix, factors: Floats, dtype: Any = float) -> Matrix:
    """Return a new matrix, with each column multiplied by its factor."""
    if not is_sparse(matrix):
        return np.multiply(matrix, factors, out=np.empty(matrix.shape, dtype), casting="same_kind")
    values = (matrix.data * factors[matrix.indices]).astype(dtype, copy=False)
    return sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def sum_by(keys: Integers, count: int, matrix: Matrix, weights: Floats) -> Matrix:
    """Return the weighted sum of the rows that have each key, of shape (count, p).

    `keys` are (n,), or (m, n) if each row has m of them. Sparse rows give sparse sums.
    """
    weights, keys, rows = map(np.ravel, np.broadcast_arrays(weights, keys, np.arange(len(weights))))
    return sparse.csr_array((weights, (keys, rows)), shape=(count, matrix.shape[0])) @ matrix


def centred_product(matrix: Matrix, mean: Floats, scale: Floats, right: Floats) -> Floats:
    """Return (matrix - mean) @ right.

    A sparse matrix is not filled in, and a column that is far from zero loses no digits.
    """
    if not is_sparse(matrix):
        return (matrix - mean) @ right
    shift = large_means(mean, scale)
    return minus_row(matrix, shift) @ right - (mean - shift) @ right


def large_means(mean: Floats, scale: Floats) -> Floats:
    """Return the means that exceed their column's standard deviation, and 0 for the others.

    Such a column is over half filled already, so centring it costs a sparse matrix little.
    """
    return np.where(np.abs(mean) > scale, mean, 0)


def weigh(terms: Floats, matrix: Matrix) -> Floats:
    """Return terms @ matrix."""
    # NumPy's `@` holds the interpreter's lock when its result is small, and `dot` does not.
    return terms @ matrix if is_sparse(matrix) else np.dot(terms, matrix)


def gram(matrix: Matrix, weights: Floats, dtype: Any = float) -> Floats:
    """Return Σ weight · row rowᵀ, as a dense array. Rows of weight zero cost nothing."""
    rows = np.flatnonzero(weights > 0)
    roots = np.sqrt(weights[rows])
    if is_sparse(matrix):
        weighted = matrix[rows]
        weighted.data *= np.repeat(roots, np.diff(weighted.indptr))
        return (weighted.T @ weighted).toarray().T.astype(dtype, copy=False)
    weighted = matrix.take(rows, axis=0).astype(dtype, copy=False)
    weighted *= roots.astype(dtype)[:, None]
    return np.dot(weighted.T, weighted)


def orthonormal(vectors: Floats) -> Floats:
    """Return an orthonormal basis for the span of columns that are no longer than 1."""
    variances, axes = np.linalg.eigh(vectors.T @ vectors)
    nonzero = variances > _ROUNDING
    return vectors @ (axes[:, nonzero] / np.sqrt(variances[nonzero]))


def packed(symmetric: Floats) -> Floats:
    """Return one triangle of a symmetric matrix as a vector, at half the size."""
    by_column = symmetric if symmetric.flags.f_contiguous else symmetric.T
    return get_lapack_funcs("trttp", [symmetric])(by_column)[0]


def unpacked(triangle: Floats) -> Floats:
    """Return the symmetric matrix that `packed` made this triangle of."""
    upper = get_lapack_funcs("tpttr", [triangle])(int(np.sqrt(2 * len(triangle))), triangle)[0]
    whole = upper + upper.T
    np.fill_diagonal(whole, np.diag(upper))
    return whole
