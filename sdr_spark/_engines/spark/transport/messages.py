"""Python values as rows of a DataFrame, which is all that Spark Connect can cache or shuffle.

A message is pickled and cut into short binary rows, so that no row or Arrow batch grows with it.
"""

from __future__ import annotations

import itertools
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from sdr_spark._engines.spark.transport import pickling
from sdr_spark._engines.worker_version import VersionChecked
from sdr_spark.errors import InputError

# Spark sends Python 10,000 rows at a time. Batches of 80 MB move at half the speed of 10 MB.
_CHUNK_BYTES = 2**10
_BATCH_BYTES = 2**23
_SCHEMA = "key long, place long, chunk binary"

Message = tuple[int, Any]  # a key and a value
Batches = Iterable[pa.RecordBatch]


def send(table: DataFrame, work: Callable[[Batches], Iterable[Message]]) -> DataFrame:
    """The messages that `work` makes of each partition of a table."""
    return table.mapInArrow(VersionChecked(partial(_pack, pickling.portable(work))), _SCHEMA)


def relay(messages: DataFrame, work: Callable[[Iterable[Message]], Iterable[Message]]) -> DataFrame:
    """The messages that `work` makes of those in each partition."""
    return send(messages.select("chunk"), lambda rows: work(_unpack(rows)))


def shuffled(messages: DataFrame, count: int, by: str) -> DataFrame:
    """The messages in `count` partitions, by `key` or by `sender`, in the order of both."""
    return _signed(messages).repartition(count, by).sortWithinPartitions("key", "sender", "place")


def receive(messages: DataFrame) -> Iterator[Message]:
    """Bring the messages to the driver, in the order of their senders."""
    return _unpack(_fetch(messages).to_batches())


def sealed(value: Any) -> Message:
    """A message for `receive_sealed`. Its key is a checksum."""
    checksum = 0
    for chunk in pickling.dump(value, _BATCH_BYTES):
        checksum = zlib.crc32(chunk, checksum)
    return checksum, value


def receive_sealed(message: DataFrame, query_bytes: int) -> Any:
    """The value of one large message, or None, by queries that each bring `query_bytes` of it."""
    return next(_unpack(_in_several_queries(message, query_bytes // _CHUNK_BYTES)), (0, None))[1]


def count_senders(messages: DataFrame) -> int:
    return messages.where("place = 0").count()


def _signed(messages: DataFrame) -> DataFrame:
    return messages.withColumn("sender", F.spark_partition_id())


def _fetch(messages: DataFrame) -> pa.Table:
    rows: Any = _signed(messages).toPandas()  # PySpark 3.5 has no toArrow
    ordered = rows.sort_values(["sender", "place"])
    return pa.table({"key": ordered["key"], "chunk": ordered["chunk"]})


def _in_several_queries(message: DataFrame, per_query: int) -> Iterator[pa.RecordBatch]:
    checksums = set()
    for start in itertools.count(0, per_query):
        rows = _fetch(message.where(F.col("place").between(start, start + per_query - 1)))
        # Without a cache each query computes the message anew, and the parts must fit.
        checksums.update(rows["key"][:1].to_pylist())
        if len(checksums) > 1:
            raise InputError(
                "A pass's result is too large for one query, and came out differently in the "
                "next. Use fewer features, slices or classes, or compute that allows caching. "
                "If the input is changing, write it to a table and fit on that."
            )
        yield from rows.to_batches()
        if len(rows) < per_query:
            return


def _pack(
    work: Callable[[Batches], Iterable[Message]], batches: Batches
) -> Iterator[pa.RecordBatch]:
    sent = 0
    for key, value in work(batches):
        for chunks in map(_cut, pickling.dump((key, value), _BATCH_BYTES)):
            places = np.arange(sent, sent := sent + len(chunks), dtype=np.int64)
            yield pa.record_batch(
                [np.full_like(places, key), places, chunks], ["key", "place", "chunk"]
            )


def _unpack(batches: Batches) -> Iterator[Message]:
    return pickling.load(_data(batch["chunk"]) for batch in filter(len, batches))


def _data(chunks: pa.Array) -> pa.Buffer:
    """Arrow keeps a column's values end to end, so a run of chunks is one slice of its data."""
    chunks = chunks.cast(pa.large_binary())
    _, offsets, data = chunks.buffers()
    bounds = np.frombuffer(offsets, np.int64)[chunks.offset :]
    return data[bounds[0] : bounds[len(chunks)]]


def _cut(data: bytes) -> pa.Array:
    bounds = np.append(np.arange(0, len(data), _CHUNK_BYTES, dtype=np.int64), len(data))
    buffers = [None, pa.py_buffer(bounds), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), len(bounds) - 1, buffers).cast(pa.binary())
