"""A basis for smooth functions of k coordinates: Gaussian radial functions, linear terms and 1.

Arrays have the n rows on their last axis, and are in single precision.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from sdr_spark._statistics.curves import tails
from sdr_spark._statistics.numerics.kmeans import kmeans
from sdr_spark._statistics.numerics.matrices import Floats

#: Radial functions for k = 0, 1, 2, ... directions at _USUAL_ROWS rows. A surface needs more.
BASIS_SIZES = (0, 12, 36, 64, 90, 110, 120, 130, 140)
_USUAL_ROWS = 30_000
# More functions lower the bias, but a fit's time grows with the square of their number.
_MOST_GROWTH = 2
_MOST_FUNCTIONS = 200
_ROWS_PER_FUNCTION = 8  # at least, so that a small table can determine the coefficients
#: A function's width over the gaps to its neighbours. Narrower ones leave dips between centres.
OVERLAP = 1.3
_LEAST_WIDTH = 0.1  # so that centres that nearly coincide do not make spikes
_CANDIDATES_PER_CENTRE = 10  # rows that are searched for distinct starts, since rows may be tied
_LEAST_EXPONENT = -18  # keeps products of terms from being subnormal numbers, which are slow


def basis_size(k: int, num_rows: int) -> int:
    """Return the number of radial functions for k directions.

    It grows as n^(1/5), the usual rate, so that the curves' bias stays below their noise.
    """
    usual = BASIS_SIZES[min(k, len(BASIS_SIZES) - 1)]
    growth = min((num_rows / _USUAL_ROWS) ** 0.2, _MOST_GROWTH)
    return int(min(usual * growth, num_rows / _ROWS_PER_FUNCTION, _MOST_FUNCTIONS))


@dataclass(frozen=True)
class RadialBasis:
    """The basis has m Gaussian functions of the coordinates, once centred and compressed."""

    origin: Floats  # (k, 1)
    centres: Floats  # (m, k)
    widths: Floats  # (m,)

    @staticmethod
    def place(coordinates: Floats, count: int, rounds: int = 8) -> RadialBasis:
        """Place up to `count` functions by k-means. The rows must be in random order."""
        k = len(coordinates)
        sample = coordinates[:, : tails.ROWS]
        origin = np.median(sample, axis=1, keepdims=True)
        points = tails.compress(sample - origin).T
        # Start from the first distinct points. One key for each is quicker to sort than its row.
        keys = points[: _CANDIDATES_PER_CENTRE * count].round(2) @ np.pi ** np.arange(k)
        distinct = np.sort(np.unique(keys, return_index=True)[1])
        centres, _ = kmeans(points, points[distinct[:count]], rounds)
        gaps = np.sort(cdist(centres, centres))[:, 1 : 1 + 2 * k]  # 2k neighbours, as on a grid
        widths = OVERLAP * gaps.mean(axis=1) if gaps.size else np.ones(len(centres))
        return RadialBasis(origin, centres, np.maximum(widths, _LEAST_WIDTH))

    @property
    def size(self) -> int:
        """The number of terms: m + k + 1."""
        return sum(self.centres.shape) + 1

    def terms(self, coordinates: Floats) -> Floats:
        """Return the radial functions, the compressed coordinates and 1, of shape (size, n)."""
        count = len(self.centres)
        terms = np.empty((self.size, coordinates.shape[1]), np.float32)
        terms[count:-1] = tails.compress(coordinates - self.origin)
        terms[-1] = 1
        points = terms[count:-1]
        powers = np.vstack([points, -(points**2).sum(axis=0) / 2, terms[-1]])
        radial = np.matmul(self._exponents, powers, out=terms[:count])
        np.exp(np.clip(radial, _LEAST_EXPONENT, 0, out=radial), out=radial)
        return terms

    def slopes(self, coefficients: Floats, terms: Floats) -> Floats:
        """Return the gradients (k, R, n) of the R functions `coefficients @ terms`."""
        count, k = self.centres.shape
        coefficients = coefficients.astype(np.float32)
        points = terms[count:-1, None]
        # A radial function's gradient at x is its value times (centre - x) / width².
        stacked = self._exponents.T[: k + 1, None] * coefficients[:, :count]
        products = np.tensordot(stacked, terms[:count], 1)
        slopes = products[:k]
        slopes -= points * products[k]
        slopes += coefficients[:, count:-1].T[..., None]
        slopes /= tails.compression(points)
        return slopes

    def weigh_slopes(self, weights: Floats, terms: Floats) -> Floats:
        """Return Σ weight · the gradient of each term: (k, ..., size), for weights (..., n)."""
        count, k = self.centres.shape
        sums = np.zeros((k, *weights.shape[:-1], self.size))
        radial = terms[:count].T
        for axis, points in enumerate(terms[count:-1]):
            scaled = weights / tails.compression(points)
            sums[axis, ..., :count] = scaled @ radial * self._exponents[:, axis]
            sums[axis, ..., :count] -= (scaled * points) @ radial * self._exponents[:, k]
            sums[axis, ..., count + axis] = scaled.sum(axis=-1)
        return sums

    @cached_property
    def _exponents(self) -> Floats:
        """The matrix (m, k + 2) that maps (x, -|x|²/2, 1) to the radial functions' logarithms."""
        constants = -(self.centres**2).sum(axis=1) / 2
        parts = np.column_stack([self.centres, np.ones(len(constants)), constants])
        return (parts / self.widths[:, None] ** 2).astype(np.float32)
