"""Lines of delimited text as Arrow columns of strings, with the cells that Spark would find."""

from collections.abc import Iterable, Iterator
from csv import QUOTE_MINIMAL, QUOTE_NONE, reader
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute as pc
from pyarrow import csv

from sdr_spark._cli.layout.skipping import IGNORED, JOINT, header_is_data_like, key, keys_to_skip
from sdr_spark._cli.layout.sniffing import Layout

_CHUNK_BYTES = 1 << 23
_BLOCK_BYTES = 1 << 20  # parsed at a time, to stay within the processor's cache
_TAB, _NEWLINE, _SPACE, _QUOTE = b'\t\n "'


class Irregular(Exception):
    """A line that is faulty, or that Arrow might not read as Spark does."""


def can_parse(layout: Layout) -> bool:
    return (
        not layout.multiline
        and not layout.encoding.startswith(("utf-16", "utf-32"))
        and layout.escape != "\\"
        and layout.delimiter.isascii()
        and layout.delimiter not in " \\"
        and not header_is_data_like(layout)
    )


def parse(batches: Iterable[pa.RecordBatch], layout: Layout) -> Iterator[dict[str, pa.Array]]:
    """Chunks of the rows that are data, by column. An empty cell is null."""
    for chunk in _chunks(batches):
        if not chunk.isascii():
            chunk = chunk.decode(layout.encoding, "replace").encode()
        cells = _split(_regular(np.frombuffer(chunk, np.uint8), layout), layout)
        rows = _data_rows(cells, layout)
        if any(spare.null_count < len(rows) for spare in rows.columns[len(layout.names) :]):
            raise Irregular("a cell has no column")
        if len(rows):
            yield {name: rows[i].combine_chunks() for i, name in enumerate(layout.names)}


def _chunks(batches: Iterable[pa.RecordBatch]) -> Iterator[bytes]:
    """Runs of whole lines, with a line break before the first and after each."""
    lines, size = [], 0
    for batch in batches:
        listed = pa.LargeListArray.from_arrays([0, len(batch)], batch[0].cast(pa.large_binary()))
        lines.append(pc.binary_join(listed, pa.scalar(b"\n", pa.large_binary()))[0].as_buffer())
        size += len(lines[-1])
        if size >= _CHUNK_BYTES:
            yield b"\n".join([b"", *lines, b""])
            lines, size = [], 0
    if lines:
        yield b"\n".join([b"", *lines, b""])


def _regular(text: NDArray[np.uint8], layout: Layout) -> NDArray[np.uint8]:
    """The text without the padding around its cells, if each quote is where RFC 4180 allows."""
    delimiter = ord(layout.delimiter)
    quotes = np.flatnonzero(text == _QUOTE) if layout.escape else np.empty(0, np.intp)
    blanks = np.flatnonzero(text <= _SPACE)
    if delimiter <= _SPACE:
        blanks = blanks[text[blanks] != delimiter]
    found, is_quoted = text[blanks], np.searchsorted(quotes, blanks) % 2 == 1
    is_break = found == _NEWLINE
    if (is_break & is_quoted).any() or not (is_break | (found == _SPACE) | (found == _TAB)).all():
        raise Irregular("a quote is left open, or a line holds a control character")

    padding = _padding(text, blanks[~is_break & ~is_quoted], delimiter)
    if len(padding):
        text, quotes = np.delete(text, padding), quotes - np.searchsorted(padding, quotes)
    # A doubled quote closes the quotes and opens them again.
    outside = np.concatenate([text[quotes[::2] - 1], text[quotes[1::2] + 1]])
    if not (_ends_cell(outside, delimiter) | (outside == _QUOTE)).all():
        raise Irregular("a quote is in the middle of a cell")
    return text


def _padding(text: NDArray[np.uint8], blanks: NDArray[np.intp], delimiter: int) -> NDArray[np.intp]:
    """The places of those `blanks` that are in a run at either end of a cell."""
    starts = np.flatnonzero(np.diff(blanks, prepend=-2) > 1)
    lengths = np.diff(starts, append=len(blanks))
    before, after = text[blanks[starts] - 1], text[blanks[starts] + lengths]
    return blanks[np.repeat(_ends_cell(before, delimiter) | _ends_cell(after, delimiter), lengths)]


def _ends_cell(characters: NDArray[np.uint8], delimiter: int) -> NDArray[np.bool_]:
    return (characters == delimiter) | (characters == _NEWLINE)


def _split(text: NDArray[np.uint8], layout: Layout) -> pa.Table:
    keys = keys_to_skip(layout, slice(layout.width))
    quoting: Any = QUOTE_MINIMAL if layout.escape else QUOTE_NONE

    def at_odd_width(row: csv.InvalidRow) -> str:
        if len(row.text) > 1 << 16:  # too long for a title, and soon for the csv module
            return "error"
        (cells,) = reader([row.text], delimiter=layout.delimiter, quoting=quoting)
        return "skip" if key(JOINT.join(cells)) in keys else "error"

    slots = [str(place) for place in range(layout.width)]
    # A block must hold a whole line.
    longest = int(np.diff(np.flatnonzero(text == _NEWLINE)).max())
    block = max(_BLOCK_BYTES, 2 * longest, layout.width << 12)
    try:
        return csv.read_csv(
            pa.py_buffer(text),
            csv.ReadOptions(column_names=slots, use_threads=False, block_size=block),
            csv.ParseOptions(
                delimiter=layout.delimiter,
                quote_char=layout.escape or False,
                invalid_row_handler=at_odd_width,
            ),
            csv.ConvertOptions(
                column_types=dict.fromkeys(slots, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid as error:
        raise Irregular(str(error)) from error


def _data_rows(cells: pa.Table, layout: Layout) -> pa.Table:
    def are_skipped(rows: pa.Table, part: slice) -> NDArray[np.bool_]:
        joined = pc.binary_join_element_wise(*rows.columns[part], JOINT, null_handling="replace")
        distinct = pc.unique(joined)
        keys = pc.utf8_rtrim(pc.replace_substring_regex(distinct, IGNORED, ""), JOINT)
        skipped = distinct.filter(pc.is_in(keys, pa.array(keys_to_skip(layout, part))))
        return np.array(pc.is_in(joined, skipped), bool)

    # One cell clears nearly every row, which spares it the making of its whole key.
    best = min(range(layout.width), key=lambda i: (cells[i].null_count, cells[i].nbytes))
    skipped = are_skipped(cells, slice(best, best + 1))
    if not skipped.any():
        return cells
    skipped[skipped] = are_skipped(cells.filter(pa.array(skipped)), slice(layout.width))
    return cells.filter(pa.array(~skipped))
