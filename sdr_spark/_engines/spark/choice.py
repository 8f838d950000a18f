"""The engine that a DataFrame's Spark can run."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from pyspark.sql import DataFrame

from sdr_spark._engines.spark.batching import stored_numbers
from sdr_spark._engines.spark.connect import ConnectEngine
from sdr_spark._engines.spark.session import is_classic
from sdr_spark._engines.threads import share_cores
from sdr_spark._engines.worker_version import explain_worker_failure
from sdr_spark._statistics.rows.blocks import Engine
from sdr_spark.errors import InputError

if TYPE_CHECKING:
    from sdr_spark._engines.spark.classic import ClassicEngine


@contextmanager
def open_engine(table: DataFrame, width: int, depth: int, source: DataFrame) -> Iterator[Engine]:
    """An engine on `table` (see `arrow`), which releases all that it cached when it is left.

    `source` is the user's DataFrame, of which the table is a projection.
    """
    stored = stored_numbers(table, width)
    engine = _classic(table, width, depth, stored) or ConnectEngine(
        table, width, depth, source, stored
    )
    try:
        with closing(engine), share_cores(width, stored):
            yield engine
    except Exception as error:
        # An ImportError itself was raised in this process: a worker's comes wrapped by Spark.
        explanation = explain_worker_failure(str(error))
        if explanation is None or isinstance(error, ImportError):
            raise
        raise InputError(explanation) from None


def _classic(table: DataFrame, width: int, depth: int, stored: int) -> ClassicEngine | None:
    if not is_classic(table.sparkSession):
        return None
    # A Connect client may be installed without these.
    from py4j.protocol import Py4JError, Py4JJavaError

    from sdr_spark._engines.spark.classic import ClassicEngine

    try:
        return ClassicEngine(table, width, depth, stored)
    except Py4JJavaError:
        raise
    except Py4JError:  # this Spark lacks or forbids the converter, which is not public
        return None
