"""How far another seed moves what the curved method keeps, beside the noise of that measure."""

from __future__ import annotations

import argparse
import warnings
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from benchmarks.harness import print_table, process_pool
from benchmarks.real_tables import KS, bases, score, split, whitening
from benchmarks.tables import NAMES

NUDGE = 0.01  # radians. Sampling error turns a direction by far more


def nudged(basis: Any, X: Any, generator: Any) -> Any:
    W = whitening(X)
    turns = generator.normal(size=(W.shape[1], basis.shape[1]))
    return basis + NUDGE * W @ (turns / np.linalg.norm(turns, axis=0)) * (X @ basis).std(axis=0)


def kept(seeds: int, name: str, number: int) -> Any:
    """(2, seeds, k): with each seed, and with the first seed's directions nudged as often."""
    warnings.simplefilter("ignore")
    X, y, X_test, y_test = split(name, number)
    generator = np.random.default_rng(number)
    found = [bases("curved", X, y, seed) for seed in range(seeds)]
    controls = [[nudged(basis, X, generator) for basis in found[0]] for _ in found]
    scores = [[score(X @ b, y, X_test @ b, y_test) for b in each] for each in found + controls]
    return 100 * np.reshape(scores, (2, seeds, -1)) / score(X, y, X_test, y_test, is_reduced=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--splits", type=int, default=3)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--tables", nargs="+", default=NAMES)
    given = parser.parse_args()
    with process_pool() as pool:
        cells = zip(*product(given.tables, range(given.splits)), strict=True)
        found = np.array(list(pool.map(partial(kept, given.seeds), *cells)))
    means = found.reshape(len(given.tables), given.splits, *found.shape[1:]).mean(axis=1)
    by_table = zip([*given.tables, "mean"], [*means, means.mean(axis=0)], strict=True)
    print(f"Percent kept, for k = {' / '.join(map(str, KS))}\n")
    print_table(
        ["table", *(f"seed {s}" for s in range(given.seeds)), "range", "range, nudged"],
        (
            [name, *(" / ".join(f"{x:.1f}" for x in cell) for cell in (*row[0], *np.ptp(row, 1)))]
            for name, row in by_table
        ),
    )


if __name__ == "__main__":
    main()
