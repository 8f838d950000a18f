"""Simulated tables with a known subspace: the paper's four models, and six that are not linear."""

from __future__ import annotations

from typing import Any

import numpy as np

from sdr_spark.datasets import MODELS, _label, make_arrays, make_dataframe
from sdr_spark.metrics import subspace_distance

_LABELS = {
    "square": lambda a, b, noise: a**2 + noise,
    "line and square": lambda a, b, noise: a + b**2 + noise,
    "product": lambda a, b, noise: a * b + noise,
    "ring": lambda a, b, noise: a**2 + b**2 + noise > 1.4,
    "spread": lambda a, b, noise: a + np.exp(b / 2) * noise,
}
SIMULATIONS = (*MODELS, *_LABELS, "bent features")


def simulate(name: str, n: int, p: int, seed: Any) -> tuple[Any, Any]:
    """The label depends on the first `true_k(name)` features alone."""
    if name in _LABELS:
        Z = np.random.default_rng(seed).normal(size=(n, p + 1))
        return Z[:, :p], _LABELS[name](Z[:, 0], Z[:, 1], Z[:, p] / 2)
    X, y = make_arrays(name if name in MODELS else "I", n, p, seed=seed)
    if name == "bent features":
        a, b = X[:, :2].T
        X[:, 2] = a**2 + X[:, 2] / 2
        X[:, 3] = np.abs(a + b) + 0.3 * X[:, 3]
        X[:, 4] = b + 0.3 * X[:, 4] > 0.5
        X[:, 5] = np.exp(a + 0.3 * X[:, 5])
    return X, y


def correlated(model: str, n: int, p: int, correlation: float, seed: Any) -> tuple[Any, Any]:
    """Features i and j have the correlation to the power |i - j|."""
    Z = np.random.default_rng(seed).normal(size=(n, p + 1))
    lags = np.abs(np.subtract.outer(range(p), range(p)))
    X = Z[:, :p] @ np.linalg.cholesky(correlation**lags).T
    return X, _label(model, X[:, 0], X[:, 1], Z[:, p], np.sign)


def true_k(name: str) -> int:
    return 1 if name == "square" else 2


def distance(name: str, X: Any, basis: Any) -> float:
    """To the true subspace, in whitened coordinates."""
    return subspace_distance(basis, np.eye(X.shape[1], true_k(name)), np.cov(X[:100_000].T))


def one_hot_frame(spark: Any, n: int, columns: int, levels: int, skew: float) -> Any:
    """Model I's five numbers and some one-hot columns, of which the first shifts the label.

    A level is a uniform draw to the power `skew`. At 3, the first of 50 has 27% of the rows.
    """
    from pyspark.ml.feature import OneHotEncoder, VectorAssembler

    numbers = make_dataframe(spark, "I", n, 5, num_partitions=4, vector=False)
    codes, hot = ([f"{stem}{j}" for j in range(columns)] for stem in ("code", "hot"))
    draws = (f"floor({levels} * pow(rand({1000 * j}), {skew})) AS {c}" for j, c in enumerate(codes))
    coded = numbers.selectExpr("*", *draws)
    encoded = OneHotEncoder(inputCols=codes, outputCols=hot).fit(coded).transform(coded)
    assembler = VectorAssembler(inputCols=[*numbers.columns[:-1], *hot], outputCol="features")
    return assembler.transform(encoded).selectExpr("features", "label + sin(code0) / 2 AS label")
