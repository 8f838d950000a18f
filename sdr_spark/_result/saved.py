"""The format of a saved stage, and a reader for it that needs no JVM.

    metadata/   one line of JSON, as Spark's Pipeline reads it, with the format's version
                and, from 0.2.0 on, the version of sdr_spark that saved it
    data/       models only: Parquet rows (piece, json) that join to `Reduction.to_dict()`

In format 3 the rows are (piece, json, arrays), and the JSON gives each array's offset in the bytes
that `arrays` join to. The metadata holds a SHA-256 digest of its Params and one of the data.
"""

from __future__ import annotations

import json
import os
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from hashlib import sha256
from itertools import zip_longest
from typing import Any

import pyarrow as pa
from pyarrow import fs, parquet

from sdr_spark import __version__
from sdr_spark._result.packing import unpack
from sdr_spark._result.reduction import (
    FORMAT_VERSION,
    Reduction,
    check_format,
    format_of,
    to_values,
)
from sdr_spark.errors import InputError

_MODEL = "sdr_spark.PrincipalSVMModel"
_PIECE = 2**20  # characters, and bytes, in a row
_BINARY_FORMAT = 3
PIECES_AT_ONCE = 16  # in a row group or a Spark job, so that a default heap bears any model
COLUMNS = {"piece": pa.int32(), "json": pa.string(), "arrays": pa.binary()}

Piece = tuple[Any, ...]  # the first two of the COLUMNS, or all three


def load_reduction(path: str | os.PathLike[str]) -> Reduction:
    """The Reduction of a saved model, read without Spark.

    `path` is a local folder, or a URI that PyArrow can open. It holds a saved PrincipalSVMModel,
    the output of `sdr-spark fit`, or a saved PipelineModel in which no stage but a
    VectorAssembler comes before such a model.
    """
    path = os.fspath(path)
    folder = _Folder.open(path)
    if not (folder / "metadata").exists():
        folder /= "model"
    metadata = _read_metadata(folder, path)
    if str(metadata.get("class")).endswith(".PipelineModel"):
        folder = _model_in_pipeline(folder, path)
        metadata = _read_metadata(folder, path)
    require_class(metadata, _MODEL, path)
    try:
        tables = [_read_table(file) for file in (folder / "data").files()]
        rows = (row for table in tables for row in table.to_pylist())
        pieces = [(row["piece"], row["json"], row.get("arrays")) for row in rows]
    except (pa.ArrowException, OSError, KeyError, ValueError) as error:
        raise damaged(path, "its data cannot be read") from error
    return decode_reduction(pieces, metadata, path)


def _read_table(file: bytes) -> pa.Table:
    # One of Arrow's threads that lets go of Python's bytes while Python exits aborts the process.
    with parquet.ParquetFile(pa.BufferReader(file), pre_buffer=False) as reader:
        return reader.read(use_threads=False)


def encode(stage: Mapping[str, Any], reduction: Reduction | None) -> tuple[str, list[Piece]]:
    """The line of metadata, and the pieces of data."""
    arrays = bytearray() if format_of(reduction) >= _BINARY_FORMAT else None
    data = "" if reduction is None else json.dumps(to_values(reduction, arrays), allow_nan=False)
    metadata = {
        **stage,
        "timestamp": round(time.time() * 1000),
        "sdrSparkVersion": __version__,
        "formatVersion": format_of(reduction),
        "paramsSha256": _params_digest(stage),
        "dataSha256": _digest(data, arrays or b""),
    }
    columns = [_cut(data)] if arrays is None else [_cut(data), _cut(arrays)]
    return json.dumps(metadata), [(i, *parts) for i, parts in enumerate(zip_longest(*columns))]


def decode_metadata(lines: list[str], path: str) -> dict[str, Any]:
    try:
        (line,) = lines
        metadata = dict(json.loads(line))
    except (TypeError, ValueError):
        raise damaged(path, "its metadata is not one line of JSON") from None
    if str(metadata.get("class")).startswith("sdr_spark."):
        stored_format = metadata.get("formatVersion")
        if isinstance(stored_format, int) and stored_format > FORMAT_VERSION:
            novelty = f"in format {stored_format}, which is newer than format {FORMAT_VERSION}"
            raise too_new(path, metadata, novelty)
        check_format(stored_format)
        if metadata.get("paramsSha256") != _params_digest(metadata):
            raise damaged(path, "its Params do not match their checksum")
    return metadata


