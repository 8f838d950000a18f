"""`sdr-spark fit` on a CSV, beside a process that only reads the file with inferSchema.

    python -m benchmarks.command [--rows 10000 5000000] [--repeats 3]

Both are whole processes, so each figure includes the start of Python and of Spark.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from benchmarks.harness import ROOT, print_machine, print_table

PEER = """
import sys
from pyspark.sql import SparkSession

spark = SparkSession.builder.master("local[*]").config("spark.ui.enabled", "false").getOrCreate()
spark.read.csv(sys.argv[1], header=True, inferSchema=True).count()
spark.stop()
"""
CHUNK_ROWS = 100_000


def loans(rows: int, seed: int) -> pd.DataFrame:
    """55 columns like a lender's: 13 of text, 30 of counts, 11 of amounts and a rate. Some gaps."""
    generator = np.random.default_rng(seed)
    words = ["MORTGAGE", "RENT", "Not Verified", "sales, retail", "Mar-2018", "B3", "NJ", ""]
    columns = {f"text_{j}": generator.choice(words, rows) for j in range(13)}
    columns |= {f"count_{j}": generator.poisson(3.0 ** (j % 9), rows) for j in range(30)}
    columns |= {f"amount_{j}": generator.lognormal(j % 8, 0.5, rows).round(2) for j in range(11)}
    table = pd.DataFrame(columns)
    signal = table["amount_0"] + np.sqrt(table["count_1"]) * table["amount_1"] / 4
    table["rate"] = (5 + signal + generator.normal(size=rows)).round(2)
    for name in ("count_5", "count_6", "count_7", "amount_5", "amount_6"):
        table[name] = table[name].convert_dtypes().mask(generator.random(rows) < 0.02)
    return table


def write_loans(path: Path, rows: int) -> None:
    with path.open("wb") as file:
        for start in range(0, rows, CHUNK_ROWS):
            chunk = pa.Table.from_pandas(loans(min(CHUNK_ROWS, rows - start), seed=start))
            csv.write_csv(chunk, file, csv.WriteOptions(include_header=start == 0))


def busy_seconds() -> float:
    """The whole machine's, since Python does not wait for the JVM and so is not told its share."""
    stat = Path("/proc/stat")
    if not stat.exists():
        return float("nan")
    user, nice, system = map(int, stat.read_text().split()[1:4])
    return (user + nice + system) / os.sysconf("SC_CLK_TCK")


def measure(arguments: Sequence[str | Path]) -> tuple[float, float]:
    """Seconds on the clock and on the cores."""
    environment = {**os.environ, "PYTHONPATH": str(ROOT), "SPARK_LOCAL_IP": "127.0.0.1"}
    start, busy = time.perf_counter(), busy_seconds()
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    return time.perf_counter() - start, busy_seconds() - busy


def compare(sizes: Sequence[int], repeats: int) -> Iterator[list[str]]:
    for rows in sizes:
        with tempfile.TemporaryDirectory() as folder:
            source, output = Path(folder, "loans.csv"), Path(folder, "out")
            write_loans(source, rows)
            fit = ["-m", "sdr_spark", "fit", source, "--label=rate", "--k=2", "--overwrite"]
            both = [*fit, "--output", output], ["-c", PEER, source]
            ours, peer = np.median([list(map(measure, both)) for _ in range(repeats)], axis=0)
        yield [
            f"{rows:,}",
            *(f"{clock:.1f} ({cores:.0f})" for clock, cores in (ours, peer)),
            "{:.2f} ({:.2f})".format(*ours / peer),
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rows", type=int, nargs="+", default=[10_000, 5_000_000])
    parser.add_argument("--repeats", type=int, default=1, help="runs to take the median of")
    args = parser.parse_args()
    print_machine()
    header = ["rows", "fit, s (CPU s)", "reading only, s (CPU s)", "ratio"]
    print_table(header, compare(args.rows, args.repeats))


if __name__ == "__main__":
    main()
