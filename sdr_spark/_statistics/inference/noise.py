"""The signal's noise, carried to the candidate matrix and the basis."""

from __future__ import annotations

import numpy as np

from sdr_spark._statistics.inference.signal import Normals
from sdr_spark._statistics.rows.blocks import Floats


def candidate_errors(values: Floats, noise: Floats) -> Floats:
    """Standard errors of the entries of Σ ψψᵀ (Theorem 1's Σ_M, its diagonal only)."""
    variance = np.zeros((values.shape[1],) * 2)
    at_once = max(1, 2**17 // variance.size)
    for start in range(0, len(noise), at_once):
        half = values.T @ noise[start : start + at_once]
        change = half + half.transpose(0, 2, 1)
        variance += np.einsum("gij,gij->ij", change, change)
    return np.sqrt(variance)


def basis_noise(normals: Normals, spread: Floats | None, j: int) -> Floats:
    """The noise in eigenvector j, (G + 1, p): within the subspace as well as out of it.

    With `spread`, the eigenproblem is M Σ̂ v = λ v with vᵀ Σ̂ v = 1, so Σ̂ moves it too.
    """
    vectors, eigenvalues = normals.vectors, normals.eigenvalues
    gaps = eigenvalues[j] - eigenvalues
    gaps[j] = np.inf
    if j >= normals.rank or not gaps.all():
        return np.full((len(normals.noise), len(vectors)), np.nan)
    vector = vectors[:, j]
    scores = normals.values @ vector
    moved = (scores @ normals.noise + normals.noise @ vector @ normals.values) @ vectors
    stretched = 0 * moved if spread is None else scores / eigenvalues[j] @ spread @ vectors
    change = (moved + eigenvalues * stretched) / gaps
    # A unit vector that turns by e falls short by |e|²/2 along itself. That is of second order,
    # but with many features it is the largest error of a dominant loading.
    shortening = (change**2).sum() / 2 * vector
    change[:, j] = -stretched[:, j] / 2
    return np.vstack([change @ vectors.T, shortening])
