"""Whether `explained` means the same for every method: each against the default, on its scores."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import print_table
from benchmarks.tables import FURTHER_NAMES, NAMES, read_table
from sdr_spark import fit_arrays

METHODS = ("refined", "ridge", "sir")
MOST_ROWS = 16_000


def gaps(name: str, rows_for_feature: int | None) -> list[float]:
    """Return each method's `explained`, less what the default finds in its scores of other rows."""
    X, y = (part.to_numpy() for part in read_table(name))
    rows = np.random.default_rng(0).permutation(len(y))[:MOST_ROWS]
    count = min(len(rows) // 2, (rows_for_feature or len(rows)) * X.shape[1])
    fitted, others = rows[:count], rows[len(rows) // 2 :]
    k = min(len(set(y)) - 1, 2)
    found = []
    for method in METHODS:
        reduction = fit_arrays(X[fitted], y[fitted], k, method=method)
        again = fit_arrays(reduction.transform(X[others]), y[others], k)
        found.append(reduction.explained[-1] - again.explained[-1])
    return found


def rows_of_table() -> Iterator[list[str]]:
    for title, rows_for_feature in ("half of the table", None), ("20 for each feature", 20):
        by_table = np.array([gaps(name, rows_for_feature) for name in (*NAMES, *FURTHER_NAMES)])
        cells = (f"{g.mean():+.3f} / {abs(g).mean():.3f} / {abs(g).max():.3f}" for g in by_table.T)
        yield [title, *cells]


def main() -> None:
    warnings.simplefilter("ignore")
    print_table(["rows fitted", *METHODS], rows_of_table())


if __name__ == "__main__":
    main()
