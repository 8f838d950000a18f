"""Count the cells of each kind in a table's text columns, in one pass over all rows."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StringType

from sdr_spark._cli.layout.kinds import (
    EXAMPLE_LENGTH,
    NOT_BARE,
    PATTERNS,
    CellOptions,
    Kind,
    Tallies,
    Tally,
)
from sdr_spark._cli.layout.spelling import is_number
from sdr_spark._cli.reading.bulk.passes import tally_head, tally_on_driver, tally_on_workers
from sdr_spark._cli.reading.cells import Cells, filled
from sdr_spark._cli.reading.delimited import MALFORMED
from sdr_spark._cli.reading.table import Table, column
from sdr_spark.errors import InputError

# Numbers as programs write them, whose kind one match settles: a mark that they hold, which is
# quicker to look for, and their pattern after any minus.
_PLAIN = {
    Kind.POINT: (".", r"(?![1-9][0-9]{0,2}\.[0-9]{3}\z)[0-9]++\.[0-9]++"),
    Kind.EITHER_POINT: (".", r"[1-9][0-9]{0,2}\.[0-9]{3}"),
    Kind.COMMA: (",", r"(?![1-9][0-9]{0,2},[0-9]{3}\z)[0-9]++,[0-9]++"),
    Kind.INTEGER: ("", "[1-9][0-9]{0,14}"),
}


def tally_cells(table: Table, named: Sequence[str], options: CellOptions) -> Cells:
    """Tally the string columns: all of them if the format has no types, else those `named`."""
    names = [
        field.name
        for field in table.frame.schema
        if isinstance(field.dataType, StringType) and (table.untyped or field.name in named)
    ]
    if not names:
        return Cells({}, table.delimiter, options)
    tallies = None
    if table.lines:
        in_arrow = tally_on_workers if table.is_large else tally_on_driver
        tallies = in_arrow(table.lines, names, options.missing)
    in_bulk = table.is_large and tallies is not None
    return Cells(
        tallies or _in_spark(table, names, options.missing), table.delimiter, options, in_bulk
    )


def guess_cells(table: Table, options: CellOptions) -> Cells | None:
    """The cells of a large file's first rows, if the conversion can check the rest against them."""
    if not (table.lines and table.is_large):
        return None
    tallies = tally_head(table.lines[0], table.frame.columns, options.missing)
    if not tallies:
        return None
    cells = Cells(tallies, table.delimiter, options, in_bulk=True, is_guess=True)
    return None if cells.has_close_vote else cells


def _in_spark(table: Table, names: Sequence[str], missing: Sequence[str]) -> Tallies:
    frame = table.frame if table.checked is None else table.checked
    cells = [*map(column, names), F.lit(None) if table.checked is None else F.col(MALFORMED)]
    rows = _tally(frame, cells, missing).collect()
    if not rows:
        raise InputError("The input has no rows below its header.")
    tallies: dict[int, dict[Kind, Tally]] = defaultdict(dict)
    for position, kind, count, bare, seen in sorted(rows, key=lambda row: row[:2]):
        look_up = partial(_first_plain, frame, cells[position], Kind(kind), missing)
        tallies[position][Kind(kind)] = Tally(count, bare, seen, look_up)
    if bad := [tally for kind, tally in tallies[len(names)].items() if kind != Kind.MISSING]:
        raise InputError(
            f"{sum(tally.count for tally in bad):,} row(s) do not have one cell for each column, "
            f"such as {bad[0].example!r}. Correct or delete them. If quoted cells hold line "
            "breaks, pass --multiline; if rows only leave off empty cells at their end, --ragged."
        )
    return {name: tallies[i] for i, name in enumerate(names)}


def _tally(frame: DataFrame, cells: Sequence[Column], missing: Sequence[str]) -> DataFrame:
    """Rows of position, kind, count, whether all are bare, and an example.

    `_kind` is slow, so it sees each distinct cell once, and no plain number. In the first grouping
    no key is null and no sum is text, either of which would cost Spark its fastest hash table.
    """
    cell, plain = F.col("cell"), F.col("plain")
    distinct = (
        # Cells become rows, which keeps the plan small however wide the table is.
        frame.select(F.posexplode(F.array(*cells)).alias("position", "cell"))
        .withColumn("plain", _plain_kind(cell, missing))
        .groupBy("position", "plain", F.coalesce(F.when(plain < 0, cell), F.lit("")).alias("cell"))
        .count()
        .withColumn("plain", F.when(plain >= 0, plain))
    )
    bare = F.coalesce(plain != int(Kind.COMMA), ~cell.rlike(NOT_BARE))
    return (
        distinct.select(
            "position", "plain", "count", bare.alias("bare"), filled(cell, missing).alias("cell")
        )
        .groupBy("position", F.coalesce(plain, _kind(cell)).alias("kind"))
        .agg(F.sum("count"), F.min("bare"), F.min(F.substring("cell", 1, EXAMPLE_LENGTH)))
    )


def _plain_kind(cell: Column, missing: Sequence[str]) -> Column:
    """-1 for all but plain numbers."""
    # Short cells have few distinct values, and letters sort after ":". Neither needs a match.
    kind = F.when(cell.isNull() | (F.octet_length(cell) <= 3) | (cell > ":"), -1)
    if numbers := list(filter(is_number, missing)):
        kind = kind.when(cell.isin(numbers), -1)
    for value, (mark, pattern) in _PLAIN.items():
        kind = kind.when(cell.contains(mark) & cell.rlike(rf"^-?{pattern}\z"), int(value))
    return kind.otherwise(-1)


def _first_plain(frame: DataFrame, cell: Column, kind: Kind, missing: Sequence[str]) -> str:
    found = frame.where(_plain_kind(cell, missing) == int(kind)).select(cell).head(1)
    return found[0][0][:EXAMPLE_LENGTH] if found else ""


def _kind(cell: Column) -> Column:
    kind = F.when(cell.isNull(), int(Kind.MISSING))
    for value, pattern in PATTERNS:
        kind = kind.when(cell.rlike(pattern), int(value))
    return kind.otherwise(int(Kind.WORD))
