"""The one rule that spells a level, whatever the engine or the column's type.

A whole number is all its digits, any other number the shortest text of its double, and a boolean 0
or 1. A time is in UTC, with no zone, and midnight is its date alone. Text is as it is.
"""

from __future__ import annotations

import math
import re
from decimal import Decimal
from typing import Any

import numpy as np

# These patterns mean the same to Python, Java, Arrow and the databases.
DECIMAL = "[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)?"
ZONE = "(Z|[-+][0-9]{2}:[0-9]{2})"
ISO_TIME = (
    "[0-9]{4}-[0-9]{2}-[0-9]{2}([T ][0-9]{2}:[0-9]{2}(:[0-9]{2}([.][0-9]{1,9})?" + ZONE + "?)?)?"
)
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_ANY_DATE = re.compile(
    rf"(?i)\s*(\d{{4}}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d{{4}}|\d\d?/\d\d?/\d\d"
    rf"|(\d\d?[- ]?{_MONTH}|{_MONTH}\.? \d\d?),?[- ]?\d\d(\d\d)?)([T, ].*)?"
)
BOOLEANS = {"false": "0", "true": "1"}
LONG = 2**53  # from here on, several whole numbers share a double


def level_name(value: Any) -> str:
    """Return a value's level. A code is the same as an integer, float, decimal or boolean."""
    if isinstance(value, Decimal):
        value = int(value) if value == value.to_integral_value() else float(value)
    if isinstance(value, int) or (isinstance(value, float) and value.is_integer()):
        return str(int(value))
    return str(value)


def time_name(nanoseconds: int) -> str:
    """Return the level of a time, given in nanoseconds since 1970 in UTC."""
    seconds, rest = divmod(nanoseconds, 10**9)
    fraction = f".{rest:09}".removesuffix("000") if rest else ""
    return f"{np.datetime64(seconds, 's')}{fraction}".replace("T", " ").removesuffix(" 00:00:00")


def as_code(text: str) -> str | None:
    """Return the level of the finite number that the text holds, or None if it holds none."""
    if not re.fullmatch(DECIMAL, text.strip()):
        return None
    number = float(text)
    if not math.isfinite(number):
        return None
    return level_name(number if abs(number) < LONG else Decimal(text))


def as_instant(text: str) -> int | None:
    """Return nanoseconds since 1970, or None unless the text is an ISO 8601 date or time stamp."""
    if not (parts := re.fullmatch(ISO_TIME, text)):
        return None
    try:
        seconds = int(np.datetime64(text[:19], "s").astype(np.int64))
    except ValueError:  # as for 30 February
        return None
    fraction = parts[3] or "."
    zone = parts[4] or "Z"
    if zone != "Z":
        sign, hours, minutes = zone[0], zone[1:3], zone[4:]
        seconds -= int(sign + hours) * 3600 + int(sign + minutes) * 60
    return seconds * 10**9 + int(fraction[1:].ljust(9, "0"))


def looks_like_date(text: str) -> bool:
    """Return whether the text is a date with its day, month and year in any usual order."""
    return bool(_ANY_DATE.fullmatch(text))


def is_long(code: str) -> bool:
    """Return whether the code is so large that other whole numbers share its double."""
    return abs(float(code)) >= LONG


def other_precision(code: str) -> str:
    """Return the code as the other floating-point precision spells it.

    That is 0.1 for the 0.10000000149... that a float of four bytes makes of it, and the reverse.
    """
    number = float(code)
    if number.is_integer():
        return code
    single = np.float32(number)
    widened = float(single)  # 0.10000000149...
    shortest = float(str(single))  # 0.1
    if number == widened:
        return level_name(shortest)
    if number == shortest:
        return level_name(widened)
    return level_name(number)
