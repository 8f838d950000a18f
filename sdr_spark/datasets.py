"""The paper's simulated Models I to IV, in memory and on Spark.

With x standard normal and ε normal with standard deviation 0.5:

    I    y = x₁ / (0.5 + (x₂ + 1)²) + ε        III  the sign of Model I
    II   y = x₁ (x₁ + x₂ + 1) + ε              IV   the sign of Model II
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark.errors import InputError

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

__all__ = ["MODELS", "make_arrays", "make_dataframe", "true_basis"]

MODELS = ("I", "II", "III", "IV")


def make_arrays(model: str, n: int, p: int = 10, *, seed: Any = 0) -> tuple[Floats, Floats]:
    """X of shape (n, p), and y. `seed` is anything that `numpy.random.default_rng` takes."""
    _check(model, p)
    generator = np.random.default_rng(seed)
    X = generator.standard_normal((n, p))
    return X, _label(model, X[:, 0], X[:, 1], generator.standard_normal(n), np.sign)


def make_dataframe(
    spark: SparkSession,
    model: str,
    n: int,
    p: int = 10,
    *,
    seed: int = 0,
    num_partitions: int | None = None,
    vector: bool = True,
) -> DataFrame:
    """The columns `features` and `label`, or without `vector`, `x1` to `xp` and `label`.

    The rows are drawn in the JVM. They depend on `num_partitions` as well as on `seed`.
    """
    from pyspark.ml.functions import array_to_vector
    from pyspark.sql import functions as F

    _check(model, p)
    # Spark adds the partition's number to a seed, so neighbouring seeds would share streams.
    seeds = np.random.default_rng(seed).integers(2**62, size=p + 1)
    names = [f"x{j + 1}" for j in range(p)]
    draws = spark.range(0, n, 1, num_partitions).selectExpr(
        *(f"randn({seed}) AS {name}" for seed, name in zip(seeds, [*names, "noise"], strict=True))
    )
    label = _label(model, F.col("x1"), F.col("x2"), F.col("noise"), F.signum).alias("label")
    if vector:
        return draws.select(array_to_vector(F.array(*names)).alias("features"), label)
    return draws.select(*names, label)


def true_basis(p: int) -> Floats:
    """The central subspace of all four models: the first two coordinates."""
    return np.eye(p, 2)


def _label(model: str, x1: Any, x2: Any, noise: Any, sign: Callable[[Any], Any]) -> Any:
    signal = x1 / (0.5 + (x2 + 1) * (x2 + 1)) if model in ("I", "III") else x1 * (x1 + x2 + 1)
    label = signal + 0.5 * noise
    return sign(label) if model in ("III", "IV") else label


def _check(model: str, p: int) -> None:
    if model not in MODELS:
        raise InputError(f"model must be one of {', '.join(MODELS)}, but is {model!r}.")
    if p < 2:
        raise InputError(f"p must be at least 2, but is {p}.")
