"""The lines that a summary, a report or a picture shows: columns, with levels beneath them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdr_spark._result.curves import Curve, Shape, curves_of, shape_of, widest_ranges
from sdr_spark._statistics.encoding.positions import MOST_LISTED
from sdr_spark._statistics.estimate import Estimate, Evidence, encoding_of, gives, method_of
from sdr_spark._statistics.numerics.matrices import Floats, Integers
from sdr_spark._wording import format_p_value

# A standardised direction has variance 1, so a larger loading per standard deviation must cancel.
_OUTSIZED = 3
_MANY_COLUMNS = 50  # past which a table of the most important says little of any one direction
_MOST_EVIDENCE = 20


@dataclass(frozen=True)
class Line:
    """NaN stands for what the line, or the method, does not have."""

    name: str
    is_column: bool  # or else it stands beneath one
    importance: float = np.nan
    p_value: float = np.nan
    loadings: Floats | None = None  # (k,)
    errors: Floats | None = None
    outsized: NDArray[np.bool_] | None = None  # (k,), large only for being nearly a duplicate
    alone: float = np.nan
    shapes: tuple[Shape, ...] = ()  # (k,), in place of loadings for a column of several ramps


class Loading(NamedTuple):
    position: int
    name: str
    value: float  # per standard deviation


class Ends(NamedTuple):
    """A direction's strongest features of each sign, the strongest first."""

    positive: list[Loading]
    negative: list[Loading]


def outline(r: Estimate, most_columns: int, most_levels: int) -> list[list[Line]]:
    """The lines of each of the most important columns, in that order.

    A number's loadings are per standard deviation, and a level's or a gap's for a row that has it.
    """
    encoding, importances, groups = encoding_of(r), _feature_importances(r), []
    curves = curves_of(r)
    widest = widest_ranges(curves, r.k)

    def outsized(feature: int) -> NDArray[np.bool_]:
        reach = np.abs(r.basis[feature]) + np.nan_to_num(r.basis_errors[feature])
        return (reach * r.scale[feature] > _OUTSIZED) & has_scaled_scores(r)

    for j in ranked_columns(r, most_columns):
        alone = np.nan if r.explained_alone is None else r.explained_alone[j]
        column = encoding.columns[j]
        span = encoding.spans[j] if encoding.described else slice(j, j + 1)
        features = list(range(span.start, span.stop))
        parts = dict(zip(features, column.parts, strict=True))
        head = Line(column.name, True, r.column_importances[j], r.column_p_values[j], alone=alone)
        if not has_loadings(r):
            groups.append([head])
            continue
        if j in curves and column.num_numbers > 1:
            has_errors = r.curve_errors is not None
            shapes = (shape_of(curves[j], d, has_errors, widest[d]) for d in range(r.k))
            head = replace(head, shapes=tuple(shapes))
        elif column.used and not column.is_category:
            own = features.pop(0)
            loadings, errors = (a[own] * r.scale[own] for a in (r.basis, r.basis_errors))
            head = replace(head, loadings=loadings, errors=errors, outsized=outsized(own))
        features.sort(key=lambda i: -importances[i])
        lines = [head]
        if j in curves:
            lines += _gap_lines(curves[j])
        elif column.used:
            lines += [
                Line(
                    parts[i][1:],
                    False,
                    np.nan,
                    r.p_values[i],
                    r.basis[i],
                    r.basis_errors[i],
                    outsized(i),
                )
                for i in features[:most_levels]
            ]
            if len(features) > most_levels:
                lines.append(Line(f"and {len(features) - most_levels:,} more", False))
        groups.append(lines)
    return groups


def ranked_columns(r: Estimate, most: int) -> list[int]:
    """The places of the most important columns, in that order. Under a limit, only those chosen."""
    encoding, by_column = encoding_of(r), r.column_importances
    if not gives(r, "importances"):
        importances = _feature_importances(r)
        by_column = np.array([importances[span].sum() for span in encoding.spans])
    if r.selection:
        by_column = np.where([column.used for column in encoding.columns], by_column, np.nan)
    elif has_many_columns(r) and r.encoding is None:
        by_column = np.where(r.scale > 0, by_column, np.nan)
    return [int(j) for j in largest(by_column, most)]


