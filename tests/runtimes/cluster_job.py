"""A job for test_cluster.py: fits under faults, with what happened written to outcome.json."""

import json
import logging
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from pyspark import TaskContext
from pyspark.sql import SparkSession

from sdr_spark import InputError, PrincipalSVM
from sdr_spark._engines.spark import choice
from sdr_spark.datasets import make_dataframe

HERE = Path.cwd()


def watched(table, name, fail_once=False):
    """The table, with a file left for each attempt to read a partition. It holds the JVM's pid."""
    folder = HERE / name
    folder.mkdir()

    def read(batches):
        task = TaskContext.get()
        executor = subprocess.check_output(["ps", "-o", "ppid=", "-p", str(os.getppid())])
        (folder / uuid4().hex).write_bytes(executor)
        yield from batches
        if fail_once and (task.partitionId(), task.attemptNumber()) == (0, 0):
            raise OSError("The source failed after it had given its rows.")

    return table.mapInArrow(read, table.schema)


def executors(name):
    return [int(file.read_text()) for file in (HERE / name).iterdir()]


@contextmanager
def killing_after_the_first_pass(name):
    def kill(record):
        if record.getMessage().startswith("pass 1:"):
            os.kill(executors(name)[0], signal.SIGKILL)

    log = logging.getLogger("sdr_spark")
    log.setLevel(logging.INFO)
    log.addFilter(kill)
    yield
    log.removeFilter(kill)


def main(wheel):
    spark = SparkSession.builder.getOrCreate()
    spark.conf.set("spark.sql.execution.arrow.maxRecordsPerBatch", 500)
    table = make_dataframe(spark, "I", n=12_000, p=4, num_partitions=4, vector=False)
    estimator = PrincipalSVM(featuresCols=table.columns[:-1], k=2, method="naive")
    estimator.setParams(numSlices=3, maxDriverRows=1000)
    outcome = {}

    def fit(name, **faults):
        reduction = estimator.fit(watched(table, name, **faults)).reduction
        outcome[name] = {"reduction": reduction.to_dict(), "readers": executors(name)}

    try:
        estimator.fit(table.coalesce(1))
    except InputError as error:
        outcome["not shipped"] = str(error)
    spark.sparkContext.addPyFile(wheel)
    fit("undisturbed")
    fit("failed", fail_once=True)
    with killing_after_the_first_pass("killed"):
        fit("killed")
    choice._classic = lambda *_: None  # the engine of Spark Connect, which has a cache of its own
    with killing_after_the_first_pass("killed under mapInArrow"):
        fit("killed under mapInArrow")
    (HERE / "outcome.json").write_text(json.dumps(outcome))
    spark.stop()


if __name__ == "__main__":
    main(wheel=sys.argv[1])
