"""Work on the driver, shared among as many threads as the engine allows."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import chain, islice
from typing import TypeVar

A = TypeVar("A")
B = TypeVar("B")

# The pool and its number of threads. Those do not inherit it, so a nested map runs serially.
_pool: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("pool", default=None)


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Let `parallel_map` use `count` threads within this context."""
    with ThreadPoolExecutor(count) as pool:
        token = _pool.set((pool, count) if count > 1 else None)
        try:
            yield
        finally:
            _pool.reset(token)


def parallel_map(work: Callable[[A], B], items: Iterable[A]) -> Iterator[B]:
    """Yield `work` of each item in order, so that threads change no digit of a sum.

    Only a few results wait at a time, which bounds the memory.
    """
    shared = _pool.get()
    rest = iter(items)
    first = list(islice(rest, 2))
    if shared is None or len(first) < 2:
        yield from map(work, chain(first, rest))
        return
    pool, count = shared
    running: deque[Future[B]] = deque()
    for item in chain(first, rest):
        running.append(pool.submit(work, item))
        if len(running) > count:
            yield running.popleft().result()
    while running:
        yield running.popleft().result()
