"""Fitting on arrays and tables in memory, with no JVM."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sdr_spark._engines.memory import MemoryEngine
from sdr_spark._engines.threads import share_cores
from sdr_spark._inputs.labels import as_numbers, as_series, as_texts, holds_bins, holds_text
from sdr_spark._inputs.matrices import as_floats, feature_matrix
from sdr_spark._inputs.names import default_names
from sdr_spark._inputs.tables import (
    category_error,
    column_names,
    is_category,
    is_table,
    named_columns,
    require_in_memory,
)
from sdr_spark._result.reduction import Reduction
from sdr_spark._statistics.fit import fit
from sdr_spark._statistics.options import MAX_CLASSES, Options
from sdr_spark._statistics.rows.blocks import Block, text_code
from sdr_spark._statistics.rows.matrices import Floats
from sdr_spark._statistics.survey.first_pass import Columns
from sdr_spark.errors import InputError


def fit_arrays(
    X: Any,
    y: Any,
    k: int | None = None,
    *,
    sample_weight: Any = None,
    method: str = Options.method,
    family: str = Options.family,
    num_slices: int = Options.num_slices,
    splits: Sequence[float] | None = None,
    num_batches: int | None = None,
    cost: float | None = None,
    bandwidth: float | None = None,
    max_iter: int | None = None,
    tol: float = Options.tol,
    schedule: str = Options.schedule,
    standardization: bool = Options.standardization,
    k_criterion: str = Options.k_criterion,
    handle_invalid: str = Options.handle_invalid,
    max_driver_rows: int = Options.max_driver_rows,
    seed: int = Options.seed,
    aggregation_depth: int = Options.aggregation_depth,
) -> Reduction:
    """Find the `k` combinations of the columns of X that carry the information about y.

    X is an (n, p) array or a pandas, polars or Arrow table, and y holds n numbers, booleans,
    texts or categories. Rows are matched by position. The options are the Params of
    `PrincipalSVM`, in snake_case.

    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(5000, 4))
    >>> reduction = fit_arrays(X, np.exp(X[:, 2] + 0.3 * X[:, 0]), k=1)
    >>> reduction.feature_names[reduction.importances.argmax()]
    'x[2]'
    >>> reduction.transform(X).shape
    (5000, 1)
    """
    given = dict(locals())
    options = Options(**{name: given[name] for name in given.keys() - {"X", "y", "sample_weight"}})
    _check_features(X, options)
    features = feature_matrix(X)
    count, width = features.shape
    _check_order(y, "y", X)
    label = as_series(y, "y", count)
    if holds_bins(label) and (family == "sliced" or label.nunique() > MAX_CLASSES):
        label = pd.Series(as_numbers(label, "y"), name=label.name)
    labels, label_names = _encode(label)
    weights: Floats = np.ones(count)
    if sample_weight is not None:
        _check_order(sample_weight, "sample_weight", X)
        weights = as_floats(as_series(sample_weight, "sample_weight", count), "sample_weight")
    columns = Columns(
        features=column_names(X) if is_table(X) else default_names(width),
        label=str(label.name),
        weight="sample_weight",
        text_label=bool(label_names),
        nominal_label=is_category(label),
    )
    rows = Block(features, labels, weights, np.arange(count, dtype=np.int64), label_names)
    with share_cores(width):
        return Reduction(**vars(fit(MemoryEngine(rows), columns, options).estimate))


def _check_features(X: Any, options: Options) -> None:
    """Refuse what can be refused before X is copied."""
    require_in_memory(X, "X")
    if is_table(X):
        options.check_width(len(X.columns))
        for name, column in named_columns(X).items():
            if is_category(column) and not _is_two_numbers(column):
                raise category_error(name)
    elif len(getattr(X, "shape", ())) == 2:
        options.check_width(X.shape[1])


def _is_two_numbers(column: Any) -> bool:
    """Two codes are as good as an indicator."""
    try:
        values = as_floats(column, "")
    except InputError:
        return False
    return len(np.unique(values[np.isfinite(values)])) <= 2


def _check_order(values: Any, name: str, X: Any) -> None:
    if not isinstance(X, pd.DataFrame) or not isinstance(values, pd.Series | pd.DataFrame):
        return
    index = values.index
    differs = len(index) == len(X) and not index.equals(X.index)
    if differs and index.is_unique and index.isin(X.index).all():
        raise InputError(
            f"{name} has the index of X in another order, and rows are matched by position. "
            f"Use {name}.loc[X.index] to align them, or {name}.to_numpy() to keep the order."
        )


def _encode(label: pd.Series) -> tuple[Floats, dict[float, str]]:
    """The label as numbers, and the text behind each if it is text."""
    if not holds_text(label):
        return as_floats(label, f"The label {label.name!r}"), {}
    places, names = as_texts(label)
    codes = [text_code(name) for name in names]
    return np.array([*codes, np.nan])[places], dict(zip(codes, names, strict=True))
