"""The Gauss-Newton curvature of the objective, in the directions and the curves together.

A step of the directions moves the rows along the curves, and the curves can be refitted to make up
for part of that. V is the curvature that is left when they are: the Schur complement.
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

# A ridge on the step of orthonormal directions. It keeps V invertible where the curves are flat,
# and is negligible beside the curvature of many informative rows.
_STEP_RIDGE = 4
_CHEAP_PRODUCTS = 2**26  # rows × parameters², up to which V is too cheap to be worth sampling


@dataclass(frozen=True)
class Curvature:
    """The curvature at one model, factorised so that scores can be turned into steps."""

    sample: Sample
    fitted: Sequence[Fitted]
    span: Floats  # (rank, k), orthonormal
    factor: Any  # the LU factorisation of V
    inverses: Floats  # (R, size, size), of the curves' curvatures on the sample

    @staticmethod
    def of(
        sample: Sample, model: Model, fitted: Sequence[Fitted], blocks: Floats, damping: float
    ) -> Curvature:
        """Penalise, damp and factorise V, whose `blocks` may come from more rows than `sample`.

        `damping` is a share of V's mean eigenvalue.
        """
        span = model.span
        rank, k = model.directions.shape
        lift = sample.problem.lift[:, :-1]
        matrix = _assemble_whitened(blocks, lift) + np.kron(model.metric, sample.prior)

        # A step within the span would only reshape the curves, so the span is projected out.
        by_block = matrix.reshape(k, rank, k, rank)  # a view
        by_block -= by_block @ span @ span.T
        by_block -= np.einsum("ia,kalj->kilj", span, np.einsum("ia,kilj->kalj", span, by_block))

        # The first term fills the span in again, only so that the matrix can be inverted.
        mean_eigenvalues = np.einsum("aibi->ab", by_block) / rank  # (k, k), of each block
        ridge = _STEP_RIDGE * model.metric + damping * mean_eigenvalues
        matrix += np.kron(mean_eigenvalues, span @ span.T) + np.kron(ridge, np.eye(rank))

        hessians = total_of(lambda part: curvatures(part.terms, part.variances), fitted)
        inverses = invert(hessians, model.curves.ridges)
        return Curvature(sample, fitted, span, lu_factor(matrix, overwrite_a=True), inverses)

    def direction_step(self, scores: Floats) -> Floats:
        """Return the steps V⁻¹U, orthogonal to the span, for scores U of shape (..., k, rank)."""
        outside = scores - scores @ self.span @ self.span.T
        flat = outside.reshape(-1, np.prod(scores.shape[-2:]))
        return lu_solve(self.factor, flat.T).T.reshape(scores.shape)

    def curve_step(self, curve_scores: Floats) -> Floats:
        """Return the curves' Newton step (R, size), with the directions held fixed."""
        return np.einsum("rij,rj->ri", self.inverses, curve_scores)

    def curves_following(self, direction_step: Floats) -> Floats:
        """Return the step (R, size) by which the curves make up for a step of the directions."""
        working = self.sample.working(direction_step.T)

        def fall_in_curve_scores(part: Fitted) -> Floats:
            moves = part.rows.design.project(working).astype(np.float32)
            return (np.einsum("ari,ai->ri", part.slopes, moves) * part.variances) @ part.terms.T

        return -self.curve_step(total_of(fall_in_curve_scores, self.fitted))

    def cross_score(self, curve_step: Floats) -> Floats:
        """Return the part (k, rank) of the directions' score that a step of the curves removes."""
        step = curve_step.astype(np.float32)

        def fall_in_direction_score(part: Fitted) -> Floats:
            fall_in_residuals = (step @ part.terms) * part.variances
            contributions = np.einsum("ari,ri->ai", part.slopes, fall_in_residuals)
            return part.rows.design.weigh(contributions.astype(float))

        return self.sample.whitened(total_of(fall_in_direction_score, self.fitted))


def curvature_floor(problem: Problem, sums: Sums, rows_per_parameter: int) -> float:
    """Return the floor for `Rows.thinned` that samples about that many rows for V, or 0 for all."""
    num_parameters = problem.num_parameters
    rows = max(rows_per_parameter * num_parameters, _CHEAP_PRODUCTS // num_parameters**2)
    return float(np.trace(sums.information)) / rows if rows < problem.num_rows else 0


def _assemble_whitened(blocks: Floats, lift: Floats) -> Floats:
    """Return V in whitened coordinates, from its k(k + 1)/2 upper blocks in working ones."""
    k = int(np.sqrt(2 * len(blocks)))
    rank = lift.shape[1]
    lift = lift.astype(blocks.dtype)
    matrix = np.empty((k, rank, k, rank))
    for block, (a, b) in zip(blocks, combinations_with_replacement(range(k), 2), strict=True):
        matrix[a, :, b] = matrix[b, :, a] = lift.T @ block @ lift
    return matrix.reshape(k * rank, -1)
