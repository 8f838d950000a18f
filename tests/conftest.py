import os
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parent.parent

os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
os.environ["PYSPARK_PYTHON"] = sys.executable


def pytest_addoption(parser):
    parser.addoption("--remote", metavar="URL", help="use this Spark Connect server as `spark`")


def pytest_configure(config):
    config.addinivalue_line("markers", "portable: also run against a Spark Connect server")
    config.addinivalue_line("markers", "classic: needs a SparkContext, so is skipped with --remote")
    config.addinivalue_line("markers", "jvm: given to each test that uses `spark` or is slow")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "spark" in item.fixturenames or item.get_closest_marker("slow"):
            item.add_marker("jvm")


def pytest_runtest_setup(item):
    if item.config.getoption("remote") and item.get_closest_marker("classic"):
        pytest.skip("needs a SparkContext")


@pytest.fixture(scope="session")
def spark(request, tmp_path_factory):
    from pyspark.sql import SparkSession

    if url := request.config.getoption("remote"):
        session = SparkSession.builder.remote(url).getOrCreate()
        yield session
        session.stop()
        return
    session = (
        SparkSession.builder.master("local[2]")
        .config("spark.driver.memory", "2g")
        # Tests are many short jobs, on which the JVM's optimising compiler never pays.
        .config(
            "spark.driver.extraJavaOptions",
            "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m",
        )
        .config("spark.ui.enabled", "false")
        .config("spark.ui.showConsoleProgress", "false")
        .config("spark.sql.shuffle.partitions", "4")
        .config("spark.sql.warehouse.dir", str(tmp_path_factory.mktemp("warehouse")))
        .getOrCreate()
    )
    session.sparkContext.setLogLevel("OFF")
    yield session
    session.stop()


@pytest.fixture(scope="session")
def flights_path():
    return ROOT / "data" / "flights.parquet"


@pytest.fixture(scope="session")
def flights(flights_path):
    """The features as a pandas table, and the label."""
    table = pd.read_parquet(flights_path)
    return table.drop(columns="arr_delay"), table["arr_delay"]
