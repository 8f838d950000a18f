"""A table or matrix in memory as the columns of an encoding, and back."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sdr_spark._inputs.kinds import (
    as_days,
    as_levels,
    describe,
    require_all_digits,
    require_codes,
    require_days,
)
from sdr_spark._inputs.matrices import column_floats, feature_matrix, match_columns
from sdr_spark._inputs.names import default_names
from sdr_spark._inputs.tables import column_names, is_table, named_columns, require_in_memory
from sdr_spark._statistics.encoding.columns import Column, Encoding, plain_columns
from sdr_spark._statistics.encoding.kinds import Seen, choose_kind
from sdr_spark._statistics.encoding.ramps import without_kernel
from sdr_spark._statistics.numerics.matrices import Floats, Matrix, as_dense
from sdr_spark._statistics.rows.blocks import Texts
from sdr_spark._wording import callers_level, listed
from sdr_spark.errors import FitWarning, InputError

_ROWS_TO_DOUBT = 20


def describe_columns(X: Any, categorical: Iterable[str | int] | None) -> Sequence[Column]:
    """The names and kinds of the columns of a table, or of a matrix of two dimensions."""
    names = column_names(X) if is_table(X) else default_names(X.shape[1])
    if categorical is not None and (isinstance(categorical, str) or not np.iterable(categorical)):
        raise InputError(f"categorical must be a list of columns, but is {categorical!r}.")
    chosen = {_find(key, names) for key in (() if categorical is None else categorical)}
    if is_table(X):
        return tuple(describe(name, v, name in chosen) for name, v in named_columns(X).items())
    if _holds_objects(X):
        table = pd.DataFrame(X, columns=names)
        return tuple(
            Column(n)
            if n not in chosen and _holds_numbers(table[n])
            else describe(n, table[n], n in chosen)
            for n in names
        )
    if not chosen:
        return plain_columns(names)
    return tuple(choose_kind(name, Seen("number", name in chosen)) for name in names)


def read_columns(X: Any, encoding: Encoding) -> tuple[Matrix, Texts]:
    """One number for each column of each row. A column that is not used is not read, and is 0."""
    require_in_memory(X, "X")
    columns, names = encoding.columns, encoding.names
    if not encoding.described:
        return feature_matrix(X, names), {}
    if not is_table(X):
        # As floats, long codes would lose their last digits.
        is_whole = isinstance(X, np.ndarray) and X.dtype.kind in "iu"
        is_mixed = any(column.kind != "number" for column in columns)
        if is_mixed and (is_whole or _holds_objects(X)) and np.shape(X)[1:] == (len(names),):
            X = pd.DataFrame(X, columns=names)
        else:
            return _numeric(feature_matrix(X, names), encoding), {}
    given = match_columns(X, names, [column.name for column in columns if column.used])
    matrix, texts = np.zeros((len(X), len(columns)), order="F"), {}
    for j, column in enumerate(columns):
        values, holder = given.get(column.name), f"The column {column.name!r}"
        if not column.used:
            continue
        if column.kind == "time":
            matrix[:, j] = as_days(values, column.name)
        elif column.is_category and not column.labels:
            matrix[:, j], texts[j] = as_levels(values, column)
            _warn_if_all_new(column, matrix[:, j], texts[j])
        else:
            matrix[:, j] = column_floats(values, holder)
    return matrix, texts


def as_table(features: Matrix, encoding: Encoding) -> pd.DataFrame:
    """Rows that have these features. One rare level stands for all of them, and times are days."""
    table: dict[str, Any] = {}
    encoding, features = without_kernel(encoding, features)
    for column, span in zip(encoding.columns, encoding.spans, strict=True):
        own = features[:, span]
        if column.is_category and column.parts:
            pool = [next(iter(column.rare), "(rare)")] * column.has_pool
            levels = np.array([*column.levels, *pool, None], dtype=object)[
                np.ravel(own.argmax(axis=1))
            ]
            table[column.name] = pd.to_numeric(levels, errors="coerce") if column.labels else levels
        elif column.parts:
            own = as_dense(own)
            table[column.name] = np.where(column.has_gap & (own[:, -1] > 0), np.nan, own[:, 0])
    return pd.DataFrame(table)


def _find(key: Any, names: Sequence[str]) -> str:
    if str(key) in names:
        return str(key)
    if isinstance(key, Integral) and not isinstance(key, bool) and 0 <= int(key) < len(names):
        return names[int(key)]
    raise InputError(
        f"categorical holds {key!r}, which is no column's name or position. The columns are "
        f"{listed(names)}."
    )


def _holds_objects(X: Any) -> bool:
    return isinstance(X, list | tuple) or (isinstance(X, np.ndarray) and X.dtype.kind in "OUM")


def _holds_numbers(values: pd.Series) -> bool:
    try:
        column_floats(values, "")
    except InputError:
        return False
    return True


def _warn_if_all_new(column: Column, places: Floats, levels: Any) -> None:
    """Then they are more likely the old ones in another spelling."""
    is_ample = column.levels and np.isfinite(places).sum() >= _ROWS_TO_DOUBT
    if is_ample and not any(column.level_of(level) in column.places for level in levels):
        warnings.warn(
            f"No value of {column.name!r} is a level of the fit: it has {levels[0]!r}, where the "
            f"fit had {column.levels[0]!r}. Check its type and spelling.",
            FitWarning,
            stacklevel=callers_level(),
        )


def _numeric(matrix: Matrix, encoding: Encoding) -> Matrix:
    for j, column in enumerate(encoding.columns):
        if column.used and column.is_category:
            require_codes(column)
            if column.needs_all_digits:
                require_all_digits(column, as_dense(matrix[:, [j]]))
        elif column.used and column.kind == "time":
            require_days(as_dense(matrix[:, [j]]), f"The column {column.name!r}")
    used = np.array([column.used for column in encoding.columns])
    if used.all():
        return matrix
    if isinstance(matrix, np.ndarray):
        return np.where(used, matrix, 0)
    values = np.where(used[matrix.indices], matrix.data, 0)
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)
