"""Features in memory as a matrix of floats. A pandas table is known by its `columns`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdr_spark._statistics.rows.blocks import Floats
from sdr_spark.errors import InputError


def default_names(width: int, stem: str = "x") -> tuple[str, ...]:
    """Names for features that have none. The brackets mark them as positions."""
    return tuple(f"{stem}[{j}]" for j in range(width))


def are_positions(names: tuple[str, ...]) -> bool:
    return names == default_names(len(names), names[0].removesuffix("[0]"))


def column_names(table: Any) -> tuple[str, ...]:
    names = tuple(map(str, table.columns))
    require_distinct(names)
    return names


def require_distinct(names: Sequence[str]) -> None:
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise InputError(f"The feature {repeated!r} appears more than once. Give each once.")


def feature_matrix(X: Any, names: tuple[str, ...] | None = None) -> Floats:
    """X as an (n, p) array, without a copy where it is one. `names` are the features expected."""
    if hasattr(X, "sparkSession"):
        raise InputError("X is a Spark DataFrame. Use PrincipalSVM and its model for those.")
    if hasattr(X, "columns"):
        matrix = _from_table(X, names)
    else:
        matrix = as_floats(X.toarray() if hasattr(X, "toarray") else X, "X")
    if matrix.ndim != 2:
        raise InputError(
            f"X must have one row for each observation and one column for each feature, but its "
            f"shape is {matrix.shape}. Reshape it to two dimensions."
        )
    if names is not None and matrix.shape[1] != len(names):
        raise InputError(
            f"X has {matrix.shape[1]} columns, but the reduction was fitted on {len(names)}. "
            "Give the same features in the same order."
        )
    return matrix


def as_floats(values: Any, name: str) -> Floats:
    """Numbers as floats, with NaN for any kind of missing value."""
    try:
        if isinstance(values, list | tuple):
            values = np.array(values, dtype=float)
        if getattr(getattr(values, "dtype", None), "kind", "") in ("c", "m", "M", "S", "U"):
            raise TypeError(f"its type is {values.dtype}")
        if hasattr(values, "isna") and values.isna().any():
            values = values.astype(object).where(values.notna(), np.nan)
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must hold numbers, in rows of equal length ({error}). "
            "Convert or encode it, or leave it out."
        ) from None


def _from_table(table: Any, names: tuple[str, ...] | None) -> Floats:
    present = column_names(table)
    if names is None or (are_positions(names) and not set(names) <= set(present)):
        names = present
    missing = [name for name in names if name not in present]
    if missing:
        raise InputError(
            f"X lacks the columns {missing}, on which the reduction was fitted. Add them, or "
            "pass an array to match features by position."
        )
    matrix = np.empty((len(table), len(names)), order="F")
    for j, name in enumerate(names):
        matrix[:, j] = as_floats(table[table.columns[present.index(name)]], f"The column {name!r}")
    return matrix
