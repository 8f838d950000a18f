"""The fields of a wide result, in a size that follows the features that occur. A stored format.

an array with a row for each feature  {"shape"} if it is all NaN, else
                                      {"shape", "places", "rows"}: the rows that are not zero
feature_names                         {"runs"}: each a name, or [before, first, count, after]
                                      for names that differ by a rising number
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sdr_spark._statistics.encoding.positions import MOST_LISTED, Positions
from sdr_spark._statistics.estimate import BY_FEATURE
from sdr_spark._statistics.numerics.matrices import Floats, Integers

_BY_COLUMN = ("column_importances", "column_p_values")
_NUMBERED = re.compile(r"(?s)(.*?)(0|[1-9][0-9]{0,8})(\]?)")


def compact(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Up to MOST_LISTED features, nothing changes."""
    own = dict(fields)
    if len(own["feature_names"]) <= MOST_LISTED:
        return own
    if own["encoding"] is None:  # then they repeat the features' figures
        own |= dict.fromkeys(_BY_COLUMN)
    for name in (*BY_FEATURE, *_BY_COLUMN):
        if own[name] is not None:
            own[name] = _compact_array(own[name])
    return own | {"feature_names": {"runs": _runs(own["feature_names"])}}


def expand(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `compact`."""
    own = dict(fields)
    for name in (*BY_FEATURE, *_BY_COLUMN):
        if isinstance(own.get(name), dict):
            own[name] = _expand_array(**own[name])
    if isinstance(own["feature_names"], dict):
        own["feature_names"] = _names(own["feature_names"]["runs"])
    return own


def filled_rows(array: Floats) -> Integers:
    """The places of the rows that are not all zero."""
    return np.flatnonzero(array.reshape(len(array), -1).any(axis=1))


def _compact_array(array: Floats) -> dict[str, Any]:
    shape = list(array.shape)
    if np.isnan(array.flat[0]) and (not any(array.strides) or np.isnan(array).all()):
        return {"shape": shape}
    places = filled_rows(array)
    return {"shape": shape, "places": places.astype(np.int32), "rows": array[places]}


def _expand_array(shape: list[int], places: Any = None, rows: Any = None) -> Floats:
    if places is None:
        return np.broadcast_to(np.nan, shape)
    array = np.zeros(shape)  # whose untouched pages take no memory
    array[places] = rows
    array.flags.writeable = False
    return array


def _runs(names: Sequence[str]) -> list[Any]:
    """VectorAssembler names every slot of a hashed vector: tf_0, tf_1, ..."""
    if isinstance(names, Positions):
        return [[f"{names.stem}[", 0, len(names), "]"]]
    runs: list[Any] = []
    following = None
    for name in names:
        if name == following:
            runs[-1][2] += 1
        elif parts := _NUMBERED.fullmatch(name):
            runs.append([parts[1], int(parts[2]), 1, parts[3]])
        else:
            runs.append(name)
            following = None
            continue
        before, first, count, after = runs[-1]
        following = f"{before}{first + count}{after}"
    return [run if isinstance(run, str) or run[2] > 1 else next(_spelled(run)) for run in runs]


def _names(runs: list[Any]) -> Sequence[str]:
    match runs:
        case [[before, 0, count, "]"]] if before.endswith("["):
            return Positions(before[:-1], count)
    return tuple(name for run in runs for name in _spelled(run))


def _spelled(run: Any) -> Iterator[str]:
    if isinstance(run, str):
        return iter([run])
    before, first, count, after = run
    return (f"{before}{number}{after}" for number in range(first, first + count))
