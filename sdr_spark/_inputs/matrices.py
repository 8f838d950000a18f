"""Features in memory as a matrix of floats."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from sdr_spark._inputs.names import are_positions, warn_if_partly_renamed
from sdr_spark._inputs.tables import (
    decoded,
    is_arrow_column,
    is_polars_column,
    is_table,
    named_columns,
    require_in_memory,
    struct_fields,
)
from sdr_spark._statistics.encoding.spelling import BOOLEANS
from sdr_spark._statistics.numerics.matrices import Floats, Matrix
from sdr_spark.errors import InputError


def feature_matrix(X: Any, names: Sequence[str] | None = None) -> Matrix:
    """X as an (n, p) array or compressed rows, copied if need be. `names` are those expected."""
    require_in_memory(X, "X")
    if is_table(X):
        matrix = _from_table(X, names)
    elif sparse.issparse(X) and X.ndim == 2:
        matrix = _from_sparse(X)
    else:
        try:
            matrix = as_floats(X.toarray() if hasattr(X, "toarray") else X, "X")
        except InputError as error:
            raise InputError(f"{error} To fit on text, give a table such as a DataFrame.") from None
    if matrix.ndim != 2:
        raise InputError(
            f"X must have one row for each observation and one column for each feature, but its "
            f"shape is {matrix.shape}. Reshape it to two dimensions."
        )
    if names is not None:
        _check_width(matrix.shape[1], names)
    return matrix


def as_floats(values: Any, name: str) -> Floats:
    """Numbers as floats, with NaN for any kind of missing value."""
    try:
        if is_polars_column(values):
            return _from_polars(values)
        return _from_array(_from_arrow(values) if is_arrow_column(values) else values)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise InputError(
            f"{name} must hold numbers, in rows of equal length ({error}). "
            "Convert or encode it, or leave it out."
        ) from None


def column_floats(values: Any, name: str) -> Floats:
    """A boolean is 0 or 1, also where a file has made text of it."""
    try:
        floats = as_floats(values, name)
    except InputError:
        items = decoded(values).to_pylist() if is_arrow_column(values) else list(values)
        if not any(isinstance(item, str) for item in items):
            raise
        floats = as_floats(list(map(_without_boolean, items)), name)
    if floats.ndim != 1:
        raise InputError(f"{name} holds several values in a row. Give each its own column.")
    return floats


def match_columns(table: Any, names: Sequence[str], needed: Sequence[str]) -> dict[str, Any]:
    """A table's `needed` columns, under the `names` that they had in the fit."""
    columns = named_columns(table)
    if are_positions(names) and not set(needed) <= columns.keys():
        _check_width(len(columns), names)
        warn_if_partly_renamed(list(zip(columns, names, strict=True)), "X")
        columns = dict(zip(names, columns.values(), strict=True))
    elif not set(needed) <= columns.keys():
        columns = dict(struct_fields(columns)) | columns
    if missing := [name for name in needed if name not in columns]:
        raise InputError(
            f"X lacks the columns {missing}, on which the reduction was fitted. Add them, or "
            "pass an array to match features by position."
        )
    return {name: columns[name] for name in needed}


def _without_boolean(item: Any) -> Any:
    return BOOLEANS.get(item.strip(" ").lower(), item) if isinstance(item, str) else item


def _check_width(width: int, names: Sequence[str]) -> None:
    if width != len(names):
        raise InputError(
            f"X has {width} columns, but the reduction was fitted on {len(names)}. "
            "Give the same features in the same order."
        )


def _from_sparse(matrix: Any) -> Matrix:
    rows = sparse.csr_array(matrix)
    rows = sparse.csr_array((as_floats(rows.data, "X"), rows.indices, rows.indptr), rows.shape)
    if not rows.has_canonical_format:
        rows = rows.copy()  # the arrays are still the caller's
        rows.sum_duplicates()
    return rows


def _from_polars(column: Any) -> Floats:
    if column.dtype.is_integer():  # NumPy lacks the widest
        column = column.cast(float)
    floats = np.array(column.to_numpy(), dtype=float)
    # A null date arrives as NaT, which NumPy turns into the least of all integers.
    floats[column.is_null().to_numpy()] = np.nan
    return floats


def _from_arrow(column: Any) -> Any:
    column = decoded(column)
    if str(column.type).startswith("date"):  # days, as in polars
        column = column.cast("date32").cast("int32")
    return np.asarray(column)


def _from_array(values: Any) -> Floats:
    if isinstance(values, list | tuple):
        with suppress(TypeError):  # as for pd.NA
            return np.array(values, dtype=float)
        values = np.array(values, dtype=object)
    kind = getattr(getattr(values, "dtype", None), "kind", "")
    if kind in ("c", "m", "M", "S", "U"):
        raise TypeError(f"its type is {values.dtype}")
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    if kind == "O" or hasattr(values, "isna"):
        import pandas as pd  # slow to load, and plain arrays do without

        known = ~np.asarray(pd.isna(values))
        if not known.all():
            floats = np.full(known.shape, np.nan)
            floats[known] = np.asarray(values[known], dtype=float)
            return floats
    return np.asarray(values, dtype=float)


def _from_table(table: Any, names: Sequence[str] | None) -> Floats:
    columns = named_columns(table) if names is None else match_columns(table, names, names)
    matrix = np.empty((len(table), len(columns)), order="F")
    for j, (name, values) in enumerate(columns.items()):
        matrix[:, j] = column_floats(values, f"The column {name!r}")
    return matrix
