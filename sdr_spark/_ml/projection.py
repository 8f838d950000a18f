"""(x - mean) @ basis as Spark expressions, so that no row leaves the JVM.

Only a model that would make the plan vast goes to `scoring`.
"""

from __future__ import annotations

from uuid import uuid4

import numpy as np
from pyspark.ml.functions import array_to_vector
from pyspark.ml.linalg import DenseMatrix, DenseVector
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sdr_spark._engines.spark.session import is_classic
from sdr_spark._ml.columns import Schema, Vectors
from sdr_spark._ml.encoded import for_engine, locate
from sdr_spark._ml.matching import check_attributes, in_order
from sdr_spark._ml.scoring import Scorer, score
from sdr_spark._result import sql
from sdr_spark._result.compact import filled_rows
from sdr_spark._result.reduction import Reduction
from sdr_spark._statistics.estimate import encoding_of, method_of
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._wording import listed

_MOST_TERMS = 120  # beyond this Spark generates a method too long for the JVM to compile
_MOST_LITERALS = 2**13  # in a plan, beyond which Spark takes seconds to analyse it
_MOST_IN_JVM = 2**22  # loadings, which every task holds on the heap
_number = sql.SPARK.number

# A frame with columns added for the work, and SQL for each coordinate of the result.
Projected = tuple[DataFrame, list[str]]


def project(
    frame: DataFrame, reduction: Reduction, features: str | list[str], output: str, on_invalid: str
) -> DataFrame:
    schema = Schema(frame)
    schema.require_free(output)
    stem = f"sdr_{uuid4().hex[:12]}_"
    rows, product, result = stem + "rows", stem + "product", stem + "result"
    if _is_large(reduction):
        frame, coordinates = _by_matrix(
            frame, schema, reduction, features, rows, product, on_invalid
        )
    elif reduction.encoding is not None or on_invalid == "impute":
        frame, coordinates = _by_column(frame, schema, reduction, features, rows, on_invalid)
    elif isinstance(features, str):
        vectors = Vectors.find(schema, features)
        check_attributes(vectors, reduction)
        if vectors.is_array or reduction.basis.size <= _MOST_TERMS:
            array = _checked(vectors, vectors.as_array(), reduction)
            frame, coordinates = _by_sql(frame, array, reduction, rows)
        else:
            by_blas = _by_blas(frame, vectors, reduction, rows, product)
            frame, coordinates = by_blas or _by_entries(frame, vectors, reduction, rows)
    else:
        pairs = zip(encoding_of(reduction).columns, in_order(features, reduction), strict=True)
        numbers = [for_engine(column, schema.find(name, "featuresCols")) for column, name in pairs]
        if reduction.basis.size <= _MOST_TERMS:
            coordinates = _sums(numbers, reduction)
        else:
            array = F.expr(f"array({', '.join(numbers)})")
            frame, coordinates = _by_sql(frame, array, reduction, rows)
    frame = frame.withColumn(result, F.expr(f"array({', '.join(coordinates)})"))

    # Any null, NaN or infinity in a row reaches every coordinate, and NaN is above all numbers.
    valid = F.abs(F.col(result)[0]) < float("inf")
    vector = F.when(valid, array_to_vector(F.col(result)))
    if on_invalid == "skip":
        frame = frame.where(valid)
    elif on_invalid == "error":
        names = listed([features] if isinstance(features, str) else features, 8)
        vector = vector.otherwise(
            F.raise_error(
                f"A row holds null, NaN or infinity in {names}. Fill it in, or set handleInvalid "
                'to "skip", "keep" or "impute".'
            )
        )
    attributes = [{"idx": j, "name": f"{output}_{j + 1}"} for j in range(reduction.k)]
    metadata = {"ml_attr": {"attrs": {"numeric": attributes}, "num_attrs": reduction.k}}
    return frame.select("*", vector.alias(output, metadata=metadata)).drop(rows, product, result)


def _is_large(reduction: Reduction) -> bool:
    """The other methods' models are bounded, and must go on scoring on workers without Python."""
    columns = reduction.encoding.described if reduction.encoding else ()
    literals = reduction.basis.size + reduction.k * sum(len(column.rare) for column in columns)
    return reduction.kernel == "rbf" or (method_of(reduction).is_wide and literals > _MOST_LITERALS)


