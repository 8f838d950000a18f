"""The curved method's objective on some rows, and the sums that its derivatives need.

With z a whitened row, B the directions (rank, k) and u = Bᵀz, indicator r of the label has the
probability q = logistic(g_r(u)). The curve g_r(u) = c_rᵀ P(u) is a sum over the basis P. Minimise

    Σᵢ Σᵣ wᵢ log_loss(tᵢᵣ, qᵢᵣ)  +  Σᵣ ridge_r |c_r|² / 2  +  tr(Qᵀ prior Q) / 2

over B and the c's, where the weights w have mean 1 and Q is an orthonormal basis of B's span.
`Fitted.losses` is the first term, and `Sample.penalty` the other two.

With residuals e = w(t - q), variances v = w q(1 - q) and z̃ = z - E[z | u], the directions'
efficient score and its Gauss-Newton curvature are

    U = Σᵢ Σᵣ e ∇g ⊗ z̃,    V = Σᵢ Σᵣ v ∇g ∇gᵀ ⊗ z̃ z̃ᵀ.

An error in the curves biases U only in product with an error in E[z | u], which is a weighted
regression on the same basis. Sums are in working coordinates.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from sdr_spark._statistics.curves.logistic import Curves, invert, log_losses, probabilities
from sdr_spark._statistics.data.coordinates import Design
from sdr_spark._statistics.numerics.matrices import Floats, as_dense
from sdr_spark._statistics.psvm.problem import BlockReader, Rows
from sdr_spark._statistics.psvm.replicates import Sketch

_REGRESSION_RIDGE = 1e-6  # of the total weight: only enough for a basis term that no row reaches
_RUN_NUMBERS = 2**20  # of the rows that are made dense at a time, which bounds the memory


class Sums(NamedTuple):
    """The sums over rows that can be taken before E[z | u] is known. h stands for Σᵣ v |∇g|²."""

    curve_scores: Floats  # (R, size), Σ e P
    raw_score: Floats  # (k, width), Σ e ∇g z
    term_score: Floats  # (k, size), Σ e ∇g P
    gram: Floats  # (size, size), Σ h P P
    cross: Floats  # (size, width), Σ h P z
    information: Floats  # (k, k), Σ v ∇g ∇gᵀ

    def regression(self) -> Floats:
        """Return the coefficients (size, width) of E[z | u] on the basis P."""
        total_weight = self.gram[-1, -1]  # the basis's last term is 1
        ridge = np.full((1, len(self.gram)), _REGRESSION_RIDGE * total_weight + 1e-30)
        return invert(self.gram[None], ridge)[0] @ self.cross

    def score(self, regression: Floats) -> Floats:
        """Return the efficient score U, of shape (k, width)."""
        return self.raw_score - self.term_score @ regression


@dataclass(frozen=True)
class Fitted:
    """A block of rows with its fitted values under given directions and curves."""

    rows: Rows
    curves: Curves
    weights: Floats  # (n,), w
    targets: Floats  # (R, n), t
    terms: Floats  # (size, n), P(u)
    logits: Floats  # (R, n), g(u)

    @staticmethod
    def of(reader: BlockReader, rows: Rows, coefficients: Floats, curves: Curves) -> Fitted:
        """Evaluate the curves along the directions, given as working `coefficients` (k, width)."""
        terms = curves.basis.terms(rows.design.project(coefficients))
        weights, targets = outcomes(reader, rows)
        return Fitted(rows, curves, weights, targets, terms, curves.logits(terms))

    @cached_property
    def losses(self) -> Floats:
        """Each row's weighted log loss, summed over the indicators."""
        return log_losses(self.logits, self.targets).sum(axis=0, dtype=float) * self.weights

    @cached_property
    def chances(self) -> Floats:
        """The probabilities q, of shape (R, n)."""
        return probabilities(self.logits)

    @cached_property
    def residuals(self) -> Floats:
        return (self.targets - self.chances) * self.weights

    @cached_property
    def variances(self) -> Floats:
        return self.chances * (1 - self.chances) * self.weights

    @cached_property
    def slopes(self) -> Floats:
        """The gradients ∇g, of shape (k, R, n)."""
        return self.curves.basis.slopes(self.curves.coefficients, self.terms)

    @cached_property
    def contributions(self) -> Floats:
        """Each row's Σᵣ e ∇g, (k, n). Times z̃, that is its contribution to U."""
        return np.einsum("ari,ri->ai", self.slopes, self.residuals)

    @cached_property
    def informations(self) -> Floats:
        """Each row's Σᵣ v ∇g ∇gᵀ, (k, k, n). Times z̃ z̃ᵀ, that is its contribution to V."""
        return np.einsum("ari,bri->abi", self.slopes * self.variances, self.slopes)

    def scores(self) -> tuple[Floats, Floats]:
        """Return Σ e P and Σ e ∇g z: minus the loss's gradients in the curves and directions."""
        of_curves = self.residuals @ self.terms.T
        of_directions = self.rows.design.weigh(self.contributions.astype(float))
        return of_curves, of_directions

    def sums(self) -> Sums:
        curve_scores, raw_score = self.scores()
        term_score = self.contributions @ self.terms.T
        roots = np.sqrt(np.einsum("aai->i", self.informations))
        scaled = self.terms * roots
        gram = scaled @ scaled.T  # symmetric, so half the work
        scaled *= roots
        cross = self.rows.design.weigh(scaled)
        information = self.informations.sum(axis=2, dtype=float)
        parts = curve_scores, raw_score, term_score, gram, cross, information
        return Sums(*(part.astype(float) for part in parts))

    def curvature(self, regression: Floats, floor: float) -> Floats:
        """Return V's blocks on and above the diagonal, from the rows that `floor` samples."""
        traces = np.einsum("aai->i", self.informations)
        thinned = self.rows.thinned(traces, floor)
        kept = np.flatnonzero(thinned > 1e-20)
        width = regression.shape[1]
        pairs = list(combinations_with_replacement(range(len(self.contributions)), 2))
        blocks = np.zeros((len(pairs), width, width), np.float32)
        for run in np.array_split(kept, len(kept) * width // _RUN_NUMBERS + 1):
            centred = as_dense(self.rows.design.rows[run]).astype(np.float32)
            centred -= self.terms.take(run, axis=1).T @ regression.astype(np.float32)  # z̃
            weights = self.informations.take(run, axis=2) * (thinned[run] / traces[run])
            for block, pair in zip(blocks, pairs, strict=True):
                block += (centred.T * weights[pair].astype(np.float32)) @ centred
        return blocks

    def noise(self, reader: BlockReader) -> tuple[Sketch, Sketch]:
        """Return the replicates of `Sums.raw_score` and of `Sums.term_score`."""
        basis_design = Design(np.ascontiguousarray(self.terms.T), self.terms[:0].T)
        return (
            reader.sketch(self.rows.design, self.contributions, self.rows),
            reader.sketch(basis_design, self.contributions, self.rows),
        )


def outcomes(reader: BlockReader, rows: Rows) -> tuple[Floats, Floats]:
    """Return the rows' weights, with mean 1, and their indicators (R, n)."""
    weights = (rows.shares * reader.num_rows).astype(np.float32)
    targets = reader.rule.targets.T.astype(np.float32).take(rows.slices, axis=1)
    return weights, targets
