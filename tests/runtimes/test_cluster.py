"""spark-submit to two executor processes, whose Python does not have sdr_spark."""

import json
import shutil
import sys

import pytest

from sdr_spark import Reduction
from tests.ml.support import assert_same_fit
from tests.runtimes.support import ROOT, assert_main_job_done, main_job, run

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def submit(new_python, spark_home):
    python = new_python()
    settings = {
        "spark.ui.enabled": "false",
        "spark.executor.memory": "600m",
        "spark.scheduler.minRegisteredResourcesRatio": "1",
        "spark.cores.max": "2",
        "spark.locality.wait": "0",
        "spark.task.maxFailures": "3",
    }

    def submit(*arguments, cwd, driver_python=python):
        return run(
            spark_home / "bin" / "spark-submit",
            "--master=local-cluster[2,1,600]",
            *(f"--conf={name}={value}" for name, value in settings.items()),
            *arguments,
            cwd=cwd,
            SPARK_HOME=spark_home,
            SPARK_LOCAL_HOSTNAME="127.0.0.1",
            PYSPARK_PYTHON=python,
            PYSPARK_DRIVER_PYTHON=driver_python,
        )

    return submit


def test_the_fit_job_runs_with_the_wheel_shipped_by_py_files(
    submit, wheel, flights_path, flights, flights_basis, tmp_path
):
    job = ROOT / "jobs" / "fit.py"
    # A lone task goes to an executor at random. Two at once take one each.
    two_tasks = "--conf=spark.sql.files.maxPartitionBytes=2m"
    arguments = two_tasks, "--py-files", wheel, job, *main_job(flights_path, "out")
    printed = submit(*arguments, cwd=tmp_path)
    assert_main_job_done(tmp_path / "out", flights, flights_basis)
    assert "executor 0" in printed
    assert "executor 1" in printed


@pytest.fixture(scope="module")
def outcome(submit, wheel, tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    archive = shutil.copy(wheel, folder / "sdr_spark.zip")
    job = ROOT / "tests" / "runtimes" / "cluster_job.py"
    submit(job, archive, cwd=folder, driver_python=sys.executable)
    return json.loads((folder / "outcome.json").read_text())


def test_workers_without_the_package_are_reported_with_the_remedy(outcome):
    assert "workers cannot import sdr_spark" in outcome["not shipped"]
    assert "--py-files" in outcome["not shipped"]


def test_an_undisturbed_fit_reads_each_partition_once(outcome):
    readers = outcome["undisturbed"]["readers"]
    assert (len(readers), len(set(readers))) == (4, 2)


@pytest.mark.parametrize("fault", ["failed", "killed", "killed under mapInArrow"])
def test_a_failed_task_or_a_killed_executor_changes_nothing(outcome, fault):
    assert len(outcome[fault]["readers"]) > 4, "the fault must have forced a second reading"
    found, expected = (Reduction.from_dict(outcome[n]["reduction"]) for n in (fault, "undisturbed"))
    assert found.num_rows == 12_000
    assert_same_fit(found, expected, tolerance=1e-10)
