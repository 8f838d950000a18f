"""The kind of an input column, from what a front end sees of it."""

from __future__ import annotations

from dataclasses import dataclass

from sdr_spark._statistics.encoding.columns import Column


@dataclass(frozen=True)
class Seen:
    """This is what a front end knows of a column's type and values."""

    holds: str  #: "number", "time" or "text"
    is_named: bool = False  #: whether the user named it as categorical
    is_nominal: bool = False  #: whether its type or metadata calls it a category
    num_codes: int | None = None  #: of a nominal column of numbers, if known
    labels: tuple[str, ...] = ()  #: what the codes 0, 1, ... stand for, if known
    has_word: bool = False  #: whether any of its text is not a number
    has_fraction: bool = False  #: whether any of its text is a finite number that is not whole
    has_non_date: bool = False  #: whether any of its text is not a date or time stamp of ISO 8601

    @property
    def needs_reading(self) -> bool:
        """Whether the last three fields matter. Only they cost a look at the values."""
        return self.holds == "text" and not self.is_named and not self.is_nominal


def choose_kind(name: str, seen: Seen) -> Column:
    """Return the column as a number, a time or a category: see docs/reference/columns.md."""
    if seen.holds == "time":
        return Column(name, "category" if seen.is_named or seen.is_nominal else "time")
    if seen.holds == "text":
        if seen.needs_reading and seen.has_word and not seen.has_non_date:
            return Column(name, "time")
        # Whole numbers are as likely codes, such as 01067. Fractions are not.
        is_amount = seen.needs_reading and seen.has_fraction and not seen.has_word
        return Column(name, "number" if is_amount else "category")
    # Two codes are as good as their indicator.
    if seen.is_named or (seen.is_nominal and (seen.num_codes is None or seen.num_codes > 2)):
        return Column(name, "category", is_coded=True, labels=seen.labels)
    return Column(name)
