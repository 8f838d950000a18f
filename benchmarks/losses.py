"""Each loss's accuracy in simulations and on the real tables, and the coverage of its intervals."""

from __future__ import annotations

import argparse
import warnings
from functools import partial
from typing import Any

import numpy as np

from benchmarks.harness import print_table, process_pool
from benchmarks.real_tables import score, split
from benchmarks.simulations import simulate
from benchmarks.tables import NAMES
from sdr_spark import fit_arrays
from sdr_spark.datasets import true_basis
from sdr_spark.metrics import subspace_distance

LOSSES = ("hinge", "squared_hinge", "logistic", "least_squares", "quantile", "expectile")
DATA = ("I", "II", "III", "IV", "spread", "heavy tails")


def takes(loss: str, y: Any) -> bool:
    return loss not in ("quantile", "expectile") or len(set(y[:100])) > 10


def simulated(loss: str, name: str, seed: int) -> list[float]:
    """The distance, and how often the interval of an idle loading covers zero."""
    warnings.simplefilter("ignore")
    X, y = simulate("I" if name == "heavy tails" else name, 30_000, 10, seed)
    if name == "heavy tails":
        y = y + np.random.default_rng(seed).standard_cauchy(len(y)) / 4
    if not takes(loss, y):
        return [np.nan, np.nan]
    found = fit_arrays(X, y, 2, loss=loss, seed=seed)
    covered = np.abs(found.basis[2:]) < 1.96 * found.basis_errors[2:]
    return [subspace_distance(found.basis, true_basis(10)), covered.mean()]


def kept(name: str) -> list[float]:
    warnings.simplefilter("ignore")
    X, y, X_test, y_test = split(name, 0)
    whole, found = score(X, y, X_test, y_test, is_reduced=False), []
    for loss in LOSSES:
        basis = fit_arrays(X, y, 2, loss=loss).basis if takes(loss, y) else None
        found.append(np.nan if basis is None else score(X @ basis, y, X_test @ basis, y_test))
    return [100 * value / whole for value in found]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    runs = range(parser.parse_args().runs)

    def cell(value: float, form: str) -> str:
        return "" if np.isnan(value) else format(value, form)

    with process_pool() as pool:
        real = np.array(list(pool.map(kept, NAMES)))
        is_numeric = ~np.isnan(real).any(axis=1)

        def line(place: int, loss: str) -> list[str]:
            found = [
                np.mean(list(pool.map(partial(simulated, loss, n), runs)), axis=0) for n in DATA
            ]
            distances, covered = np.transpose(found)
            return [
                f"`{loss}`",
                *(cell(distance, ".3f") for distance in distances),
                f"{np.nanmin(covered):.0%} to {np.nanmax(covered):.0%}",
                *(cell(real[which, place].mean(), ".1f") for which in (is_numeric, ~is_numeric)),
            ]

        header = ["loss", *DATA, "covered", "kept, numbers", "kept, classes"]
        print_table(header, (line(*pair) for pair in enumerate(LOSSES)))


if __name__ == "__main__":
    main()
