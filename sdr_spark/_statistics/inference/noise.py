"""The signal's noise, carried to the candidate matrix and the basis."""

from __future__ import annotations

import numpy as np

from sdr_spark._statistics.inference.candidate_noise import Coefficients
from sdr_spark._statistics.numerics.matrices import Floats


def candidate_errors(values: Floats, noise: Floats) -> Floats:
    """Standard errors of the entries of Σ ψψᵀ (Theorem 1's Σ_M, its diagonal only).

    Entry (a, b) moves by Σ ψₐ dψ_b and by its mirror image. Their correlation costs p² for each
    replicate, so on wide tables it comes from some of the replicates.
    """
    left, singular_values, right = np.linalg.svd(values, full_matrices=False)
    values, noise = singular_values[:, None] * right, left.T @ noise  # no more rows than features
    variances = _correlations(values, noise)
    halves = np.empty_like(variances)
    for j, own in enumerate(np.ascontiguousarray(noise.transpose(2, 1, 0))):
        halves[j] = np.maximum(((own @ own.T @ values) * values).sum(axis=0), 0)
    # In place, as the driver's memory peaks here.
    variances *= 2 * np.sqrt(halves)
    variances *= np.sqrt(halves.T)
    variances += halves
    variances += halves.T
    return np.sqrt(np.maximum(variances, 0, out=variances), out=variances)


def _correlations(values: Floats, noise: Floats) -> Floats:
    width = values.shape[1]
    squares, products = np.zeros((width, width)), np.zeros((width, width))
    some, at_once = noise[: max(2**22 // width**2, 24)], max(1, 2**17 // width**2)
    for start in range(0, len(some), at_once):
        half = values.T @ some[start : start + at_once]
        squares += np.einsum("gij,gij->ij", half, half)
        products += np.einsum("gij,gji->ij", half, half)
        del half
    lengths = np.sqrt(squares, out=squares)
    lengths[lengths == 0] = np.inf
    products /= lengths
    products /= lengths.T
    return products


def basis_noise(psis: Coefficients, spread: Floats | None, j: int) -> Floats:
    """The noise in eigenvector j, (G + 1, p): within the subspace as well as out of it.

    With `spread`, the eigenproblem is M Σ̂ v = λ v with vᵀ Σ̂ v = 1, so Σ̂ moves it too.
    """
    vectors, eigenvalues = psis.vectors, psis.eigenvalues
    gaps = eigenvalues[j] - eigenvalues
    gaps[j] = np.inf
    if j >= psis.rank or not gaps.all():
        return np.full((len(psis.noise), len(vectors)), np.nan)
    vector = vectors[:, j]
    scores = psis.values @ vector
    moved = (scores @ psis.noise + psis.noise @ vector @ psis.values) @ vectors
    stretched = 0 * moved if spread is None else scores / eigenvalues[j] @ spread @ vectors
    change = (moved + eigenvalues * stretched) / gaps
    # A unit vector that turns by e falls short by |e|²/2 along itself. That is of second order,
    # but with many features it is the largest error of a dominant loading.
    shortening = (change**2).sum() / 2 * vector
    change[:, j] = -stretched[:, j] / 2
    return np.vstack([change @ vectors.T, shortening])
