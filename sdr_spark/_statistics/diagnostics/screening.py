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


def screen_features(scan: Scan, survey: Survey, columns: Columns, notes: list[str]) -> Whitening:
    whitening = Whitening.of(survey.moments, columns.inputs.level_spans)

    def names(which: NDArray[np.bool_]) -> str:
        return shorten(_named(np.flatnonzero(which).tolist(), columns))

    varying = whitening.scale > 0
    needed = (varying & ~whitening.aside).sum() + 2
    if survey.num_rows < needed:
        raise InputError(
            f"There are too few rows: {len(varying)} features need at least {needed}, "
            f'and {survey.num_rows} are usable. Give more rows, or use method="ridge".'
        )
    note_constant(whitening.scale, columns, notes)

    rows = _some_rows(survey)
    low, high = np.quantile(rows, [0.02, 0.98], axis=0, method="nearest")
    for _, own in _ramps(columns):  # an extreme value fills one ramp, and leaves the others whole
        high[own] = low[own]
    swamped = (low < high) & (2 * (high - low) < whitening.scale)
    if whitening.dependent.any():
        hidden = whitening.dependent & _independent(rows, high - low, whitening.scale)
        if hidden.any():
            raise InputError(
                f"Some rows are so extreme in {names(swamped | hidden)} at once that rounding "
                "hides all other rows. If those values stand for missing ones, make them null; "
                "otherwise clip them or take logarithms."
            )
    whitening = recover_columns(scan, whitening, survey.moments, rows)
    if whitening.dependent.any():
        notes.append(
            "Set aside as duplicates or linear combinations of earlier features: "
            f"{names(whitening.dependent)}."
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
    if swamped.any():
        notes.append(
            f"A few extreme values hold nearly all the variance of {names(swamped)}, and can "
            "decide the directions. Check them, and consider clipping or a logarithm."
        )
    return whitening


def note_constant(scale: Floats, columns: Columns, notes: list[str]) -> None:
    is_constant = scale[: len(scale) - columns.inputs.num_landmarks] == 0
    for _, own in _ramps(columns):
        is_constant[own] = is_constant[own].all()
    names = shorten(_named(np.flatnonzero(is_constant).tolist(), columns))
    if not scale.any():
        raise InputError(f"Every feature is constant: {names}. Give some that vary.")
    if names:
        notes.append(f"Set aside as constant: {names}.")


def restrict(scan: Scan, survey: Survey, whole: Whitening, aside: NDArray[np.bool_]) -> Whitening:
    """The whitening of only some features."""
    whitening = Whitening.of(survey.moments, whole.levels, aside)
    return recover_columns(scan, whitening, survey.moments, _some_rows(survey))


def _ramps(columns: Columns) -> Iterator[tuple[str, range]]:
    """The name and the ramps of each column that has several."""
    if (inputs := columns.inputs).kernel != "linear" or (columns.adjusters and inputs.described):
        for column, span in zip(inputs.columns, inputs.spans, strict=True):
            if column.num_numbers > 1:
                yield column.name, range(span.start, span.start + column.num_numbers)


def _named(features: Iterable[int], columns: Columns) -> list[str]:
    """Ramps go by their column, which is what the user can change."""
    names = {j: repr(columns.features[j]) for j in features}
    for name, own in _ramps(columns):
        among = [j for j in own if j in names]
        names |= dict.fromkeys(among, "part of " * (len(among) < len(own)) + repr(name))
    return list(dict.fromkeys(names.values()))


def _between_columns(groups: list[Integers], columns: Columns) -> list[list[int]]:
    """Groups of the same columns' ramps become one. That a column's own are alike does no harm."""
    firsts = {j: own.start for _, own in _ramps(columns) for j in own}
    merged: dict[frozenset[int], list[int]] = defaultdict(list)
    for group in groups:
        merged[frozenset(firsts.get(j, j) for j in group.tolist())] += group.tolist()
    return [group for owners, group in merged.items() if len(owners) > 1]


def _some_rows(survey: Survey) -> Floats:
    return as_dense(survey.sample.features[: max(2000, 2 * len(survey.moments.mean))])


def _independent(rows: Floats, ranges: Floats, scale: Floats) -> NDArray[np.bool_]:
    """The features with a vast scale that are no combination of earlier ones in ordinary rows."""
    vast = (ranges > 0) & (scale > 1e3 * ranges)
    ordinary = rows[(np.abs(rows - np.median(rows, axis=0)) <= 10 * ranges)[:, vast].all(axis=1)]
    if not vast.any() or not len(ordinary):
        return np.zeros_like(vast)
    return vast & Whitening.of(Moments.of(ordinary, np.ones(len(ordinary)))).matrix.any(axis=1)
