"""What each feature contributes to the directions, and whether that is more than noise."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from sdr_spark._statistics.numerics.matrices import Floats


class Eigensystem(Protocol):
    """Of a candidate matrix in whitened coordinates."""

    @property
    def eigenvalues(self) -> Floats: ...

    @property
    def vectors(self) -> Floats: ...


def importances(solved: Eigensystem, whitening: Floats, k: int) -> Floats:
    """Each feature's share of the signal that no other feature could stand in for."""
    own = (
        partial_loadings(whitening @ solved.vectors[:, :k], whitening) ** 2 @ solved.eigenvalues[:k]
    )
    return own / own.sum() if own.any() else own


def column_importances(solved: Eigensystem, spaces: Sequence[Floats], k: int) -> Floats:
    """The same for columns, each with an orthonormal basis of what is its own."""
    weighted = solved.vectors[:, :k] * np.sqrt(solved.eigenvalues[:k])
    own = np.array([((space.T @ weighted) ** 2).sum() for space in spaces])
    return own / own.sum() if own.any() else own


def partial_loadings(basis: Floats, whitening: Floats) -> Floats:
    """Loadings per standard deviation of the part of each feature that the others do not predict.

    That deviation is one over the length of the feature's row in the whitening matrix.
    """
    lengths = np.linalg.norm(whitening, axis=1, keepdims=True)
    return np.divide(basis, lengths, out=np.zeros_like(basis), where=lengths > 0)
