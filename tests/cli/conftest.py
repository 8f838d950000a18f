import io
import json
import re
import shutil
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import pytest

from sdr_spark._cli.main import main


@dataclass(frozen=True)
class Run:
    status: int
    stdout: str
    stderr: str


@pytest.fixture(scope="session")
def sdr_spark(spark):
    """Runs the command in this process, on the shared Spark."""

    def run(*arguments):
        with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
            status = main([str(argument) for argument in arguments])
        # Whether a wait is long enough to be named depends on the machine.
        return Run(status, out.getvalue(), re.sub(r"(?m)^.* \.\.\.\n", "", err.getvalue()))

    return run


@pytest.fixture(scope="session")
def houses():
    """200 made-up rows. Two lack `size` and two lack `price`, with one row in common."""
    return Path(__file__).parent / "fixtures" / "houses.csv"


@dataclass(frozen=True)
class Fitted:
    run: Run
    folder: Path
    summary: dict


@pytest.fixture(scope="session")
def fitted(sdr_spark, houses, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted") / "out"
    run = sdr_spark("fit", houses, "--label", "price", "--k", 1, "--output", folder)
    assert run.status == 0, run.stderr
    return Fitted(run, folder, json.loads((folder / "summary.json").read_text()))


@pytest.fixture
def old_output(fitted, tmp_path):
    return shutil.copytree(fitted.folder, tmp_path / "out")


@pytest.fixture(scope="session")
def contents():
    """Every file in a folder, with its bytes."""
    return lambda top: {p.relative_to(top): p.read_bytes() for p in top.rglob("*") if p.is_file()}
