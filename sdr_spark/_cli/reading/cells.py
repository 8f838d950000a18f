"""What the text columns of a table hold, from one pass over all rows, and their numeric values.

Spark's own inference would turn a column with one stray word into text, and a cast would turn
the word into null. Here every cell is accounted for before any is converted.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, partial

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StringType

from sdr_spark._cli.layout.spelling import (
    GROUP_MARKS,
    INFINITY,
    MISSING_WORDS,
    SIGN,
    SPACES,
    is_number,
    number_pattern,
)
from sdr_spark._cli.reading.delimited import MALFORMED
from sdr_spark._cli.reading.table import Table, column
from sdr_spark._ml.columns import quoted
from sdr_spark.errors import InputError


class Kind(IntEnum):
    MISSING = 0
    INTEGER = 1  # written as a program would, so that it can be stored as one
    CODE = 2  # a number that storing as one would alter: 007, +44, 12E3, or too many digits
    NEUTRAL = 3  # any other number that reads the same with either decimal mark
    POINT = 4  # a number only with a decimal point: 1.5
    COMMA = 5  # a number only with a decimal comma: 1,5
    EITHER_POINT = 6  # 1.234
    EITHER_COMMA = 7  # 1,234
    BOOLEAN = 8
    WORD = 9
    TOTAL = 10  # the word that begins a spreadsheet's last row
    UNDECODED = 11


_NUMBERS = frozenset(Kind(value) for value in range(Kind.INTEGER, Kind.EITHER_COMMA + 1))
_WORDS = frozenset({Kind.WORD, Kind.TOTAL, Kind.UNDECODED})
_TOTAL = "(?i)(grand |sub-?)?totals?:?|sum(me)?:?|gesamt:?"
# Numbers as programs write them, whose kind one match settles: a mark that they hold, which is
# quicker to look for, and their pattern after any minus.
_PLAIN = {
    Kind.POINT: (".", r"(?![1-9][0-9]{0,2}\.[0-9]{3}\z)[0-9]++\.[0-9]++"),
    Kind.EITHER_POINT: (".", r"[1-9][0-9]{0,2}\.[0-9]{3}"),
    Kind.COMMA: (",", r"(?![1-9][0-9]{0,2},[0-9]{3}\z)[0-9]++,[0-9]++"),
    Kind.INTEGER: ("", "[1-9][0-9]{0,14}"),
}


@dataclass(frozen=True)
class CellOptions:
    decimal: str | None = None
    missing: tuple[str, ...] = MISSING_WORDS
    trust_encoding: bool = False


@dataclass(frozen=True)
class Tally:
    count: int
    bare: bool  # nothing but digits, signs, points and exponents
    seen: str | None  # one of the cells, unless all were plain numbers, which are only counted
    look_up: Callable[[], str]

    @property
    def example(self) -> str:
        return self.look_up() if self.seen is None else self.seen


@dataclass(frozen=True)
class Cells:
    """`tallies` has, for each column that was read, the kinds of cell that it holds."""

    tallies: Mapping[str, Mapping[Kind, Tally]]
    delimiter: str | None
    options: CellOptions

    def count(self, name: str, kinds: frozenset[Kind] | set[Kind]) -> int:
        return sum(tally.count for kind, tally in self.tallies[name].items() if kind in kinds)

    def is_empty(self, name: str) -> bool:
        return set(self.tallies[name]) <= {Kind.MISSING}

    def is_boolean(self, name: str) -> bool:
        return set(self.tallies[name]) - {Kind.MISSING} == {Kind.BOOLEAN}

    def is_numeric(self, name: str) -> bool:
        """Whether at least half of the filled cells are numbers. The others are then mistakes."""
        return self.count(name, _NUMBERS | {Kind.BOOLEAN}) >= max(self.count(name, _WORDS), 1)

    def has_word(self, name: str) -> bool:
        return self.count(name, _WORDS) > 0

    def word_in(self, name: str) -> str:
        return next(t.example for kind, t in self.tallies[name].items() if kind in _WORDS)

    @property
    def decimal(self) -> str:
        return self._known_decimal or "."

    def text(self, name: str) -> Column:
        """The trimmed cells, with null for the missing ones."""
        return _filled(column(name), self.options.missing)

    def numbers(self, name: str, remedy: str) -> Column:
        """The cells as doubles; an InputError, which ends with `remedy`, unless all are numbers."""
        self._check_numbers(name, remedy)
        if self._is_bare(name):
            # Whole numbers parse faster as such. A cast that fails is very slow, so it is spared
            # words such as NA: letters sort after ":".
            cell, whole = quoted(name), set(self.tallies[name]) <= {Kind.MISSING, Kind.INTEGER}
            number = f"try_cast({cell} AS {'BIGINT' if whole else 'DOUBLE'})"
            return F.expr(f"double(IF({cell} < ':', {number}, NULL))")
        text = self.text(name)
        if self.is_boolean(name):
            return (F.lower(text) == "true").cast("double")
        # translate() deletes the characters that have no replacement.
        grouping = ("," if self.decimal == "." else ".") + GROUP_MARKS
        return F.translate(text, f"\u2212{self.decimal}{grouping}", "-.").cast("double")

    def typed(self, name: str) -> Column:
        """The column as numbers or booleans where that alters no value, and otherwise as it is."""
        kinds = set(self.tallies[name]) - {Kind.MISSING}
        if kinds == {Kind.BOOLEAN}:
            return self.text(name).cast("boolean")
        if kinds == {Kind.INTEGER}:
            return self.text(name).cast("long")
        own = {Kind.POINT, Kind.EITHER_POINT}
        if self.decimal == ",":
            own = {Kind.COMMA, Kind.EITHER_COMMA}
        if kinds and kinds <= {Kind.INTEGER, Kind.NEUTRAL, *own} and not self._doubt(name):
            return self.numbers(name, "")
        return column(name)

    def check_decoded(self, name: str) -> None:
        tally = self.tallies[name].get(Kind.UNDECODED)
        if tally and not self.options.trust_encoding:
            raise InputError(
                f"Column {name!r} holds bytes that do not decode, as in {tally.example!r}. Name "
                "the encoding, as in --encoding windows-1252 (or utf-8, to keep it as shown)."
            )

    def refuse_totals(self, first_column: str) -> None:
        """A row that sums the others would be a gross outlier in every column."""
        if tally := self.tallies.get(first_column, {}).get(Kind.TOTAL):
            raise InputError(
                f"{tally.count:,} row(s) begin with {tally.example!r}. Delete them if they sum "
                "other rows, or pass --keep-totals if they are data."
            )

    def notes(self, used: Sequence[str]) -> list[str]:
        """Says so if a mark was taken for a thousands separator without being told."""
        grouped = Kind.EITHER_COMMA if self.decimal == "." else Kind.EITHER_POINT
        for name in used:
            tally = self.tallies.get(name, {}).get(grouped)
            if tally and self.options.decimal is None:
                return [
                    f"Read {tally.example!r} in column {name!r} as "
                    f"{re.sub('[.,]', '', tally.example)}. If that is wrong, pass --decimal "
                    f"{'comma' if self.decimal == '.' else 'point'}."
                ]
        return []

    def _is_bare(self, name: str) -> bool:
        """Whether Spark's own cast reads the column rightly. It is several times faster."""
        return (
            self.decimal == "."
            and set(self.options.missing) <= set(MISSING_WORDS)  # the user's may be numbers
            and all(t.bare for kind, t in self.tallies[name].items() if kind != Kind.MISSING)
        )

    @cached_property
    def _known_decimal(self) -> str | None:
        """One mark serves the whole table: the one that more cells of numeric columns need."""
        if self.options.decimal:
            return self.options.decimal
        numeric = [name for name in self.tallies if self.is_numeric(name)]
        points = sum(self.count(name, {Kind.POINT}) for name in numeric)
        commas = sum(self.count(name, {Kind.COMMA}) for name in numeric)
        if points == commas == 0:
            return None
        return "," if commas > points else "."

    def _doubt(self, name: str) -> Tally | None:
        """Cells such as 1,234 that neither other cells nor the file's habits explain."""
        tallies = self.tallies[name]
        if not tallies.keys() & {Kind.EITHER_POINT, Kind.EITHER_COMMA} or self._known_decimal:
            return None
        if self.delimiter == ",":
            return None
        if self.delimiter == ";" and Kind.EITHER_POINT in tallies:
            return tallies[Kind.EITHER_POINT]
        return tallies.get(Kind.EITHER_COMMA)

    def _check_numbers(self, name: str, remedy: str) -> None:
        if self.is_boolean(name):
            return
        tallies = self.tallies[name]
        if strays := [tally for kind, tally in tallies.items() if kind >= Kind.BOOLEAN]:
            self.check_decoded(name)
            count, example = sum(stray.count for stray in strays), strays[0].example
            raise InputError(
                f"Column {name!r} holds {example!r}, which is not a number "
                f"({count:,} such cell{'s' if count > 1 else ''}). Correct it, or pass "
                f"--missing={example!r} if it marks a missing value{remedy}."
            )
        if other := tallies.get(Kind.COMMA if self.decimal == "." else Kind.POINT):
            raise InputError(
                f"Column {name!r} holds {other.example!r}, but the table's decimal mark is "
                f"{self.decimal!r}. Correct it, or name the mark with --decimal{remedy}."
            )
        if doubt := self._doubt(name):
            raise InputError(
                f"Column {name!r} holds {doubt.example!r}, whose mark could set off decimals or "
                "thousands. Name the decimal mark: --decimal point or --decimal comma."
            )


