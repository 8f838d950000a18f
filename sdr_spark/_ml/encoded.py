"""A DataFrame's columns as those of an encoding: their kinds, and where their values are."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from sdr_spark._inputs.kinds import require_codes
from sdr_spark._ml.columns import Source, Vectors
from sdr_spark._result import sql
from sdr_spark._statistics.encoding.columns import Column
from sdr_spark._wording import listed
from sdr_spark.errors import InputError


def describe_columns(
    sources: Mapping[str, Source], categorical: Sequence[str]
) -> tuple[Column, ...]:
    chosen, columns = _among(categorical, list(sources)), []
    for name, source in sources.items():
        holds = source.holds("featuresCols")
        if holds == "number":
            columns.append(_of_numbers(name, source.nominal().get(0), name in chosen))
        elif holds == "time" and name not in chosen:
            columns.append(Column(name, "time"))
        elif holds == "time":
            raise InputError(f"{name!r} in categoricalCols is a time. Format it as text first.")
        else:
            columns.append(Column(name, "category"))
    return tuple(columns)


def describe_slots(vectors: Vectors, width: int, categorical: Sequence[str]) -> tuple[Column, ...]:
    names, nominal = vectors.names(width), vectors.nominal()
    chosen = _among(categorical, names)
    return tuple(_of_numbers(name, nominal.get(j), name in chosen) for j, name in enumerate(names))


def locate(column: Column, source: Source) -> sql.Source:
    """Refuses values that cannot be what the column held in the fit."""
    takes = "text" if column.is_category and not column.labels else column.kind
    if source.field.dataType.simpleString() == "void":
        return sql.Source("NULL", "number")
    holds = source.holds("featuresCols")
    if column.kind == "time" and holds != "time":
        raise InputError(
            f"The column {source.name!r} has the type {source.field.dataType.simpleString()}, but "
            "held dates or time stamps in the fit. Cast it to one of those."
        )
    if holds == "number" and column.is_category:
        require_codes(column)
    elif holds != takes:
        source.require_number("featuresCols")
    check_labels(column, source.nominal().get(0))
    return sql.Source(source.sql, holds)


def for_engine(column: Column, source: Source) -> str:
    """SQL for a double, or for a category's text."""
    holds = locate(column, source).holds
    if holds == "time":
        return sql.SPARK.as_days(source.sql)
    # A double cannot hold every long code.
    is_exact = column.is_category and source.field.dataType.simpleString() == "bigint"
    if holds == "text" or is_exact:
        return sql.SPARK.as_text(source.sql)
    return sql.SPARK.as_number(source.sql)


def check_labels(column: Column, attribute: Mapping[str, Any] | None) -> None:
    labels = (attribute or {}).get("vals", ())
    for code, (now, then) in enumerate(zip(labels, column.labels, strict=False)):
        if now != then and "__unknown" not in (now, then):
            raise InputError(
                f"The code {code} of {column.name!r} stands for {now!r}, but stood for {then!r} "
                "in the fit. Use the indexer that was fitted with the model, or fit on the text."
            )


def _of_numbers(name: str, attribute: Mapping[str, Any] | None, is_chosen: bool) -> Column:
    labels = tuple((attribute or {}).get("vals", ()))
    # Two codes are as good as their indicator.
    is_nominal = attribute is not None and (len(labels) or attribute.get("num_vals", 3)) > 2
    if is_chosen or is_nominal:
        return Column(name, "category", is_coded=True, labels=labels)
    return Column(name)


def _among(categorical: Sequence[str], names: Sequence[str]) -> set[str]:
    spellings = {name.lower(): name for name in names} | {name: name for name in names}
    found = {name: spellings.get(name) or spellings.get(name.lower()) for name in categorical}
    if strangers := [name for name, own in found.items() if own is None]:
        raise InputError(
            f"categoricalCols names {listed(strangers)}, which the features lack. Add it to them, "
            f"or choose from {listed(names)}."
        )
    return set(filter(None, found.values()))
