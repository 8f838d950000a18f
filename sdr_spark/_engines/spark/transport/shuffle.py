"""What the two Spark engines share: regrouping rows, and a bound on what the driver receives."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import groupby

from sdr_spark._engines.sums import total_in_place
from sdr_spark._statistics.rows.blocks import Block, Deal, S, Task

# The most that one task sends the driver. A default heap of 1 GB must hold it several times over.
FETCH_BYTES = 2**26
_RUN_NUMBERS = 2**21


def fan_in(size: int) -> int:
    """How many results of `size` bytes one job may bring the driver. 0 if one takes several."""
    return 2 * (FETCH_BYTES // max(size, 1))


def deal_runs(deal: Deal, blocks: Iterable[Block]) -> Iterator[tuple[int, Block]]:
    """Deal long runs of blocks, so that each group's share is worth a shuffle record."""
    run: list[Block] = []
    for block in blocks:
        run.append(block)
        if sum(part.features.size for part in run) >= _RUN_NUMBERS:
            yield from deal(Block.join(run))
            run = []
    if run:
        yield from deal(Block.join(run))


def total_groups(task: Task[S], dealt: Iterable[tuple[int, Block]]) -> S | None:
    """Add up `task` over groups whose shares arrive next to each other."""
    groups = groupby(dealt, key=lambda share: share[0])
    return total_in_place(task(Block.join([rows for _, rows in shares])) for _, shares in groups)
