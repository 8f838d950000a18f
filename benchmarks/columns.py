"""A limit on columns: whether the true ones are chosen, and what they keep beside a lasso's."""

from __future__ import annotations

import argparse
import warnings
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy.stats import rankdata
from sklearn.linear_model import lars_path

from benchmarks.harness import print_table, process_pool
from benchmarks.real_tables import score, split, split_rows, standardised
from benchmarks.simulations import correlated
from benchmarks.tables import read_raw, read_table
from sdr_spark import fit_arrays

METHODS = ("refined", "curved")
TABLES = ("loans", "gss_wages")  # of 45 and 10 columns, which make 72 and 38 features


def is_exact(model: str, method: str, seed: int) -> bool:
    warnings.simplefilter("ignore")
    found = fit_arrays(*correlated(model, 30_000, 200, 0.5, seed), method=method, max_columns=2)
    return sorted(found.selection) == ["x[0]", "x[1]"]


def by_lasso(name: str, X: Any, y: Any, count: int) -> list[str]:
    """The first columns to enter the path, on the label's ranks. Any level brings its column."""
    columns = sorted(read_raw(name)[0].columns, key=len, reverse=True)
    owners = [next(c for c in columns if f.startswith(c)) for f in read_table(name)[0].columns]
    ranks = rankdata(y)
    path = lars_path(standardised(X)[0], ranks - ranks.mean(), method="lasso")[2]
    entered = np.flatnonzero(path.any(axis=1))
    order = entered[np.argsort((path[entered] != 0).argmax(axis=1))]
    return list(dict.fromkeys(owners[j] for j in order))[:count]


def kept(name: str, count: int, method: str, number: int) -> list[float]:
    """At k = 2, from our columns and from the lasso's; and how many we took."""
    warnings.simplefilter("ignore")
    X, y, X_test, y_test = split(name, number)
    train, test = (read_raw(name)[0].iloc[rows] for rows in split_rows(name, number))
    fit = partial(fit_arrays, y=y, k=2, method=method, handle_invalid="impute")
    fits = fit(train, max_columns=count), fit(train[by_lasso(name, X, y, count)])
    whole = score(X, y, X_test, y_test, is_reduced=False)
    scores = (score(one.transform(train), y, one.transform(test), y_test) for one in fits)
    return [*(100 * value / whole for value in scores), len(fits[0].selection)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--splits", type=int, default=3)
    given, models = parser.parse_args(), ("I", "II", "III", "IV")
    with process_pool() as pool:

        def share(model: str, method: str) -> str:
            return f"{sum(pool.map(partial(is_exact, model, method), range(given.runs)))} of {given.runs}"

        def cells(*setting: Any) -> list[str]:
            found = np.mean(list(pool.map(partial(kept, *setting), range(given.splits))), axis=0)
            return [f"{found[0]:.1f} ({found[2]:.1f} columns)", f"{found[1]:.1f}"]

        if given.runs:
            print_table(["method", *models], ([m, *(share(x, m) for x in models)] for m in METHODS))
        if given.splits:
            print_table(
                ["table", "limit", *(f"{m}{end}" for m in METHODS for end in ("", ", lasso's"))],
                (
                    [name, count, *(cell for m in METHODS for cell in cells(name, count, m))]
                    for name, count in product(TABLES, (5, 10))
                ),
            )


if __name__ == "__main__":
    main()
