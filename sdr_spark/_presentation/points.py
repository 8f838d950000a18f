"""The rows that a picture or a report shows: a seeded sample, projected, with its labels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sdr_spark._inputs.tables import is_arrow_table, require_in_memory
from sdr_spark._presentation.given_labels import decode_labels, has_label, read_labels
from sdr_spark._result.reduction import Reduction
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark.errors import InputError

MAX_POINTS = 3000
_NEARLY_ALL = 0.995  # rounding may part a few rows from their copies


@dataclass(frozen=True)
class Points:
    projection: Floats  # (n, k)
    labels: Floats  # as `read_labels` gives them
    is_held_out: bool = False  # whether directions fitted without these rows scored them
    replaces_given: bool = False  # whether they stand in for training rows that the user gave


def require_reduction(reduction: object) -> None:
    if not isinstance(reduction, Reduction):
        raise InputError(
            f"Expected a Reduction, but got {type(reduction).__name__}. Pass model.reduction, "
            "or what fit_arrays or load_reduction returned."
        )


def draw_points(reduction: Reduction, X: Any, y: Any, max_points: int, seed: int) -> Points:
    """At most `max_points` random rows, less those with a missing or infinite value.

    The fit's held-out rows, if it has any, stand in for no rows and for its training rows.
    """
    require_reduction(reduction)
    if (X is None) != (y is None):
        raise InputError("Give both X and y, or neither.")
    if max_points < 1:
        raise InputError(f"max_points must be at least 1, but is {max_points}.")
    if X is None:
        return _held_out(reduction, max_points, seed)
    if hasattr(X, "sparkSession"):
        raise InputError(
            "X is a Spark DataFrame, and pictures need rows in memory. Pass *model.sample, "
            "or a small sample from toPandas()."
        )
    require_in_memory(X, "X")
    # Arrow cannot take rows from every type of column that may lie beside the features.
    is_whole = is_arrow_table(X) or len(getattr(X, "shape", ())) != 2
    whole = reduction.transform(X) if is_whole else None
    labels = read_labels(reduction, y, X.shape[0] if whole is None else len(whole))
    if _are_training_rows(reduction, X, labels):
        return replace(_held_out(reduction, max_points, seed), replaces_given=True)
    rows = _some(np.flatnonzero(has_label(labels)), max_points, seed)
    projection = reduction.transform(_take(X, rows)) if whole is None else whole[rows]
    usable = np.isfinite(projection).all(axis=1)
    if not usable.any():
        raise InputError("No row drawn from X and y is complete. Give rows without NaN.")
    return Points(projection[usable], labels[rows][usable])


def points_of_label(points: Points, place: int) -> Points:
    """Of several labels, the rows that have this one."""
    known = np.isfinite(points.labels[:, place])
    return replace(points, projection=points.projection[known], labels=points.labels[known, place])


def class_names(reduction: Reduction) -> list[str]:
    return [name if isinstance(name, str) else f"{name:.15g}" for name in reduction.classes]


def _some(rows: Any, most: int, seed: int) -> Any:
    if len(rows) <= most:
        return rows
    return np.sort(np.random.default_rng(seed).choice(rows, most, replace=False))


def _held_out(reduction: Reduction, max_points: int, seed: int) -> Points:
    if (held_out := reduction.held_out) is None:
        raise InputError(
            "Give X and y, or *model.sample: this reduction has no held-out rows to draw. Only a "
            "ridge fit has them, and not after loading, slim() or update()."
        )
    rows = _some(np.arange(len(held_out.labels)), max_points, seed)
    return Points(held_out.scores[rows], decode_labels(reduction, held_out.labels[rows]), True)


def _are_training_rows(reduction: Reduction, X: Any, labels: Floats) -> bool:
    """Whether, by score and label, the rows hold all of the fit's sample, or it holds them all."""
    trained = reduction.held_out and reduction.held_out.trained
    if trained is None or has_label(labels).sum() > 2 * reduction.num_rows + reduction.num_skipped:
        return False

    def tally(scores: Floats, labels: Floats) -> pd.Series:
        table = pd.DataFrame(np.column_stack([scores.round(6) + 0.0, labels]))
        # A count would drop the rows that lack one of several labels.
        return table[has_label(labels) & ~np.isnan(scores)].fillna(np.inf).value_counts()

    first = replace(reduction, basis=reduction.basis[:, :1])
    given = tally(first.transform(X)[:, 0], labels)
    codes = trained[:, 1:] if labels.ndim > 1 else trained[:, 1]
    known = tally(trained[:, 0], decode_labels(reduction, codes))
    # Where rows repeat, as in a table of a few levels, new rows match too. Their number must tell.
    if len(known) < len(trained) / 2 and given.sum() not in (len(trained), reduction.num_rows):
        return False
    shared = np.minimum(known, given.reindex(known.index, fill_value=0)).sum()
    return bool(shared >= _NEARLY_ALL * min(given.sum(), len(trained)) > 0)


def _take(X: Any, rows: Any) -> Any:
    if hasattr(X, "iloc"):
        return X.iloc[rows]
    return X.tocsr()[rows] if hasattr(X, "tocsr") else X[rows]
