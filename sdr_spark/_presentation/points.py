"""The rows that a picture or a report shows: a seeded sample, projected, with its labels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sdr_spark._inputs.labels import as_numbers, as_series, as_texts
from sdr_spark._inputs.matrices import as_floats
from sdr_spark._inputs.tables import is_arrow_table, require_in_memory
from sdr_spark._result.reduction import Reduction
from sdr_spark._statistics.rows.matrices import Floats
from sdr_spark.errors import InputError

MAX_POINTS = 3000


@dataclass(frozen=True)
class Points:
    projection: Floats  # (n, k)
    labels: Floats  # (n,), the label, or its place in the reduction's classes; -1 if not there


def require_reduction(reduction: object) -> None:
    if not isinstance(reduction, Reduction):
        raise InputError(
            f"Expected a Reduction, but got {type(reduction).__name__}. Pass model.reduction, "
            "or what fit_arrays or load_reduction returned."
        )


def draw_points(reduction: Reduction, X: Any, y: Any, max_points: int, seed: int) -> Points:
    """At most `max_points` random rows, less those with a missing or infinite value."""
    require_reduction(reduction)
    if hasattr(X, "sparkSession"):
        raise InputError(
            "X is a Spark DataFrame, and pictures need rows in memory. Pass *model.sample, "
            "or a small sample from toPandas()."
        )
    require_in_memory(X, "X")
    if max_points < 1:
        raise InputError(f"max_points must be at least 1, but is {max_points}.")
    # Arrow cannot take rows from every type of column that may lie beside the features.
    is_whole = is_arrow_table(X) or len(getattr(X, "shape", ())) != 2
    whole = reduction.transform(X) if is_whole else None
    labels = _labels(reduction, y, X.shape[0] if whole is None else len(whole))
    rows = np.flatnonzero(np.isfinite(labels))
    if len(rows) > max_points:
        rows = np.sort(np.random.default_rng(seed).choice(rows, max_points, replace=False))
    projection = reduction.transform(_take(X, rows)) if whole is None else whole[rows]
    usable = np.isfinite(projection).all(axis=1)
    if not usable.any():
        raise InputError("No row drawn from X and y is complete. Give rows without NaN.")
    return Points(projection[usable], labels[rows][usable])


def class_names(reduction: Reduction) -> list[str]:
    return [name if isinstance(name, str) else f"{name:.15g}" for name in reduction.classes]


def _take(X: Any, rows: Any) -> Any:
    if hasattr(X, "iloc"):
        return X.iloc[rows]
    return X.tocsr()[rows] if hasattr(X, "tocsr") else X[rows]


def _labels(reduction: Reduction, y: Any, count: int) -> Floats:
    values = as_series(y, "y", count)
    if not reduction.classes:
        return as_numbers(values, "y")

    found: Any
    if isinstance(reduction.classes[0], str):
        codes, texts = as_texts(values)
        found, missing = np.array([*texts, None], dtype=object)[codes], codes < 0
    else:
        found = as_floats(values, "y")
        missing = ~np.isfinite(found)
    places = pd.Index(reduction.classes).get_indexer(found)
    if (places < 0).all():
        raise InputError(
            f"y holds none of the classes of {reduction.label_name!r}, such as "
            f"{reduction.classes[0]!r}. Give the label as it was given to the fit."
        )
    return np.where(missing, np.nan, places)
