"""What the benchmarks share: a local Spark, a stopwatch, parallel runs and Markdown tables."""

from __future__ import annotations

import os
import platform
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from sdr_spark import FitWarning

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

ROOT = Path(__file__).parent.parent
FLIGHTS = ROOT / "data" / "flights.parquet"

warnings.simplefilter("ignore", FitWarning)


class Timed(NamedTuple):
    seconds: float
    result: Any


def local_spark(
    cores: int = 2, heap: str = "6g", settings: Mapping[str, Any] | None = None
) -> SparkSession:
    from pyspark.sql import SparkSession

    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    quiet = {"spark.ui.enabled": "false", "spark.ui.showConsoleProgress": "false"}
    settings = {"spark.driver.memory": heap, **quiet, **(settings or {})}
    spark = SparkSession.builder.master(f"local[{cores}]").config(map=settings).getOrCreate()
    spark.sparkContext.setLogLevel("OFF")
    return spark


def timed(work: Callable[[], Any]) -> Timed:
    start = time.perf_counter()
    result = work()
    return Timed(time.perf_counter() - start, result)


def process_pool() -> ProcessPoolExecutor:
    """One single-threaded process for each core."""
    os.environ["OMP_NUM_THREADS"] = "1"
    return ProcessPoolExecutor(mp_context=get_context("spawn"))


def read_flights() -> tuple[pd.DataFrame, pd.Series]:
    table = pd.read_parquet(FLIGHTS)
    return table.drop(columns="arr_delay"), table["arr_delay"]


def print_machine() -> None:
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("pyspark", "numpy", "scikit-learn")
    )
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {libraries}\n")


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Each row is printed as soon as it is known."""
    for part in ([header, ["---"] * len(header)], rows):
        for row in part:
            print("|", " | ".join(map(str, row)), "|", flush=True)
    print()
