"""Tests that compare the ψ's with their own noise. They need many rows for each parameter.

Where a feature's variance is concentrated in a few groups of rows, those groups fit its loading and
show no noise. Were the true loading zero, that part of the estimate would be noise, so it is added.
"""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, fdtrc

from sdr_spark._statistics.inference.candidate_noise import Coefficients, times
from sdr_spark._statistics.numerics.matrices import Floats

# The more terms a statistic has, the fewer replicates show its variance. To save time, only every
# second one is used from twice this many terms, and so on up to every fourth.
_TERMS_PER_STRIDE = 256
_MOST_STRIDE = 4


def rank_p_value(psis: Coefficients, rank: int) -> float:
    """Test that the ψ's span only `rank` directions.

    The statistic is the sum of the later eigenvalues. Under the hypothesis it is the squared
    noise outside the first directions, a weighted sum of χ² variables, and is compared with the
    scaled χ² that has the same mean and variance.
    """
    if rank >= psis.rank:
        return 1.0
    leading = psis.vectors[:, :rank]
    outside = psis.left[:, rank:].T @ (psis.noise - psis.noise @ leading @ leading.T)
    return _by_scaled_chi_square(psis.eigenvalues[rank:].sum(), outside)


def joint_p_value(psis: Coefficients, space: Floats, rank: int, concentration: float = 0) -> float:
    """Test that the first `rank` directions have no part in `space`.

    Each direction is scaled by its noise. Whitening has made that about the same for all levels,
    and a covariance of so many would need far more replicates to be inverted.
    """
    mix = psis.left[:, :rank].T  # (rank, R), from the machines to the directions
    loadings = mix @ psis.values @ space
    noise = mix @ times(psis.noise, space)
    variances, axes = np.linalg.eigh(np.einsum("gaj,gbj->ab", noise, noise))
    scaling = (axes / np.sqrt(np.maximum(variances, 1e-15 * variances[-1] + 1e-300))).T
    noise = scaling @ noise
    statistic = ((scaling @ loadings) ** 2).sum()
    statistic /= 1 + concentration * statistic / max(np.vdot(noise, noise), 1e-300)
    return _by_scaled_chi_square(statistic, noise)


def feature_p_values(
    psis: Coefficients,
    whitening: Floats,
    rank: int,
    num_rows: int,
    concentration: Floats | None = None,
) -> Floats:
    """Test for each feature that its loadings on the first `rank` directions are all zero."""
    p_values = np.ones(len(whitening))
    if rank == 0:
        return p_values
    used = whitening.any(axis=1)
    mix = psis.left[:, :rank].T
    loadings = (mix @ psis.values @ whitening[used].T).T  # (p, rank)
    noise = times(mix @ psis.noise, whitening[used].T).transpose(2, 1, 0)  # (p, rank, G)
    precisions = np.linalg.pinv(noise @ noise.transpose(0, 2, 1), hermitian=True)
    wald = np.einsum("ja,jab,jb->j", loadings, precisions, loadings)
    if concentration is not None:
        wald /= 1 + concentration[used] * wald / rank
    # Hotelling's correction, because the covariance comes from finitely many replicates.
    replicates = min(len(psis.noise), num_rows)
    degrees = replicates - rank + 1
    p_values[used] = fdtrc(rank, degrees, wald * degrees / (rank * replicates))
    return p_values


def _by_scaled_chi_square(statistic: float, noise: Floats) -> float:
    """Return the chance that the squared noise, given as replicates, exceeds the statistic."""
    terms = noise.reshape(len(noise), -1)
    num_terms = terms.shape[1]
    mean = np.vdot(terms, terms)
    if mean == 0:
        return 0.0
    # Satterthwaite's degrees of freedom: tr(C)² / tr(C²), for the terms' covariance C.
    stride = max(min(num_terms // _TERMS_PER_STRIDE, _MOST_STRIDE), 1)
    sampled = terms[::stride]
    products = sampled @ sampled.T
    trace = np.trace(products)
    # A replicate's product with itself would bias the variance upwards.
    np.fill_diagonal(products, 0)
    degrees = np.clip(trace**2 / max((products**2).sum(), 1e-300), 1, num_terms)
    return float(chdtrc(degrees, degrees * statistic / mean))
