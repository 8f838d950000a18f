"""Where a classic session and a Spark Connect session differ."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from pyspark.sql import SparkSession

_DESCRIPTION = "spark.job.description"


def is_local(master: str | None) -> bool:
    """Whether the driver's JVM runs the tasks too."""
    return re.fullmatch(r"local(\[.*\])?", master or "") is not None


def is_classic(spark: SparkSession) -> bool:
    return not any(kind.__module__.startswith("pyspark.sql.connect") for kind in type(spark).mro())


@contextmanager
def named(spark: SparkSession, name: str) -> Iterator[None]:
    """Name this thread's jobs in Spark's UI: by description, or under Connect by a tag."""
    name = f"sdr_spark {name}"
    with ExitStack() as undo:
        if is_classic(spark):
            context = spark.sparkContext
            before: Any = context.getLocalProperty(_DESCRIPTION)
            undo.callback(context.setLocalProperty, _DESCRIPTION, before)
            context.setLocalProperty(_DESCRIPTION, name)
        else:
            tag = name.replace(",", "")  # commas separate tags
            undo.callback(spark.removeTag, tag)
            spark.addTag(tag)
        yield
