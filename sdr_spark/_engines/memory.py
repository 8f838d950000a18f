"""The engine for arrays in this process."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

from sdr_spark._engines.sums import total_in_place
from sdr_spark._statistics.rows.blocks import Block, Deal, S, Task


@dataclass(frozen=True)
class MemoryEngine:
    rows: Block
    workers: int = 1

    def add_up(self, task: Task[S], *, name: str, size: int) -> S | None:
        return total_in_place(self._map(task, self.rows.pieces()))

    def add_up_groups(
        self, deal: Deal, task: Task[S], *, groups: int, name: str, size: int
    ) -> S | None:
        return total_in_place(self._map(task, (group for _, group in deal(self.rows))))

    def _map(self, task: Task[S], blocks: Iterable[Block]) -> Iterator[S]:
        """In order, so that threads change no digit, and with few results waiting at a time."""
        if self.workers == 1:
            yield from map(task, blocks)
            return
        with ThreadPoolExecutor(self.workers) as pool:
            running: deque[Future[S]] = deque()
            for block in blocks:
                running.append(pool.submit(task, block))
                if len(running) > 2 * self.workers:
                    yield running.popleft().result()
            yield from (future.result() for future in running)
