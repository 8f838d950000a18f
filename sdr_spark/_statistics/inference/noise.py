"""The noise of the ψ's, carried to the candidate matrix and to its eigenvectors."""

from __future__ import annotations

import numpy as np

from sdr_spark._statistics.inference.candidate_noise import Coefficients
from sdr_spark._statistics.numerics.matrices import Floats

# A replicate costs p² numbers for the correlations. So a wide table uses only as many as make this
# budget, but never so few that the correlations would be mostly noise.
_CORRELATION_NUMBERS = 2**22
_LEAST_REPLICATES = 24
_NUMBERS_AT_ONCE = 2**17  # which bounds the memory


def candidate_errors(values: Floats, noise: Floats) -> Floats:
    """Return the standard errors of the entries of Σ ψψᵀ (Theorem 1's Σ_M, its diagonal only).

    Entry (a, b) moves by two halves, Σ ψₐ dψ_b and its mirror image. Its variance is the sum of
    theirs and twice their covariance.
    """
    # Rotating the machines leaves Σ ψψᵀ as it is, and no more of them than there are features.
    left, singular_values, right = np.linalg.svd(values, full_matrices=False)
    values = singular_values[:, None] * right
    noise = left.T @ noise
    variances = _correlations(values, noise)
    half_variances = np.empty_like(variances)
    for j, of_feature in enumerate(np.ascontiguousarray(noise.transpose(2, 1, 0))):
        covariance = of_feature @ of_feature.T  # between the machines
        half_variances[j] = np.maximum(((covariance @ values) * values).sum(axis=0), 0)
    # From correlations to variances in place, as the driver's memory peaks here.
    variances *= 2 * np.sqrt(half_variances)
    variances *= np.sqrt(half_variances.T)
    variances += half_variances
    variances += half_variances.T
    np.maximum(variances, 0, out=variances)
    return np.sqrt(variances, out=variances)


def _correlations(values: Floats, noise: Floats) -> Floats:
    """Return the correlation between the two halves of each entry's noise, (p, p)."""
    width = values.shape[1]
    sampled = noise[: max(_CORRELATION_NUMBERS // width**2, _LEAST_REPLICATES)]
    at_once = max(1, _NUMBERS_AT_ONCE // width**2)
    squares = np.zeros((width, width))
    products = np.zeros((width, width))
    for start in range(0, len(sampled), at_once):
        half = values.T @ sampled[start : start + at_once]
        squares += np.einsum("gij,gij->ij", half, half)
        products += np.einsum("gij,gji->ij", half, half)
        del half  # before the next is made
    lengths = np.sqrt(squares, out=squares)
    lengths[lengths == 0] = np.inf
    products /= lengths
    products /= lengths.T
    return products


def basis_noise(psis: Coefficients, spread: Floats | None, j: int) -> Floats:
    """Return the noise (G + 1, p) in eigenvector j, within the subspace as well as out of it.

    The last row is a bias. All is NaN if the eigenvector is not determined. With `spread`, the
    eigenproblem is M Σ̂ v = λ v with vᵀ Σ̂ v = 1, so the noise in Σ̂ moves it too.
    """
    vectors, eigenvalues = psis.vectors, psis.eigenvalues
    gaps = eigenvalues[j] - eigenvalues
    gaps[j] = np.inf
    if j >= psis.rank or not gaps.all():
        return np.full((len(psis.noise), len(vectors)), np.nan)
    vector = vectors[:, j]
    scores = psis.values @ vector
    # First-order perturbation, from dM v and dΣ̂ v along each eigenvector.
    by_candidate = (scores @ psis.noise + psis.noise @ vector @ psis.values) @ vectors
    if spread is None:
        by_covariance = np.zeros_like(by_candidate)
    else:
        by_covariance = scores / eigenvalues[j] @ spread @ vectors
    change = (by_candidate + eigenvalues * by_covariance) / gaps
    # A unit vector that turns by e falls short by |e|²/2 along itself. That is of second order,
    # but with many features it is the largest error of a dominant loading.
    shortening = (change**2).sum() / 2 * vector
    change[:, j] = -by_covariance[:, j] / 2
    return np.vstack([change @ vectors.T, shortening])
