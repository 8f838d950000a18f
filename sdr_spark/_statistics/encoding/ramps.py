"""A number as ramps: features that each rise from 0 at one knot to 1 at the next.

A weighted sum of a column's ramps is a piecewise linear curve, flat beyond the outer knots.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from sdr_spark._statistics.encoding.columns import Column, Encoding
from sdr_spark._statistics.numerics.matrices import Floats, Matrix, as_dense, is_sparse


def ramps(values: Floats, knots: Sequence[float]) -> Floats:
    """Return the ramps of one column's values, of shape (n, knots - 1)."""
    return rise(values[:, None], [len(knots) - 1], np.array(knots[:-1]), np.diff(knots))


def rise(values: Floats, counts: Sequence[int], lows: Floats, lengths: Floats) -> Floats:
    """Return the ramps of several columns, of which column j has `counts[j]`.

    Each ramp rises from its entry in `lows` over its entry in `lengths`. A length of 0, or a value
    that is not finite, gives 0.
    """
    risen = np.repeat(np.where(np.isfinite(values), values, -np.inf), counts, axis=1)
    with np.errstate(over="ignore"):
        risen -= np.where(lengths > 0, lows, np.inf)
        risen /= np.where(lengths > 0, lengths, 1)
    return np.clip(risen, 0, 1, out=risen)


def curve_points(column: Column, mean: Floats) -> Floats:
    """Return the column's features less their `mean`: a row for each knot, and one for any fill."""
    fills = [] if column.fill is None else [column.fill]
    points = ramps(np.array([*column.knots, *fills]), column.knots)
    if column.has_gap:
        points = np.column_stack([points, np.arange(len(points)) == len(column.knots)])
    return points - mean


def curve_matrix(encoding: Encoding, mean: Floats) -> Matrix:
    """Return the map from loadings to each curve's heights at its `curve_points`, in order."""
    blocks = [
        curve_points(column, mean[span]) if column.knots else np.zeros((0, len(column.parts)))
        for column, span in zip(encoding.columns, encoding.spans, strict=True)
    ]
    return sparse.csr_array(sparse.block_diag(blocks))


def without_kernel(encoding: Encoding, features: Matrix) -> tuple[Encoding, Matrix]:
    """Return the encoding and rows as the linear kernel has them, clipped to the outer knots."""
    if encoding.kernel == "linear":
        return encoding, features
    columns = tuple(replace(column, knots=()) for column in encoding.columns)
    by_column = features.tocsc() if is_sparse(features) else features
    parts = []
    for column, span in zip(encoding.columns, encoding.spans, strict=True):
        start = span.start
        if column.knots:
            start += column.num_numbers
            # The sum of a value's ramps is its position among the knots.
            risen = as_dense(by_column[:, span.start : start]).sum(axis=1, keepdims=True)
            parts.append(np.interp(risen, np.arange(len(column.knots)), column.knots))
        parts.append(by_column[:, start : span.stop])
    if is_sparse(features):
        joined = sparse.csr_array(sparse.hstack(list(map(sparse.csc_array, parts))))
    else:
        joined = np.hstack(parts)
    return Encoding(columns, encoding.imputes), joined
