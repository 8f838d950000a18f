"""(x - mean) @ basis in the workers' Python, for a model too large to be spelled in a plan."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql.pandas.functions import pandas_udf
from pyspark.sql.types import ArrayType, DoubleType

from sdr_spark._engines.spark.arrow import TYPES, read_features
from sdr_spark._engines.spark.shipping import shipped
from sdr_spark._engines.worker_version import VersionChecked
from sdr_spark._result.compact import filled_rows
from sdr_spark._result.reduction import Reduction
from sdr_spark._statistics.encoding.features import Encoder
from sdr_spark._statistics.numerics.matrices import (
    Floats,
    Integers,
    Matrix,
    centred_product,
    is_sparse,
    non_finite_entries,
)
from sdr_spark._statistics.rows.blocks import Texts


@dataclass(frozen=True)
class Scorer:
    """All that the workers get of a model."""

    width: int  # of the input
    encoder: Encoder | None
    imputes: bool
    places: Integers  # of the features that have a loading. The arrays below are for those alone
    mean: Floats
    scale: Floats
    basis: Floats

    @staticmethod
    def of(reduction: Reduction, imputes: bool) -> Scorer:
        encoding, places = reduction.encoding, filled_rows(reduction.basis)
        encoder = Encoder(replace(encoding, imputes=imputes), reduction.mean) if encoding else None
        arrays = (array[places] for array in (reduction.mean, reduction.scale, reduction.basis))
        return Scorer(len(reduction.columns), encoder, imputes, places, *arrays)

    def __call__(self, values: Matrix, texts: Texts) -> Floats:
        if self.encoder is None:
            return self._scores(values)
        return np.vstack(list(map(self._scores, self.encoder.by_runs(values, texts))))

    def _scores(self, features: Matrix) -> Floats:
        loaded = features[:, self.places]
        if self.imputes:
            columns = non_finite_entries(loaded)[1]
            numbers = loaded.data if is_sparse(loaded) else loaded
            numbers[~np.isfinite(numbers)] = self.mean[columns]
        with np.errstate(invalid="ignore"):
            scores = centred_product(loaded, self.mean, self.scale, self.basis)
        if not self.imputes:
            scores[non_finite_entries(features)[0]] = np.nan
        return scores


def score(frame: DataFrame, rows: str, scorer: Scorer) -> Column:
    """An array of each row's scores. `rows` is a struct of features, as the engines read them."""
    kinds = frame.select(f"{rows}.*").dtypes
    fetch = shipped(frame.sparkSession, scorer)
    work = VersionChecked(partial(_score_batches, fetch, kinds))

    # Spark tells the kind of a pandas UDF from a function's annotations.
    def scores(batches: Iterator[pd.DataFrame]) -> Iterator[pd.Series]:
        return work(batches)

    function: Any = pandas_udf
    return function(scores, ArrayType(DoubleType()))(rows)


def _score_batches(
    fetch: Callable[[], Scorer], kinds: list[tuple[str, str]], batches: Iterator[pd.DataFrame]
) -> Iterator[pd.Series]:
    return map(partial(_score_batch, fetch(), kinds), batches)


def _score_batch(scorer: Scorer, kinds: list[tuple[str, str]], rows: pd.DataFrame) -> pd.Series:
    columns = {name: pa.array(rows[name], TYPES[kind]) for name, kind in kinds}
    features, texts, _ = read_features(pa.RecordBatch.from_pydict(columns), scorer.width)
    return pd.Series(list(scorer(features, texts)), dtype=object)
