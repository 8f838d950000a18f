"""A DataFrame's columns as those of an encoding: their kinds, and where their values are."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from pyspark.sql import DataFrame

from sdr_spark._inputs.kinds import lost_digits, require_codes
from sdr_spark._ml.columns import Source, Vectors
from sdr_spark._ml.spelling import as_amount, as_days, read_texts, time_as_level, without_long
from sdr_spark._result import sql
from sdr_spark._statistics.diagnostics.refusals import MOST_DESCRIBED
from sdr_spark._statistics.encoding.columns import Column, plain_columns
from sdr_spark._statistics.encoding.kinds import Seen, choose_kind
from sdr_spark._statistics.encoding.spelling import as_instant
from sdr_spark._wording import callers_level, listed
from sdr_spark.errors import FitWarning, InputError


def describe_columns(
    frame: DataFrame,
    sources: Mapping[str, Source],
    categorical: Sequence[str],
    param: str = "featuresCols",
) -> tuple[Column, ...]:
    chosen = _among(categorical, list(sources))
    seen = {
        name: _seen(source.holds(param), source.nominal().get(0), name in chosen)
        for name, source in sources.items()
    }
    columns = tuple(choose_kind(*pair) for pair in read_texts(frame, sources, seen).items())
    # The schema shows the user no number or time there.
    texts = [column for column in columns if seen[column.name].holds == "text"]
    for kind, note in ("number", amounts_note), ("time", _dates_note):
        if names := [column.name for column in texts if column.kind == kind]:
            warnings.warn(note(names, "categoricalCols"), FitWarning, stacklevel=callers_level())
    return columns


def amounts_note(names: Sequence[str], option: str) -> str:
    return (
        f"Read as numbers, since all their text is numbers and some have fractions: "
        f"{listed(names, 8)}. If one holds codes, name it in {option}."
    )


def _dates_note(names: Sequence[str], option: str) -> str:
    return (
        f"Read as times, since all their text is dates or time stamps: {listed(names, 8)}. "
        f"For a level of each value, name the column in {option}."
    )


def describe_slots(vectors: Vectors, width: int, categorical: Sequence[str]) -> Sequence[Column]:
    names, nominal = vectors.names(width), vectors.nominal()
    marked = (
        choose_kind(names[j], _seen("number", nominal[j], False)) for j in nominal if j < width
    )
    if not (coded := [*categorical, *(column.name for column in marked if column.is_category)]):
        return plain_columns(names)
    if width > MOST_DESCRIBED:
        raise InputError(
            f"{vectors.name!r} has {width:,} slots, and only a vector of up to {MOST_DESCRIBED:,} "
            f"may hold categories as codes: {listed(coded, 8)}. Put those through OneHotEncoder "
            "before they are assembled, and leave categoricalCols unset."
        )
    chosen = _among(categorical, names)
    return tuple(
        choose_kind(name, _seen("number", nominal.get(j), name in chosen))
        for j, name in enumerate(names)
    )


def locate(column: Column, source: Source) -> sql.Source:
    """Refuses values that cannot be what the column held in the fit."""
    takes = "text" if column.is_category and not column.labels else column.kind
    if source.field.dataType.simpleString() == "void":
        return sql.Source("NULL", "number")
    holds = source.holds("featuresCols")
    if (holds, takes) == ("text", "time"):
        return sql.Source(as_days(source), "number")
    if column.kind == "time" and holds != "time":
        raise InputError(
            f"The column {source.name!r} has the type {source.field.dataType.simpleString()}, but "
            "held dates or time stamps in the fit. Cast it to one of those."
        )
    if (holds, takes) == ("text", "number"):
        return sql.Source(as_amount(source), "number")
    if (holds, takes) == ("time", "text"):
        _require_times(column, source)
        return sql.Source(source.sql, "time")
    if holds == "number" and column.is_category:
        require_codes(column)
    elif holds != takes:
        source.require_number("featuresCols")
    check_labels(column, source.nominal().get(0))
    if source.field.dataType.simpleString() in ("float", "double") and column.needs_all_digits:
        return sql.Source(without_long(source, lost_digits(column)), holds)
    return sql.Source(source.sql, holds)


def for_engine(column: Column, source: Source) -> str:
    """SQL for a double, or for a category's text."""
    found, kind = locate(column, source), source.field.dataType.simpleString()
    if found.holds == "time":
        return time_as_level(source) if column.is_category else sql.SPARK.as_days(found.sql)
    # A double cannot hold every long code.
    is_exact = column.is_category and kind.startswith(("bigint", "decimal"))
    if found.holds == "text" or is_exact:
        return sql.SPARK.as_text(found.sql)
    return sql.SPARK.as_number(found.sql)


def check_labels(column: Column, attribute: Mapping[str, Any] | None) -> None:
    labels = (attribute or {}).get("vals", ())
    for code, (now, then) in enumerate(zip(labels, column.labels, strict=False)):
        if now != then and "__unknown" not in (now, then):
            raise InputError(
                f"The code {code} of {column.name!r} stands for {now!r}, but stood for {then!r} "
                "in the fit. Use the indexer that was fitted with the model, or fit on the text."
            )


def _require_times(column: Column, source: Source) -> None:
    """Among other text, every time would pass for a new level."""
    if column.places and not column.by_instant:
        example = min(column.places, key=lambda level: as_instant(level) is not None)
        raise InputError(
            f"The column {source.name!r} has the type {source.field.dataType.simpleString()}, but "
            f"in the fit its levels were spelled like {example!r}. Format it as such text."
        )


def _seen(holds: str, attribute: Mapping[str, Any] | None, is_named: bool) -> Seen:
    if attribute is None:
        return Seen(holds, is_named)
    labels = tuple(attribute.get("vals", ()))
    return Seen(holds, is_named, True, len(labels) or attribute.get("num_vals"), labels)


def _among(categorical: Sequence[str], names: Sequence[str]) -> set[str]:
    spellings = {name.lower(): name for name in names} | {name: name for name in names}
    found = {name: spellings.get(name) or spellings.get(name.lower()) for name in categorical}
    if strangers := [name for name, own in found.items() if own is None]:
        raise InputError(
            f"categoricalCols names {listed(strangers)}, which the features lack. Add it to them, "
            f"or choose from {listed(names)}."
        )
    return set(filter(None, found.values()))
