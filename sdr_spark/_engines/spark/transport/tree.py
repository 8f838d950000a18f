"""Adding up results that are too large for `treeAggregate`, by a tree that sends them in chunks.

`treeAggregate` sends the driver several results whatever their size, and the JVM holds each
whole, several times over. Here the JVM sees only short chunks.
"""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from tempfile import SpooledTemporaryFile
from typing import Any

from pyspark import RDD

from sdr_spark._engines.spark.transport import pickling, shuffle
from sdr_spark._engines.sums import total_in_place
from sdr_spark._engines.worker_version import VersionChecked

_CHUNK_BYTES = 2**18
_SPOOL_BYTES = 2**25

Chunk = tuple[tuple[int, int], bytes]  # (sender, place), data


def add_up(results: RDD[Any], size: int, depth: int) -> Any:
    """Add up results of about `size` bytes each, and bring the sum to the driver."""
    chunks = results.mapPartitionsWithIndex(VersionChecked(partial(_send_total, iter)))
    for tasks in _levels(results.getNumPartitions(), size, depth):
        gathered = chunks.partitionBy(tasks, lambda key: key[0])
        chunks = gathered.mapPartitionsWithIndex(VersionChecked(partial(_send_total, _receive)))
    if shuffle.fan_in(size):
        return total_in_place(pickling.load(data for _, data in chunks.collect()))
    return next(pickling.load(_in_several_jobs(chunks, size)), None)


def _levels(tasks: int, size: int, depth: int) -> Iterator[int]:
    """The number of tasks at each level of the tree above the first."""
    at_once = shuffle.fan_in(size)
    branches = min(max(math.ceil(tasks ** (1 / depth)), 4), max(at_once, 8))
    # Short of the driver's bound, a level pays only if it spares more additions than it makes.
    while tasks > max(at_once, 1) or tasks > branches + tasks / branches:
        tasks = math.ceil(tasks / branches)
        yield tasks


def _send_total(
    work: Callable[[Any], Iterable[Any]], sender: int, partition: Iterable[Any]
) -> Iterator[Chunk]:
    chunks = pickling.dump(total_in_place(work(partition)), _CHUNK_BYTES)
    return (((sender, place), data) for place, data in enumerate(chunks))


def _receive(chunks: Iterable[Chunk]) -> Iterator[Any]:
    """A shuffle promises no order, so the chunks wait, on Spark's local disk if they are many."""
    folder = os.environ.get("SPARK_LOCAL_DIRS", "").split(",")[0] or None
    with SpooledTemporaryFile(_SPOOL_BYTES, dir=folder) as spool:

        def read(start: int, length: int) -> bytes:
            spool.seek(start)
            return spool.read(length)

        index = sorted((key, spool.tell(), spool.write(data)) for key, data in chunks)
        yield from pickling.load(read(start, length) for _, start, length in index)


def _in_several_jobs(chunks: RDD[Chunk], size: int) -> Iterator[bytes]:
    """One sender's chunks. They are shuffled, since later jobs then need not compute them again."""
    per_job = shuffle.FETCH_BYTES // _CHUNK_BYTES
    partitions = size // shuffle.FETCH_BYTES + 1
    stored = chunks.partitionBy(partitions, lambda key: key[1] // per_job)
    for job in itertools.count():  # `size` is only an estimate
        pick = VersionChecked(partial(_between, job * per_job, (job + 1) * per_job))
        fetched = sorted(stored.context.runJob(stored, pick, [job % partitions]))
        yield from (data for _, data in fetched)
        if len(fetched) < per_job:
            return


def _between(start: int, end: int, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    return (chunk for chunk in chunks if start <= chunk[0][1] < end)
