"""The accumulator that `RDD.treeAggregate` passes along, and the bound on its size.

Plain results would not do. Spark would pickle them in NumPy's own way, add them in the order in
which a shuffle delivers them, and hand them to the JVM whole, however large they turn out to be.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from pyspark import TaskContext

from sdr_spark._engines.spark.transport import pickling, shuffle
from sdr_spark._engines.sums import add_into, total_in_place

_CHUNK_BYTES = 2**20
# The JVM reads a result from Python, serialises it, stores it, and deserialises it for the driver.
_COPIES_WHEN_COLLECTED = 4
_ALWAYS_COLLECTED = 4  # sums that `treeAggregate` may bring the driver, however deep its tree


@dataclass
class PartialSums:
    """Sums of partitions, which are added in the partitions' order when they leave a task."""

    limit: int  # of the bytes that may leave a task
    by_partition: dict[int, Any]
    oversize: int = 0  # the bytes of the largest sum that was dropped for exceeding the limit

    def total(self) -> Any:
        """Add up the sums in the order of their partitions, and keep only the total."""
        if len(self.by_partition) > 1:
            order = sorted(self.by_partition)
            self.by_partition = {order[0]: total_in_place(map(self.by_partition.pop, order))}
        return next(iter(self.by_partition.values()), None)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the total alone, or only its size if that is over the limit."""
        if self.oversize:
            return PartialSums, (self.limit, {}, self.oversize)
        chunks, size = [], 0
        for chunk in pickling.dump(self.total(), _CHUNK_BYTES):
            size += len(chunk)
            if size <= self.limit:
                chunks.append(chunk)
        if size > self.limit:
            return PartialSums, (self.limit, {}, size)
        return _unpickle, (self.limit, min(self.by_partition), chunks)


def add_result(limit: int, sums: PartialSums | None, result: Any) -> PartialSums:
    """Add a result to the sum of the running task's partition, in place."""
    if sums is None:
        task: Any = TaskContext.get()
        sums = PartialSums(limit, {task.partitionId(): None})
    (partition,) = sums.by_partition
    sums.by_partition[partition] = add_into(sums.by_partition[partition], result)
    return sums


def merge(left: PartialSums | None, right: PartialSums | None) -> PartialSums | None:
    """Gather the sums of both sides. None stands for partitions without rows."""
    if left is None or right is None:
        return left or right
    by_partition = left.by_partition | right.by_partition
    return PartialSums(left.limit, by_partition, max(left.oversize, right.oversize))


def tree_depth(tasks: int, least_depth: int, size: int) -> int:
    """Return `least_depth`, or more if the driver would get too many sums of `size` bytes."""
    if tasks == 5:
        return 1  # Spark would add a stage of one task, which only does the driver's additions
    most = max(2 * shuffle.FETCH_BYTES // max(size, 1), _ALWAYS_COLLECTED)
    depth = least_depth
    while _collected(tasks, depth) > most:
        depth += 1
    return depth


def size_limit(tasks: int, depth: int, tasks_in_driver: int) -> int:
    """Return the bytes of the largest sum that `treeAggregate` may carry under a default heap.

    `tasks_in_driver` run at once in the driver's JVM, where each holds one copy of its sum.
    """
    at_once = max(_collected(tasks, depth), math.ceil(tasks_in_driver / _COPIES_WHEN_COLLECTED))
    return min(shuffle.FETCH_BYTES, 2 * shuffle.FETCH_BYTES // max(at_once, 1))


def _collected(tasks: float, depth: int) -> int:
    """Count the sums that `treeAggregate` brings the driver, by PySpark's own arithmetic."""
    branches = max(math.ceil(tasks ** (1 / depth)), 2)
    while tasks > branches + tasks / branches:
        tasks /= branches
    return int(tasks)


def _unpickle(limit: int, partition: int, chunks: list[bytes]) -> PartialSums:
    return PartialSums(limit, {partition: next(pickling.load(chunks))})
