"""Tables as they come: what the built-in encoding keeps, and the level of a column's joint test."""

from __future__ import annotations

import argparse
import warnings
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import print_table, process_pool
from benchmarks.real_tables import score, split, split_rows
from benchmarks.tables import read_raw
from sdr_spark import fit_arrays
from sdr_spark.datasets import make_arrays

TABLES = ("movies", "gss_wages", "CPS1988", "loans", "nassCDS")  # the others are all numbers
METHODS = ("refined", "curved")
KS = (1, 2, 3)
IDLE_COLUMNS, LEVELS = 3, 50
# Rows, the label, the power of Zipf's law for the levels, and the method.
SETTINGS = (
    (2000, "I", 1.0, "refined"),
    (10_000, "I", 1.5, "refined"),
    (50_000, "I", 1.0, "refined"),
    (10_000, "III", 1.0, "refined"),
    (10_000, "a class of 3%", 1.0, "refined"),
    (10_000, "four classes", 1.5, "refined"),
    (10_000, "gss_wages", 1.0, "refined"),
    (5000, "I", 1.0, "curved"),
)


def kept(name: str, method: str, number: int) -> list[list[float]]:
    """From the raw table, and from the one encoded beforehand, for each k."""
    warnings.simplefilter("ignore")
    X, y, X_test, y_test = split(name, number)
    raw = [read_raw(name)[0].iloc[rows] for rows in split_rows(name, number)]
    whole, found = score(X, y, X_test, y_test, is_reduced=False), []
    for train, test in raw, (X, X_test):
        fit = partial(fit_arrays, train, y, method=method, handle_invalid="impute")
        fits = [fit(k) for k in KS] if method == "curved" else [fit(max(KS))] * len(KS)
        assert all(one.num_rows == len(y) for one in fits)
        found.append(
            [
                score(one.transform(train)[:, :k], y, one.transform(test)[:, :k], y_test)
                for k, one in zip(KS, fits, strict=True)
            ]
        )
    return (100 * np.array(found) / whole).tolist()


def idle_p_values(rows: int, label: str, power: float, method: str, seed: int) -> Any:
    warnings.simplefilter("ignore")
    generator, chances = np.random.default_rng([13, seed]), np.arange(1, LEVELS + 1) ** -power
    if label == "gss_wages":
        chosen = generator.permutation(len(read_raw(label)[1]))[:rows]
        X, y = (part.iloc[chosen].reset_index(drop=True) for part in read_raw(label))
    else:
        features, y = make_arrays("III" if label == "III" else "I", rows, 4, seed=seed)
        X = pd.DataFrame(features)
        if label == "a class of 3%":
            y = y > np.quantile(y, 0.97)
        elif label == "four classes":
            y = np.digitize(y, [-1, 0, 1]).astype(str)
    for j in range(IDLE_COLUMNS):
        X[f"idle {j}"] = generator.choice(LEVELS, rows, p=chances / chances.sum()).astype(str)
    k = 2 if method == "curved" else None
    found = fit_arrays(X, y, k, method=method, handle_invalid="impute", seed=seed)
    return found.column_p_values[-IDLE_COLUMNS:]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--splits", type=int, default=6)
    parser.add_argument("--tables", nargs="+", default=TABLES)
    parser.add_argument("--runs", type=int, default=200)
    given = parser.parse_args()
    with process_pool() as pool:
        if given.splits:
            cells = zip(*product(given.tables, METHODS, range(given.splits)), strict=True)
            found = np.reshape(list(pool.map(kept, *cells)), (-1, 2, given.splits, 2, len(KS)))
            means = found.mean(axis=2)
            by_table = zip([*given.tables, "mean"], [*means, means.mean(axis=0)], strict=True)
            print_table(
                ["table", *(f"{m}, {form}" for m in METHODS for form in ("raw", "encoded"))],
                (
                    [name, *(" / ".join(f"{x:.1f}" for x in cell) for cell in row.reshape(4, -1))]
                    for name, row in by_table
                ),
            )

        def line(*setting: Any) -> list[Any]:
            p_values = np.hstack(
                list(pool.map(partial(idle_p_values, *setting), range(given.runs)))
            )
            return [
                f"{setting[0]:,}",
                *setting[1:],
                *(f"{np.mean(p_values < a):.1%}" for a in (0.05, 0.01)),
            ]

        if given.runs:
            header = ["rows", "label", "power", "method", "p < 0.05", "p < 0.01"]
            print_table(header, (line(*setting) for setting in SETTINGS))


if __name__ == "__main__":
    main()
