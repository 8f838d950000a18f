"""The noise of linear machines, by the sandwich formula."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from sdr_spark._statistics.inference.candidate_noise import Coefficients, NoisyCandidate
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.psvm.newton import solve
from sdr_spark._statistics.psvm.problem import Problem
from sdr_spark._statistics.psvm.summary import Summary


def linear_candidate(
    problem: Problem, thetas: Floats, summaries: Iterable[Summary]
) -> NoisyCandidate:
    """`summaries` are taken at or next to `thetas`.

    The paper's influence function holds Σ fixed. Σ̂ is in the penalty, so its noise is added.
    """
    noise, spread, idle, events = [], [], [], []
    for theta, summary in zip(thetas, summaries, strict=True):
        replicates = summary.noise
        score = replicates.score.astype(float)
        score[:, :-1] -= 2 / problem.cost * (replicates.spread + replicates.share * theta[:-1])
        hessian = problem.penalised(theta, summary.expansion(theta)).hessian
        # The hinge's ψ = 0 stays where it is under a small change of the data.
        noise.append(solve(hessian, score.T)[:-1].T * theta[:-1].any())
        spread.append(replicates.spread)
        # A feature that is independent of all else has the intercept's score and curvature.
        idle.append(score[:, -1] / (hessian[-1, -1] + 2 / problem.cost) * theta[:-1].any())
        events.append(replicates.events * theta[:-1].any())
    psis = Coefficients.of(thetas[:, :-1], np.stack(noise, axis=1))
    return NoisyCandidate(
        psis.values, psis, np.stack(spread, axis=1), np.column_stack(idle), np.array(events)
    )
