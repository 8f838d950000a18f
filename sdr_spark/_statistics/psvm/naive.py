"""The naive method of section 3: an exact fit on each random batch, and the mean of their M's.

Batch j has a mean and a covariance Σ̂ⱼ of its own. On its m rows each machine minimises

    ψᵀ Σ̂ⱼ ψ  +  λ/m Σᵢ max(0, 1 - yᵢ {ψᵀ(xᵢ - meanⱼ) - t}).

Those ψ's give Mⱼ = Σ ψψᵀ, equation (5), and the estimate is the mean of the Mⱼ, equation (6).
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from sdr_spark._statistics.interface.job import Job
from sdr_spark._statistics.interface.solution import Run
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.psvm.batches import Dealer, by_key
from sdr_spark._statistics.psvm.candidate import candidate_matrix
from sdr_spark._statistics.psvm.evaluation import evaluate_hinge
from sdr_spark._statistics.psvm.interior_point import flat_intercept, solve_machines
from sdr_spark._statistics.psvm.machines import Machines
from sdr_spark._statistics.psvm.problem import Problem
from sdr_spark._statistics.psvm.summary import Summary
from sdr_spark._statistics.rows.blocks import Block, total
from sdr_spark._statistics.rows.scan import Scan

_STACK_NUMBERS = 2**17  # batches are solved together, in stacks that fit the CPU's cache
_RIDGE = 1e-8  # gives a direction in which a batch does not vary the coefficient zero
_GAP = 1e-9  # the relative duality gap at which a batch counts as solved


class BatchSums(NamedTuple):
    """Sums over some batches."""

    num_batches: int
    thetas: Floats  # (R, q)
    candidate: Floats  # of the Mⱼ
    one_sided: int  # machines whose batch lacked a side
    unsolved: int


def fit_machines(job: Job, problem: Problem) -> Machines:
    sums = add_up_batches(job.scan, problem, Dealer.of(job, problem))
    thetas = sums.thetas / sums.num_batches
    return Machines(
        thetas,
        [Summary.of(evaluation) for evaluation in evaluate_hinge(job.scan, problem, thetas)],
        Run(converged=not sums.unsolved, num_batches=sums.num_batches),
        _describe_failures(sums),
        mean_of_batches=sums.candidate / sums.num_batches,  # equation (6)
    )


def fit_batches(problem: Problem, batches: list[Block], about_batch_mean: bool) -> BatchSums:
    """Fit every machine exactly on each of these batches. This runs on an executor.

    The intercepts are about the whole table's mean, unless `about_batch_mean` is set.
    """
    # 1. Stack the batches, each padded with rows of weight zero.
    q, length = problem.num_parameters, max(map(len, batches))
    design = np.zeros((len(batches), q, length))
    shares = np.zeros((len(batches), length))
    slices = np.zeros(shares.shape, np.int64)
    for i, batch in enumerate(batches):
        design[i, :, : len(batch)] = problem.whitening.design(batch.features)
        slices[i, : len(batch)] = problem.rule.slices(batch.labels)
        shares[i, : len(batch)] = batch.weights / batch.weights.sum()

    # 2. Centre each batch on its mean, and take its covariance Σ̂ⱼ for the penalty.
    features = design[:, :-1]
    means = features @ shares[..., None]
    features -= means
    covariances = (features * shares[:, None]) @ features.transpose(0, 2, 1)
    penalties = 2 / problem.cost * (covariances + _RIDGE * np.eye(q - 1))

    # 3. Solve each machine. In a batch that lacks one of its sides, ψ = 0.
    thetas = np.zeros((problem.num_machines, len(batches), q))
    one_sided = unsolved = 0
    for machine in range(problem.num_machines):
        sides = problem.rule.sides[machine, slices] * shares
        has_both = (sides.min(axis=1) < 0) & (sides.max(axis=1) > 0)
        one_sided += int((~has_both).sum())
        thetas[machine, ~has_both, -1] = flat_intercept(sides[~has_both].sum(axis=1))
        if has_both.any():
            sides = sides[has_both]
            signed_design = design[has_both] * np.sign(sides)[:, None]
            solved = solve_machines(signed_design, np.abs(sides), penalties[has_both], tol=_GAP)
            thetas[machine, has_both] = solved.thetas
            unsolved += solved.num_unsolved

    # 4. Add up the batches' candidate matrices Mⱼ.
    psis = thetas[..., :-1]
    if not about_batch_mean:
        thetas[..., -1] += (psis * means[..., 0]).sum(axis=-1)
    candidate = candidate_matrix(psis.reshape(-1, q - 1))
    return BatchSums(len(batches), thetas.sum(axis=1), candidate, one_sided, unsolved)


def add_up_batches(
    scan: Scan, problem: Problem, dealer: Dealer, *, first_only: bool = False
) -> BatchSums:
    """Shuffle the rows into batches, and add up `fit_batches` over them.

    With `first_only`, the intercepts are about that batch's mean, as Algorithm 1 leaves them.
    """
    sums = scan.add_up_groups(
        dealer,
        partial(_fit_group, problem, dealer, first_only),
        groups=dealer.num_groups,
        name="exact fit on the first batch" if first_only else "exact fits on random batches",
        size=8 * problem.num_parameters**2,
    )
    assert sums is not None
    return sums


def _fit_group(problem: Problem, dealer: Dealer, first_only: bool, rows: Block) -> BatchSums | None:
    numbered = by_key(dealer.batches(rows.ids))
    batches = [members for number, members in numbered if number == 0 or not first_only]
    height = max(1, _STACK_NUMBERS * len(batches) // (len(rows) * problem.num_parameters))
    stacks = (batches[i : i + height] for i in range(0, len(batches), height))
    return total(fit_batches(problem, [rows[m] for m in stack], first_only) for stack in stacks)


def _describe_failures(sums: BatchSums) -> list[str]:
    fits, notes = sums.num_batches * len(sums.thetas), []
    if sums.one_sided:
        notes.append(
            f"In {sums.one_sided:,} of {fits:,} batch fits one class was missing, and ψ = 0 was "
            "used. Fewer batches would avoid that."
        )
    if sums.unsolved:
        notes.append(f"{sums.unsolved:,} of {fits:,} batch fits did not converge. Lower the cost.")
    return notes
