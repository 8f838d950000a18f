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


class Sums(NamedTuple):
    """All that needs no E[z | u]. h stands for Σᵣ v |∇g|²."""

    curve_scores: Floats  # (R, size), Σ e P
    raw_score: Floats  # (k, width), Σ e ∇g z
    term_score: Floats  # (k, size), Σ e ∇g P
    gram: Floats  # (size, size), Σ h P P
    cross: Floats  # (size, width), Σ h P z
    information: Floats  # (k, k), Σ v ∇g ∇gᵀ

    def regression(self) -> Floats:
        """E[z | u] = P @ this."""
        ridge = np.full((1, len(self.gram)), 1e-6 * self.gram[-1, -1] + 1e-30)
        return invert(self.gram[None], ridge)[0] @ self.cross

    def score(self, regression: Floats) -> Floats:
        return self.raw_score - self.term_score @ regression


@dataclass(frozen=True)
class Fitted:
    """A block of rows under given curves."""

    rows: Rows
    curves: Curves
    weights: Floats  # (n,), with mean 1
    targets: Floats  # (R, n)
    terms: Floats  # (size, n)
    logits: Floats  # (R, n)

    @staticmethod
    def of(reader: BlockReader, rows: Rows, coefficients: Floats, curves: Curves) -> Fitted:
        """`coefficients` (k, width) are the directions in working coordinates."""
        terms = curves.basis.terms(rows.design.project(coefficients))
        return Fitted(rows, curves, *outcomes(reader, rows), terms, curves.logits(terms))

    @cached_property
    def losses(self) -> Floats:
        return log_losses(self.logits, self.targets).sum(axis=0, dtype=float) * self.weights

    @cached_property
    def chances(self) -> Floats:
        return probabilities(self.logits)

    @cached_property
    def residuals(self) -> Floats:
        return (self.targets - self.chances) * self.weights

    @cached_property
    def variances(self) -> Floats:
        return self.chances * (1 - self.chances) * self.weights

    @cached_property
    def slopes(self) -> Floats:
        return self.curves.basis.slopes(self.curves.coefficients, self.terms)

    @cached_property
    def contributions(self) -> Floats:
        """(k, n), Σᵣ e ∇g: each row's contribution to the score, but for its factor z̃."""
        return np.einsum("ari,ri->ai", self.slopes, self.residuals)

    @cached_property
    def informations(self) -> Floats:
        """(k, k, n), Σᵣ v ∇g ∇gᵀ."""
        return np.einsum("ari,bri->abi", self.slopes * self.variances, self.slopes)

    def scores(self) -> tuple[Floats, Floats]:
        """Σ e P and Σ e ∇g z: minus the loss's gradients in the curves and the directions."""
        return self.residuals @ self.terms.T, self.rows.design.weigh(
            self.contributions.astype(float)
        )

    def sums(self) -> Sums:
        roots = np.sqrt(np.einsum("aai->i", self.informations))
        scaled = self.terms * roots
        parts = (
            *self.scores(),
            self.contributions @ self.terms.T,
            scaled @ scaled.T,  # symmetric, so half the work
            self.rows.design.weigh(np.multiply(scaled, roots, out=scaled)),
            self.informations.sum(axis=2, dtype=float),
        )
        return Sums(*(part.astype(float) for part in parts))

    def curvature(self, regression: Floats, floor: float) -> Floats:
        """V's blocks on and above the diagonal, from the rows that a `floor` leaves."""
        sizes = np.einsum("aai->i", self.informations)
        thinned = self.rows.thinned(sizes, floor)
        kept, width = np.flatnonzero(thinned > 1e-20), regression.shape[1]
        pairs = list(combinations_with_replacement(range(len(self.contributions)), 2))
        blocks = np.zeros((len(pairs), width, width), np.float32)
        for run in np.array_split(kept, len(kept) * width // 2**20 + 1):
            rest = as_dense(self.rows.design.rows[run]).astype(np.float32)
            rest -= self.terms.take(run, axis=1).T @ regression.astype(np.float32)
            weights = self.informations.take(run, axis=2) * (thinned[run] / sizes[run])
            for block, pair in zip(blocks, pairs, strict=True):
                block += (rest.T * weights[pair].astype(np.float32)) @ rest
        return blocks

    def noise(self, reader: BlockReader) -> tuple[Sketch, Sketch]:
        """In the two parts of the score."""
        sources = self.rows.design, Design(np.ascontiguousarray(self.terms.T), self.terms[:0].T)
        raw, of_terms = (reader.sketch(source, self.contributions, self.rows) for source in sources)
        return raw, of_terms


def outcomes(reader: BlockReader, rows: Rows) -> tuple[Floats, Floats]:
    """The rows' weights, with mean 1, and their indicators (R, n)."""
    targets = reader.rule.targets.T.astype(np.float32).take(rows.slices, axis=1)
    return (rows.shares * reader.num_rows).astype(np.float32), targets
