"""The user's DataFrame as the table that the engines read."""

from __future__ import annotations

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StringType

from sdr_spark._ml.columns import Schema, Vectors, is_number
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.survey.first_pass import Columns
from sdr_spark.errors import InputError


def training_table(
    frame: DataFrame, features: str | list[str], label: str, weight: str | None, options: Options
) -> tuple[DataFrame, Columns]:
    schema = Schema(frame)
    if frame.isStreaming:
        raise InputError("A fit cannot read a stream. Fit on a table, and transform the stream.")
    label_source = schema.find(label, "labelCol")
    label_field = label_source.field
    is_text = isinstance(label_field.dataType, StringType)
    if not is_text and not is_number(label_field.dataType):
        raise InputError(
            f"The label {label!r} has the type {label_field.dataType.simpleString()}. "
            "Cast it to a number, a boolean or text."
        )
    selected = [
        F.monotonically_increasing_id().alias("id"),
        label_source.column.cast("string" if is_text else "double").alias("label"),
    ]
    if weight:
        selected.append(F.expr(schema.number(weight, "weightCol")).alias("weight"))
    if isinstance(features, str):
        vectors = Vectors.find(schema, features)
        width = vectors.stated_width() or _first_width(frame, vectors)
        options.check_width(width)
        names = vectors.names(width)
        selected += vectors.parts()
    else:
        options.check_width(len(features))
        if any(schema.find(name, "featuresCols") is label_source for name in features):
            raise InputError(f"The label {label!r} is also in featuresCols. Take it out.")
        names = tuple(features)
        selected += _numbers(schema, features)
    columns = Columns(
        features=names,
        label=label,
        weight=weight,
        vector=features if isinstance(features, str) else None,
        text_label=is_text,
        nominal_label=label_field.metadata.get("ml_attr", {}).get("type") == "nominal",
    )
    return frame.select(*selected), columns


def _numbers(schema: Schema, names: list[str]) -> list[Column]:
    return [
        F.expr(f"{schema.number(name, 'featuresCols')} AS x{j}") for j, name in enumerate(names)
    ]


def _first_width(frame: DataFrame, vectors: Vectors) -> int:
    row = frame.select(vectors.size.alias("size")).where("size > 0").first()
    if row is None:
        raise InputError(
            f"The input has no rows, or none with features in {vectors.name!r}. "
            "Check its path and any filter applied to it."
        )
    return int(row[0])
