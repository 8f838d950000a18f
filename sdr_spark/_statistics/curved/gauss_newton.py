"""Gauss-Newton's curvature, for the directions and the curves together.

A step of the directions moves the rows along the curves, and the curves can follow. V is the
curvature that is left when they do.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from sdr_spark._statistics.curved.objective import Fitted, Sums
from sdr_spark._statistics.curved.sample import Model, Sample, total_of
from sdr_spark._statistics.curves.logistic import curvatures, invert
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.psvm.problem import Problem


@dataclass(frozen=True)
class Curvature:
    sample: Sample
    fitted: Sequence[Fitted]
    span: Floats
    factor: Any  # of V
    inverses: Floats  # (R, size, size), of the curves' curvatures on the sample

    @staticmethod
    def of(
        sample: Sample, model: Model, fitted: Sequence[Fitted], blocks: Floats, damping: float
    ) -> Curvature:
        """V's `blocks` may be of more rows. `damping` is a share of its mean eigenvalue."""
        span, (rank, k) = model.span, model.directions.shape
        whole = _whitened(blocks, sample.problem.lift[:, :-1]) + np.kron(model.metric, sample.prior)
        # Within the span, a step would only reshape the curves.
        parts = whole.reshape(k, rank, k, rank)
        parts -= parts @ span @ span.T
        parts -= np.einsum("ia,kalj->kilj", span, np.einsum("ia,kilj->kalj", span, parts))
        sizes = np.einsum("aibi->ab", parts) / rank
        whole += np.kron(sizes, span @ span.T) + np.kron(
            4 * model.metric + damping * sizes, np.eye(rank)
        )
        hessians = total_of(lambda part: curvatures(part.terms, part.variances), fitted)
        inverses = invert(hessians, model.curves.ridges)
        return Curvature(sample, fitted, span, lu_factor(whole, overwrite_a=True), inverses)

    def direction_step(self, scores: Floats) -> Floats:
        """From scores (..., k, rank) to steps out of the span, of the same shape."""
        outside = scores - scores @ self.span @ self.span.T
        flat = outside.reshape(-1, np.prod(scores.shape[-2:]))
        return lu_solve(self.factor, flat.T).T.reshape(scores.shape)

    def curve_step(self, curve_scores: Floats) -> Floats:
        """(R, size): towards the best curves for the present directions."""
        return np.einsum("rij,rj->ri", self.inverses, curve_scores)

    def curves_following(self, direction_step: Floats) -> Floats:
        """(R, size): the step by which the curves follow a step of the directions."""
        working = self.sample.working(direction_step.T)

        def displaced(part: Fitted) -> Floats:
            moves = part.rows.design.project(working).astype(np.float32)
            return (np.einsum("ari,ai->ri", part.slopes, moves) * part.variances) @ part.terms.T

        return -self.curve_step(total_of(displaced, self.fitted))

    def cross_score(self, curve_step: Floats) -> Floats:
        """(k, rank): the part of the directions' score that a step of the curves does away with."""
        step = curve_step.astype(np.float32)

        def relieved(part: Fitted) -> Floats:
            contributions = np.einsum(
                "ari,ri->ai", part.slopes, (step @ part.terms) * part.variances
            )
            return part.rows.design.weigh(contributions.astype(float))

        return self.sample.whitened(total_of(relieved, self.fitted))


def curvature_floor(problem: Problem, sums: Sums, rows_a_parameter: int) -> float:
    """The floor that leaves V about that many rows. Narrow rows cost too little to be thinned."""
    rows = max(rows_a_parameter * problem.num_parameters, 2**26 // problem.num_parameters**2)
    return float(np.trace(sums.information)) / rows if rows < problem.num_rows else 0


def _whitened(blocks: Floats, lift: Floats) -> Floats:
    k, rank = int(np.sqrt(2 * len(blocks))), lift.shape[1]
    whole, lift = np.empty((k, rank, k, rank)), lift.astype(blocks.dtype)
    for block, (a, b) in zip(blocks, combinations_with_replacement(range(k), 2), strict=True):
        whole[a, :, b] = whole[b, :, a] = lift.T @ block @ lift
    return whole.reshape(k * rank, -1)
