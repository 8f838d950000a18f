"""Passes over the table: counted, announced, cleaned and checked to see the same rows."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from sdr_spark._statistics.numerics.matrices import Floats, non_finite_entries, weigh
from sdr_spark._statistics.numerics.parallel import parallel_map
from sdr_spark._statistics.rows.blocks import (
    Block,
    Deal,
    Engine,
    Recode,
    S,
    Task,
    label_sum,
    sum_over,
    total,
)
from sdr_spark.errors import InputError

_log = logging.getLogger("sdr_spark")

_ROUNDING = 1e-9  # of a sum's magnitude: how far another order of adding may move a checksum


class Scan:
    """A scan is the methods' view of an engine. Except in `first`, tasks see usable rows only."""

    def __init__(self, engine: Engine) -> None:
        self.num_passes = 0
        self._engine = engine
        self._held: Block | None = None
        self._clean = False  # whether every row is usable, so that none need be filtered out
        self._waiting: list[tuple[Task[Any], list[Any]]] = []  # tasks, each with a list for its sum
        self._checksum: Floats = np.zeros(0)
        self._magnitude: Floats = np.zeros(0)

    @staticmethod
    def at_hand(rows: Block) -> Scan:
        """Return a scan of usable rows that the driver holds, which needs no engine."""
        scan = Scan(cast(Engine, None))
        scan.hold(rows)
        return scan

    @property
    def is_held(self) -> bool:
        """Whether the driver holds all the usable rows."""
        return self._held is not None

    def first(self, task: Task[S], *, name: str, size: int) -> S | None:
        """Add up `task` over the rows as they come, unchecked. Returns None if there are none."""
        if self._held is not None:
            return sum_over(task, self._held)
        return self._run_pass(partial(self._engine.add_up, task), name, size)

    def recode(self, recode: Recode) -> None:
        """Give all later passes the blocks that `recode` makes of the engine's rows."""
        self._engine.recode(recode)
        self._held = None

    def hold(self, rows: Block) -> None:
        """Keep these rows, which are all the usable ones, so that the table is not read again."""
        self._held = rows

    def expect(self, checksum: Floats, magnitude: Floats, *, clean: bool) -> None:
        """Require later passes to find this checksum, up to rounding in sums of this magnitude."""
        self._checksum, self._magnitude, self._clean = checksum, magnitude, clean

    def add_to_next_pass(self, task: Task[S], *, name: str) -> Callable[[], S]:
        """Have the next pass add up a small `task` too.

        Returns a function that gives the sum, and runs a pass for it if none has run since.
        """
        sums: list[S] = []
        self._waiting.append((task, sums))

        def result() -> S:
            if not sums:
                self.add_up(len, name=name, size=8)
            return sums[0]

        return result

    def add_up(self, task: Task[S], *, name: str, size: int) -> S:
        """Add up `task` over the usable rows, and in the same pass any tasks that wait for one."""
        waiting, self._waiting = self._waiting, []
        tasks = (task, *(extra_task for extra_task, _ in waiting))
        result, *others = self._add_up(partial(_run_each, tasks), name, size)
        for (_, sums), other in zip(waiting, others, strict=True):
            sums.append(other)
        return result

    def _add_up(self, task: Task[S], name: str, size: int) -> S:
        if self._held is not None:
            return sum_over(task, self._held)
        checked = partial(_with_checksum, task, self._clean)
        return self._verify(self._run_pass(partial(self._engine.add_up, checked), name, size))

    def add_up_groups(self, deal: Deal, task: Task[S], *, groups: int, name: str, size: int) -> S:
        """Deal the usable rows into groups, and add up `task` over whole groups."""
        if self._held is not None:
            result = total(parallel_map(task, (group for _, group in deal(self._held))))
            assert result is not None
            return result
        run = partial(
            self._engine.add_up_groups,
            partial(_deal_usable, deal, self._clean),
            partial(_with_checksum, task, True),
            groups=groups,
        )
        return self._verify(self._run_pass(run, name, size))

    def _run_pass(self, run: Callable[..., Any], name: str, size: int) -> Any:
        """Run one pass of the engine, and count and log it."""
        self.num_passes += 1
        name = f"pass {self.num_passes}: {name}"
        _log.debug("%s", name, extra={"starts_pass": True})
        start = time.perf_counter()
        result = run(name=name, size=size)
        _log.info("%s (%.1f s)", name, time.perf_counter() - start)
        return result

    def _verify(self, checked: tuple[Floats, S] | None) -> S:
        """Return a pass's result, if the checksum that comes with it is the expected one."""
        slack = _ROUNDING * self._magnitude
        if checked is None or not (np.abs(checked[0] - self._checksum) <= slack).all():
            raise InputError(
                "The input gave different rows when it was read again, so its plan is not "
                "deterministic or its source is changing. Write it to a table and fit on that."
            )
        return checked[1]


def complete_rows(block: Block) -> NDArray[np.bool_]:
    """Return which rows have a label, and no gap in any other column."""
    complete = np.asarray(~block.gaps().any(axis=0))
    complete[non_finite_entries(block.features)[0]] = False
    return complete


def checksum(block: Block) -> Floats:
    """Return the sum of each feature and of the label, and then the number of rows."""
    return np.append(
        weigh(np.ones(len(block)), block.features), [label_sum(block.labels), len(block)]
    )


def _run_each(tasks: tuple[Task[Any], ...], block: Block) -> tuple[Any, ...]:
    return tuple(task(block) for task in tasks)


def _usable(block: Block, clean: bool) -> Block:
    return block if clean else block[complete_rows(block) & (block.weights > 0)]


def _with_checksum(task: Task[S], clean: bool, block: Block) -> tuple[Floats, S] | None:
    block = _usable(block, clean)
    return (checksum(block), task(block)) if len(block) else None


def _deal_usable(deal: Deal, clean: bool, block: Block) -> Iterator[tuple[int, Block]]:
    block = _usable(block, clean)
    if len(block):
        yield from deal(block)
