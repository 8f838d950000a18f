"""Directions in which a model's residuals still depend on the features."""

from __future__ import annotations

import numpy as np

from sdr_spark._statistics.curves.residuals import contrasts, outside, principal_hessian
from sdr_spark._statistics.data.moments import Whitening
from sdr_spark._statistics.numerics.matrices import Floats


def suggest(
    whitening: Whitening, features: Floats, span: Floats, residuals: Floats
) -> list[Floats]:
    """Whitened directions to add to `span`, from dense `features` (n, p) and residuals (R, n)."""
    whitened = whitening.design(features)[:-1].T
    rest, leading = outside(whitened, span), contrasts(residuals, 2)
    feature = np.eye(whitening.rank)[:, _most_telling(features[:, whitening.kept], leading[0])]
    return [
        _interaction(rest, residuals, (whitened @ span).T),
        *(principal_hessian(rest, contrast) for contrast in leading),
        np.linalg.solve(whitening.matrix[whitening.kept], feature),
    ]


def _interaction(rest: Floats, residuals: Floats, coordinates: Floats) -> Floats:
    """The direction whose slope varies most with the slice or class, or along the `coordinates`."""
    bounded = np.tanh(coordinates - np.median(coordinates, axis=1, keepdims=True))
    factors = np.vstack([np.ones(len(rest)), bounded, bounded**2])
    terms = (contrasts(residuals, 4)[:, None] * factors).reshape(-1, len(rest))
    variances, axes = np.linalg.eigh(terms @ terms.T)
    kept = variances >= 1e-6 * variances[-1]
    scores = (axes[:, kept] / np.sqrt(variances[kept])).T @ (terms.astype(np.float32) @ rest)
    return np.linalg.svd(scores, full_matrices=False)[2][0]


def _most_telling(features: Floats, contrast: Floats) -> int:
    """The feature between whose deciles the residuals' mean differs most."""
    edges = np.quantile(features[:1000], np.arange(1, 10) / 10, axis=0)

    def between(j: int) -> float:
        places = np.searchsorted(edges[:, j], features[:, j])
        sizes = np.bincount(places)
        excess = np.bincount(places, contrast) ** 2 / np.maximum(sizes, 1) - contrast.var()
        return float(excess[sizes > 0].sum())

    return max(range(features.shape[1]), key=between)
