"""Work out the layout of a delimited text file from its first bytes. No Spark here."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from sdr_spark._cli.layout.decoding import HEAD_BYTES, Head, decode
from sdr_spark._cli.layout.spelling import SPACES, fold, is_number, is_word
from sdr_spark.errors import InputError

_DELIMITERS = ",;\t|"
_HEADER_SEARCH = 50  # records
_SAMPLE = 200  # records that vote on the delimiter


@dataclass(frozen=True)
class TextOptions:
    """What the user has settled. `header_line` counts from 1; 0 says that there is no header."""

    encoding: str | None = None
    delimiter: str | None = None
    header_line: int | None = None
    multiline: bool = False
    ragged: bool = False
    quotes: bool = True


@dataclass(frozen=True)
class Layout:
    encoding: str
    delimiter: str
    escape: str  # what precedes a quote inside quotes; empty if quotes are ordinary characters
    multiline: bool  # quoted cells hold line breaks
    names: tuple[str, ...]
    width: int  # cells in a row: more than the names where rows end in a delimiter
    header: tuple[str, ...]
    titles: tuple[tuple[str, ...], ...]  # the records above the header


@dataclass(frozen=True)
class _Record:
    line: int
    cells: tuple[str, ...]
    multiline: bool

    @property
    def words(self) -> int:
        return sum(map(is_word, self.cells))

    @property
    def filled_width(self) -> int:
        return max(i for i, cell in enumerate(self.cells) if cell) + 1

    def matches(self, expected: Sequence[str]) -> int:
        return len(set(map(fold, expected)) & set(map(fold, self.cells)))


def sniff(head: Head, options: TextOptions, expected: Sequence[str] = ()) -> Layout:
    """`expected` are column names that the user gave; they tell a header from a title."""
    text, encoding = decode(head, options.encoding)
    if not head.complete:
        text = text[: max(text.rfind("\n"), text.rfind("\r")) + 1]
    text = text.rstrip("\x1a")  # the end-of-file mark of DOS programs
    if not text.strip(SPACES):
        raise InputError(
            "It is empty." if head.complete else f"Its first {HEAD_BYTES} bytes hold no whole row."
        )
    delimiter = options.delimiter or _find_delimiter(text, options, expected)
    escape, records = _parse_strictly(text, delimiter, options.quotes, head.complete)
    if not records:
        raise InputError("It has only empty rows.")

    if options.header_line == 0:
        width = _usual_width(records)
        names = tuple(f"_c{i}" for i in range(width))
        header: tuple[str, ...] = ()
        start = 0
    else:
        start = _header_position(records, options, expected)
        header, rows = records[start].cells, records[start + 1 :]
        # In a comma-separated file an extra cell may be half of a number; R's row names are quoted.
        first_row = re.split("\r\n|\r|\n", text)[rows[0].line - 1] if rows else ""
        row_names_possible = delimiter != "," or first_row.startswith('"')
        names, width = _name_columns(records[start], rows, row_names_possible)
    return Layout(
        encoding=encoding,
        delimiter=delimiter,
        escape=escape,
        multiline=options.multiline or any(record.multiline for record in records),
        names=names,
        width=width,
        header=header,
        titles=tuple(record.cells for record in records[:start]),
    )


class _BadQuote(Exception):
    def __init__(self, line: int, records: list[_Record], at_end: bool) -> None:
        self.line, self.records, self.at_end = line, records, at_end


def _parse(
    text: str, delimiter: str, escape: str, *, strict: bool, limit: int | None = None
) -> list[_Record]:
    """The records that are not empty, with their cells trimmed."""
    if delimiter != " ":
        # Spark allows spaces after a closing quote; the csv module does not.
        text = re.sub(f'" +(?=[{re.escape(delimiter)}\r\n]|$)', '"', text)
    reader = csv.reader(
        io.StringIO(text, newline=""),
        delimiter=delimiter,
        quoting=csv.QUOTE_MINIMAL if escape else csv.QUOTE_NONE,
        escapechar="\\" if escape == "\\" else None,
        skipinitialspace=delimiter != " ",
        strict=strict,
    )
    records: list[_Record] = []
    line = 1
    try:
        for raw in islice(reader, limit):
            cells = tuple(cell.strip(SPACES) for cell in raw)
            if any(cells):
                records.append(_Record(line, cells, reader.line_num > line))
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise _BadQuote(line, records, "end of data" in str(error)) from error
    return records


def _parse_strictly(
    text: str, delimiter: str, quotes: bool, complete: bool
) -> tuple[str, list[_Record]]:
    """Spreadsheets double a quote inside quotes; Spark puts a backslash before it."""
    lines = []
    for escape in ('"', "\\") if quotes else ("",):
        try:
            return escape, _parse(text, delimiter, escape, strict=True)
        except _BadQuote as fault:
            if fault.at_end and not complete:
                return escape, fault.records
            lines.append(fault.line)
    raise InputError(
        f"Line {max(lines)} opens a quote that is not properly closed. Correct it, or pass "
        "--no-quotes if quotes are ordinary characters in this file."
    )


def _find_delimiter(text: str, options: TextOptions, expected: Sequence[str]) -> str:
    if declared := re.match('"?sep=(.)"?[\r\n]', text):  # Excel's convention
        return declared[1]
    # A space is a last resort: any prose would vote for it.
    for candidates in (_DELIMITERS, " "):
        scores = {}
        for delimiter in candidates:
            escape = '"' if options.quotes else ""
            limit = _SAMPLE + (options.header_line or 0)
            records = _parse(text, delimiter, escape, strict=False, limit=limit)
            records = [record for record in records if record.line >= (options.header_line or 0)]
            if records and _usual_width(records) > 1:
                scores[delimiter] = _plausibility(records, expected, options.header_line != 0)
        if scores:
            return max(scores, key=scores.__getitem__)
    raise InputError(
        "No comma, semicolon, tab, bar or space separates its columns. "
        "Name the separator with --delimiter."
    )


def _plausibility(
    records: list[_Record], expected: Sequence[str], has_header: bool
) -> tuple[int, float]:
    """The true delimiter shows the expected names, and gives even rows of numbers under words.

    Evenness alone would not do: decimal commas can split rows as evenly as the delimiter.
    """
    width = _usual_width(records)
    even = [record for record in records if len(record.cells) == width]
    words = [record.words / width for record in even]
    header = max(words[:_HEADER_SEARCH]) if has_header else 0
    named = max(record.matches(expected) for record in records[:_HEADER_SEARCH])
    return named, len(even) / len(records) + header - sum(words) / len(words)


def _usual_width(records: Sequence[_Record]) -> int:
    # The later half, since titles can outnumber the rows of a short file.
    widths = Counter(len(record.cells) for record in reversed(records[len(records) // 2 :]))
    return max(widths, key=lambda width: (widths[width], width))


def _header_position(records: list[_Record], options: TextOptions, expected: Sequence[str]) -> int:
    if options.header_line is not None:
        for position, record in enumerate(records):
            if record.line == options.header_line:
                return position
        raise InputError(f"Line {options.header_line} holds no names. Correct --header-line.")

    width = _usual_width(records)
    candidates = [
        position
        for position, record in enumerate(records[:_HEADER_SEARCH])
        if len(record.cells) == width - 1
        or record.filled_width <= width <= len(record.cells)
        or (record.matches(expected) and len(record.cells) > 1)
    ]
    # A title has fewer cells than the header, and a row has numbers where the header has words.
    best = max(
        candidates, key=lambda i: (records[i].words, records[i].matches(expected)), default=0
    )
    header, rows = records[best], records[best + 1 : best + 1 + _SAMPLE]
    like_a_row = any(map(is_number, header.cells)) and (
        header.words == 0
        or (not header.matches(expected) and any(row.words >= header.words for row in rows))
    )
    rows_above = any(
        len(record.cells) == width and sum(map(is_number, record.cells)) > width / 2
        for record in records[:best]
    )
    if like_a_row or rows_above:
        raise InputError(
            "Its first lines do not look like column names followed by rows. Pass "
            "--header-line N to say which line has the names, or --no-header if none has."
        )
    return best


def _name_columns(
    header: _Record, rows: list[_Record], row_names_possible: bool
) -> tuple[tuple[str, ...], int]:
    """The columns' names, and the number of cells in a row."""
    # A name wrapped over two lines of a spreadsheet cell is typed on one.
    names = [re.sub(" *[\r\n]+ *", " ", cell) for cell in header.cells[: header.filled_width]]
    width = _usual_width(rows) if rows else len(names)
    filled = max((row.filled_width for row in rows if len(row.cells) == width), default=0)
    if filled == len(header.cells) + 1:
        # R's write.table gives the row names no cell in the header.
        if row_names_possible and len({row.cells[0] for row in rows}) == len(rows):
            names.insert(0, "")
        else:
            width = len(names)
    elif filled > len(header.cells):
        width = len(names)
    else:
        names += [""] * (filled - len(names))
    names = [name or f"_c{i}" for i, name in enumerate(names)]
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(
                f"Line {header.line} names {count} columns {name!r}. Rename all but one, or pass "
                "--header-line N if the names are on another line."
            )
    return tuple(names), max(width, len(names))
