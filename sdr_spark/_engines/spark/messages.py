"""Python values as rows of a DataFrame, which is all that Spark Connect can cache or shuffle.

A message is pickled and cut into short binary rows, so that no row or Arrow batch grows with it.
The one row that is shorter than the others, and may be empty, is its last.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

# Spark sends Python 10,000 rows at a time. Batches of 80 MB move at half the speed of 10 MB.
_CHUNK_BYTES = 2**10
_SCHEMA = "key long, place long, chunk binary"

Message = tuple[int, Any]  # a key and a value
Batches = Iterable[pa.RecordBatch]


def send(table: DataFrame, work: Callable[[Batches], Iterable[Message]]) -> DataFrame:
    """The messages that `work` makes of each partition of a table."""
    return table.mapInArrow(partial(_pack, work), _SCHEMA)


def relay(messages: DataFrame, work: Callable[[Iterable[Message]], Iterable[Message]]) -> DataFrame:
    """The messages that `work` makes of those in each partition."""
    return send(messages.select("chunk"), lambda rows: work(_unpack(rows)))


def shuffled(messages: DataFrame, count: int, by: str) -> DataFrame:
    """The messages in `count` partitions, by `key` or by `sender`, in the order of both."""
    return _signed(messages).repartition(count, by).sortWithinPartitions("key", "sender", "place")


def receive(messages: DataFrame) -> Iterator[Message]:
    """Bring the messages to the driver, in the order of their senders."""
    rows: Any = _signed(messages).toPandas()  # PySpark 3.5 has no toArrow
    ordered = rows.sort_values(["sender", "place"])
    return _unpack(pa.table({"chunk": ordered["chunk"]}).to_batches())


def count_senders(messages: DataFrame) -> int:
    return messages.where("place = 0").count()


def _signed(messages: DataFrame) -> DataFrame:
    return messages.withColumn("sender", F.spark_partition_id())


def _pack(
    work: Callable[[Batches], Iterable[Message]], batches: Batches
) -> Iterator[pa.RecordBatch]:
    sent = 0
    for key, value in work(batches):
        chunks = _cut(pickle.dumps((key, value), pickle.HIGHEST_PROTOCOL))
        places = np.arange(sent, sent := sent + len(chunks), dtype=np.int64)
        yield pa.record_batch(
            [np.full_like(places, key), places, chunks], ["key", "place", "chunk"]
        )


def _unpack(batches: Batches) -> Iterator[Message]:
    """Arrow keeps a column's values end to end, so a run of chunks is one slice of its data."""
    pieces: list[pa.Buffer] = []
    for batch in filter(len, batches):
        chunks = batch["chunk"].cast(pa.large_binary())
        _, offsets, data = chunks.buffers()
        bounds = np.frombuffer(offsets, np.int64)[chunks.offset :][: len(chunks) + 1]
        start = bounds[0]
        for end in bounds[1:][np.diff(bounds) < _CHUNK_BYTES]:
            yield pickle.loads(b"".join([*pieces, data[start:end]]))
            pieces, start = [], end
        pieces.append(data[start : bounds[-1]])


def _cut(data: bytes) -> pa.Array:
    bounds = np.append(np.arange(0, len(data) + 1, _CHUNK_BYTES, dtype=np.int64), len(data))
    buffers = [None, pa.py_buffer(bounds), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), len(bounds) - 1, buffers).cast(pa.binary())
