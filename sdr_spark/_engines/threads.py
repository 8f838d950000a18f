"""BLAS threads in the driver's process.

On narrow blocks BLAS spends longer waking its threads than computing, and many times longer when
another process holds a core. There it is kept to one thread, and blocks are shared out instead.
Very wide sparse blocks are shared out too, since SciPy multiplies them in one thread, while BLAS
keeps its threads for the dense algebra between the passes.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from threading import Lock

from sdr_spark._statistics.data.moments import MOST_COVARIANCES
from sdr_spark._statistics.numerics.matrices import SPARSE_SHARE
from sdr_spark._statistics.numerics.parallel import using_threads

_WIDE = 768  # features from which BLAS's own threads pay, and blocks side by side take much memory
_MOST_WORKERS = 4  # more only queue for the interpreter's lock


class _Limit:
    """The limit is the whole process's, so of parallel fits only the last one out lifts it."""

    def __init__(self) -> None:
        self._lock, self._undo = Lock(), ExitStack()
        self._holders, self._threads = 0, 1

    def __enter__(self) -> int:
        with self._lock:
            if not self._holders:
                self._threads = self._impose()
            self._holders += 1
            return self._threads

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._undo.close()

    def _impose(self) -> int:
        try:
            from threadpoolctl import ThreadpoolController
        except ImportError:  # --py-files ships the package without what it requires
            return 1
        blas = ThreadpoolController().select(user_api="blas")
        threads = min((library["num_threads"] for library in blas.info()), default=1)
        self._undo.enter_context(blas.limit(limits=1))
        return int(threads)


_limit = _Limit()


@contextmanager
def share_cores(width: int, stored: float | None = None) -> Iterator[None]:
    """Set the driver's threads up for rows of `width` features, which store so many numbers."""
    if width > MOST_COVARIANCES and stored is not None and stored <= SPARSE_SHARE * width:
        with _limit as threads:
            workers = min(threads, _MOST_WORKERS)
        with using_threads(workers):
            yield
    elif width >= _WIDE:
        yield
    else:
        with _limit as threads, using_threads(min(threads, _MOST_WORKERS)):
            yield
