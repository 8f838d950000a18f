"""The engine for arrays in this process."""

from __future__ import annotations

from dataclasses import dataclass

from sdr_spark._engines.sums import total_in_place
from sdr_spark._statistics.rows.blocks import Block, Deal, Recode, S, Task
from sdr_spark._statistics.rows.parallel import parallel_map


@dataclass
class MemoryEngine:
    rows: Block

    def add_up(self, task: Task[S], *, name: str, size: int) -> S | None:
        return total_in_place(parallel_map(task, self.rows.pieces()))

    def recode(self, recode: Recode) -> None:
        parts = parallel_map(lambda piece: list(recode([piece])), self.rows.pieces())
        if blocks := [block for part in parts for block in part]:
            self.rows = Block.join(blocks)

    def add_up_groups(
        self, deal: Deal, task: Task[S], *, groups: int, name: str, size: int
    ) -> S | None:
        return total_in_place(parallel_map(task, (group for _, group in deal(self.rows))))
