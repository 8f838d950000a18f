"""Twenty equal batches beside one fit on all rows, and what an update and its sums cost."""

from __future__ import annotations

import argparse
import warnings
from dataclasses import replace
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.harness import (
    RACE_HEADER,
    Lines,
    line,
    local_spark,
    print_table,
    process_pool,
    race,
)
from benchmarks.losses import LOSSES
from benchmarks.real_tables import score, split, split_rows
from benchmarks.tables import read_raw
from sdr_spark import PrincipalSVMModel, Reduction, fit_arrays
from sdr_spark.datasets import make_arrays, true_basis
from sdr_spark.metrics import subspace_distance

BATCHES = 20
SETTINGS = [("I", loss) for loss in LOSSES] + [(model, "hinge") for model in ("II", "III", "IV")]


def both_ways(X: Any, y: Any, **options: Any) -> list[Reduction]:
    warnings.simplefilter("ignore")
    first, *others = np.array_split(np.arange(len(y)), BATCHES)
    rows = getattr(X, "iloc", X)
    found = fit_arrays(rows[first], y[first], 2, **options)
    for batch in others:
        found = found.update(rows[batch], y[batch])
    return [found, fit_arrays(X, y, 2, **options)]


def simulated(model: str, loss: str, seed: int) -> list[float]:
    found, whole = both_ways(*make_arrays(model, 30_000, 10, seed=seed), loss=loss)
    return [
        *(subspace_distance(one.basis, true_basis(10)) for one in (found, whole)),
        np.mean(np.abs(found.basis[2:]) < 1.96 * found.basis_errors[2:]),
        *(np.mean(one.p_values[2:] < 0.05) for one in (found, whole)),
    ]


def kept(name: str) -> list[str]:
    X, y, X_test, y_test = split(name, 0)
    train, test = (read_raw(name)[0].iloc[rows] for rows in split_rows(name, 0))
    whole = score(X, y, X_test, y_test, is_reduced=False)
    fits = both_ways(train, y, handle_invalid="impute")
    scores = (score(one.transform(train), y, one.transform(test), y_test) for one in fits)
    return [name, *(f"{100 * value / whole:.1f}" for value in scores)]


def costs() -> Lines:
    X, y = make_arrays("I", 2_000_000, 20)
    young, old = fit_arrays(X[:100_000], y[:100_000], 2), fit_arrays(X, y, 2)
    batch = make_arrays("I", 100_000, 20, seed=1)
    contenders = {
        "100,000 rows into 2,000,000": partial(old.update, *batch),
        "into 100,000": partial(young.update, *batch),
    }
    yield line(race(contenders, 5), *contenders)

    def save_and_load(reduction: Reduction) -> None:
        with TemporaryDirectory() as folder:
            PrincipalSVMModel(reduction).save(f"{folder}/model")
            PrincipalSVMModel.load(f"{folder}/model")

    local_spark()
    wide = fit_arrays(*make_arrays("I", 20_000, 1000), 2)
    contenders = {
        "save and load, 1,000 features": partial(save_and_load, wide),
        "without the sums": partial(save_and_load, replace(wide, sums=None)),
    }
    yield line(race(contenders, 3), *contenders)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=40)
    runs = range(parser.parse_args().runs)
    with process_pool() as pool:

        def row(model: str, loss: str) -> list[str]:
            found = list(pool.map(partial(simulated, model, loss), runs))
            updated, whole, covered, *rejected = np.mean(found, axis=0)
            ratio = f"{updated / whole:.2f}"
            return [
                model,
                f"`{loss}`",
                f"{updated:.3f}",
                ratio,
                f"{covered:.1%}",
                *(f"{share:.1%}" for share in rejected),
            ]

        if runs:
            header = [
                "model",
                "loss",
                "distance",
                "over one fit's",
                "covered",
                "false rejections",
                "one fit's",
            ]
            print_table(header, (row(*setting) for setting in SETTINGS))
            tables = ("flights", "movies", "gss_wages", "loans", "nassCDS", "penbased")
            print_table(["table", "kept, updated", "kept, one fit"], pool.map(kept, tables))
    print_table(RACE_HEADER, costs())


if __name__ == "__main__":
    main()
