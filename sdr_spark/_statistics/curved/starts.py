"""Directions in which a model's residuals still depend on the features."""

from __future__ import annotations

import numpy as np

from sdr_spark._statistics.curves.residuals import contrasts, outside, principal_hessian
from sdr_spark._statistics.data.moments import Whitening
from sdr_spark._statistics.numerics.matrices import Floats

# The principal components of the residuals that are searched. For slices the first two are the
# label's level and its spread. Each Hessian is a start, and costs a minimisation, while the
# components for an interaction make only one start together.
_HESSIAN_CONTRASTS = 2
_INTERACTION_CONTRASTS = 4
_DEPENDENT = 1e-6  # of the largest variance: below it, single precision leaves only rounding
_DECILE_ROWS = 1000  # enough to place deciles roughly


def suggest(
    whitening: Whitening, features: Floats, span: Floats, residuals: Floats
) -> list[Floats]:
    """Return whitened directions to add to `span`, from dense features (n, p) and residuals (R, n).

    They are an interaction, the principal Hessian directions, and a single feature.
    """
    whitened = whitening.design(features)[:-1].T
    rest = outside(whitened, span)
    leading = contrasts(residuals, _HESSIAN_CONTRASTS)
    best_feature = _best_feature(features[:, whitening.kept], leading[0])
    return [
        _interaction(rest, residuals, (whitened @ span).T),
        *(principal_hessian(rest, contrast) for contrast in leading),
        np.linalg.solve(whitening.matrix[whitening.kept], np.eye(whitening.rank)[:, best_feature]),
    ]


def _interaction(rest: Floats, residuals: Floats, coordinates: Floats) -> Floats:
    """Return the direction whose slope varies most between slices, or along the `coordinates`."""
    bounded = np.tanh(coordinates - np.median(coordinates, axis=1, keepdims=True))
    factors = np.vstack([np.ones(len(rest)), bounded, bounded**2])
    leading = contrasts(residuals, _INTERACTION_CONTRASTS)
    terms = (leading[:, None] * factors).reshape(-1, len(rest))
    variances, axes = np.linalg.eigh(terms @ terms.T)
    kept = variances >= _DEPENDENT * variances[-1]
    scores = (axes[:, kept] / np.sqrt(variances[kept])).T @ (terms.astype(np.float32) @ rest)
    return np.linalg.svd(scores, full_matrices=False)[2][0]


def _best_feature(features: Floats, contrast: Floats) -> int:
    """Return the feature between whose deciles the residuals' mean differs most."""
    edges = np.quantile(features[:_DECILE_ROWS], np.arange(1, 10) / 10, axis=0)

    def between_deciles(j: int) -> float:
        """Return the sum of squares between feature j's deciles, less what chance gives."""
        places = np.searchsorted(edges[:, j], features[:, j])
        sizes = np.bincount(places)
        excess = np.bincount(places, contrast) ** 2 / np.maximum(sizes, 1) - contrast.var()
        return float(excess[sizes > 0].sum())

    return max(range(features.shape[1]), key=between_deciles)
