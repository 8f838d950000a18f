"""Shorter batches for the length of a fit. Spark counts a batch in rows, however wide they are."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from threading import Lock

from pyspark.sql import SparkSession

_ARROW_NUMBERS = 2**21
_CACHED_NUMBERS = 2**17
_MESSAGE_NUMBERS = 128  # in a row of `messages`

# A setting is the whole session's, so of parallel fits only the last one out restores it.
_lock = Lock()
_holders: Counter[tuple[int, str]] = Counter()
_originals: dict[tuple[int, str], str] = {}


def short_arrow_batches(spark: SparkSession, width: int) -> AbstractContextManager[None]:
    """By default 2,000 features make a batch of 160 MB, which a task holds several times over."""
    return _at_most(spark, "spark.sql.execution.arrow.maxRecordsPerBatch", _ARROW_NUMBERS // width)


def short_cached_batches(spark: SparkSession, width: int) -> AbstractContextManager[None]:
    """A task that caches a DataFrame on disk holds its last hundred batches, by default 400 MB."""
    rows = _CACHED_NUMBERS // max(width, _MESSAGE_NUMBERS)
    return _at_most(spark, "spark.sql.inMemoryColumnarStorage.batchSize", rows)


@contextmanager
def _at_most(spark: SparkSession, name: str, rows: int) -> Iterator[None]:
    key = id(spark), name
    with _lock, suppress(Exception):  # a platform may hide or fix its settings
        _holders[key] += 1
        current = str(spark.conf.get(name))
        if not 0 < int(current) <= rows:  # zero and less mean no limit
            spark.conf.set(name, str(rows))
            _originals.setdefault(key, current)
    try:
        yield
    finally:
        with _lock, suppress(Exception):  # a Spark that has stopped must not hide why
            _holders[key] -= 1
            if not _holders[key]:
                del _holders[key]
                if key in _originals:
                    spark.conf.set(name, _originals.pop(key))
