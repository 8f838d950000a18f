"""`fit_arrays` beside liblinear and itself on one core, with k = 2."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import time
import warnings
from functools import partial
from statistics import median
from typing import Any
from unittest.mock import patch

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import LinearSVC

from benchmarks.harness import (
    RACE_HEADER,
    ROOT,
    Lines,
    Timed,
    line,
    print_machine,
    print_table,
    race,
    timed,
)
from sdr_spark import fit_arrays
from sdr_spark._statistics.pipeline import finish
from sdr_spark.datasets import make_arrays

_ONE_FIT = """
import sys, time
from sdr_spark import datasets, fit_arrays
X, y = datasets.make_arrays("I", int(sys.argv[1]), int(sys.argv[2]))
fit_arrays(X, y, 2)  # a warm-up
start = time.perf_counter()
fit_arrays(X, y, 2)
print(time.perf_counter() - start)
"""


def against_liblinear(rounds: int) -> Lines:
    warnings.simplefilter("ignore", ConvergenceWarning)
    X, y = make_arrays("I", 1_000_000, 20)
    machine = LinearSVC(loss="hinge", C=len(y) ** (-1 / 3), random_state=0)  # our default cost
    cuts = np.quantile(y, [0.2, 0.4, 0.6, 0.8])
    contenders = {
        "1,000,000 × 20, five slices": partial(fit_arrays, X, y, 2, num_slices=5),
        "four liblinear fits": lambda: [machine.fit(X, y > cut) for cut in cuts],
    }
    yield line(race(contenders, rounds, warm_up=False), *contenders)


def in_own_process(n: int, p: int, cores: int = 2) -> Timed:
    printed = subprocess.check_output(
        [sys.executable, "-c", _ONE_FIT, str(n), str(p)],
        cwd=ROOT,
        preexec_fn=lambda: os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores]),
    )
    return Timed(float(printed), None)


def in_turn(n: int, p: int, peer: str, rounds: int, **other: Any) -> list[str]:
    laps = [(in_own_process(n, p), in_own_process(n, p, **other)) for _ in range(rounds)]
    times = dict(zip((f"{n:,} × {p}", peer), zip(*laps, strict=True), strict=True))
    return line(times, *times)


def measure(rounds: int) -> Lines:
    yield from against_liblinear(rounds)
    for n, p in (1_000_000, 20), (200_000, 200):
        yield in_turn(n, p, "the same on one core", rounds, cores=1)


def assessment_share(n: int, p: int) -> float:
    """The time of `explained` and the check for missed directions, over that of all the rest."""
    spent: list[float] = []
    assess = finish._assess

    def clocked(*arguments: Any) -> Any:
        start = time.perf_counter()
        result = assess(*arguments)
        spent.append(time.perf_counter() - start)
        return result

    X, y = make_arrays("I", n, p)
    with patch.object(finish, "_assess", clocked):
        whole = timed(partial(fit_arrays, X, y, 2)).seconds
    return sum(spent) / (whole - sum(spent))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    print_machine()
    print_table(RACE_HEADER, measure(given.rounds))
    for n, p in (30_000, 10), (1_000_000, 20), (200_000, 200):
        share = median(assessment_share(n, p) for _ in range(5 * given.rounds))
        print(f"At {n:,} × {p}, `explained` and the check add {share:.1%}.")


if __name__ == "__main__":
    main()
