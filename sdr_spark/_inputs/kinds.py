"""Columns in memory that are not plain numbers: text, categories and times, by way of Arrow."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from datetime import date
from decimal import Decimal
from numbers import Integral, Number
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sdr_spark._inputs.matrices import as_floats
from sdr_spark._inputs.tables import decoded, is_arrow_column, is_category, is_polars_column
from sdr_spark._statistics.encoding.columns import Column, not_utf8
from sdr_spark._statistics.encoding.kinds import Seen, choose_kind
from sdr_spark._statistics.encoding.spelling import (
    ISO_TIME,
    LONG,
    ZONE,
    is_long,
    level_name,
    time_name,
)
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark.errors import InputError

_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


def describe(name: str, values: Any, is_categorical: bool) -> Column:
    """What kind of column these values make."""
    if _is_number(values):
        return choose_kind(name, Seen("number", is_categorical))
    column = as_arrow(values, name)
    holds = "time" if _is_time(column) else "text" if _is_text(column) else "number"
    seen = Seen(holds, is_categorical, is_category(values))
    if seen.needs_reading:
        seen = _read_text(column, seen)
    elif seen.is_nominal and holds == "number":
        codes = as_floats(column.drop_null().unique(), f"The column {name!r}")
        # As numbers, two long codes might be equal.
        seen = replace(seen, num_codes=None if _has_long(codes) else len(codes))
    return choose_kind(name, seen)


def as_days(values: Any, name: str) -> Floats:
    """Since 1970 in UTC, where a time stamp with no zone is taken to be. Numbers are days."""
    holder = f"The column {name!r}"
    if not _is_number(values):
        column = as_arrow(values, name)
        if _is_text(column) and (parsed := _parse_times(column)) is not None:
            column = parsed
        if _is_time(column):
            ticks, nanoseconds = _ticks(column)
            return as_floats(ticks, holder) / (86_400e9 / nanoseconds)
    with suppress(InputError):
        return require_days(as_floats(values, holder), holder)
    raise _not_a_time(holder)


def require_days(numbers: Floats, name: str) -> Floats:
    """Seconds since 1970, or 20241231, would be days after the year 9999."""
    if (np.abs(numbers[np.isfinite(numbers)]) > 3e6).any():
        raise _not_a_time(name)
    return numbers


def as_levels(values: Any, column: Column) -> tuple[Floats, Any]:
    """Each row's place among the levels, NaN if it is missing; and those levels."""
    name = f"The column {column.name!r}"
    try:
        encoded = as_arrow(values, column.name).dictionary_encode()
    except pa.ArrowException as error:
        raise InputError(
            f"{name} must hold one text or number in a row to be a category ({error})."
        ) from None
    places, levels = as_floats(encoded.indices, name), encoded.dictionary
    if _is_text(levels):
        return places, levels.to_numpy(zero_copy_only=False)
    if _is_time(levels):
        return places, np.array(_time_levels(levels, column), dtype=object)
    if "binary" in str(levels.type):
        raise InputError(f"{name} holds bytes. Decode it to text, or leave it out.")
    codes = levels.to_pylist()
    if any(isinstance(code, Number) and _level(code) for code in codes):
        require_codes(column)
    if pa.types.is_floating(levels.type):
        require_all_digits(column, as_floats(levels, name))
    # 0.0 and -0.0 are one level, and NaN is none.
    merged, names = pd.factorize(np.array(list(map(_level, codes)), dtype=object))
    merged = np.append(np.where(merged < 0, np.nan, merged), np.nan)
    return merged[np.nan_to_num(places, nan=-1).astype(int)], names


def require_codes(column: Column) -> None:
    """For a category that is given numbers."""
    if not column.takes_numbers:
        example = next(level for level in column.levels if level not in column.by_code)
        raise InputError(
            f"The column {column.name!r} holds numbers, but in the fit it held text, such as "
            f"{example!r}. Give it as it was spelled then."
        )


def require_all_digits(column: Column, doubles: Floats) -> None:
    if column.needs_all_digits and _has_long(doubles):
        raise InputError(lost_digits(column))


def lost_digits(column: Column) -> str:
    return (
        f"The column {column.name!r} holds floats, which lose the last digits of codes such as "
        f"{next(filter(is_long, column.by_code))}. Read it as integers, decimals or text."
    )


def _has_long(numbers: Floats) -> bool:
    return bool((np.abs(numbers[np.isfinite(numbers)]) >= LONG).any())


