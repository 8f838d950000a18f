"""Dealing the rows at random into the paper's k batches of m rows each."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sdr_spark._statistics.interface.job import Job
from sdr_spark._statistics.numerics.matrices import Integers
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.psvm.problem import Problem, paper_cost
from sdr_spark._statistics.rows.blocks import POSITION_BITS, Block, uniforms
from sdr_spark.errors import InputError

_GROUP_NUMBERS = 2**21  # batches travel to the workers in groups of about 16 MB
_MAX_BATCH_NUMBERS = 2**26  # which one task can solve
# By default a batch holds up to 32 MB. It may hold 128 MB to give each feature so many rows, short
# of which the batches' bias is large.
_USUAL_NUMBERS, _AMPLE_NUMBERS, _ROWS_FOR_FEATURE = 2**22, 2**24, 200


def batch_cost(job: Job) -> float:
    """Return the paper's λ for a machine that sees one batch."""
    assert job.whitening is not None
    num_rows = job.survey.num_rows
    return paper_cost(num_rows / count_batches(num_rows, job.whitening.rank, job.options))


def count_batches(num_rows: int, rank: int, options: Options) -> int:
    """Return `num_batches`, checked. By default m is about n^(3/4), so that n = o(m²)."""
    if options.num_batches is None:
        usual = min(num_rows**0.75, _USUAL_NUMBERS / rank)
        ample = min(_ROWS_FOR_FEATURE * rank, _AMPLE_NUMBERS / rank)
        return max(1, int(num_rows / max(usual, ample)))
    name, most = options.spell("num_batches"), num_rows // (rank + 2)
    if options.num_batches > most:
        raise InputError(
            f"{name}={options.num_batches:,} leaves too few rows in a batch: {rank} features need "
            f"{rank + 2} rows, and there are {num_rows:,} in all. Use at most {most:,} batches."
        )
    least = -(-num_rows * rank // _MAX_BATCH_NUMBERS)
    if options.num_batches < least:
        raise InputError(
            f"{name}={options.num_batches:,} makes a batch too large for one task. "
            f'Use at least {least:,} batches, or method="exact".'
        )
    return options.num_batches


@dataclass(frozen=True)
class Dealer:
    """Deals rows like cards: one to each batch a round, each round from a random batch on.

    The batches come out even and span the whole table, however it is sorted or partitioned.
    """

    num_batches: int
    num_groups: int
    seed: int
    partitions: Integers
    rows_before: Integers

    @staticmethod
    def of(job: Job, problem: Problem) -> Dealer:
        num_batches = count_batches(problem.num_rows, problem.whitening.rank, job.options)
        partitions, sizes = np.array(sorted(job.survey.partition_sizes.items())).T
        numbers = problem.num_rows * len(problem.whitening.mean)
        groups = min(num_batches, -(-numbers // _GROUP_NUMBERS))
        return Dealer(
            num_batches, groups, problem.reader.seed, partitions, np.cumsum(sizes) - sizes
        )

    def batches(self, ids: Integers) -> Integers:
        """Return each row's batch."""
        places = np.searchsorted(self.partitions, ids >> POSITION_BITS, side="right") - 1
        positions = self.rows_before[places] + (ids & (2**POSITION_BITS - 1))
        offsets = uniforms(positions // self.num_batches, self.seed, "deal") * self.num_batches
        return (positions + offsets.astype(np.int64)) % self.num_batches

    def __call__(self, rows: Block) -> Iterator[tuple[int, Block]]:
        """Yield these rows' share of each group of batches."""
        for group, members in by_key(self.batches(rows.ids) % self.num_groups):
            yield group, rows[members]


def by_key(keys: Integers) -> Iterator[tuple[int, Integers]]:
    """Yield each key with the places that have it."""
    order = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        yield int(keys[members[0]]), members
