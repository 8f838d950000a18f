"""Passes over the table: counted, announced, cleaned and checked to see the same rows."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from sdr_spark._statistics.numerics.matrices import Floats, flaws, weigh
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


class Scan:
    """The methods' view of an engine. Outside `first`, tasks see usable rows only."""

    def __init__(self, engine: Engine) -> None:
        self.num_passes = 0
        self._engine = engine
        self._held: Block | None = None
        self._clean = False
        self._waiting: list[tuple[Task[Any], list[Any]]] = []
        self._checksum: Floats = np.zeros(0)
        self._magnitude: Floats = np.zeros(0)

    @staticmethod
    def at_hand(rows: Block) -> Scan:
        """Over usable rows that the driver holds, and so with no engine."""
        scan = Scan(cast(Engine, None))
        scan.hold(rows)
        return scan

    @property
    def is_held(self) -> bool:
        return self._held is not None

    def first(self, task: Task[S], *, name: str, size: int) -> S | None:
        if self._held is not None:
            return sum_over(task, self._held)
        return self._count(partial(self._engine.add_up, task), name, size)

    def recode(self, recode: Recode) -> None:
        self._engine.recode(recode)
        self._held = None

    def hold(self, rows: Block) -> None:
        """These are all the usable rows, so the table need not be read again."""
        self._held = rows

    def expect(self, checksum: Floats, magnitude: Floats, *, clean: bool) -> None:
        """Later passes must find this checksum, up to rounding in sums of this magnitude."""
        self._checksum, self._magnitude, self._clean = checksum, magnitude, clean

    def add_to_next_pass(self, task: Task[S], *, name: str) -> Callable[[], S]:
        """Have the next pass add up a small `task` too. Returns the way to ask for its sum."""
        sums: list[S] = []
        self._waiting.append((task, sums))

        def result() -> S:
            if not sums:
                self.add_up(len, name=name, size=8)
            return sums[0]

        return result

    def add_up(self, task: Task[S], *, name: str, size: int) -> S:
        waiting, self._waiting = self._waiting, []
        tasks = (task, *(rider for rider, _ in waiting))
        result, *others = self._add_up(partial(_each, tasks), name, size)
        for (_, sums), other in zip(waiting, others, strict=True):
            sums.append(other)
        return result

    def _add_up(self, task: Task[S], name: str, size: int) -> S:
        if self._held is not None:
            return sum_over(task, self._held)
        checked = partial(_checked, task, self._clean)
        return self._verify(self._count(partial(self._engine.add_up, checked), name, size))

    def add_up_groups(self, deal: Deal, task: Task[S], *, groups: int, name: str, size: int) -> S:
        if self._held is not None:
            return _some(total(parallel_map(task, (group for _, group in deal(self._held)))))
        run = partial(
            self._engine.add_up_groups,
            partial(_deal_usable, deal, self._clean),
            partial(_checked, task, True),
            groups=groups,
        )
        return self._verify(self._count(run, name, size))

    def _count(self, run: Callable[..., Any], name: str, size: int) -> Any:
        self.num_passes += 1
        name = f"pass {self.num_passes}: {name}"
        _log.debug("%s", name, extra={"starts_pass": True})
        start = time.perf_counter()
        result = run(name=name, size=size)
        _log.info("%s (%.1f s)", name, time.perf_counter() - start)
        return result

    def _verify(self, checked: tuple[Floats, S] | None) -> S:
        slack = 1e-9 * self._magnitude
        if checked is None or not (np.abs(checked[0] - self._checksum) <= slack).all():
            raise InputError(
                "The input gave different rows when it was read again, so its plan is not "
                "deterministic or its source is changing. Write it to a table and fit on that."
            )
        return checked[1]


def complete_rows(block: Block) -> NDArray[np.bool_]:
    complete = np.asarray(~block.gaps().any(axis=0))
    complete[flaws(block.features)[0]] = False
    return complete


def checksum(block: Block) -> Floats:
    """The sum of each feature and of the label, then the number of rows."""
    return np.append(
        weigh(np.ones(len(block)), block.features), [label_sum(block.labels), len(block)]
    )


def _each(tasks: tuple[Task[Any], ...], block: Block) -> tuple[Any, ...]:
    return tuple(task(block) for task in tasks)


def _usable(block: Block, clean: bool) -> Block:
    return block if clean else block[complete_rows(block) & (block.weights > 0)]


def _checked(task: Task[S], clean: bool, block: Block) -> tuple[Floats, S] | None:
    block = _usable(block, clean)
    return (checksum(block), task(block)) if len(block) else None


def _deal_usable(deal: Deal, clean: bool, block: Block) -> Iterator[tuple[int, Block]]:
    block = _usable(block, clean)
    if len(block):
        yield from deal(block)


def _some(result: S | None) -> S:
    assert result is not None
    return result
