"""Time and memory as rows, features and machines grow. Needs Linux and 10 GB of disk.

Each case has a fresh process and JVM, reads Model I from Parquet, and is timed after a warm-up.
"""

from __future__ import annotations

import argparse
import json
import re
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from benchmarks.harness import ROOT, local_spark, print_machine, print_table, timed
from benchmarks.simulations import one_hot_frame
from sdr_spark import PrincipalSVM
from sdr_spark.datasets import make_dataframe

DATA = ROOT / "out" / "scale"
HEADER = ["rows × features", "case", "seconds", "scans", "driver MB", "worker MB"]


@dataclass(frozen=True)
class Case:
    name: str
    n: int = 2_000_000
    p: int = 20
    params: dict[str, Any] = field(default_factory=dict)
    heap: str = "6g"
    partitions: int | None = None
    sparse: bool = False

    @property
    def path(self) -> Path:
        return DATA / f"{self.n}x{self.p}{'-sparse' * self.sparse}"


LARGE = 20_000_000
CASES = [
    Case("refined"),
    Case("refined", LARGE),
    Case("refined, 1 GB heap, one partition", LARGE // 4, heap="1g", partitions=1),
    Case("curved, 1 GB heap", params={"method": "curved"}, heap="1g"),
    Case("vectors", 200_000, 200),
    Case("one-hot vectors", 300_000, 2000, heap="1g", sparse=True),
    Case("100 slices, 1 GB heap, vectors", 50_000, 700, {"numSlices": 100}, heap="1g"),
    Case("32 classes, 1 GB heap, vectors", 50_000, 317, {"family": "multiclass"}, heap="1g"),
]


def write_data(spark: SparkSession, case: Case) -> None:
    files = max(4, case.n * case.p // 10_000_000)
    vector = case.name.endswith("vectors")
    table = (
        make_dataframe(spark, "I", case.n, case.p, num_partitions=files, vector=vector)
        if not case.sparse
        else one_hot_frame(spark, case.n, columns=15, levels=134, skew=1)
    )
    if case.params.get("family") == "multiclass":
        table = table.withColumn("label", F.expr("least(greatest(floor(8 * label), -16), 15)"))
    table.write.mode("overwrite").parquet(str(case.path))


def measure(case: Case) -> list[str]:
    # Spark's Parquet reader holds 4,096 rows at once, too many for wide ones.
    reading = {"spark.sql.parquet.columnarReaderBatchSize": min(4096, 2**19 // case.p)}
    table = local_spark(2, case.heap, reading).read.parquet(str(case.path))
    columns = None if "features" in table.columns else table.columns[:-1]
    estimator = PrincipalSVM(featuresCols=columns, k=2).setParams(**case.params)
    PrincipalSVM().fit(make_dataframe(table.sparkSession, "I", 500_000, 20, num_partitions=4))
    if case.partitions == 1:
        table = table.coalesce(1)
    seconds, model = timed(lambda: estimator.fit(table))
    driver = psutil.Process()
    workers = [child for child in driver.children(recursive=True) if "python" in child.name()]
    return [
        f"{case.n:,} × {case.p:,}",
        case.name,
        f"{seconds:.1f}",
        str(model.reduction.num_passes),
        f"{peak_megabytes(driver):.0f}",
        f"{max(map(peak_megabytes, workers)):.0f}",
    ]


def peak_megabytes(process: psutil.Process) -> float:
    """The most resident memory that the process ever had, by Linux's count."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6


def in_new_process(*arguments: str) -> str:
    command = [sys.executable, "-m", "benchmarks.scale", *arguments]
    finished = subprocess.run(command, capture_output=True, text=True, check=False)
    if finished.returncode:
        raise SystemExit(finished.stderr)
    return finished.stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", type=int, default=range(len(CASES)), metavar="PLACE")
    parser.add_argument("--write-data", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--measure", type=int, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure is not None:
        print(json.dumps(measure(CASES[arguments.measure])))
    elif arguments.write_data:
        for case in (CASES[place] for place in arguments.only):
            if not (case.path / "_SUCCESS").exists():
                write_data(local_spark(), case)
    else:
        places = list(map(str, arguments.only))
        in_new_process("--write-data", "--only", *places)
        print_machine()
        print_table(HEADER, (json.loads(in_new_process("--measure", at)) for at in places))


if __name__ == "__main__":
    main()
