"""What a stage is given, as a Spark DataFrame."""

from __future__ import annotations

from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sdr_spark._inputs.tables import is_category, is_pandas_on_spark
from sdr_spark._result.sql import quoted
from sdr_spark.errors import InputError


def spark_frame(dataset: Any) -> DataFrame:
    if is_pandas_on_spark(dataset):
        return _from_pandas_on_spark(dataset)
    if not hasattr(dataset, "sparkSession"):
        raise InputError(
            f"Expected a Spark DataFrame, but got {type(dataset).__name__}. For data in memory "
            "use fit_arrays and Reduction.transform."
        )
    return dataset


def _from_pandas_on_spark(dataset: Any) -> DataFrame:
    # A named index is the rows' key, without which scores could not be joined back.
    if all(name is not None and name not in dataset.columns for name in dataset.index.names):
        dataset = dataset.reset_index()
    frame = dataset.spark.frame()  # to_spark(), less its advice on the index
    categories = {
        name: dataset[key].dtype.categories
        for name, key in zip(frame.columns, dataset.columns, strict=True)
        if is_category(dataset[key])
    }
    if not categories:
        return frame
    return frame.select(
        *(_decoded(n, categories[n]) if n in categories else quoted(n) for n in frame.columns)
    )


def _decoded(name: str, categories: Any) -> Column:
    """A category's values. Spark holds only their codes, with -1 for a missing one."""
    values = (v if isinstance(v, int | float) else str(v) for v in categories.tolist())
    code = F.col(quoted(name)).cast("int")
    value = F.when(code >= 0, F.array(*map(F.lit, values))[code])
    return value.alias(name, metadata={"ml_attr": {"type": "nominal", "num_vals": len(categories)}})
