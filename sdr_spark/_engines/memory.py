"""The engine for arrays in this process."""

from __future__ import annotations

from dataclasses import dataclass

from sdr_spark._engines.sums import total_in_place
from sdr_spark._statistics.rows.blocks import Block, Deal, S, Task
from sdr_spark._statistics.rows.parallel import parallel_map


@dataclass(frozen=True)
class MemoryEngine:
    rows: Block

    def add_up(self, task: Task[S], *, name: str, size: int) -> S | None:
        return total_in_place(parallel_map(task, self.rows.pieces()))

    def add_up_groups(
        self, deal: Deal, task: Task[S], *, groups: int, name: str, size: int
    ) -> S | None:
        return total_in_place(parallel_map(task, (group for _, group in deal(self.rows))))
