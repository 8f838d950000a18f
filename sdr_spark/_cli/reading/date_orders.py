"""Check every cell of the columns of dates, and settle which of day and month comes first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sdr_spark._cli.layout.dates import ORDERS
from sdr_spark._cli.layout.kinds import EXAMPLE_LENGTH, CellOptions
from sdr_spark._cli.reading.cells import filled
from sdr_spark._cli.reading.instants import FIRST_SHORT_YEAR, instant, iso_instant
from sdr_spark._cli.reading.table import column
from sdr_spark.errors import InputError


@dataclass(frozen=True)
class DateOrders:
    by_column: Mapping[str, str] = field(default_factory=dict)  # where one is known
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Evidence:
    """Examples of a column's cells, or None where it has no such cell."""

    no_date: str | None = None  # in any order
    ambiguous: str | None = None  # another date if the month is first than if the day is
    short_year: str | None = None
    against: Mapping[str, str | None] = field(default_factory=dict)  # by order: no date in it

    @property
    def possible(self) -> list[str]:
        """The year is taken to be last if it can be."""
        orders = [order for order in ORDERS if not self.against.get(order)]
        return [order for order in orders if order != "ymd"] or orders


def settle_orders(
    frame: DataFrame, options: CellOptions, fitted: Mapping[str, str], remedy: str
) -> DateOrders:
    """For the text columns of `frame`. `fitted` are the orders in which a fit read them."""
    evidence = _gather(frame, options.missing)
    shown = {own.possible[0] for own in evidence.values() if len(own.possible) == 1}
    orders, notes = {}, []
    for name, own in evidence.items():
        if own.no_date:
            raise InputError(
                f"Column {name!r} holds {own.no_date!r}, which is not a date such as 2024-12-31 or "
                f"2024-12-31 18:30+01:00. Correct it, or pass --missing={own.no_date!r} if it "
                f"marks a missing value{remedy}."
            )
        if order := options.date_order or fitted.get(name):
            _check_given(name, own, order, by_flag=bool(options.date_order))
        elif order := _infer(name, own, shown):
            if own.ambiguous and len(own.possible) > 1:
                notes.append(_assumed(name, own.ambiguous, f"{ORDERS[order]}, like other columns"))
            elif own.short_year and order != "ymd" and not own.against["ymd"]:
                notes.append(_assumed(name, own.short_year, ORDERS[order]))
        if order:
            orders[name] = order
        if own.short_year:
            notes.append(
                f"Took the two-digit years of column {name!r} to lie from {FIRST_SHORT_YEAR} to "
                f"{FIRST_SHORT_YEAR + 99}. If they do not, write them in full."
            )
    return DateOrders(orders, tuple(notes))


def _assumed(name: str, cell: str, reading: str) -> str:
    return f"Read {cell!r} in column {name!r} as {reading}. If that is wrong, pass --date-order."


def _check_given(name: str, evidence: _Evidence, order: str, by_flag: bool) -> None:
    if cell := evidence.against.get(order):
        source = "as --date-order says" if by_flag else "as the fit read this column"
        raise InputError(
            f"Column {name!r} holds {cell!r}, which is no date in the order {ORDERS[order]}, "
            f"{source}. Correct it, or name this file's order with --date-order."
        )


def _infer(name: str, evidence: _Evidence, shown: set[str]) -> str | None:
    """`shown` are the orders that the table's columns prove. None if the order does not matter."""
    possible = evidence.possible
    if not possible:
        raise InputError(
            f"Column {name!r} holds both {evidence.against['mdy']!r} and "
            f"{evidence.against['dmy']!r}, which no one order of day and month explains. "
            "Write its dates alike."
        )
    if len(possible) == 1:
        return possible[0]
    if not evidence.ambiguous:
        return None
    if len(shown) == 1 and shown <= set(possible):
        return next(iter(shown))
    raise InputError(
        f"Column {name!r} holds {evidence.ambiguous!r}, which could begin with the day or with "
        "the month. Name the order: --date-order dmy or --date-order mdy."
    )


def _gather(frame: DataFrame, missing: Sequence[str]) -> dict[str, _Evidence]:
    names, cell = frame.columns, F.col("cell")
    distinct = (
        frame.select(F.posexplode(F.array(*map(column, names))).alias("position", "cell"))
        .where(iso_instant("cell").isNull())
        .distinct()
        .select("position", filled(cell, missing).alias("cell"))
    )
    read = distinct.select("*", *(instant("cell", order).alias(order) for order in ORDERS))
    is_date = F.coalesce(*ORDERS).isNotNull()

    def example(condition: Column) -> Column:
        return F.min(F.when(condition, F.substring(cell, 1, EXAMPLE_LENGTH)))

    rows = read.groupBy("position").agg(
        example(~is_date),
        example(F.col("dmy") != F.col("mdy")),
        # A fraction of a second or an offset may have four digits too.
        example(~cell.rlike("^[^:]*[0-9]{4}")),
        *(example(F.col(order).isNull()) for order in ORDERS),
    )
    evidence = dict.fromkeys(names, _Evidence())
    for position, no_date, ambiguous, short_year, *against in rows.collect():
        by_order = dict(zip(ORDERS, against, strict=True))
        evidence[names[position]] = _Evidence(no_date, ambiguous, short_year, by_order)
    return evidence
