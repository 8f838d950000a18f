"""The curved method on simulations: distance, the choice of k, intervals, and growth with n."""

from __future__ import annotations

import argparse
from concurrent.futures import Executor
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from benchmarks.harness import Lines, print_table, process_pool
from benchmarks.simulations import SIMULATIONS, distance, simulate, true_k
from sdr_spark import Reduction, fit_arrays
from sdr_spark.datasets import MODELS
from sdr_spark.metrics import subspace_distance

ROWS, WIDTH = 30_000, 10


def sample(name: str, n: int, p: int, run: int) -> tuple[Any, Any]:
    return simulate(name, n, p, [7, SIMULATIONS.index(name), n, p, run])


def fit(name: str, n: int, p: int, run: int) -> tuple[Reduction, float]:
    X, y = sample(name, n, p, run)
    found = fit_arrays(X, y, true_k(name), method="curved")
    return found, distance(name, X, found.basis)


def by_default(name: str, p: int, run: int) -> tuple[float, bool]:
    """The refined method's distance at the true k, and whether it names the curved one unasked."""
    X, y = sample(name, ROWS, p, run)
    found = fit_arrays(X, y)
    is_warned = any('method="curved"' in text for text in found.warnings)
    basis = found.basis if found.k == true_k(name) else fit_arrays(X, y, true_k(name)).basis
    return distance(name, X, basis), is_warned


def accuracy(pool: Executor, runs: range) -> Lines:
    """With intervals at p = 10, against a fit on 3,000,000 rows."""
    for name, p in [*product(SIMULATIONS, [WIDTH]), *product(MODELS, (20, 30))]:
        some = runs if p == WIDTH else runs[: len(runs) // 3]
        limit = pool.submit(fit, name, 100 * ROWS, p, 0) if p == WIDTH else None
        fits, distances = zip(*pool.map(partial(fit, name, ROWS, p), some), strict=True)
        linear, warned = np.mean(list(pool.map(partial(by_default, name, p), some)), axis=0)
        mean, error = np.mean(distances), np.std(distances, ddof=1) / np.sqrt(len(some))
        cells = [name, p, f"{mean:.4f} ± {error:.4f}", f"{linear:.3f}", f"{mean / linear:.2f}"]
        rest = [""] * 4 if limit is None else _against(fits, *limit.result(), true_k(name))
        yield [*cells, f"{warned:.0%}", *rest]


def _against(fits: Any, limit: Reduction, limit_distance: float, k: int) -> list[str]:
    truth = limit.basis * (np.arange(WIDTH) < k)[:, None]
    covered = np.array([_covers(found, truth) for found in fits])
    rejected = np.mean([found.p_values[k:] < 0.05 for found in fits])
    # Two directions of equal weight are not determined, and there is no truth to cover.
    is_tied = k > 1 and limit.eigenvalues[1] > 0.95 * limit.eigenvalues[0]
    others = "tied" if is_tied else f"{covered[:, :k].mean():.1%}"
    return [f"{covered[:, k:].mean():.1%}", others, f"{rejected:.1%}", f"{limit_distance:.4f}"]


def _covers(found: Reduction, truth: Any) -> Any:
    signs = np.sign((found.basis * truth).sum(axis=0))
    return np.abs(found.basis * signs - truth) < 1.96 * found.basis_errors


def unasked(name: str, run: int) -> tuple[bool, float]:
    """Whether k is right, and how far another seed and row order move the answer, in distances."""
    X, y = sample("I" if name == "noise" else name, ROWS, WIDTH, run)
    generator = np.random.default_rng(run)
    if name == "noise":
        found = fit_arrays(X, generator.permutation(y), method="curved")
        return found.evidence[0].p_value >= 0.01, np.nan
    found, order = fit_arrays(X, y, method="curved"), generator.permutation(ROWS)
    if run % 4:
        return found.k == true_k(name), np.nan
    again = fit_arrays(X[order], y[order], found.k, method="curved", seed=1)
    moved = subspace_distance(found.basis, again.basis, np.cov(X.T))
    return found.k == true_k(name), moved / distance(name, X, found.basis)


def choice(pool: Executor, runs: range) -> Lines:
    for name in (*SIMULATIONS, "noise"):
        some = runs if name == "noise" else runs[: len(runs) // 3]
        right, moved = np.transpose(list(pool.map(partial(unasked, name), some)))
        yield [name, f"{right.mean():.0%}", "" if name == "noise" else f"{np.nanmean(moved):.2f}"]


def growth(pool: Executor, runs: range) -> Lines:
    for name in ("I", "bent features"):
        cells = []
        for n, count in (ROWS, len(runs) // 3), (10 * ROWS, len(runs) // 6), (100 * ROWS, 4):
            mean = np.mean([d for _, d in pool.map(partial(fit, name, n, WIDTH), runs[:count])])
            cells.append(f"{mean:.4f} ({mean * np.sqrt(n):.1f})")
        yield [name, *cells]


ACCURACY = ["data", "p", "curved", "refined", "ratio", "refined warns", "zero loadings covered"]
ACCURACY += ["others covered", "false rejections", "at 3,000,000 rows"]
PARTS = {
    "accuracy": (accuracy, ACCURACY),
    "choice": (choice, ["data", "right k", "moved by seed and order"]),
    "growth": (growth, ["data", "30,000 rows (× √n)", "300,000", "3,000,000"]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=60)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    given = parser.parse_args()
    with process_pool() as pool:
        for lines, header in map(PARTS.get, given.only):
            print_table(header, lines(pool, range(given.runs)))


if __name__ == "__main__":
    main()