def _not_a_time(name: str) -> InputError:
    return InputError(
        f"{name} held dates or time stamps in the fit. Convert it to one of those, or to text "
        "such as 2024-12-31."
    )


def _ticks(times: pa.Array) -> tuple[pa.Array, int]:
    """Whole numbers since 1970, and the nanoseconds in each."""
    if pa.types.is_date(times.type):
        return times.cast("date32").cast("int32"), 86_400 * 10**9
    return times.cast("int64"), _NANOSECONDS[times.type.unit]


def _time_levels(times: pa.Array, column: Column) -> list[str]:
    if column.places and not column.by_instant:  # among words, times were spelled by `str`
        return list(map(str, times.to_pylist()))
    ticks, nanoseconds = _ticks(times)
    return [time_name(tick * nanoseconds) for tick in ticks.to_pylist()]


def _parse_times(text: pa.Array) -> pa.Array | None:
    """None unless all of it is dates and time stamps of ISO 8601."""
    for part in text[:100], text:  # most text shows a word at once
        if pc.any(pc.invert(pc.match_substring_regex(part, f"^{ISO_TIME}$"))).as_py():
            return None
    text = pc.replace_substring_regex(text, "([.][0-9]{6})[0-9]+", r"\1")
    has_zone, null = pc.match_substring_regex(text, f"{ZONE}$"), pa.scalar(None, text.type)
    try:
        instants = pc.if_else(has_zone, text, null).cast(pa.timestamp("us", "UTC"))
        clocks = pc.if_else(has_zone, null, text).cast(pa.timestamp("us"))
    except pa.ArrowInvalid:  # as for 30 February
        return None
    return pc.coalesce(instants.cast(clocks.type), clocks)


def _level(value: Any) -> str | None:
    value = value.item() if isinstance(value, np.generic) else value
    if pd.isna(value) is True or (isinstance(value, float) and np.isinf(value)):
        return None
    return level_name(value)


def _is_number(values: Any) -> bool:
    """Known without a copy."""
    kind = getattr(values, "dtype", None)
    if is_polars_column(values):
        return bool(values.dtype.is_numeric())
    return isinstance(kind, np.dtype) and kind.kind in "biufc"


def as_arrow(values: Any, name: str) -> pa.Array:
    if is_polars_column(values):
        values = values.to_arrow()
    elif isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        known, codes = values.cat.categories, values.cat.codes.to_numpy()
        kinds = Number | np.bool_, date
        if not any(all(isinstance(value, kind) for value in known) for kind in kinds):
            known = known.map(_level)
        return as_arrow(pd.Series(known), name).take(pa.array(codes, mask=codes < 0))
    elif isinstance(getattr(values, "dtype", None), pd.IntervalDtype):
        return pa.array(map(_level, values), pa.large_string())
    elif not is_arrow_column(values):
        try:
            values = pa.array(values, from_pandas=True)
        except UnicodeError as error:
            raise not_utf8(name, error) from None
        except (pa.ArrowException, OverflowError, TypeError):  # a mixture, or sparse
            return _from_objects(values, name)
    values = decoded(values)
    if _is_text(values):
        try:
            values = values.cast(pa.large_string())
            values.validate(full=True)
        except pa.ArrowInvalid as error:
            raise not_utf8(name, error) from None
    return values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values


def _from_objects(values: Any, name: str) -> pa.Array:
    items = list(values)
    if any(isinstance(item, str | pd.Interval) for item in items):
        try:
            return pa.array(map(_level, items), pa.large_string())
        except UnicodeError as error:
            raise not_utf8(name, error) from None
    if any(isinstance(item, Integral) and abs(int(item)) >= LONG for item in items):
        with suppress(ArithmeticError, pa.ArrowException):  # beyond 76 digits, or no numbers
            return pa.array([level and Decimal(level) for level in map(_level, items)])
    return pa.array(as_floats(values, f"The column {name!r}"))


def _is_text(column: Any) -> bool:
    return str(column.type) in ("string", "large_string", "string_view")


def _is_time(column: pa.Array) -> bool:
    return bool(pa.types.is_timestamp(column.type) or pa.types.is_date(column.type))


def _read_text(column: pa.Array, seen: Seen) -> Seen:
    try:
        for part in column[:100], column:  # most text shows a word at once
            numbers = np.array(part.drop_null().to_pylist(), dtype=float)
    except ValueError:
        return replace(seen, has_word=True, has_non_date=_parse_times(column) is None)
    return replace(seen, has_fraction=bool((numbers[np.isfinite(numbers)] % 1 != 0).any()))
