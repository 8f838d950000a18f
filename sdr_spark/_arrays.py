"""Fitting on NumPy arrays and pandas tables, with no JVM."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sdr_spark._engines.memory import MemoryEngine
from sdr_spark._engines.threads import share_cores
from sdr_spark._matrices import as_floats, column_names, default_names, feature_matrix
from sdr_spark._result.reduction import Reduction
from sdr_spark._statistics.fit import fit
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.rows.blocks import Block, Floats, text_code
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

    X is an (n, p) array or pandas table, and y holds n numbers, booleans, texts or categories.
    Rows are matched by position. The options are the Params of `PrincipalSVM`, in snake_case.

    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(5000, 4))
    >>> reduction = fit_arrays(X, np.exp(X[:, 2] + 0.1 * X[:, 0] ** 3), k=1)
    >>> reduction.feature_names[reduction.importances.argmax()]
    'x[2]'
    >>> reduction.transform(X).shape
    (5000, 1)
    """
    given = dict(locals())
    options = Options(**{name: given[name] for name in given.keys() - {"X", "y", "sample_weight"}})
    if len(getattr(X, "shape", ())) == 2:
        options.check_width(X.shape[1])
    features = feature_matrix(X)
    count, width = features.shape
    label = _series(y, "y", X)
    labels, label_names = _encode(label)
    weights: Floats = np.ones(count)
    if sample_weight is not None:
        weights = as_floats(_series(sample_weight, "sample_weight", X), "sample_weight")
    columns = Columns(
        features=column_names(X) if hasattr(X, "columns") else default_names(width),
        label=str(label.name),
        weight="sample_weight",
        text_label=bool(label_names),
        nominal_label=isinstance(label.dtype, pd.CategoricalDtype),
    )
    rows = Block(features, labels, weights, np.arange(count, dtype=np.int64), label_names)
    with share_cores(width) as workers:
        return Reduction(**vars(fit(MemoryEngine(rows, workers), columns, options).estimate))


def _series(values: Any, name: str, X: Any) -> pd.Series:
    """One value for each row of X."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    elif isinstance(values, np.ndarray) and values.shape[1:] == (1,):
        values = values[:, 0]
    count = X.shape[0] if hasattr(X, "shape") else len(X)
    if np.shape(values) != (count,):
        raise InputError(
            f"{name} must hold one value for each of the {count:,} rows of X, but its shape is "
            f"{np.shape(values)}."
        )
    if not isinstance(values, pd.Series):
        return pd.Series(values, name=name, dtype=None if count else float)
    differs = isinstance(X, pd.DataFrame) and not values.index.equals(X.index)
    if differs and values.index.is_unique and values.index.isin(X.index).all():
        raise InputError(
            f"{name} has the index of X in another order, and rows are matched by position. "
            f"Use {name}.loc[X.index] to align them, or {name}.to_numpy() to keep the order."
        )
    return values if values.name is not None else values.rename(name)


def _encode(label: pd.Series) -> tuple[Floats, dict[float, str]]:
    """The label as numbers, and the text behind each if it is text."""
    if label.dtype.kind in "OSU":
        places, values = pd.factorize(label)
        if any(isinstance(value, str | bytes) for value in values):
            names = [str(value) for value in values]
            codes = [text_code(name) for name in names]
            return np.array([*codes, np.nan])[places], dict(zip(codes, names, strict=True))
    return as_floats(label, f"The label {label.name!r}"), {}
