"""Directions in which a model's residuals still depend on the features.

Each takes the rows whitened and dense, (n, rank), with the model's own span projected out.
"""

from __future__ import annotations

import numpy as np

from sdr_spark._statistics.rows.matrices import Floats


def outside(whitened: Floats, span: Floats) -> Floats:
    """Also draws in the rows of high leverage, which would otherwise decide every lead."""
    rest = (whitened - (whitened @ span) @ span.T).astype(np.float32)
    lengths = np.einsum("ij,ij->i", rest, rest)
    rest /= np.sqrt(np.maximum(lengths / (3 * np.median(lengths) + 1e-9), 1))[:, None]
    return rest - np.full(len(rest), 1 / len(rest), np.float32) @ rest


def contrasts(residuals: Floats, count: int) -> Floats:
    """The residuals' leading principal components. For slices, these are level and spread."""
    axes = np.linalg.eigh(residuals @ residuals.T)[1][:, ::-1]
    return axes[:, :count].T @ residuals


def by_spread(rest: Floats, contrast: Floats) -> Floats:
    """The principal Hessian direction, which sees symmetric dependence such as y = x²."""
    values, vectors = np.linalg.eigh((rest.T * (contrast - contrast.mean())) @ rest)
    return vectors[:, np.abs(values).argmax()].astype(float)


def by_interaction(rest: Floats, residuals: Floats, coordinates: Floats) -> Floats:
    """The direction whose slope varies most with the slice or class, or along the `coordinates`."""
    tempered = np.tanh(coordinates - np.median(coordinates, axis=1, keepdims=True))
    factors = np.vstack([np.ones(len(rest)), tempered, tempered**2])
    terms = (contrasts(residuals, 4)[:, None] * factors).reshape(-1, len(rest))
    variances, axes = np.linalg.eigh(terms @ terms.T)
    kept = variances > 1e-6 * variances[-1]
    scores = (axes[:, kept] / np.sqrt(variances[kept])).T @ (terms.astype(np.float32) @ rest)
    return np.linalg.svd(scores, full_matrices=False)[2][0]


def by_feature(features: Floats, contrast: Floats, bins: int = 10) -> list[int]:
    """The features, by how much the residuals' mean differs between their quantiles."""
    edges = np.quantile(features[:1000], np.arange(1, bins) / bins, axis=0)

    def between(j: int) -> float:
        places = np.searchsorted(edges[:, j], features[:, j])
        sizes = np.bincount(places)
        excess = np.bincount(places, contrast) ** 2 / np.maximum(sizes, 1) - contrast.var()
        return float(excess[sizes > 0].sum())

    return sorted(range(features.shape[1]), key=between, reverse=True)


def least_predicted(coordinates: Floats, feature: Floats, bins: int = 20) -> Floats:
    """(k, k - 1): all axes but the one whose mean differs most between the feature's quantiles."""
    places = np.searchsorted(np.quantile(feature, np.arange(1, bins) / bins), feature)
    sums = np.array([np.bincount(places, one - one.mean()) for one in coordinates])
    return np.linalg.eigh(sums / np.maximum(np.bincount(places), 1) @ sums.T)[1][:, :-1]
