"""Telling a text label that is a quantity, such as "47 EUR", from one that has classes."""

from __future__ import annotations

import re
from collections.abc import Collection

from sdr_spark.errors import InputError

# Only a currency may stand before the number, since "A12" and "Room 12" are classes.
_QUANTITY = re.compile(
    r"[-+\u2212]?(?P<before>[A-Z]{0,2}[$£¥\u20a0-\u20bf]|(?:EUR|USD|GBP|CHF|JPY|CNY|INR|CAD|AUD))?"
    r"\s*[-+\u2212]?[.,]?\d(?:[\d.,'\s]*\d)?(?:[eE][-+]?\d+)?\s*(?P<after>\D{1,12}[23]?)?"
)


def refuse_quantities(label: str, names: Collection[str]) -> None:
    """Name the cause why a label cannot be fitted, if it is that most values share a unit."""
    by_unit: dict[str, list[str]] = {}
    for name in map(str, names):
        if match := _QUANTITY.fullmatch(name.strip()):
            by_unit.setdefault(match["before"] or match["after"] or "", []).append(name)
    for unit, examples in by_unit.items():
        if 2 * len(examples) > len(names):
            what = f"numbers with the unit {unit!r}" if unit else "numbers"
            remedy = "Remove the unit and store" if unit else "Store"
            raise InputError(
                f"The label {label!r} is text that holds {what}, such as {min(examples)!r}. "
                f"{remedy} it as a number. As text it is taken for classes, which have no order. "
                'If it does hold classes, use family="multiclass".'
            )
