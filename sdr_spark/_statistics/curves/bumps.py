"""A basis for smooth functions of k coordinates: Gaussian bumps, linear terms and a constant.

Arrays have the n rows on their last axis, and are in single precision.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from sdr_spark._statistics.rows.matrices import Floats

_COUNTS = (0, 12, 36, 64, 90, 110, 120, 130, 140)  # by k, for 30,000 rows
MAX_DIRECTIONS = len(_COUNTS) - 1
_KNEE = 3.0  # beyond this, coordinates are drawn in as by a logarithm
_ROWS_TO_PLACE = 3000
STIFFNESS = 10.0  # the ridge on the bumps' strains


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
    widths: Floats  # (m,)
    strains: Floats  # (m, k, k): a bump is round under the map I + strain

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
        return Bumps(origin, centres, widths, np.zeros((len(centres), k, k)))

    @property
    def size(self) -> int:
        return sum(self.centres.shape) + 1

    @property
    def is_round(self) -> bool:
        return not self.strains.any()

    @cached_property
    def _forms(self) -> Floats:
        """(m, k + 1, k + 1): at a point x, a bump's logarithm is [x, 1] form [x, 1]ᵀ / 2."""
        roots = np.eye(self.centres.shape[1]) + self.strains
        roots = np.dstack([roots, -roots @ self.centres[..., None]]) / self.widths[:, None, None]
        return -(roots.swapaxes(1, 2) @ roots).astype(np.float32)

    def terms(self, coordinates: Floats) -> Floats:
        """(size, n): the bumps, the coordinates, and 1."""
        count = len(self.centres)
        terms = np.empty((self.size, coordinates.shape[1]), np.float32)
        terms[count:-1], terms[-1] = _drawn_in(coordinates - self.origin), 1
        exponents = self._forms.reshape(count, -1) / 2
        bumps = np.matmul(exponents, _products(terms[count:]), out=terms[:count])
        np.exp(np.clip(bumps, -18, 0, out=bumps), out=bumps)  # no subnormal numbers, which are slow
        return terms

    def slopes(self, coefficients: Floats, terms: Floats) -> Floats:
        """The gradients (k, R, n) of the R functions `coefficients @ terms`."""
        count, k = self.centres.shape
        coefficients, points = coefficients.astype(np.float32), terms[count:-1, None]
        if self.is_round:  # the same sums in a third of the time
            factors = np.vstack([self._forms[:, k, :k].T, self._forms[:, 0, 0]])
            stacked = (factors[:, None] * coefficients[:, :count]).reshape(-1, count)
            products = (stacked @ terms[:count]).reshape(k + 1, len(coefficients), -1)
            slopes = products[:k]
            slopes += points * products[k]
        else:
            slopes = np.array([coefficients[:, :count] @ rises for rises in self._rises(terms)])
        slopes += coefficients[:, count:-1].T[..., None]
        slopes /= np.cosh(points / np.float32(_KNEE))
        return slopes

    def weigh_slopes(self, weights: Floats, terms: Floats) -> Floats:
        """Σ weight · the gradient of each term, from (..., n) to (k, ..., size)."""
        count, k = self.centres.shape
        sums = np.zeros((k, *weights.shape[:-1], self.size))
        for a, rises in enumerate(self._rises(terms)):
            own = weights / np.cosh(terms[count + a] / np.float32(_KNEE))
            sums[a, ..., :count] = own @ rises.T
            sums[a, ..., count + a] = own.sum(axis=-1)
        return sums

    def weigh_strains(self, weights: Floats, terms: Floats) -> Floats:
        """Σ weight · the gradient of each bump in its strain, from (m, n) to (m, k, k)."""
        count, k = self.centres.shape
        sums = ((weights * terms[:count]) @ _products(terms[count:]).T).reshape(count, k + 1, -1)
        centring = np.dstack([np.tile(np.eye(k), (count, 1, 1)), -self.centres[..., None]])
        scatters = centring @ sums @ centring.swapaxes(1, 2)
        return -(np.eye(k) + self.strains) @ scatters / self.widths[:, None, None] ** 2

    def _rises(self, terms: Floats) -> Iterator[Floats]:
        """The bumps' derivatives (m, n) in each drawn-in coordinate. They share their memory."""
        count, k = self.centres.shape
        rises = np.empty_like(terms[:count])
        for a in range(k):
            np.matmul(self._forms[:, a], terms[count:], out=rises)
            yield np.multiply(rises, terms[:count], out=rises)


def _products(rows: Floats) -> Floats:
    return (rows[:, None] * rows).reshape(-1, rows.shape[1])


def _first_distinct(points: Floats, count: int) -> Floats:
    keys = points.round(2) @ np.pi ** np.arange(points.shape[1])  # far quicker to sort than rows
    return points[np.sort(np.unique(keys, return_index=True)[1])[:count]]


def _drawn_in(coordinates: Floats) -> Floats:
    return _KNEE * np.arcsinh(coordinates / _KNEE)
