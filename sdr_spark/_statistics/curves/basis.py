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

#: Radial basis functions for k = 0, 1, 2, ... directions at 30,000 rows. A surface needs more.
BASIS_SIZES = (0, 12, 36, 64, 90, 110, 120, 130, 140)
#: A function's width over the gaps to its neighbours. Narrower ones leave dips between centres.
OVERLAP = 1.3


def basis_size(k: int, num_rows: int) -> int:
    """It grows as n^(1/5), the usual rate, so that the curves' bias stays below their noise."""
    usual = BASIS_SIZES[min(k, len(BASIS_SIZES) - 1)]
    return int(min(usual * min((num_rows / 30_000) ** 0.2, 2), num_rows / 8, 200))


@dataclass(frozen=True)
class RadialBasis:
    origin: Floats  # (k, 1)
    centres: Floats  # (m, k)
    widths: Floats  # (m,)

    @staticmethod
    def place(coordinates: Floats, count: int, rounds: int = 8) -> RadialBasis:
        """By k-means on rows in random order."""
        some, k = coordinates[:, : tails.ROWS], len(coordinates)
        origin = np.median(some, axis=1, keepdims=True)
        points = tails.compress(some - origin).T
        keys = points[: 10 * count].round(2) @ np.pi ** np.arange(k)  # quicker to sort than rows
        centres = points[np.sort(np.unique(keys, return_index=True)[1])[:count]]
        centres = kmeans(points, centres, rounds)[0]
        gaps = np.sort(cdist(centres, centres))[:, 1 : 1 + 2 * k]
        widths = OVERLAP * gaps.mean(axis=1) if gaps.size else np.ones(len(centres))
        return RadialBasis(origin, centres, np.maximum(widths, 0.1))

    @property
    def size(self) -> int:
        return sum(self.centres.shape) + 1

    def terms(self, coordinates: Floats) -> Floats:
        """(size, n): the radial functions, the compressed coordinates, and 1."""
        count = len(self.centres)
        terms = np.empty((self.size, coordinates.shape[1]), np.float32)
        terms[count:-1], terms[-1] = tails.compress(coordinates - self.origin), 1
        powers = np.vstack([terms[count:-1], -(terms[count:-1] ** 2).sum(axis=0) / 2, terms[-1]])
        radial = np.matmul(self._exponents, powers, out=terms[:count])
        np.exp(np.clip(radial, -18, 0, out=radial), out=radial)  # subnormal numbers are slow
        return terms

    def slopes(self, coefficients: Floats, terms: Floats) -> Floats:
        """The gradients (k, R, n) of the R functions `coefficients @ terms`."""
        count, k = self.centres.shape
        coefficients, points = coefficients.astype(np.float32), terms[count:-1, None]
        stacked = self._exponents.T[: k + 1, None] * coefficients[:, :count]
        products = np.tensordot(stacked, terms[:count], 1)
        slopes = products[:k]
        slopes -= points * products[k]
        slopes += coefficients[:, count:-1].T[..., None]
        slopes /= tails.compression(points)
        return slopes

    def weigh_slopes(self, weights: Floats, terms: Floats) -> Floats:
        """Σ weight · the gradient of each term, from (..., n) to (k, ..., size)."""
        count, k = self.centres.shape
        sums, radial = np.zeros((k, *weights.shape[:-1], self.size)), terms[:count].T
        for a, points in enumerate(terms[count:-1]):
            own = weights / tails.compression(points)
            sums[a, ..., :count] = own @ radial * self._exponents[:, a]
            sums[a, ..., :count] -= (own * points) @ radial * self._exponents[:, k]
            sums[a, ..., count + a] = own.sum(axis=-1)
        return sums

    @cached_property
    def _exponents(self) -> Floats:
        """(m, k + 2): at a point x, a function's logarithm is this times (x, -|x|²/2, 1)."""
        constants = -(self.centres**2).sum(axis=1) / 2
        parts = np.column_stack([self.centres, np.ones(len(constants)), constants])
        return (parts / self.widths[:, None] ** 2).astype(np.float32)