def _by_matrix(
    frame: DataFrame,
    schema: Schema,
    reduction: Reduction,
    features: str | list[str],
    rows: str,
    product: str,
    on_invalid: str,
) -> Projected:
    """With the basis outside the plan: in the JVM if it is dense enough, and else in Python."""
    basis, encoding, imputes = reduction.basis, reduction.encoding, on_invalid == "impute"
    if isinstance(features, str):
        vectors = Vectors.find(schema, features)
        check_attributes(vectors, reduction)
        is_dense = basis.size <= _MOST_IN_JVM and 2 * len(filled_rows(basis)) >= len(basis)
        suits_blas = is_dense and encoding is None and not imputes
        if suits_blas and (by_blas := _by_blas(frame, vectors, reduction, rows, product)):
            return by_blas
        parts = vectors.parts(len(reduction.columns), is_plain=encoding is None)
        parts["size"] = _checked(vectors, parts["size"], reduction)
        inputs = [part.alias(name) for name, part in parts.items()]
    else:
        pairs = zip(encoding_of(reduction).columns, in_order(features, reduction), strict=True)
        values = (
            for_engine(c, schema.find(n, "featuresCols")) if c.used else "0D" for c, n in pairs
        )
        inputs = [F.expr(f"{value} AS x{j}") for j, value in enumerate(values)]
    # Directly on a scan of Parquet, Spark 4.3's Arrow functions fail on any column of vectors.
    frame = frame.withColumn(rows, _in_own_step(F.struct(*inputs)))
    scores = score(frame, rows, Scorer.of(reduction, imputes))
    if isinstance(features, str) and imputes and encoding is None:  # a null is the average row
        zeros = F.array_repeat(F.lit(0.0), reduction.k)
        scores = F.when(vectors.column.isNull(), zeros).otherwise(scores)
    if on_invalid == "skip":  # or the filter would compute them, and the result again
        scores = _in_own_step(scores)
    return frame.withColumn(product, scores), [f"{product}[{j}]" for j in range(reduction.k)]


def _in_own_step(value: Column) -> Column:
    """The same value, which Spark merges with no other step. Other columns' filters still pass."""
    return F.explode(F.array(value))


def _checked(vectors: Vectors, values: Column, reduction: Reduction) -> Column:
    """`values`, or a failure for a row of the wrong size."""
    width, size = len(reduction.columns), vectors.size
    message = F.concat(
        F.lit(f"A row of {vectors.name!r} has size "),
        size.cast("string"),
        F.lit(f", but the model was fitted on {width} features. Give the same features."),
    )
    return F.when(size.isin(width, -1), values).otherwise(F.raise_error(message))


def _by_column(
    frame: DataFrame,
    schema: Schema,
    reduction: Reduction,
    features: str | list[str],
    rows: str,
    on_invalid: str,
) -> Projected:
    """A term for each input column, as in `Reduction.to_sql`."""
    columns = encoding_of(reduction).columns
    if isinstance(features, str):
        vectors = Vectors.find(schema, features)
        check_attributes(vectors, reduction)
        frame = frame.withColumn(rows, _checked(vectors, vectors.as_array(), reduction))
        sources = {c.name: sql.Source(f"{rows}[{j}]", "number") for j, c in enumerate(columns)}
    else:
        pairs = zip(columns, in_order(features, reduction), strict=True)
        sources = {c.name: locate(c, schema.find(n, "featuresCols")) for c, n in pairs if c.used}
    terms = sql.terms(reduction, sources, sql.SPARK, imputes=on_invalid == "impute")
    if 2 * reduction.k * sum(c.num_numbers or 1 for c in columns if c.used) <= _MOST_TERMS:
        return frame, list(map(sql.added, terms))
    return frame, [_total(f"array({', '.join(own)})") for own in terms]


