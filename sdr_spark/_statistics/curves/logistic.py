"""The curves: for each indicator of the label, a logistic regression on the radial basis.

Weights have mean 1, so losses are in the units of a log likelihood. Each curve's ridge is chosen by
its marginal likelihood (MacKay's update), so a curve with nothing to tell stays flat.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sdr_spark._statistics.curves.basis import RadialBasis
from sdr_spark._statistics.numerics.line_search import LineSearch
from sdr_spark._statistics.numerics.matrices import Floats

#: The range of a curve's ridge: from nearly free to flat.
RIDGES = (0.003, 1000.0)
_LINEAR_RIDGE = 0.01  # only keeps a separable indicator's coefficients finite


@dataclass(frozen=True)
class Curves:
    basis: RadialBasis
    coefficients: Floats  # (R, size)
    ridges: Floats  # (R, size)

    def logits(self, terms: Floats) -> Floats:
        return self.coefficients.astype(np.float32) @ terms

    @property
    def penalties(self) -> Floats:
        return (self.ridges * self.coefficients**2).sum(axis=1) / 2


def fit_curves(
    basis: RadialBasis,
    terms: Floats,
    targets: Floats,
    weights: Floats,
    start: Floats | None = None,
    tol: float = 1.0,
    offset: Floats | float = 0,
) -> Curves:
    """By iteratively reweighted least squares, from the logits `start` of other curves if given.

    It ends when a step gains less than `tol` a curve, or the next promises a tenth of that. The
    curves add to the logits `offset`. `weights` are (n,), or (R, n) for each indicator and row.
    """
    count, weights = len(basis.centres), weights.astype(np.float32)
    ridges: Floats = np.full((len(targets), basis.size), _LINEAR_RIDGE)
    ridges[:, :count] = 0.3
    coefficients: Floats = np.zeros_like(ridges)
    coefficients[:, -1:] = flat_logits(targets, weights) if np.isscalar(offset) else 0
    curves = Curves(basis, coefficients, ridges)
    logits = curves.logits(terms) + offset
    losses: Floats = _weighted_sums(log_losses(logits, targets), weights)
    logits = logits if start is None else start
    last_gain = 0.0
    for _ in range(15):
        chances = probabilities(logits)
        variances = chances * (1 - chances) * weights
        hessians = curvatures(terms, variances)
        working = ((targets - chances) * weights + variances * (logits - offset)) @ terms.T
        for _ in range(3):
            inverses = invert(hessians, ridges)
            proposed = (inverses @ working[..., None])[..., 0]
            used = ridges
            ridges = _reestimated(ridges, proposed, inverses, count)
        before = Curves(basis, curves.coefficients, used)
        objectives = losses + before.penalties
        lines = [LineSearch(value, slack=1e-5 * value) for value in objectives]
        while True:
            lengths = np.array([[line.length * (line.length > 1e-3)] for line in lines])
            step = lengths * (proposed - before.coefficients)
            curves = Curves(basis, before.coefficients + step, used)
            logits = curves.logits(terms) + offset
            losses = _weighted_sums(log_losses(logits, targets), weights)
            accepted = list(map(LineSearch.accepts, lines, losses + curves.penalties))
            if (accepted | (lengths[:, 0] == 0)).all():
                break
        gain = np.mean(objectives - losses - curves.penalties)
        is_whole = np.isin(lengths, (0, 1)).all()  # a shortened step hides what is left to gain
        if start is None and is_whole and (gain < tol or 10 * gain**2 < tol * last_gain):
            break
        start, last_gain = None, float(gain)
    return curves


def probabilities(logits: Floats) -> Floats:
    return 1 / (1 + np.exp(-np.clip(logits, -15, 15)))


def log_losses(logits: Floats, targets: Floats) -> Floats:
    wrong = logits * (1 - 2 * targets)
    # NumPy clips three times as fast as it takes a maximum with a number.
    return np.clip(wrong, 0, np.inf) + np.log(1 + np.exp(-np.clip(np.abs(wrong), 0, 30)))


def flat_logits(targets: Floats, weights: Floats) -> Floats:
    """(R, 1), with half a row added to either side."""
    ones = _weighted_sums(targets, weights)
    return np.log((ones + 0.5) / (np.maximum(weights.sum(axis=-1) - ones, 0) + 0.5))[:, None]


def curvatures(terms: Floats, variances: Floats) -> Floats:
    """(R, size, size)."""
    scaled, hessians = np.empty_like(terms), []
    for roots in np.sqrt(variances):
        np.multiply(terms, roots, out=scaled)
        hessians.append(scaled @ scaled.T)
    return np.array(hessians, dtype=float)


def invert(hessians: Floats, ridges: Floats) -> Floats:
    """With enough added to the diagonal to outweigh the rounding of single precision."""
    diagonals = ridges + 3e-6 * np.einsum("rii->ri", hessians)
    return np.linalg.inv(hessians + diagonals[..., None] * np.eye(ridges.shape[1]))


def _weighted_sums(values: Floats, weights: Floats) -> Floats:
    """From (R, n) to (R,)."""
    return values @ weights if weights.ndim == 1 else (values * weights).sum(axis=1)


def _reestimated(ridges: Floats, coefficients: Floats, inverses: Floats, count: int) -> Floats:
    determined = count - np.einsum("rii,ri->r", inverses[:, :count, :count], ridges[:, :count])
    best = (determined + 0.5) / ((coefficients[:, :count] ** 2).sum(axis=1) + 1e-9)
    updated = ridges.copy()
    updated[:, :count] = np.clip(best, *RIDGES)[:, None]
    return updated