def require_class(metadata: Mapping[str, Any], expected: str, path: str) -> None:
    if metadata.get("class") != expected:
        raise InputError(
            f"{path} holds a {metadata.get('class')}, not a {expected}. Load it with that class."
        )


def decode_reduction(pieces: Iterable[Piece], metadata: Mapping[str, Any], path: str) -> Reduction:
    ordered = sorted(pieces, key=lambda piece: piece[0] or 0)
    data = "".join(text or "" for _, text, _ in ordered)
    arrays = b"".join(part or b"" for _, _, part in ordered)
    if _digest(data, arrays) != metadata.get("dataSha256"):
        raise damaged(path, "its data does not match its checksum")
    stored = json.loads(data)
    return Reduction.from_dict(unpack(stored, arrays) if arrays else stored)


def damaged(path: str, reason: str) -> InputError:
    return InputError(f"The saved model in {path} is damaged: {reason}. Restore it, or fit again.")


def too_new(path: str, metadata: Mapping[str, Any], novelty: str) -> InputError:
    """Return the error for a stage with something that only a newer release can read."""
    version = metadata.get("sdrSparkVersion")
    release = f"sdr_spark {version}" if version else "a newer release"
    return InputError(
        f"{path} was saved by {release}, {novelty}. Upgrade sdr_spark, which is {__version__} here."
    )


def not_a_model(path: str) -> InputError:
    return InputError(
        f"{path} is not a saved model, or is damaged: it has no metadata folder. "
        "Give the path that the model was saved to."
    )


@dataclass(frozen=True)
class _Folder:
    system: fs.FileSystem
    path: str

    @staticmethod
    def open(path: str) -> _Folder:
        if not re.match(r"\w{2,}:/", path):
            return _Folder(fs.LocalFileSystem(), os.path.abspath(path))
        try:
            return _Folder(*fs.FileSystem.from_uri(path))
        except pa.ArrowException as error:
            raise InputError(
                f"{path} cannot be opened without Spark ({error}). Copy it to a local folder, or "
                "use PrincipalSVMModel.load."
            ) from None

    def __truediv__(self, name: str) -> _Folder:
        return _Folder(self.system, f"{self.path}/{name}")

    def exists(self) -> bool:
        return self.system.get_file_info(self.path).type == fs.FileType.Directory

    def names(self) -> list[str]:
        """As in Spark, those that start with _ or . are hidden."""
        found = self.system.get_file_info(fs.FileSelector(self.path, allow_not_found=True))
        return sorted(e.base_name for e in found if not e.base_name.startswith(("_", ".")))

    def files(self) -> Iterator[bytes]:
        for name in self.names():
            with self.system.open_input_stream(f"{self.path}/{name}") as stream:
                yield stream.read()


def _read_metadata(folder: _Folder, path: str) -> dict[str, Any]:
    if not (folder / "metadata").exists():
        raise not_a_model(path)
    lines = [line for file in (folder / "metadata").files() for line in file.splitlines()]
    return decode_metadata([line.decode(errors="replace") for line in lines], path)


def _model_in_pipeline(pipeline: _Folder, path: str) -> _Folder:
    stages = [pipeline / "stages" / name for name in (pipeline / "stages").names()]
    classes = [str(_read_metadata(stage, path).get("class")) for stage in stages]
    if classes.count(_MODEL) != 1:
        raise InputError(
            f"The pipeline in {path} holds {classes.count(_MODEL)} PrincipalSVMModel stages. "
            "Give the folder of one such stage."
        )
    place = classes.index(_MODEL)
    for earlier in classes[:place]:
        if not earlier.endswith(".VectorAssembler"):
            raise InputError(
                f"In the pipeline in {path}, {earlier} comes before the model and may change its "
                f"features. To score rows that are already prepared, give {stages[place].path}."
            )
    return stages[place]


def _params_digest(metadata: Mapping[str, Any]) -> str:
    params = [metadata.get(key) for key in ("uid", "paramMap", "defaultParamMap")]
    return _digest(json.dumps(params, sort_keys=True))


def _digest(text: str, arrays: bytes | bytearray = b"") -> str:
    digest = sha256(text.encode())
    digest.update(arrays)
    return digest.hexdigest()


def _cut(data: str | bytearray) -> Iterator[str | bytearray]:
    return (data[i : i + _PIECE] for i in range(0, len(data), _PIECE))
