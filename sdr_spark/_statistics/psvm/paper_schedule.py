"""The refined algorithm as the paper states it: a first-batch start and three unguarded steps."""

from __future__ import annotations

import numpy as np

from sdr_spark._statistics.estimate import Estimate
from sdr_spark._statistics.inference.sandwich import linear_candidate
from sdr_spark._statistics.inference.solution import Solution
from sdr_spark._statistics.inference.whitened import fit_whitened
from sdr_spark._statistics.interface.job import Job
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.psvm.losses import PaperHinge
from sdr_spark._statistics.psvm.naive import Dealer, batch_cost, solve_batches
from sdr_spark._statistics.psvm.newton import newton_point
from sdr_spark._statistics.psvm.problem import Problem
from sdr_spark._statistics.psvm.summary import Summary
from sdr_spark._statistics.psvm.sums import Evaluation, Point, evaluate
from sdr_spark._statistics.rows.scan import Scan

STEPS = 3
_SETTLED = 0.1  # the most that one more step may change the ψ's, relative to their size


def fit(job: Job) -> Estimate:
    return fit_whitened(job, _solve, batch_cost)


def _solve(job: Job, problem: Problem) -> Solution:
    scan, options, dealer = job.scan, job.options, Dealer.of(job, problem)
    p, n = problem.whitening.rank, problem.num_rows
    thetas = solve_batches(scan, problem, dealer, first_only=True).thetas
    history = []
    for step in range(1, (options.max_iter or STEPS) + 1):
        from_batch = (p * dealer.num_batches / n) ** (2.0 ** min(step - 2, 60))
        loss = PaperHinge(options.bandwidth or max(10 * np.sqrt(p / n), 10 * from_batch, 0.3))
        _, thetas, change = _update(scan, problem, thetas, loss, f"the paper's step {step}")
        history.append(change)

    # The pass for the standard errors also shows whether one more step would stay put.
    evaluations, _, change = _update(scan, problem, thetas, loss, "standard errors", True)
    settled = change <= _SETTLED
    if not settled:
        job.notes.append(
            "The paper's schedule diverged or did not converge: one more step would change the "
            f'coefficients by {change:.0%}. Use fewer batches, or schedule="adaptive".'
        )
    return Solution(
        thetas,
        linear_candidate(problem, thetas, map(Summary.of, evaluations)),
        settled,
        tuple(history),
        loss.bandwidth,
        num_batches=dealer.num_batches,
    )


def _update(
    scan: Scan,
    problem: Problem,
    thetas: Floats,
    loss: PaperHinge,
    name: str,
    noise: bool = False,
) -> tuple[list[Evaluation], Floats, float]:
    """The sums at `thetas`, the next iterate, and the relative change in the ψ's."""
    points = {r: Point(theta, loss) for r, theta in enumerate(thetas)}
    evaluations = list(evaluate(scan, problem, points, name=name, noise=noise)[0].values())
    updated = np.array(
        [
            newton_point(theta, problem.penalised(theta, evaluation.expansion()))
            for theta, evaluation in zip(thetas, evaluations, strict=True)
        ]
    )
    size = np.max([np.linalg.norm(thetas[:, :-1]), np.linalg.norm(updated[:, :-1]), 1e-300])
    return evaluations, updated, float(np.linalg.norm((updated - thetas)[:, :-1]) / size)
