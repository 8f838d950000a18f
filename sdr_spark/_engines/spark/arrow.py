"""Arrow batches as blocks of rows.

The Spark engines read a table with the columns `id` and `label` (double or string), or `label0`,
`label1`, ...; perhaps `event`, `weight`, `group` and adjusters `a0`, `a1`, ...; and last the
features in one of two forms:

- `x0`, `x1`, ..., doubles or strings;
- `size`, `values` and perhaps `indices`, the parts of a vector. A null vector has size -1 and
  empty lists, because Spark writes null lists to Arrow ten times more slowly. If all vectors are
  dense, `values` alone will do.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from sdr_spark._engines.groups import group_codes
from sdr_spark._statistics.numerics.matrices import Floats, Matrix
from sdr_spark._statistics.rows.blocks import (
    Block,
    Texts,
    block_length,
    block_slices,
    text_code,
    timed_labels,
)

#: By Spark's names.
TYPES = {
    "bigint": pa.int64(),
    "int": pa.int32(),
    "double": pa.float64(),
    "string": pa.string(),
    "array<int>": pa.list_(pa.int32()),
    "array<double>": pa.list_(pa.float64()),
}
_LONG_NUMBERS = 2**22  # twice what a fit asks Spark to put in a batch


def to_blocks(batches: Iterable[pa.RecordBatch], width: int) -> Iterator[Block]:
    for batch in gather_small(batches, width):
        yield from _to_block(batch, width).pieces()


def gather_small(batches: Iterable[pa.RecordBatch], width: int) -> Iterator[pa.RecordBatch]:
    """Join tiny or sparse batches, since a task's cost for a block is partly fixed."""
    waiting: list[pa.RecordBatch] = []
    count = numbers = 0
    for batch in _cut_long(batches, width):
        waiting.append(batch)
        count += len(batch)
        numbers += _count_numbers(batch, width)
        if count and count >= 0.6 * block_length(width, numbers / count):
            yield from _joined(waiting)
            waiting, count, numbers = [], 0, 0
    if count:
        yield from _joined(waiting)


def _cut_long(batches: Iterable[pa.RecordBatch], width: int) -> Iterator[pa.RecordBatch]:
    """A platform may fix the length of batches. Each later step would copy the whole of one."""
    for batch in batches:
        if (numbers := _count_numbers(batch, width)) <= _LONG_NUMBERS:
            yield batch
        else:
            length = block_length(width, numbers / len(batch))
            for rows in block_slices(len(batch), length):
                # Copied, since the pickle of a slice holds all the rows.
                columns = [pa.concat_arrays([column]) for column in batch[rows].columns]
                yield pa.RecordBatch.from_arrays(columns, schema=batch.schema)


def _count_numbers(batch: pa.RecordBatch, width: int) -> int:
    names = batch.schema.names
    if "values" not in names:
        return len(batch) * width
    nulls = np.count_nonzero(batch["size"].to_numpy() < 0) if "size" in names else 0
    return len(batch["values"].flatten()) + int(nulls) * width


def _joined(batches: list[pa.RecordBatch]) -> list[pa.RecordBatch]:
    if len(batches) == 1:
        return batches
    return pa.Table.from_batches(batches).combine_chunks().to_batches()


def read_features(batch: pa.RecordBatch, width: int) -> tuple[Matrix, Texts, Counter[int]]:
    """The matrix, its columns' texts, and the count of rows by size where that is not `width`."""
    if "values" in batch.schema.names:
        features, odd_sizes = _from_vectors(batch, width)
        return features, {}, odd_sizes
    return *_from_columns([batch[f"x{j}"] for j in range(width)]), Counter()


def _from_columns(columns: list[pa.Array]) -> tuple[Floats, Texts]:
    texts: dict[int, Any] = {}
    for j, column in enumerate(columns):
        if not pa.types.is_floating(column.type):
            encoded = column.dictionary_encode()
            columns[j], texts[j] = encoded.indices, _levels(encoded.dictionary)
    return np.array(list(map(_floats, columns)), dtype=float).T, texts


def _to_block(batch: pa.RecordBatch, width: int) -> Block:
    names = batch.schema.names
    features, texts, odd_sizes = read_features(batch, width)
    codes, meanings = zip(*(_labels(batch[n]) for n in names if n.startswith("label")), strict=True)
    labels = codes[0] if len(codes) == 1 else np.column_stack(codes)
    if "event" in names:
        labels = timed_labels(codes[0], _floats(batch["event"]))
    label_names = {code: name for own in meanings for code, name in own.items()}
    weights = _floats(batch["weight"]) if "weight" in names else np.ones(len(batch))
    ids, groups = batch["id"].to_numpy(), group_codes(batch["group"]) if "group" in names else None
    adjusters = [batch[name] for name in names if name.startswith("a")]
    given = _from_columns(adjusters) if adjusters else ()
    return Block(features, labels, weights, ids, label_names, odd_sizes, texts, groups, *given)


def _floats(column: pa.Array) -> Floats:
    """Null becomes NaN. Without nulls nothing is copied."""
    return column.to_numpy(zero_copy_only=False)


def _levels(distinct: pa.Array) -> Any:
    try:
        distinct.validate(full=True)
    except pa.ArrowInvalid:  # the driver refuses these, since it knows the column's name
        return np.array(_decoded(distinct, "surrogateescape"), dtype=object)
    return distinct


def _decoded(texts: pa.Array, errors: str) -> list[str]:
    """Spark carries along bytes that are not UTF-8."""
    return [text.decode(errors=errors) for text in texts.cast(pa.large_binary()).to_pylist()]


def _labels(column: pa.Array) -> tuple[Floats, dict[float, str]]:
    if pa.types.is_floating(column.type):
        return _floats(column), {}
    encoded = column.dictionary_encode()
    names = _decoded(encoded.dictionary, "backslashreplace")
    codes = [text_code(name) for name in names]
    places = encoded.indices.fill_null(-1).to_numpy()
    return np.array([*codes, np.nan])[places], dict(zip(codes, names, strict=True))


def _from_vectors(batch: pa.RecordBatch, width: int) -> tuple[Matrix, Counter[int]]:
    lengths = np.diff(batch["values"].offsets.to_numpy())
    sizes = batch["size"].to_numpy() if "size" in batch.schema.names else lengths
    values = _floats(batch["values"].flatten())
    fits = sizes == width
    full = fits & (lengths == width)
    if full.all():
        return values.reshape(-1, width), Counter()

    indices = batch["indices"].flatten().to_numpy() if "indices" in batch.schema.names else None
    if indices is None or not fits.all() or len(indices) != len(values):
        # A dense row among sparse ones has no indices, and a null is all NaN. A row of the wrong
        # size is refused later, and one NaN keeps it out of the sums until then.
        kept = np.where(fits, lengths, np.where(sizes < 0, width, 1))
        columns = np.arange(kept.sum()) - np.repeat(np.cumsum(kept) - kept, kept)
        if indices is not None:
            given = np.repeat(fits & ~full, np.diff(batch["indices"].offsets.to_numpy()))
            columns[np.repeat(fits & ~full, kept)] = indices[given]
        numbers = np.full(len(columns), np.nan)
        numbers[np.repeat(fits, kept)] = values[np.repeat(fits, lengths)]
        values, indices, lengths = numbers, columns, kept
    starts = np.append(0, np.cumsum(lengths)).astype(indices.dtype)
    features = sparse.csr_array((values, indices, starts), shape=(len(batch), width))
    return features, Counter(sizes[~fits & (sizes >= 0)].tolist())