def _by_blas(
    frame: DataFrame, vectors: Vectors, reduction: Reduction, rows: str, product: str
) -> Projected | None:
    """x @ basis - mean @ basis by Spark's PCAModel, which is far faster than SQL on wide rows.

    None where that model cannot be built, or where centring last loses digits.
    """
    basis, (width, k) = reduction.basis, reduction.basis.shape
    far = np.abs(reduction.mean) @ np.abs(basis) > 1e4 * reduction.scale @ np.abs(basis)
    if far.any() or not is_classic(frame.sparkSession):
        return None
    from py4j.protocol import Py4JError
    from pyspark.ml.feature import PCAModel

    try:
        matrix = DenseMatrix(width, k, basis.ravel(order="F"))
        arguments = product, matrix, DenseVector(np.zeros(k))
        model = PCAModel(PCAModel._new_java_obj("org.apache.spark.ml.feature.PCAModel", *arguments))
    except Py4JError:  # the constructor is not public
        return None
    nan = F.lit(float("nan"))
    # A null's size is -1. With a constant length, Spark would spell the array out in the plan.
    missing = array_to_vector(F.array_repeat(nan, -vectors.size * width))
    given = vectors.column
    if vectors.is_array:
        given = array_to_vector(F.transform(vectors.as_array(), lambda x: F.coalesce(x, nan)))
    filled = _checked(vectors, F.when(vectors.column.isNull(), missing).otherwise(given), reduction)
    frame = model._set(inputCol=rows, outputCol=product, k=k).transform(
        frame.withColumn(rows, filled)
    )
    frame = frame.withColumn(product, F.unwrap_udt(F.col(product))["values"])
    return frame, [f"{product}[{j}] - {_number(x)}" for j, x in enumerate(reduction.mean @ basis)]


def _by_entries(frame: DataFrame, vectors: Vectors, reduction: Reduction, rows: str) -> Projected:
    """A sum over the entries that a vector stores, so that a sparse one stays sparse.

    Centring last would lose the digits of a feature far from zero, so those are centred first.
    Such a feature is stored in 99% of rows or more, and costs a sparse row nothing extra.
    """
    mean, basis = reduction.mean, reduction.basis
    far = (np.abs(mean) > 10 * reduction.scale) & basis.any(axis=1)
    indices = f"coalesce({rows}.indices, sequence(0, {len(mean) - 1}))"
    entry = f"(x - {_array(mean * far)}[i])" if far.any() else "x"
    coordinates = []
    for direction in basis.T:
        terms = f"zip_with({indices}, {rows}.values, (i, x) -> {entry} * {_array(direction)}[i])"
        total = f"{_total(terms)} - {_number(mean[~far] @ direction[~far])}"
        if far.any():
            absent = f"array_except(array({', '.join(map(str, np.flatnonzero(far)))}), {indices})"
            shifts = f"transform({absent}, i -> {_array(mean * far * direction)}[i])"
            total += f" - IF({rows}.indices IS NULL, 0D, {_total(shifts)})"
        coordinates.append(total)
    parts = _checked(vectors, F.unwrap_udt(vectors.column), reduction)
    return frame.withColumn(rows, parts), coordinates


def _by_sql(frame: DataFrame, array: Column, reduction: Reduction, rows: str) -> Projected:
    if reduction.basis.size <= _MOST_TERMS:
        numbers = [f"{rows}[{j}]" for j in range(len(reduction.mean))]
        return frame.withColumn(rows, array), _sums(numbers, reduction)
    centred = F.zip_with(array, F.expr(_array(reduction.mean)), lambda x, mean: x - mean)
    return frame.withColumn(rows, centred), [
        _total(f"zip_with({rows}, {_array(direction)}, (x, b) -> x * b)")
        for direction in reduction.basis.T
    ]


def _sums(numbers: list[str], reduction: Reduction) -> list[str]:
    centred = [f"({x} - {_number(mean)})" for x, mean in zip(numbers, reduction.mean, strict=True)]
    return [
        " + ".join(f"{x} * {_number(b)}" for x, b in zip(centred, direction, strict=True))
        for direction in reduction.basis.T
    ]


def _total(terms: str) -> str:
    return f"aggregate({terms}, 0D, (s, t) -> s + t)"


def _array(values: Floats) -> str:
    return f"array({', '.join(map(_number, values))})"
