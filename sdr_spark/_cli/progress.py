"""What the command is doing, said once a wait has lasted two seconds.

A terminal gets one line that is redrawn and then erased. Anything else gets a plain line.
"""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

PATIENCE = 2.0  # seconds
_TICK = 0.25


class Wait:
    """`stream` is a terminal or not; `tracker` is classic Spark's status tracker, or None."""

    def __init__(self, activity: str, stream: TextIO, tracker: Any = None) -> None:
        self.activity = activity
        self._stream, self._tracker = stream, tracker
        self._redraws = stream.isatty() and os.environ.get("TERM") != "dumb"
        self._lock = threading.Lock()
        self._doing, self._since, self._said, self._drawn = activity, time.monotonic(), False, 0

    def turn_to(self, doing: str) -> None:
        """Begin another part of the activity, with a clock of its own."""
        with self._lock:
            self._draw("")
            self._doing, self._since, self._said = doing, time.monotonic(), False

    def show(self) -> None:
        tasks = self._tasks() if self._redraws else ""
        with self._lock:
            seconds = time.monotonic() - self._since
            if seconds < PATIENCE:
                return
            if self._redraws:
                self._draw(f"{self._doing} ... {seconds:.0f} s{tasks}")
            elif not self._said:
                self._said = True
                print(f"{self._doing} ...", file=self._stream, flush=True)

    @contextmanager
    def out_of_the_way(self) -> Iterator[None]:
        with self._lock:
            self._draw("")
            yield

    def _draw(self, line: str) -> None:
        if not line and not self._drawn:
            return
        # A line that wraps could not be erased.
        with suppress(OSError):
            line = line[: (os.get_terminal_size(self._stream.fileno()).columns or 80) - 1]
        self._stream.write(f"\r{line:<{self._drawn}}\r")
        self._stream.flush()
        self._drawn = len(line)

    def _tasks(self) -> str:
        if self._tracker is None:
            return ""
        with suppress(Exception):  # if Spark has failed, the work itself will say so
            stages = [self._tracker.getStageInfo(i) for i in self._tracker.getActiveStageIds()]
            if total := sum(stage.numTasks for stage in stages):
                return f", {sum(stage.numCompletedTasks for stage in stages)} of {total} tasks"
        return ""


_waits: list[Wait] = []


def current_wait() -> Wait | None:
    return _waits[-1] if _waits else None


@contextmanager
def doing(activity: str, spark: Any = None) -> Iterator[None]:
    """Name the block's work. Within it, write through `console.tell` alone."""
    # Spark Connect has no context.
    context = vars(spark).get("_sc") if spark else None
    wait = Wait(activity, sys.stderr, context and context.statusTracker())
    done = threading.Event()

    def watch() -> None:
        while not done.wait(_TICK):
            wait.show()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    _waits.append(wait)
    try:
        yield
    finally:
        _waits.pop()
        done.set()
        watcher.join()
        wait.turn_to(activity)
