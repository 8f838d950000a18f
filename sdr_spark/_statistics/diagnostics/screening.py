"""Which features a fit can use, and what the user must hear about the others."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from sdr_spark._statistics.data.collinear import near_copies, recover_columns
from sdr_spark._statistics.data.first_pass import Survey
from sdr_spark._statistics.data.moments import Moments, Whitening
from sdr_spark._statistics.data.roles import Columns
from sdr_spark._statistics.numerics.matrices import Floats, Integers, as_dense
from sdr_spark._statistics.rows.scan import Scan
from sdr_spark._wording import shorten
from sdr_spark.errors import InputError

_EXTREME = 0.02  # the share of the rows at either end of a feature that count as extreme
_ROWS = 2000  # of the pilot, which show a feature's usual range
# A standard deviation of so many usual ranges is vast, and a row within so many is ordinary.
_VAST, _ORDINARY = 1e3, 10


def whiten_features(scan: Scan, survey: Survey, columns: Columns) -> Whitening:
    """Return the whitening, or refuse too few rows, or values so extreme as to hide all others."""
    whitening = Whitening.of(survey.moments, columns.inputs.level_spans)
    if survey.num_rows < (needed := rows_needed(whitening)):
        raise InputError(
            f"There are too few rows: {len(whitening.scale)} features need at least {needed}, "
            f'and {survey.num_rows} are usable. Give more rows, or use method="ridge".'
        )
    require_variation(whitening.scale, columns)
    rows = _first_rows(survey)
    if whitening.dependent.any():
        ranges = _usual_ranges(rows, columns)
        hidden = whitening.dependent & _independent(rows, ranges, whitening.scale)
        if hidden.any():
            names = _names(_is_swamped(ranges, whitening.scale) | hidden, columns)
            raise InputError(
                f"Some rows are so extreme in {names} at once that rounding "
                "hides all other rows. If those values stand for missing ones, make them null; "
                "otherwise clip them or take logarithms."
            )
    return recover_columns(scan, whitening, survey.moments, rows)


def rows_needed(whitening: Whitening) -> int:
    """Return the fewest rows that leave a residual, after the features and an intercept."""
    return int(np.count_nonzero((whitening.scale > 0) & ~whitening.aside)) + 2


def require_variation(scale: Floats, columns: Columns) -> None:
    if not scale.any():
        names = _names(_is_constant(scale, columns), columns)
        raise InputError(f"Every feature is constant: {names}. Give some that vary.")


def describe_constant(scale: Floats, columns: Columns) -> list[str]:
    is_constant = _is_constant(scale, columns)
    if columns.inputs.described:  # an update does not read the columns that are not used
        is_constant &= ~columns.inputs.unused_features[: len(is_constant)]
    names = _names(is_constant, columns)
    return [f"Set aside as constant: {names}."] if names else []


def describe_collinear(whitening: Whitening, columns: Columns) -> list[str]:
    """Describe the features that others determine, wholly or nearly."""
    notes = []
    if whitening.dependent.any():
        notes.append(
            "Set aside as duplicates or linear combinations of earlier features: "
            f"{_names(whitening.dependent, columns)}."
        )
    adjusters = len(columns.adjusters.feature_names) if columns.adjusters else 0  # no loadings
    copies = [group for group in near_copies(whitening) if group.max() >= adjusters]
    if groups := _between_columns(copies, columns):
        named = (f"({shorten(_named(group, columns))})" for group in groups)
        notes.append(
            f"Nearly duplicates or linear combinations of each other: {shorten(named, 4)}. Each "
            "can stand in for the others, so their loadings are large and cancel, and their "
            "importances and p-values understate them. The projection is not harmed. To read "
            "them, leave one out, or replace it by its difference from the others."
        )
    return notes


def describe_extremes(survey: Survey, columns: Columns) -> list[str]:
    swamped = _is_swamped(_usual_ranges(_first_rows(survey), columns), survey.moments.scale)
    if not swamped.any():
        return []
    return [
        f"A few extreme values hold nearly all the variance of {_names(swamped, columns)}, and can "
        "decide the directions. Check them, and consider clipping or a logarithm."
    ]


def restrict(scan: Scan, survey: Survey, whole: Whitening, aside: NDArray[np.bool_]) -> Whitening:
    """Return the whitening of the features that are not set `aside`."""
    whitening = Whitening.of(survey.moments, whole.levels, aside)
    return recover_columns(scan, whitening, survey.moments, _first_rows(survey))


def _is_constant(scale: Floats, columns: Columns) -> NDArray[np.bool_]:
    """Mark the constant features. A ramp counts only if its whole column is constant."""
    is_constant = scale[: len(scale) - columns.inputs.num_landmarks] == 0
    for _, ramps in _ramps(columns):
        is_constant[ramps] = is_constant[ramps].all()
    return is_constant


def _usual_ranges(rows: Floats, columns: Columns) -> Floats:
    """Return each feature's range without its most extreme rows."""
    low, high = np.quantile(rows, [_EXTREME, 1 - _EXTREME], axis=0, method="nearest")
    for _, ramps in _ramps(columns):  # an extreme value fills one ramp, and leaves the others whole
        high[ramps] = low[ramps]
    return high - low


