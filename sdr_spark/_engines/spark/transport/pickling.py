"""Values as a stream of short chunks of bytes, the same under every version of NumPy.

Neither end holds the whole stream, so a large value costs no memory but its own. NumPy's own
pickles name its private modules, which differ between NumPy 1 and 2, and a client need not have
the NumPy of its workers.
"""

from __future__ import annotations

import io
import pickle
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from pyspark.cloudpickle import CloudPickler

from sdr_spark._engines.worker_version import VersionChecked

T = TypeVar("T")


def dump(value: Any, chunk_bytes: int) -> Iterator[bytes]:
    """Every chunk but the last has `chunk_bytes` bytes."""
    pieces: list[Any] = []  # large arrays are among them, uncopied
    pickler: Any = _Pickler
    pickler(SimpleNamespace(write=pieces.append), protocol=5).dump(value)
    return iter(partial(_joined(pieces).read, chunk_bytes), b"")


def load(chunks: Iterable[Any]) -> Iterator[Any]:
    """The values whose chunks these are, end to end. Where the chunks are cut does not matter."""
    stream = _joined(chunks)
    while stream.peek(1):
        yield pickle.load(stream)


def portable(function: Callable[..., T]) -> Callable[..., T]:
    """Return the function in a form for workers with another NumPy, but the same sdr_spark."""
    return VersionChecked(partial(_call, list(dump(function, 2**20))))


def _call(chunks: list[bytes], *arguments: Any) -> Any:
    return next(load(chunks))(*arguments)


class _Pickler(CloudPickler):
    def reducer_override(self, value: Any) -> Any:
        if type(value) is np.ndarray and value.dtype.kind in "biuf":
            order = "F" if value.flags.f_contiguous else "C"
            data = pickle.PickleBuffer(value.ravel(order))  # type: ignore[arg-type]
            return _array, (data, value.dtype.str, value.shape, order)
        if isinstance(value, np.number | np.bool_):
            return _scalar, (value.tobytes(), value.dtype.str)
        return super().reducer_override(value)  # type: ignore[no-untyped-call]


def _array(data: Any, kind: str, shape: tuple[int, ...], order: Any) -> NDArray[Any]:
    return np.frombuffer(data, kind).reshape(shape, order=order)


def _scalar(data: bytes, kind: str) -> Any:
    return np.frombuffer(data, kind)[0]


def _joined(pieces: Iterable[Any]) -> io.BufferedReader:
    return io.BufferedReader(_Pieces(pieces))


class _Pieces(io.RawIOBase):
    """A file that reads from one buffer after another."""

    def __init__(self, pieces: Iterable[Any]) -> None:
        self._pieces = filter(len, (pickle.PickleBuffer(piece).raw() for piece in pieces))
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, target: Any) -> int:
        rest = self._rest or next(self._pieces, self._rest)
        count = min(len(target), len(rest))
        target[:count], self._rest = rest[:count], rest[count:]
        return count
