"""What each feature contributes to the directions, and whether that is more than noise."""

from __future__ import annotations

import numpy as np
from scipy.special import fdtrc

from sdr_spark._statistics.inference.signal import Normals
from sdr_spark._statistics.rows.blocks import Floats


def feature_p_values(normals: Normals, whitening: Floats, rank: int, num_rows: int) -> Floats:
    """Wald tests that a feature's loadings on the first `rank` directions are all zero."""
    p_values = np.ones(len(whitening))
    if rank == 0:
        return p_values
    used = whitening.any(axis=1)
    mix = normals.left[:, :rank].T
    loadings = (mix @ normals.values @ whitening[used].T).T  # (p, rank)
    noise = (mix @ normals.noise @ whitening[used].T).transpose(2, 1, 0)  # (p, rank, G)
    precisions = np.linalg.pinv(noise @ noise.transpose(0, 2, 1), hermitian=True)
    wald = np.einsum("ja,jab,jb->j", loadings, precisions, loadings)
    # Hotelling's correction, because the covariance comes from finitely many replicates.
    replicates = min(len(normals.noise), num_rows)
    degrees = replicates - rank + 1
    p_values[used] = fdtrc(rank, degrees, wald * degrees / (rank * replicates))
    return p_values


def importances(normals: Normals, whitening: Floats, k: int) -> Floats:
    """Each feature's share of the signal that no other feature could stand in for."""
    own = own_loadings(whitening @ normals.vectors[:, :k], whitening) ** 2 @ normals.eigenvalues[:k]
    return own / own.sum() if own.any() else own


def own_loadings(basis: Floats, whitening: Floats) -> Floats:
    """Loadings per standard deviation of the part of each feature that the others do not predict.

    That deviation is one over the length of the feature's row in the whitening matrix.
    """
    lengths = np.linalg.norm(whitening, axis=1, keepdims=True)
    return np.divide(basis, lengths, out=np.zeros_like(basis), where=lengths > 0)