def _feature_importances(r: Estimate) -> Floats:
    if gives(r, "importances"):
        return r.importances
    return np.asarray(((r.basis * r.scale[:, None]) ** 2).sum(axis=1))


def _gap_lines(curve: Curve) -> list[Line]:
    """The gap's own loading and p-value are against the filled-in value, not the average row."""
    if not curve.column.has_gap:
        return []
    return [Line("(missing)", False, loadings=curve.gap, errors=curve.gap_errors)]


def ends(r: Estimate, directions: int, most: int) -> list[Ends]:
    """Of each of the first directions, with up to `most` features at an end."""
    varying, found = np.flatnonzero(r.scale), []
    for direction in range(min(r.k, directions)):
        loadings = r.basis[varying, direction] * r.scale[varying]
        sides = (
            [
                Loading(int(varying[j]), r.feature_names[varying[j]], float(loadings[j]))
                for j in largest(sign * loadings, most)
                if sign * loadings[j] > 0
            ]
            for sign in (1, -1)
        )
        found.append(Ends(*sides))
    return found


def largest(values: Floats, count: int) -> Integers:
    """The places of the largest values, falling, without sorting the rest. NaN is left out."""
    places = np.flatnonzero(~np.isnan(values))
    if len(places) > count:
        known = values[places]
        least = np.partition(known, -count)[-count]
        places = np.append(places[known > least], places[known == least][:count])
    return places[np.argsort(-values[places], kind="stable")[:count]]


def has_many_columns(r: Estimate) -> bool:
    return len(r.selection or r.columns) > _MANY_COLUMNS


def has_ends(r: Estimate) -> bool:
    """Whether to list each direction's strongest features. One ramp or landmark says little."""
    return has_many_columns(r) and r.kernel == "linear"


def has_loadings(r: Estimate) -> bool:
    """A column acts through the landmarks too, so its own features' loadings would mislead."""
    return r.kernel != "rbf"


def has_scaled_scores(r: Estimate) -> bool:
    """Whether the scores have variance 1, and the figures beside them are of these directions."""
    return r.standardization or method_of(r).always_scales_scores


def has_borrowed_errors(r: Estimate) -> bool:
    """Whether the errors and p-values are those of a second method, as this one has none."""
    return "basis_errors" in method_of(r).lacks and gives(r, "basis_errors")


def listed_evidence(r: Estimate, count: int) -> list[Evidence | None]:
    """The first `count` entries. If they are many, None stands for those in the middle."""
    entries = r.evidence[:count]
    if len(entries) <= _MOST_EVIDENCE:
        return list(entries)
    return [*entries[: _MOST_EVIDENCE // 2], None, *entries[r.k - 1 :]]


def line_cells(r: Estimate, line: Line, share: Callable[[float], str]) -> dict[str, str]:
    """By heading, the figures beside a line's loadings, as far as the method gives them."""
    cells = {}
    if gives(r, "column_importances"):
        cells["importance"] = share(line.importance) if np.isfinite(line.importance) else ""
    if has_alone(r):
        cells["alone"] = share(line.alone) if np.isfinite(line.alone) else ""
    if gives(r, "column_p_values"):
        cells["p-value"] = format_p_value(line.p_value) if np.isfinite(line.p_value) else ""
    return cells


def has_alone(r: Estimate) -> bool:
    return r.explained_alone is not None and bool(
        np.isfinite(r.explained_alone[:MOST_LISTED]).any()
    )


def strongest_alone(r: Estimate) -> list[tuple[str, float]]:
    """Up to three columns and what each explains alone, if that is 1% or more."""
    if r.explained_alone is None:
        return []
    best = largest(r.explained_alone, 3)
    return [(r.columns[j], r.explained_alone[j]) for j in best if r.explained_alone[j] >= 0.01]


def noun(r: Estimate) -> str:
    """What the lines are of."""
    is_plain = r.encoding is None or r.columns == r.feature_names
    return "feature" if is_plain and r.kernel == "linear" else "column"