def tally_cells(table: Table, named: Sequence[str], options: CellOptions) -> Cells:
    """Tally the string columns: all of them if the format has no types, else those `named`."""
    names = [
        field.name
        for field in table.frame.schema
        if isinstance(field.dataType, StringType) and (table.untyped or field.name in named)
    ]
    tallies: dict[int, dict[Kind, Tally]] = defaultdict(dict)
    if names:
        frame = table.frame if table.checked is None else table.checked
        cells = [*map(column, names), F.lit(None) if table.checked is None else F.col(MALFORMED)]
        rows = _tally(frame, cells, options.missing).collect()
        if not rows:
            raise InputError("The input has no rows below its header.")
        for position, kind, count, bare, seen in sorted(rows, key=lambda row: row[:2]):
            look_up = partial(_first_plain, frame, cells[position], Kind(kind), options.missing)
            tallies[position][Kind(kind)] = Tally(count, bare, seen, look_up)
    if bad := [tally for kind, tally in tallies[len(names)].items() if kind != Kind.MISSING]:
        raise InputError(
            f"{sum(tally.count for tally in bad):,} row(s) do not have one cell for each column, "
            f"such as {bad[0].example!r}. Correct or delete them. If quoted cells hold line "
            "breaks, pass --multiline; if rows only leave off empty cells at their end, --ragged."
        )
    return Cells({name: tallies[i] for i, name in enumerate(names)}, table.delimiter, options)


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
    bare = F.coalesce(plain != int(Kind.COMMA), ~cell.rlike("[^-+.0-9eE]"))
    return (
        distinct.select(
            "position", "plain", "count", bare.alias("bare"), _filled(cell, missing).alias("cell")
        )
        .groupBy("position", F.coalesce(plain, _kind(cell)).alias("kind"))
        .agg(F.sum("count"), F.min("bare"), F.min(F.substring("cell", 1, 80)))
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
    return found[0][0][:80] if found else ""


def _filled(cell: Column, missing: Sequence[str]) -> Column:
    trimmed = F.btrim(cell, F.lit(SPACES))
    return F.when(~F.lower(trimmed).isin("", *missing), trimmed)


def _kind(cell: Column) -> Column:
    def matches(pattern: str) -> Column:
        return cell.rlike(f"\\A(?:{pattern})\\z")

    point, comma = matches(number_pattern(".")), matches(number_pattern(","))
    # In order, and the commonest first: most cells cost one or two matches.
    rules = [
        (cell.isNull(), Kind.MISSING),
        (matches("0|-?[1-9][0-9]{0,14}"), Kind.INTEGER),
        (matches(f"{SIGN}?[0-9]+([eE][0-9]+)?"), Kind.CODE),
        (point & ~comma, Kind.POINT),
        (comma & ~point, Kind.COMMA),
        (point & cell.contains("."), Kind.EITHER_POINT),
        (point & cell.contains(","), Kind.EITHER_COMMA),
        (matches(f".*[{GROUP_MARKS}].*") & point, Kind.CODE),
        (point | matches(INFINITY), Kind.NEUTRAL),
        (F.lower(cell).isin("true", "false"), Kind.BOOLEAN),
        (matches(_TOTAL), Kind.TOTAL),
        (cell.contains("\ufffd"), Kind.UNDECODED),
    ]
    kind = F.when(rules[0][0], int(rules[0][1]))
    for condition, value in rules[1:]:
        kind = kind.when(condition, int(value))
    return kind.otherwise(int(Kind.WORD))
