"""The ridge method's objective, and its solution in coordinates few enough for a dense eigensolver.

With S the features' covariance and C their covariance with the label's indicators, the machines
are (S + aD)⁻¹ C. Here a is the ridge, and D is diagonal: the features' variances if they are
standardised, and otherwise the mean of those. The directions maximise

    vᵀ C Cᵀ v  /  vᵀ (S + aD) v,

which is a generalised eigenproblem. For classes it is Fisher's discriminant with shrinkage. Every
function here takes coordinates in which D = I, so one decomposition of S serves all ridges.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, solve_triangular

from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.numerics.matrices import Floats, Matrix


class Solved(NamedTuple):
    values: Floats  # (k,), falling
    vectors: Floats  # (m, k), whose scores have variance 1
    mixes: Floats  # (d, k), orthonormal: the mixture of the indicators that each score predicts


def indicators(rule: Rule, shares: Floats) -> Matrix:
    """(slices, d). Each class counts as its share of the rows, and each cut point alike."""
    if not rule.classes:
        return rule.targets
    scales = np.divide(1, np.sqrt(shares), out=np.zeros_like(shares), where=shares > 0)
    places = np.arange(len(shares))
    return sparse.csr_array((scales, (places, places)))


def units(scale: Floats, standardises: bool) -> Floats:
    """The square root of D. A constant feature's is infinite, so that it gets no loading."""
    typical = np.sqrt(np.mean(scale[scale > 0] ** 2))
    return np.where(scale > 0, scale if standardises else typical, np.inf)


@dataclass(frozen=True)
class Spectrum:
    """The problem along the eigenvectors of S."""

    variances: Floats  # (m,)
    axes: Floats  # (coordinates, m)
    cross: Floats  # (d, m), Cᵀ

    @staticmethod
    def of(covariance: Floats, cross: Floats) -> Spectrum:
        variances, axes = np.linalg.eigh(covariance)
        solid = variances > 1e-14 * len(variances) * variances.max(initial=0)
        solid[-1:] = True
        return Spectrum(
            np.maximum(variances[solid], 1e-300), axes[:, solid], cross @ axes[:, solid]
        )

    def solve(self, ridge: float, k: int) -> Solved:
        """Along `axes`."""
        roots = np.sqrt(self.variances + ridge)
        values, mixes, vectors = _leading(self.cross / roots, k)
        vectors /= roots[:, None]
        return Solved(values, vectors / _nonzero(np.sqrt(self.variances @ vectors**2)), mixes)


def solve(covariance: Floats, cross: Floats, ridge: float, k: int) -> Solved:
    """For one ridge, by a Cholesky factor, which costs a tenth of a `Spectrum`."""
    ridged = covariance.copy()
    ridged.flat[:: len(ridged) + 1] += max(ridge, 1e-13 * np.trace(covariance))
    factor = cho_factor(ridged, lower=True, overwrite_a=True, check_finite=False)[0]
    values, mixes, vectors = _leading(solve_triangular(factor, cross.T, lower=True).T, k)
    vectors = solve_triangular(factor, vectors, lower=True, trans="T")
    deviations = np.sqrt(np.maximum((vectors * (covariance @ vectors)).sum(axis=0), 0))
    return Solved(values, vectors / _nonzero(deviations), mixes)


def _leading(matrix: Floats, k: int) -> tuple[Floats, Floats, Floats]:
    """The k greatest squared singular values, with their left and right vectors, or zeros."""
    if len(matrix) > matrix.shape[1]:
        values, right, left = _leading(matrix.T, k)
        return values, left, right
    values, left = np.linalg.eigh(matrix @ matrix.T)
    values = np.pad(values[::-1], (0, k))[:k]
    values *= values > 1e-14 * values[0]
    left = np.pad(left[:, ::-1][:, :k], [(0, 0), (0, max(k - len(left), 0))]) * (values > 0)
    return values, left, matrix.T @ left / _nonzero(np.sqrt(values))


def _nonzero(divisors: Floats) -> Floats:
    return np.where(divisors > 0, divisors, 1)
