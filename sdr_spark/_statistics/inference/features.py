"""What each feature contributes to the directions, and whether that is more than noise."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sdr_spark._statistics.inference.signal import Normals
from sdr_spark._statistics.rows.matrices import Floats


def importances(normals: Normals, whitening: Floats, k: int) -> Floats:
    """Each feature's share of the signal that no other feature could stand in for."""
    own = own_loadings(whitening @ normals.vectors[:, :k], whitening) ** 2 @ normals.eigenvalues[:k]
    return own / own.sum() if own.any() else own


def column_importances(normals: Normals, spaces: Sequence[Floats], k: int) -> Floats:
    """The same for columns, each with an orthonormal basis of what is its own."""
    weighted = normals.vectors[:, :k] * np.sqrt(normals.eigenvalues[:k])
    own = np.array([((space.T @ weighted) ** 2).sum() for space in spaces])
    return own / own.sum() if own.any() else own


def own_loadings(basis: Floats, whitening: Floats) -> Floats:
    """Loadings per standard deviation of the part of each feature that the others do not predict.

    That deviation is one over the length of the feature's row in the whitening matrix.
    """
    lengths = np.linalg.norm(whitening, axis=1, keepdims=True)
    return np.divide(basis, lengths, out=np.zeros_like(basis), where=lengths > 0)
