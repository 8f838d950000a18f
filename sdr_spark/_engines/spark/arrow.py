"""Arrow batches as blocks of rows.

The Spark engines read a table with the columns `id`, `label` (double or string), perhaps
`weight`, and last the features in one of two forms:

- `x0`, `x1`, ..., doubles;
- `size`, `values` and perhaps `indices`, the parts of a vector. A null vector has size -1 and
  empty lists, because Spark writes null lists to Arrow ten times more slowly. If all vectors are
  dense, `values` alone will do.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from sdr_spark._statistics.rows.blocks import Block, Floats, block_slices, text_code


def to_blocks(batches: Iterable[pa.RecordBatch], width: int) -> Iterator[Block]:
    for batch in gather_small(batches):
        for rows in block_slices(len(batch), width):
            yield _to_block(batch.slice(rows.start, rows.stop - rows.start), width)


def gather_small(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Join the batches of tiny partitions, since a task's cost for a block is partly fixed."""
    waiting: list[pa.RecordBatch] = []
    count = 0
    for batch in batches:
        waiting.append(batch)
        count += len(batch)
        if count >= 2000:
            yield from _joined(waiting)
            waiting, count = [], 0
    if count:
        yield from _joined(waiting)


def _joined(batches: list[pa.RecordBatch]) -> list[pa.RecordBatch]:
    if len(batches) == 1:
        return batches
    return pa.Table.from_batches(batches).combine_chunks().to_batches()


def _to_block(batch: pa.RecordBatch, width: int) -> Block:
    names = batch.schema.names
    odd_sizes: Counter[int] = Counter()
    if "values" in names:
        features, odd_sizes = _from_vectors(batch, width)
    else:
        features = np.array([_floats(batch[f"x{j}"]) for j in range(width)]).T
    labels, label_names = _labels(batch["label"])
    weights = _floats(batch["weight"]) if "weight" in names else np.ones(len(batch))
    return Block(features, labels, weights, batch["id"].to_numpy(), label_names, odd_sizes)


def _floats(column: pa.Array) -> Floats:
    """Null becomes NaN. Without nulls nothing is copied."""
    return column.to_numpy(zero_copy_only=False)


def _labels(column: pa.Array) -> tuple[Floats, dict[float, str]]:
    if pa.types.is_floating(column.type):
        return _floats(column), {}
    encoded = column.dictionary_encode()
    names = encoded.dictionary.to_pylist()
    codes = [text_code(name) for name in names]
    places = encoded.indices.fill_null(-1).to_numpy()
    return np.array([*codes, np.nan])[places], dict(zip(codes, names, strict=True))


def _from_vectors(batch: pa.RecordBatch, width: int) -> tuple[Floats, Counter[int]]:
    """A dense matrix, and the count of rows by size where that is not `width`."""
    lengths = np.diff(batch["values"].offsets.to_numpy())
    sizes = batch["size"].to_numpy() if "size" in batch.schema.names else lengths
    values = _floats(batch["values"].flatten())
    fits = sizes == width
    full = fits & (lengths == width)
    if full.all():
        return values.reshape(-1, width), Counter()

    features = np.zeros((len(batch), width))
    features[~fits] = np.nan
    features[full] = values[np.repeat(full, lengths)].reshape(-1, width)
    sparse = fits & ~full
    if sparse.any():
        index_counts = np.diff(batch["indices"].offsets.to_numpy())
        columns = batch["indices"].flatten().to_numpy()[np.repeat(sparse, index_counts)]
        rows = np.repeat(np.flatnonzero(sparse), lengths[sparse])
        features[rows, columns] = values[np.repeat(sparse, lengths)]
    return features, Counter(sizes[~fits & (sizes >= 0)].tolist())
