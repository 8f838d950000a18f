"""The engine for arrays in this process."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from sdr_spark._engines.sums import total_in_place
from sdr_spark._statistics.numerics.matrices import is_sparse
from sdr_spark._statistics.numerics.parallel import parallel_map
from sdr_spark._statistics.rows.blocks import Block, Deal, Recode, S, Task

_MOST_GROWTH = 2**24  # numbers that recoded rows may have beyond twice those of the given ones


@dataclass
class MemoryEngine:
    rows: Block
    recodes: tuple[Recode, ...] = ()  # whose results are too large to keep

    def add_up(self, task: Task[S], *, name: str, size: int) -> S | None:
        return total_in_place(parallel_map(partial(self._add_up, task), self.rows.pieces()))

    def recode(self, recode: Recode) -> None:
        self.recodes += (recode,)
        some = self.rows[:: max(len(self.rows) // 1000, 1)]
        # Zeros do not count, so that levels, which are slow to look up, are recoded only once.
        recoded = (block.features for block in self._recoded(some))
        numbers = sum(own.nnz if is_sparse(own) else np.count_nonzero(own) for own in recoded)
        if numbers * len(self.rows) <= (2 * self.rows.features.size + _MOST_GROWTH) * len(some):
            self._keep_recoded()

    def add_up_groups(
        self, deal: Deal, task: Task[S], *, groups: int, name: str, size: int
    ) -> S | None:
        self._keep_recoded()
        return total_in_place(parallel_map(task, (group for _, group in deal(self.rows))))

    def _add_up(self, task: Task[S], piece: Block) -> S | None:
        return total_in_place(map(task, self._recoded(piece)))

    def _recoded(self, piece: Block) -> list[Block]:
        blocks = [piece]
        for recode in self.recodes:
            blocks = list(recode(blocks))
        return blocks

    def _keep_recoded(self) -> None:
        if self.recodes and len(self.rows):
            parts = parallel_map(self._recoded, self.rows.pieces())
            self.rows, self.recodes = Block.join([b for part in parts for b in part]), ()
