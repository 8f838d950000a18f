"""The candidate matrix, whose leading eigenvectors are the directions.

Every machine's ψ lies in the subspace that is sought, so the principal components of the ψ's
recover it. The matrix travels as a factor F with M = FᵀF, which keeps its small eigenvalues exact.
"""

from __future__ import annotations

import numpy as np

from sdr_spark._statistics.numerics.matrices import Floats


def candidate_matrix(psis: Floats) -> Floats:
    """Return M = Σ ψψᵀ, for ψ's in rows or any other factor: equations (4), (5) and (10)."""
    return psis.T @ psis


def factor_of(candidate: Floats) -> Floats:
    """Return a factor of a candidate matrix that has no ψ's, such as a mean over batches."""
    values, vectors = np.linalg.eigh(candidate)
    return (vectors * np.sqrt(np.maximum(values, 0))).T


def decompose(factor: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the factor's left singular vectors, and M's falling eigenvalues and eigenvectors."""
    left, singular_values, right = np.linalg.svd(factor)
    return left, np.pad(singular_values**2, (0, len(right) - len(singular_values))), right.T
