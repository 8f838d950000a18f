"""How close two subspaces are, and how much a projection says about a label."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import orth
from scipy.spatial.distance import cdist

from sdr_spark._inputs.matrices import as_floats
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark.errors import InputError

__all__ = ["distance_correlation", "subspace_distance"]


def subspace_distance(first: Any, second: Any, covariance: Any = None) -> float:
    """‖P₁ - P₂‖_F between the projections on the spans of two bases, each p × k.

    It is 0 for the same subspace, and √2 when one direction is wholly lost. With the features'
    `covariance` it is taken in whitened coordinates, so that their units do not decide it.
    """
    bases = [_matrix(first, "first"), _matrix(second, "second")]
    if len(bases[0]) != len(bases[1]):
        raise InputError(
            f"The bases have {len(bases[0])} and {len(bases[1])} rows. Give one for each feature."
        )
    if covariance is not None:
        root = _square_root(_matrix(covariance, "covariance"), len(bases[0]))
        bases = [root @ basis for basis in bases]
    one, other = (orth(basis / np.maximum(np.abs(basis).max(axis=0), 1e-300)) for basis in bases)
    return float(np.linalg.norm(one @ one.T - other @ other.T))


def distance_correlation(
    label: Any, projection: Any, *, max_rows: int = 5000, seed: int = 0
) -> float:
    """The distance correlation of Székely, Rizzo and Bakirov: 0 only under independence.

    It costs n² time, so above `max_rows` rows it is taken on the sample
    `numpy.random.default_rng(seed).choice(n, max_rows, replace=False)`.
    """
    left, right = _matrix(label, "label"), _matrix(projection, "projection")
    n = len(left)
    if n != len(right) or min(n, max_rows) < 2:
        raise InputError(
            f"label has {n:,} rows, projection has {len(right):,} and max_rows is {max_rows}. "
            "Give the same rows to both, and at least two."
        )
    if n > max_rows:
        rows = np.random.default_rng(seed).choice(n, max_rows, replace=False)
        left, right = left[rows], right[rows]
    return _correlation(left, right, "euclidean")


def _correlation(left: Floats, right: Floats, left_metric: str) -> float:
    n = len(left)
    left, right = (side / (np.abs(side).max() or 1) for side in (left, right))  # against overflow

    # Double centring follows from the row means, so no n × n matrix is held.
    products, row_means = np.zeros((2, 2)), np.zeros((2, n))
    for start in range(0, n, 256):
        part = slice(start, start + 256)
        distances = np.stack([cdist(left[part], left, left_metric), cdist(right[part], right)])
        row_means[:, part] = distances.mean(axis=2)
        products += distances.reshape(2, -1) @ distances.reshape(2, -1).T
    means = row_means.mean(axis=1)
    covariances = products / n**2 - 2 * row_means @ row_means.T / n + np.outer(means, means)
    scale = np.sqrt(covariances[0, 0] * covariances[1, 1])
    return float(np.sqrt(max(covariances[0, 1], 0) / scale)) if scale > 0 else 0.0


def _matrix(values: Any, name: str) -> Floats:
    matrix = as_floats(values.to_numpy() if hasattr(values, "columns") else values, name)
    if matrix.ndim not in (1, 2) or not np.isfinite(matrix).all():
        raise InputError(f"{name} must be a vector or a matrix without NaN or infinity.")
    return matrix[:, None] if matrix.ndim == 1 else matrix


def _square_root(covariance: Floats, width: int) -> Floats:
    """A matrix S with SᵀS = covariance, by way of the correlations so that units cost no digits."""
    if covariance.shape != (width, width):
        raise InputError(f"covariance must be {width} × {width}, but is {covariance.shape}.")
    scale = np.sqrt(np.diag(covariance))
    divisor = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(covariance / divisor / divisor[:, None])
    return (vectors * np.sqrt(np.maximum(values, 0))).T * scale
