"""Parquet and ORC files as one table, also where they give a column different numeric types.

pandas writes whole numbers as doubles wherever one is missing, so parts of a table often differ.
"""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import reduce

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import (
    ArrayType,
    DataType,
    DoubleType,
    IntegralType,
    LongType,
    NullType,
    NumericType,
    StructField,
    StructType,
)

from sdr_spark._cli.reading.table import Table, column
from sdr_spark._wording import listed
from sdr_spark.errors import InputError

_FOOTERS_AT_ONCE = 8


def read_columnar(
    spark: SparkSession, kind: str, urls: list[str], options: Mapping[str, str]
) -> Table:
    def load(urls: list[str], schema: StructType | None = None) -> DataFrame:
        # Without mergeSchema, the columns would be those of whichever file Spark looks at first.
        return spark.read.options(**{"mergeSchema": "true", **options}).load(urls, kind, schema)

    try:
        frame = load(urls)
        frame.schema  # noqa: B018 (Spark Connect reads nothing until it is asked)
    except Exception as error:  # its class differs with the version and the kind of session
        if "CANNOT_MERGE" not in str(error):
            raise
    else:
        return Table(frame)

    groups = _by_schema(spark, kind, urls, options)
    # Folders such as year=2013 add columns, whose types depend on the names of all of them.
    folders = load(urls, StructType([StructField("__sdr_none", LongType())])).schema.fields[1:]
    types, widened = _common_types(groups)
    types |= {field.name: field.dataType for field in folders}

    def widen(schema: StructType, files: list[str]) -> DataFrame:
        own = [field for field in schema if field.name not in StructType(folders).names]
        part = load(files, StructType([*own, *folders]))
        return part.select(*(column(name).cast(types[name]).alias(name) for name in part.columns))

    parts = (widen(schema, files) for schema, files in groups.items())
    frame = reduce(lambda a, b: a.unionByName(b, allowMissingColumns=True), parts)
    note = f"The files give {listed(widened)} different types. Read each as the widest."
    return Table(frame, notes=(note,))


def _by_schema(
    spark: SparkSession, kind: str, urls: Sequence[str], options: Mapping[str, str]
) -> dict[StructType, list[str]]:
    alone = {key: value for key, value in options.items() if key.lower() != "basepath"}
    groups: dict[StructType, list[str]] = {}
    with ThreadPoolExecutor(_FOOTERS_AT_ONCE) as pool:
        schemas = pool.map(lambda url: spark.read.options(**alone).load(url, kind).schema, urls)
        for url, schema in zip(urls, schemas, strict=True):
            groups.setdefault(schema, []).append(url)
    return groups


def _common_types(
    groups: Mapping[StructType, Sequence[str]],
) -> tuple[dict[str, DataType], list[str]]:
    """The type that holds each column's values from all files, and the columns that differ."""
    found: dict[str, dict[DataType, str]] = {}  # column: type: a file that has it
    for schema, files in groups.items():
        for field in schema:
            found.setdefault(field.name, {}).setdefault(field.dataType, files[0])
    types = {}
    for name, examples in found.items():
        try:
            types[name] = reduce(_wider, examples)
        except TypeError:
            where = (f"{kind.simpleString()} in {file}" for kind, file in examples.items())
            raise InputError(
                f"Column {name!r} is {' but '.join(where)}. Save it with one type in all files."
            ) from None
    return types, [name for name, examples in found.items() if len(examples) > 1]


def _wider(one: DataType, other: DataType) -> DataType:
    if one == other or isinstance(other, NullType):
        return one
    if isinstance(one, NullType):
        return other
    if isinstance(one, IntegralType) and isinstance(other, IntegralType):
        return LongType()
    if isinstance(one, NumericType) and isinstance(other, NumericType):
        return DoubleType()
    if isinstance(one, ArrayType) and isinstance(other, ArrayType):
        return ArrayType(_wider(one.elementType, other.elementType))
    if isinstance(one, StructType) and isinstance(other, StructType) and one.names == other.names:
        pairs = zip(one, other, strict=True)
        return StructType([StructField(a.name, _wider(a.dataType, b.dataType)) for a, b in pairs])
    raise TypeError(f"no type holds both {one} and {other}")
