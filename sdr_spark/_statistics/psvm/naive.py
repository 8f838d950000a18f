"""The naive method: exact fits on random batches, with their candidate matrices averaged."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sdr_spark._statistics.data.moments import Whitening
from sdr_spark._statistics.estimate import Estimate
from sdr_spark._statistics.inference.sandwich import linear_candidate
from sdr_spark._statistics.inference.solution import Solution
from sdr_spark._statistics.inference.whitened import cost_for, fit_whitened
from sdr_spark._statistics.interface.job import Job
from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.numerics.matrices import Floats, Integers
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.psvm.interior_point import flat_intercept, solve_machines
from sdr_spark._statistics.psvm.problem import Problem
from sdr_spark._statistics.psvm.summary import Summary
from sdr_spark._statistics.psvm.sums import evaluate_hinge
from sdr_spark._statistics.rows.blocks import POSITION_BITS, Block, total, uniforms
from sdr_spark._statistics.rows.scan import Scan
from sdr_spark.errors import InputError

_GROUP_NUMBERS = 2**21  # batches travel to the workers in groups of about 16 MB
_STACK_NUMBERS = 2**17  # and are solved in stacks that fit the CPU's cache
_MAX_BATCH_NUMBERS = 2**26
_RIDGE = 1e-8  # gives a direction in which a batch does not vary the coefficient zero


def fit(job: Job) -> Estimate:
    return fit_whitened(job, _solve, batch_cost)


def batch_cost(job: Job, whitening: Whitening, rule: Rule) -> float:
    num_rows = job.survey.num_rows
    return cost_for(num_rows / count_batches(num_rows, whitening.rank, job.options))


def count_batches(num_rows: int, rank: int, options: Options) -> int:
    """`num_batches`, checked. By default m is about n^(3/4), so that n = o(m²)."""
    if options.num_batches is None:
        rows = max(min(num_rows**0.75, 2**22 / rank), min(200 * rank, 2**24 / rank))
        return max(1, int(num_rows / rows))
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
        places = np.searchsorted(self.partitions, ids >> POSITION_BITS, side="right") - 1
        positions = self.rows_before[places] + (ids & (2**POSITION_BITS - 1))
        offsets = uniforms(positions // self.num_batches, self.seed, "deal") * self.num_batches
        return (positions + offsets.astype(np.int64)) % self.num_batches

    def __call__(self, rows: Block) -> Iterator[tuple[int, Block]]:
        for group, members in _members(self.batches(rows.ids) % self.num_groups):
            yield group, rows[members]


class BatchSums(NamedTuple):
    num_batches: int
    thetas: Floats  # (R, q)
    candidate: Floats
    one_sided: int  # machines whose batch lacked a side
    unsolved: int


def _solve(job: Job, problem: Problem) -> Solution:
    scan, notes = job.scan, job.notes
    sums = solve_batches(scan, problem, Dealer.of(job, problem))
    fits = sums.num_batches * problem.num_machines
    if sums.one_sided:
        notes.append(
            f"In {sums.one_sided:,} of {fits:,} batch fits one class was missing, and ψ = 0 was "
            "used. Fewer batches would avoid that."
        )
    if sums.unsolved:
        notes.append(f"{sums.unsolved:,} of {fits:,} batch fits did not converge. Lower the cost.")
    thetas = sums.thetas / sums.num_batches
    # The noise is that of the batches' mean ψ's. Their scatter adds to M a bias, which is known.
    of_means = linear_candidate(
        problem, thetas, map(Summary.of, evaluate_hinge(scan, problem, thetas))
    )
    values, vectors = np.linalg.eigh(sums.candidate / sums.num_batches)
    factor = (vectors * np.sqrt(np.maximum(values, 0))).T
    return Solution(
        thetas,
        replace(of_means, factor=factor, events_needed=of_means.events_needed * sums.num_batches),
        converged=not sums.unsolved,
        num_batches=sums.num_batches,
    )


def solve_batches(
    scan: Scan, problem: Problem, dealer: Dealer, *, first_only: bool = False
) -> BatchSums:
    """Sum the batches' exact solutions.

    With `first_only`, the intercepts are about the batch's own mean, as the paper leaves them.
    """
    sums = scan.add_up_groups(
        dealer,
        partial(_solve_group, problem, dealer, first_only),
        groups=dealer.num_groups,
        name="exact fit on the first batch" if first_only else "exact fits on random batches",
        size=8 * problem.num_parameters**2,
    )
    assert sums is not None
    return sums


def _members(keys: Integers) -> Iterator[tuple[int, Integers]]:
    order = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        yield int(keys[members[0]]), members


def _solve_group(
    problem: Problem, dealer: Dealer, first_only: bool, rows: Block
) -> BatchSums | None:
    batches = [m for batch, m in _members(dealer.batches(rows.ids)) if batch == 0 or not first_only]
    height = max(1, _STACK_NUMBERS * len(batches) // (len(rows) * problem.num_parameters))
    return total(
        _solve_stack(problem, [rows[m] for m in batches[i : i + height]], first_only)
        for i in range(0, len(batches), height)
    )


def _solve_stack(problem: Problem, batches: list[Block], own_mean: bool) -> BatchSums:
    q, length = problem.num_parameters, max(map(len, batches))
    design = np.zeros((len(batches), q, length))
    shares = np.zeros((len(batches), length))
    slices = np.zeros(shares.shape, np.int64)
    for i, batch in enumerate(batches):
        design[i, :, : len(batch)] = problem.whitening.design(batch.features)
        slices[i, : len(batch)] = problem.rule.slices(batch.labels)
        shares[i, : len(batch)] = batch.weights / batch.weights.sum()
    whitened = design[:, :-1]
    means = whitened @ shares[..., None]
    whitened -= means
    covariances = (whitened * shares[:, None]) @ whitened.transpose(0, 2, 1)
    penalties = 2 / problem.cost * (covariances + _RIDGE * np.eye(q - 1))

    thetas = np.zeros((problem.num_machines, len(batches), q))
    one_sided = unsolved = 0
    for machine in range(problem.num_machines):
        sides = problem.rule.sides[machine, slices] * shares
        both = (sides.min(axis=1) < 0) & (sides.max(axis=1) > 0)
        one_sided += int((~both).sum())
        thetas[machine, ~both, -1] = flat_intercept(sides[~both].sum(axis=1))
        if both.any():
            signed_design = design[both] * np.sign(sides[both])[:, None]
            solved = solve_machines(signed_design, np.abs(sides[both]), penalties[both], tol=1e-9)
            thetas[machine, both] = solved.thetas
            unsolved += solved.num_unsolved
    psis = thetas[..., :-1]
    if not own_mean:
        thetas[..., -1] += (psis * means[..., 0]).sum(axis=-1)
    stacked = psis.reshape(-1, q - 1)
    return BatchSums(len(batches), thetas.sum(axis=1), stacked.T @ stacked, one_sided, unsolved)
