"""Where a fit's rows are cached, and what happens on a platform that refuses."""

from __future__ import annotations

import logging
import re
import secrets
from contextlib import ExitStack

from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from sdr_spark._engines.spark.session import is_local

_log = logging.getLogger("sdr_spark")

_ROOMY_BYTES = 4 * 2**30


def storage_level(spark: SparkSession) -> StorageLevel:
    """Memory is faster, but a full cache leaves a small heap no room to read Parquet."""
    try:
        local = is_local(spark.conf.get("spark.master", ""))
        heap = spark.conf.get(f"spark.{'driver' if local else 'executor'}.memory", "1g")
    except Exception:  # a platform may hide its settings
        return StorageLevel.DISK_ONLY
    roomy = _in_bytes(heap or "") >= _ROOMY_BYTES
    return StorageLevel.MEMORY_AND_DISK_DESER if roomy else StorageLevel.DISK_ONLY


def is_cached(frame: DataFrame) -> bool:
    try:
        level = frame.storageLevel
    except Exception:  # a platform without caching may refuse even the question
        return False
    return level.useMemory or level.useDisk


def try_to_cache(frame: DataFrame, level: StorageLevel, lifetime: ExitStack) -> DataFrame | None:
    """The frame, cached until `lifetime` is closed. None if that is refused."""
    # Spark shares a cache between equal plans, so this one is made unlike any other.
    unique = frame.withColumn("fit", F.lit(secrets.randbits(63)))
    try:
        lifetime.callback(unique.persist(level).unpersist)
    except Exception as error:  # platforms refuse with errors of their own
        _log.info("caching was refused, so each pass reads the source (%s)", type(error).__name__)
        return None
    return unique.drop("fit")


def _in_bytes(heap: str) -> int:
    """Spark reads a heap size without a unit as mebibytes."""
    size = re.match(r"\s*(\d+)([bkmgt]?)", heap.lower())
    return int(size[1]) * 1024 ** "bkmgt".index(size[2] or "m") if size else 0
