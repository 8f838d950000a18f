"""A basis for smooth functions of k coordinates: Gaussian bumps, linear terms and a constant.

Arrays have the n rows on their last axis, and are in single precision.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from sdr_spark._statistics.rows.matrices import Floats

_COUNTS = (0, 12, 36, 64, 90, 110, 120, 130, 140)  # by k, for 30,000 rows
MAX_DIRECTIONS = len(_COUNTS) - 1
_KNEE = 3.0  # beyond this, coordinates are drawn in as by a logarithm
_ROWS_TO_PLACE = 3000


def bump_count(k: int, num_rows: int) -> int:
    """More rows can tell more detail, and need it for the curves' bias to stay below the noise."""
    return int(min(_COUNTS[k] * min((num_rows / 30_000) ** 0.2, 2), num_rows / 8, 200))


def even_frame(coordinates: Floats, rounds: int = 8) -> Floats:
    """The k × k map under which the bulk of the rows is round, however long their tails."""
    some = coordinates[:, :_ROWS_TO_PLACE]
    centred, k = some - np.median(some, axis=1, keepdims=True), len(some)
    frame = np.eye(k)
    for _ in range(rounds):  # the scatter of a t distribution with two degrees of freedom
        weights = 1 / (2 + ((frame.T @ centred) ** 2).sum(axis=0))
        variances, axes = np.linalg.eigh((centred * weights) @ centred.T / weights.sum())
        frame = axes / np.sqrt(np.maximum(variances, 1e-4))
    return frame * (k / (k + 0.8)) ** 0.5  # about 1 for normal rows


@dataclass(frozen=True)
class Bumps:
    origin: Floats  # (k, 1)
    centres: Floats  # (m, k)
    precisions: Floats  # (m, 1)

    @staticmethod
    def place(coordinates: Floats, count: int, rounds: int = 8) -> Bumps:
        """By k-means on rows in random order. A bump is as wide as the gaps to its neighbours."""
        some, k = coordinates[:, :_ROWS_TO_PLACE], len(coordinates)
        origin = np.median(some, axis=1, keepdims=True)
        points = _drawn_in(some - origin).T
        centres = _first_distinct(points[: 10 * count], count)
        for _ in range(rounds):
            nearest = (points @ (2 * centres.T) - (centres**2).sum(axis=1)).argmax(axis=1)
            sizes = np.bincount(nearest, minlength=len(centres))
            sums = np.column_stack([np.bincount(nearest, x, len(centres)) for x in points.T])
            centres = sums[sizes > 0] / sizes[sizes > 0, None]
        gaps = np.sort(cdist(centres, centres))[:, 1 : 1 + 2 * k]
        widths = np.maximum(1.3 * gaps.mean(axis=1), 0.1) if gaps.size else np.ones(len(centres))
        return Bumps(origin, centres, widths[:, None] ** -2)

    @property
    def size(self) -> int:
        return sum(self.centres.shape) + 1

    def terms(self, coordinates: Floats) -> Floats:
        """(size, n): the bumps, the coordinates, and 1."""
        count, k = self.centres.shape
        terms = np.empty((self.size + 1, coordinates.shape[1]), np.float32)
        terms[count:-2], terms[-2] = _drawn_in(coordinates - self.origin), 1
        terms[-1] = np.einsum("ai,ai->i", terms[count:-2], terms[count:-2])
        quadratic = [self.centres, -(self.centres**2).sum(axis=1) / 2, np.full(count, -1 / 2)]
        exponents = (np.column_stack(quadratic) * self.precisions).astype(np.float32)
        bumps = np.matmul(exponents, terms[count : count + k + 2], out=terms[:count])
        np.exp(np.maximum(bumps, -18, out=bumps), out=bumps)  # no subnormal numbers, which are slow
        return terms[:-1]

    def slopes(self, coefficients: Floats, terms: Floats) -> Floats:
        """The gradients (k, R, n) of the R functions `coefficients @ terms`."""
        count, k = self.centres.shape
        scaled = coefficients[:, :count] * self.precisions.T
        stacked = np.vstack([*(scaled * centre for centre in self.centres.T), scaled])
        products = (stacked.astype(np.float32) @ terms[:count]).reshape(k + 1, len(scaled), -1)
        slopes, points = products[:k], terms[count:-1, None]
        slopes -= points * products[k]
        slopes += coefficients[:, count:-1].T[..., None].astype(np.float32)
        slopes /= np.cosh(points / np.float32(_KNEE))
        return slopes

    def weigh_slopes(self, weights: Floats, terms: Floats) -> Floats:
        """Σ weight · the gradient of each term, from (..., n) to (k, ..., size)."""
        count, k = self.centres.shape
        sums = np.zeros((k, *weights.shape[:-1], self.size))
        for a, points in enumerate(terms[count:-1]):
            own = weights / np.cosh(points / np.float32(_KNEE))
            toward = own @ terms[:count].T * self.centres[:, a] - own * points @ terms[:count].T
            sums[a, ..., :count] = toward * self.precisions[:, 0]
            sums[a, ..., count + a] = own.sum(axis=-1)
        return sums


def _first_distinct(points: Floats, count: int) -> Floats:
    keys = points.round(2) @ np.pi ** np.arange(points.shape[1])  # far quicker to sort than rows
    return points[np.sort(np.unique(keys, return_index=True)[1])[:count]]


def _drawn_in(coordinates: Floats) -> Floats:
    return _KNEE * np.arcsinh(coordinates / _KNEE)