def _is_swamped(ranges: Floats, scale: Floats) -> NDArray[np.bool_]:
    """Mark the features whose standard deviation dwarfs their usual range."""
    return (ranges > 0) & (2 * ranges < scale)


def _names(is_named: NDArray[np.bool_], columns: Columns) -> str:
    return shorten(_named(np.flatnonzero(is_named).tolist(), columns))


def _ramps(columns: Columns) -> Iterator[tuple[str, range]]:
    """Yield the name and the ramps of each column that has several."""
    if (inputs := columns.inputs).kernel != "linear" or (columns.adjusters and inputs.described):
        for column, span in zip(inputs.columns, inputs.spans, strict=True):
            if column.num_numbers > 1:
                yield column.name, range(span.start, span.start + column.num_numbers)


def _named(features: Iterable[int], columns: Columns) -> list[str]:
    """Name the features. Ramps go by their column, which is what the user can change."""
    names = {j: repr(columns.features[j]) for j in features}
    for name, ramps in _ramps(columns):
        among = [j for j in ramps if j in names]
        names |= dict.fromkeys(
            among, repr(name) if len(among) == len(ramps) else f"part of {name!r}"
        )
    return list(dict.fromkeys(names.values()))


def _between_columns(groups: list[Integers], columns: Columns) -> list[list[int]]:
    """Merge groups of the same columns' ramps, and drop the harmless ones within a column."""
    firsts = {j: ramps.start for _, ramps in _ramps(columns) for j in ramps}
    merged: dict[frozenset[int], list[int]] = defaultdict(list)
    for group in groups:
        merged[frozenset(firsts.get(j, j) for j in group.tolist())] += group.tolist()
    return [group for owners, group in merged.items() if len(owners) > 1]


def _first_rows(survey: Survey) -> Floats:
    return as_dense(survey.sample.features[: max(_ROWS, 2 * len(survey.moments.mean))])


def _independent(rows: Floats, ranges: Floats, scale: Floats) -> NDArray[np.bool_]:
    """Mark the features of vast scale that are no combination of earlier ones in ordinary rows."""
    vast = (ranges > 0) & (scale > _VAST * ranges)
    is_near = np.abs(rows - np.median(rows, axis=0)) <= _ORDINARY * ranges
    ordinary = rows[is_near[:, vast].all(axis=1)]
    if not vast.any() or not len(ordinary):
        return np.zeros_like(vast)
    return vast & Whitening.of(Moments.of(ordinary, np.ones(len(ordinary)))).matrix.any(axis=1)
