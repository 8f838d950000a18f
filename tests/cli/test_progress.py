import io
import logging
import threading
from contextlib import redirect_stderr

import pytest

from sdr_spark._cli import progress
from sdr_spark._cli.console import showing_progress, tell
from sdr_spark._cli.progress import current_wait, doing
from sdr_spark._statistics.rows.scan import Scan


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    """Every wait is long, and is shown only when a test asks."""
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(progress, "_TICK", 3600)
    monkeypatch.setenv("TERM", "xterm")


def test_a_short_wait_is_not_named(monkeypatch, capsys):
    monkeypatch.setattr(progress, "PATIENCE", 3600)
    with doing("Writing"):
        current_wait().show()
    assert capsys.readouterr().err == ""


def test_a_pipe_gets_one_plain_line_for_a_pass_and_for_each_wait_around_it(capsys):
    class Engine:
        def add_up(self, task, *, name, size):
            current_wait().show()
            current_wait().show()

    with showing_progress(verbose=False), doing("Fitting"):
        current_wait().show()
        Scan(Engine()).first(len, name="moments", size=8)
        logging.getLogger("sdr_spark").debug("not for the user")
        current_wait().show()
    lines = [line.partition(" (")[0] for line in capsys.readouterr().err.split("\n")]
    assert lines == ["Fitting ...", "pass 1: moments ...", "pass 1: moments", "Fitting ...", ""]


def test_a_terminals_line_is_erased_before_a_message_and_at_the_end():
    with redirect_stderr(Terminal()) as screen, doing("Writing"):
        current_wait().show()
        tell("A note.")
        current_wait().show()
    drawn, erased, note, _, erased_again = filter(None, screen.getvalue().split("\r"))
    assert drawn.startswith("Writing ... ")
    assert (erased, note, erased_again.strip()) == (" " * len(drawn), "A note.\n", "")


@pytest.mark.classic
def test_a_terminal_is_shown_the_tasks_of_a_running_job(spark):
    endless = spark.range(0, 10**15, 1, 3).where("hash(id) = id AND id < 0 * rand()")

    def work():
        with pytest.raises(Exception, match="cancelled"):
            endless.collect()

    worker = threading.Thread(target=work, daemon=True)
    with redirect_stderr(Terminal()) as screen, doing("Counting", spark):
        worker.start()
        while worker.is_alive() and "tasks" not in screen.getvalue():
            current_wait().show()
            worker.join(0.05)
        spark.sparkContext.cancelAllJobs()
        worker.join()
    assert ", 0 of 3 tasks" in screen.getvalue()
