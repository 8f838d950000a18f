"""How often noise is called a finding where rows are scarce, and how often an effect is found."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from benchmarks.harness import print_table, process_pool
from sdr_spark import fit_arrays

FAMILIES = ("sliced", "weighted", "multiclass")
METHODS = ("refined", "curved", "exact", "naive")
HEADER = ["runs", "noise called a direction", "effect found", "k too large"]
HEADER += ["idle features with p < 0.05", "idle loadings covered"]


def one_hot(codes: Any) -> Any:
    """As Spark's encoders do it: by falling frequency, without the rarest level."""
    levels, counts = np.unique(codes, return_counts=True)
    return codes[:, None] == levels[np.argsort(-counts, kind="stable")[:-1]]


def dense(n: int, p: int, generator: Any) -> Any:
    return generator.normal(size=(n, p))


def single_rows(n: int, levels: int, generator: Any) -> Any:
    return np.column_stack([dense(n, 4, generator), np.eye(n, levels)])


def levels(n: int, count: int, skew: float, generator: Any) -> Any:
    chances = np.arange(1.0, count + 1) ** -skew
    codes = generator.choice(count, n, p=chances / chances.sum())
    return np.column_stack([dense(n, 4, generator), one_hot(codes)])


def real(name: str, n: int, generator: Any) -> Any:
    from benchmarks.tables import read_table

    X = read_table(name)[0].to_numpy()
    return np.column_stack([dense(n, 1, generator), X[generator.choice(len(X), n, replace=False)]])


class Case(NamedTuple):
    features: Callable[[Any], Any]  # the first is standard normal, and independent of the others
    rare: float = 0.3  # the share of the last class


CASES = {
    "2,000 rows, 30 levels of one row": Case(partial(single_rows, 2000, 30)),
    "2,000 rows, 5 levels of one row, a class of 1%": Case(partial(single_rows, 2000, 5), 0.01),
    "3,000 rows, 100 Zipf levels, a class of 4%": Case(partial(levels, 3000, 100, 1.3), 0.04),
    "2,000 rows, 40 even levels, a class of 4%": Case(partial(levels, 2000, 40, 0), 0.04),
    "2,000 × 10, a class of 1%": Case(partial(dense, 2000, 10), 0.01),
    "200 × 100": Case(partial(dense, 200, 100)),
    "250 × 50": Case(partial(dense, 250, 50)),
    "600 × 30": Case(partial(dense, 600, 30)),
    "5,000 × 10": Case(partial(dense, 5000, 10)),
    "gss_wages, 2,000 rows": Case(partial(real, "gss_wages", 2000)),
    "loans, 1,500 rows": Case(partial(real, "loans", 1500), 0.1),
}


def label(latent: Any, family: str, rare: float) -> Any:
    if family == "sliced":
        return latent
    shares = [1 - rare] if family == "weighted" else np.array([1, 2, 3]) / 3 * (1 - rare)
    return np.digitize(latent, np.quantile(latent, shares))


def trial(case: Case, method: str, family: str, seed: Any, **options: Any) -> list[float]:
    """One fit on a label of noise, and one on a label that follows the first feature."""
    generator = np.random.default_rng(seed)
    X = case.features(generator)
    noise, effect = (
        fit_arrays(X, label(latent, family, case.rare), method=method, family=family, **options)
        for latent in (generator.normal(size=len(X)), 3 * X[:, 0] + generator.normal(size=len(X)))
    )
    idle = np.flatnonzero(effect.basis[1:, 0]) + 1
    return [
        noise.evidence[0].p_value < 0.01,
        effect.evidence[0].p_value < 0.01 and effect.p_values[0] < 0.01,
        effect.k > 1,
        np.mean(effect.p_values[idle] < 0.05),
        np.mean(np.abs(effect.basis[idle, 0]) < 1.96 * effect.basis_errors[idle, 0]),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=45, help="a third as many for slower methods")
    runs, found = parser.parse_args().runs, {}
    with process_pool() as pool:
        for (place, name), method, family in product(enumerate(CASES), METHODS, FAMILIES):
            count = runs if method == "refined" else runs // 3
            stem = [5, place, METHODS.index(method), FAMILIES.index(family)]
            seeds = [[*stem, run] for run in range(count)]
            found[name, method, family] = list(
                pool.map(partial(trial, CASES[name], method, family), seeds)
            )

    def line(*wanted: str) -> list[object]:
        trials = [one for key, some in found.items() if set(wanted) <= set(key) for one in some]
        return [", ".join(wanted), len(trials), *(f"{x:.1%}" for x in np.mean(trials, axis=0))]

    print_table(["features", *HEADER], map(line, CASES))
    print_table(
        ["method and family", *HEADER], (line(*cell) for cell in product(METHODS, FAMILIES))
    )
    worst = max(found, key=lambda key: np.mean(found[key], axis=0)[3])
    print_table(["most false rejections", *HEADER], [line(*worst)])


if __name__ == "__main__":
    main()
