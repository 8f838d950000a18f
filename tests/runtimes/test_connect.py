"""Spark Connect: a server on loopback, and a client process that has no JVM."""

import re
import socket
import sys
import time

import pytest

from tests.runtimes.support import ROOT, SPARK_HOME, run, started

pytestmark = pytest.mark.slow


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture
def server(tmp_path):
    """The addresses of the server and of its UI."""
    if not any(SPARK_HOME.glob("jars/spark-connect_*")):
        pytest.skip("PySpark has a Connect server from 4.0 on")
    pytest.importorskip("grpc", reason="the Connect client needs pyspark[connect]")
    port, ui_port, log = free_port(), free_port(), tmp_path / "server.log"
    settings = {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": port,
        "spark.ui.port": ui_port,
        "spark.sql.shuffle.partitions": 4,
    }
    command = (
        SPARK_HOME / "bin" / "spark-submit",
        "--master=local[2]",
        *(f"--conf={name}={value}" for name, value in settings.items()),
        "--class=org.apache.spark.sql.connect.service.SparkConnectServer",
    )
    variables = {"SPARK_HOME": SPARK_HOME, "PYSPARK_PYTHON": sys.executable}
    with log.open("w") as out, started(*command, cwd=tmp_path, stdout=out, **variables) as process:
        deadline = time.monotonic() + 300
        while not is_listening(port):
            assert process.poll() is None, log.read_text()
            assert time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)
        yield f"sc://127.0.0.1:{port}", f"http://127.0.0.1:{ui_port}"


def test_the_portable_tests_pass_under_connect(server, tmp_path):
    url, ui = server
    printed = run(
        *(sys.executable, "-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider"),
        *(
            "tests/ml",
            "tests/cli",
            "tests/promises/test_old_models.py",
            "tests/runtimes/connect_suite.py",
            "-m",
            "portable and not classic",
        ),
        *(f"--remote={url}", f"--basetemp={tmp_path / 'client'}"),
        cwd=ROOT,
        CONNECT_UI=ui,
        JAVA_HOME=tmp_path / "no Java",
    )
    assert re.search(r"\b\d\d passed, \d+ deselected", printed), printed
