"""The engine for classic Spark: `treeAggregate` over a cached RDD of Arrow batches.

Spark's own converter makes the batches in the JVM, and they are cached there as bytes. The first
pass fills the cache as it reads, and no later pass converts a row.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark import RDD
from pyspark.serializers import NoOpSerializer
from pyspark.sql import DataFrame

from sdr_spark._engines.spark.arrow import TYPES, to_blocks
from sdr_spark._engines.spark.batching import short_arrow_batches
from sdr_spark._engines.spark.caching import storage_level
from sdr_spark._engines.spark.session import (
    cluster_slots,
    include_shipped_wheel,
    is_local,
    named,
    sql_settings_in_tasks,
)
from sdr_spark._engines.spark.transport import partial_sums, pickling, tree
from sdr_spark._engines.spark.transport.partial_sums import PartialSums
from sdr_spark._engines.spark.transport.shuffle import deal_runs, total_groups
from sdr_spark._engines.worker_version import VersionChecked
from sdr_spark._statistics.rows.blocks import Block, Deal, Recode, S, Task

_Decode = Callable[[Iterable[bytes]], Iterable[Block]]

# A result is often larger than its estimate, and one over the limit costs a repeated pass.
_SIZE_MARGIN = 2


class ClassicEngine:
    def __init__(self, table: DataFrame, width: int, depth: int, stored: int | None = None) -> None:
        self._spark = table.sparkSession
        self._context = self._spark.sparkContext
        self._depth = depth
        self._true_sizes: dict[int, int] = {}  # by the estimates that proved far too low
        include_shipped_wheel(self._context)
        schema = pa.schema((name, TYPES[kind]) for name, kind in table.dtypes)
        self._decode: _Decode = partial(_decode, schema, width)
        with ExitStack() as lifetime:
            # Already here, since an adaptive plan runs its shuffles when it becomes an RDD.
            lifetime.enter_context(sql_settings_in_tasks(self._spark))
            with short_arrow_batches(self._spark, stored or width):
                batches = table._jdf.toArrowBatchRdd().toJavaRDD()
            self._batches: RDD[bytes] = RDD(batches, self._context, NoOpSerializer())
            self._batches.setName("sdr_spark rows").persist(storage_level(self._spark))
            lifetime.callback(self._batches.unpersist)
            self._lifetime = lifetime.pop_all()

    def close(self) -> None:
        self._lifetime.close()

    def add_up(self, task: Task[S], *, name: str, size: int) -> S | None:
        results = self._blocks().mapPartitions(pickling.portable(partial(map, task)))
        with named(self._spark, name):
            return self._total(results, size)

    def recode(self, recode: Recode) -> None:
        self._decode = partial(_recoded, pickling.portable(recode), self._decode)

    def add_up_groups(
        self, deal: Deal, task: Task[S], *, groups: int, name: str, size: int
    ) -> S | None:
        shares = self._blocks().mapPartitions(pickling.portable(partial(deal_runs, deal)))
        dealt = self._fewer_tasks(shares.partitionBy(groups, int))
        # A group holds some of the naive method's batches, and the task fits those.
        fits = dealt.mapPartitions(pickling.portable(lambda rows: [total_groups(task, rows)]))
        with named(self._spark, name):
            return self._total(fits, size)

    def _total(self, results: RDD[Any], estimate: int) -> Any:
        """Add up results of about `estimate` bytes: by `treeAggregate`, or in chunks if large."""
        size = self._true_sizes.get(estimate, estimate)
        tasks = results.getNumPartitions()
        depth = partial_sums.tree_depth(tasks, self._depth, _SIZE_MARGIN * size)
        in_driver = self._context.defaultParallelism if is_local(self._context.master) else 0
        limit = partial_sums.size_limit(tasks, depth, min(tasks, in_driver))
        if _SIZE_MARGIN * size <= limit:
            sums: PartialSums | None = results.treeAggregate(
                zeroValue=None,
                seqOp=VersionChecked(partial(partial_sums.add_result, limit)),
                combOp=VersionChecked(partial_sums.merge),
                depth=depth,
            )
            if sums is None:
                return None
            if not sums.oversize:
                return sums.total()
            size = self._true_sizes[estimate] = sums.oversize
        return tree.add_up(results, size, self._depth)

    def _blocks(self) -> RDD[Block]:
        return self._fewer_tasks(self._batches).mapPartitions(VersionChecked(self._decode))

    def _fewer_tasks(self, rdd: RDD[S]) -> RDD[S]:
        """A Python task costs as much as 100,000 rows, so each takes several partitions.

        Waiting tasks are what makes a cluster grow. The bound of 64 keeps some waiting on a
        platform that grows by rules of its own.
        """
        partitions = rdd.getNumPartitions()
        waves = 1 if is_local(self._context.master) else 2  # a cluster has stragglers
        tasks = max(waves * cluster_slots(self._context), partitions // 64)
        return rdd.coalesce(tasks) if partitions > tasks else rdd


def _decode(schema: pa.Schema, width: int, messages: Iterable[bytes]) -> Iterator[Block]:
    return to_blocks((_read_batch(message, schema) for message in messages), width)


def _recoded(recode: Recode, decode: _Decode, messages: Iterable[bytes]) -> Iterable[Block]:
    return recode(decode(messages))


def _read_batch(message: bytes, schema: pa.Schema) -> pa.RecordBatch:
    batch = pa.ipc.read_record_batch(pa.py_buffer(message), schema)
    # A message has no schema, and Spark may be set to give strings 64-bit offsets.
    text = next((column for column in batch.columns if column.type == pa.string()), None)
    if text is not None and text.buffers()[1].size >= 8 * (len(batch) + 1):
        large = (f.with_type(pa.large_string()) if f.type == pa.string() else f for f in schema)
        return pa.ipc.read_record_batch(pa.py_buffer(message), pa.schema(large))
    return batch
