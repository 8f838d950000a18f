"""Saving and loading through DataFrames alone, so on any path and under Spark Connect."""

from __future__ import annotations

import re
from typing import Any, ClassVar

from pyspark.errors import AnalysisException
from pyspark.ml.util import MLReadable, MLReader, MLWritable, MLWriter
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from sdr_spark._result import saved
from sdr_spark.errors import InputError

_DATA = ("piece int", "json string", "arrays binary")


class Persistent(MLReadable[Any], MLWritable):
    _stored_as: ClassVar[str]  # the public name, which stays when modules move
    _holds_reduction: ClassVar[bool] = False

    def write(self) -> MLWriter:
        return _Writer(self)

    @classmethod
    def read(cls) -> MLReader[Any]:
        return _Reader(cls)


def encode_stage(stage: Any, spark: SparkSession) -> tuple[str, list[saved.Piece]]:
    """A stage's line of metadata, and its pieces of data."""
    described = {
        "class": stage._stored_as,
        "sparkVersion": spark.version,
        "uid": stage.uid,
        "paramMap": {p.name: value for p, value in stage._paramMap.items()},
        "defaultParamMap": {p.name: value for p, value in stage._defaultParamMap.items()},
    }
    return saved.encode(described, stage.reduction if stage._holds_reduction else None)


class _Writer(MLWriter):
    def __init__(self, stage: Any) -> None:
        super().__init__()
        self._stage = stage

    def save(self, path: str) -> None:
        stage, spark = self._stage, _session(self._sparkSession)
        metadata, pieces = encode_stage(stage, spark)
        taken = (_exists(spark, f"{path}/{folder}") for folder in ("metadata", "data"))
        if not self.shouldOverwrite and any(taken):
            raise InputError(
                f"{path} already exists. To replace it, use write().overwrite().save(path)."
            )
        mode = "overwrite" if self.shouldOverwrite else "error"
        for start in range(0, len(pieces), saved.PIECES_AT_ONCE):
            rows = pieces[start : start + saved.PIECES_AT_ONCE]
            data = spark.createDataFrame(rows, ", ".join(_DATA[: len(rows[0])])).coalesce(1)
            data.write.parquet(f"{path}/data", "append" if start else mode, compression="snappy")
        line = spark.range(0, 1, 1, 1).select(F.lit(metadata))
        line.write.mode(mode).text(f"{path}/metadata", compression="none")


class _Reader(MLReader[Any]):
    def __init__(self, kind: Any) -> None:
        super().__init__()
        self._kind = kind

    def load(self, path: str) -> Any:
        kind, spark = self._kind, _session(self._sparkSession)
        if not _exists(spark, f"{path}/metadata"):
            raise saved.not_a_model(path)
        lines = spark.read.text(_literal(f"{path}/metadata"))
        metadata = saved.decode_metadata([row[0] for row in _rows(lines, path)], path)
        saved.require_class(metadata, kind._stored_as, path)
        arguments = []
        if kind._holds_reduction:
            if not _exists(spark, f"{path}/data"):
                raise saved.damaged(path, "its data folder is missing")
            data = spark.read.schema(", ".join(_DATA)).parquet(_literal(f"{path}/data"))
            arguments.append(saved.decode_reduction(_pieces(data, path), metadata, path))
        stage = kind(*arguments)._resetUid(metadata["uid"])
        defaults, given = metadata["defaultParamMap"], metadata["paramMap"]
        for name in (*defaults, *given):
            if not stage.hasParam(name):
                raise saved.too_new(path, metadata, f"with the Param {name!r}")
        return stage._setDefault(**defaults)._set(**given)


def _exists(spark: SparkSession, folder: str) -> bool:
    try:
        # Given only one path, Spark logs a stack trace when it is missing.
        return bool(spark.read.text([_literal(folder)] * 2).columns)
    except AnalysisException as error:
        if "PATH_NOT_FOUND" not in str(error):
            raise
        return False


def _literal(path: str) -> str:
    """Spark writes to a path, but reads from a pattern."""
    return re.sub(r"[\\*?\[\]{}]", r"\\\g<0>", path)


def _pieces(data: DataFrame, path: str) -> list[Any]:
    pieces: list[Any] = []
    while True:
        start = len(pieces)
        rows = _rows(
            data.where(F.col("piece").between(start, start + saved.PIECES_AT_ONCE - 1)), path
        )
        pieces += rows
        if len(rows) < saved.PIECES_AT_ONCE:
            return pieces


def _rows(frame: DataFrame, path: str) -> list[Any]:
    try:
        return frame.collect()
    except Exception as error:  # each Spark and file system has its own
        raise saved.damaged(path, "Spark cannot read its files") from error


def _session(given: SparkSession | None) -> SparkSession:
    return given or SparkSession.getActiveSession() or SparkSession.builder.getOrCreate()
