"""The features' mean and covariance, and the coordinates in which the covariance is I."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from sdr_spark._statistics.numerics.matrices import (
    Floats,
    Integers,
    Matrix,
    as_dense,
    centred_product,
    gram,
    is_sparse,
    minus_row,
    weigh,
)

MOST_COVARIANCES = 4096  # features. A task's sums then take 134 MB
_CONSTANT = 1e-15  # a spread this small beside the mean is rounding
_DEPENDENT = 1e-11  # share of a column's variance that the columns before it must leave


@dataclass(frozen=True)
class Moments:
    """Moments hold the rows' weight, mean and scatter, and can be added and subtracted.

    The sums are centred, so that a column far from zero loses no digits.
    """

    weight: float
    mean: Floats
    scatter: Floats  # (p, p), or above MOST_COVARIANCES features only its diagonal

    @staticmethod
    def of(features: Matrix, weights: Floats) -> Moments:
        # Measured from one of its values, a constant column is exactly zero.
        origin = as_dense(features[[np.argmax(weights)]])[0]
        weight = float(weights.sum())
        if is_sparse(features):  # a column that is mostly zero is near zero already
            entry_weights = np.repeat(weights, np.diff(features.indptr))
            is_filled = np.bincount(features.indices, entry_weights, len(origin)) > weight / 2
            origin = np.where(is_filled, origin, 0)
        deviations = minus_row(features, origin)
        offset = weigh(weights, deviations) / weight
        if len(origin) > MOST_COVARIANCES:
            squares = weigh(weights, deviations * deviations) - weight * offset**2
            return Moments(weight, origin + offset, squares)
        if not is_sparse(features) and (weights == 1).all():  # spares a weighted copy
            scatter = weigh(deviations.T, deviations)
        else:
            scatter = gram(deviations, weights)
        scatter -= np.outer(weight * offset, offset)
        return Moments(weight, origin + offset, scatter)

    @property
    def has_covariance(self) -> bool:
        return self.scatter.ndim == 2

    @property
    def squares(self) -> Floats:
        """Each feature's weighted sum of squared deviations."""
        return np.diag(self.scatter) if self.has_covariance else self.scatter

    @property
    def scale(self) -> Floats:
        """The standard deviations, with 0 for a constant column."""
        scale = np.sqrt(np.maximum(self.squares / self.weight, 0))
        return np.where(scale <= _CONSTANT * np.abs(self.mean), 0, scale)

    def __add__(self, other: Moments) -> Moments:
        weight = self.weight + other.weight
        share = other.weight / weight
        shift = other.mean - self.mean
        with np.errstate(over="ignore", invalid="ignore"):  # the survey reports an overflow
            product = np.outer if self.has_covariance else np.multiply
            scatter = self.scatter + other.scatter + product(self.weight * share * shift, shift)
            return Moments(weight, self.mean + share * shift, scatter)

    def __sub__(self, part: Moments) -> Moments:
        return self + Moments(-part.weight, part.mean, -part.scatter)


@dataclass(frozen=True)
class Whitening:
    """z = (x - mean) @ matrix has covariance I, and `matrix @ ψ` is ψ in the features' units.

    A feature that is constant, set aside, or a combination of earlier ones has a row of zeros.
    """

    mean: Floats
    scale: Floats  # standard deviations, and 0 for a constant column
    matrix: Floats  # (p, rank)
    kept: Integers  # the features that each add a dimension
    aside: NDArray[np.bool_]  # the features set aside, such as each category's reference level
    levels: tuple[slice, ...]  # the features of each category

    @staticmethod
    def of(
        moments: Moments, levels: tuple[slice, ...] = (), aside: NDArray[np.bool_] | None = None
    ) -> Whitening:
        """Whiten all features but those `aside`, and a reference level in each of `levels`."""
        aside = np.zeros(len(moments.mean), bool) if aside is None else aside.copy()
        for span in levels:  # the most frequent level leaves the others best conditioned
            aside[span.start + moments.mean[span].round(9).argmax()] = True
        covariance = moments.scatter / moments.weight
        scale = moments.scale
        inverse_scale = np.divide(1, scale, out=np.zeros_like(scale), where=(scale > 0) & ~aside)
        correlation = covariance * inverse_scale * inverse_scale[:, None]

        # Cholesky in column order, passing over each column that the earlier ones determine.
        factor = np.zeros_like(correlation)
        for j in range(len(scale)):
            residual = correlation[j:, j] - factor[j:, :j] @ factor[j, :j]
            if residual[0] > _DEPENDENT:
                factor[j:, j] = residual / np.sqrt(residual[0])
        kept = np.flatnonzero(np.diag(factor))
        matrix = np.zeros((len(scale), len(kept)))
        matrix[kept] = (
            solve_triangular(factor[np.ix_(kept, kept)], np.eye(len(kept)), lower=True).T
            * inverse_scale[kept, None]
        )
        return Whitening(moments.mean, scale, matrix, kept, aside, levels)

    @property
    def rank(self) -> int:
        return len(self.kept)

    @cached_property
    def dependent(self) -> NDArray[np.bool_]:
        """Whether each feature is a linear combination of earlier ones."""
        return (self.scale > 0) & ~self.aside & ~self.matrix.any(axis=1)

    @cached_property
    def loadings(self) -> Floats:
        """The `matrix`, with each level measured from the average row and not from the reference.

        So no result shows which level that is, and a row with no known level is an average one.
        """
        loadings = self.matrix.copy() if self.levels else self.matrix
        for span in self.levels:
            loadings[span] -= self.mean[span] @ self.matrix[span]
            loadings[span] *= self.scale[span, None] > 0  # a constant level gets no loading
        return loadings

    @cached_property
    def loaded(self) -> Integers:
        """The features that can have a loading."""
        return np.flatnonzero(self.loadings.any(axis=1))

    @property
    def residual_directions(self) -> Floats:
        """The unit vectors (p, rank) along each feature's residual on all the others."""
        lengths = np.linalg.norm(self.loadings, axis=1, keepdims=True)
        return self.loadings / np.where(lengths > 0, lengths, 1)

    def factor(self, moments: Moments) -> Floats:
        """Return F (rank, p) with x - mean = z @ F, in each feature that the kept ones span."""
        return self.matrix.T @ moments.scatter / moments.weight

    def standard_factor(self, moments: Moments) -> Floats:
        """Return the `factor` of the standardised features."""
        return self.factor(moments) / np.where(self.scale, self.scale, np.inf)

    def after(self, first: Whitening, change: Floats) -> Whitening:
        """Return this whitening of (x - first.mean) @ change as a whitening of x."""
        return replace(first, matrix=change @ self.matrix, kept=self.kept)

    def design(self, features: Matrix) -> Floats:
        """Return the paper's X̂: dense, (rank + 1, n), with the column (z, -1) for each row."""
        design = np.empty((self.rank + 1, features.shape[0]))
        design[:-1] = centred_product(features, self.mean, self.scale, self.matrix).T
        design[-1] = -1
        return design
