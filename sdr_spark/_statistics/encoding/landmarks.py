"""The RBF kernel's features: how near a row is to each landmark, measured in the columns' ranks.

These fields are a stored format.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdr_spark._statistics.numerics.matrices import Floats, Integers, Matrix, as_dense


class Unknown(NamedTuple):
    """These rows have a gap or level in one column that the fit never saw.

    `values` and `shares` are the distribution that the column had in the fit.
    """

    rows: Integers
    span: slice  #: the column's features
    values: Matrix  #: (m, features of the span)
    shares: Floats  #: (m,), with sum 1


@dataclass(frozen=True)
class Landmarks:
    """A landmark's feature is exp(-|ranks - centre|² / (2 width²))."""

    axes: tuple[int, ...]  #: for each feature of the columns, the rank that it adds to
    steps: tuple[float, ...]  #: and how much
    centres: tuple[tuple[float, ...], ...] = ()
    width: float = 1.0

    def ranks(self, features: Matrix) -> Floats:
        """Return the rows' coordinates (n, axes), in which distances are measured."""
        return features @ self._to_ranks

    def exponents(self, ranks: Floats) -> Floats:
        """Return the logarithms of the landmarks' features, of shape (n, landmarks)."""
        squares = (ranks * ranks).sum(axis=1)
        return np.column_stack([ranks, squares, np.ones(len(ranks))]) @ self._factors.T

    def exponents_of(self, span: slice, features: Matrix) -> Floats:
        """Return the terms (n, landmarks) of the exponents that come from one column's features."""
        axes = np.flatnonzero(self._to_ranks[span].any(axis=0))
        ranks = features @ self._to_ranks[span, axes]
        centres = self._centres[:, axes]
        squares = (ranks**2).sum(axis=1, keepdims=True) + (centres**2).sum(axis=1)
        return (ranks @ centres.T - squares / 2) / self.width**2

    def beside(self, features: Matrix, unknown: Iterable[Unknown] = ()) -> Floats:
        """Return the columns' features, and then the landmarks'.

        A landmark is a product of one factor for each column, and an unknown value gets that
        factor's mean. The column's mean features would be a point that no row of the fit is near.
        """
        exponents = self.exponents(self.ranks(features))
        features = as_dense(features)
        for rows, span, values, shares in unknown:
            mean = np.log(shares @ np.exp(self.exponents_of(span, values)) + 1e-300)
            exponents[rows] += mean - self.exponents_of(span, features[rows, span])
        return np.hstack([features, np.exp(exponents, out=exponents)])

    @cached_property
    def _to_ranks(self) -> Floats:
        return np.eye(max(self.axes) + 1)[list(self.axes)] * np.array(self.steps)[:, None]

    @cached_property
    def _centres(self) -> Floats:
        return np.array(self.centres)

    @cached_property
    def _factors(self) -> Floats:
        """The matrix (landmarks, axes + 2) that maps (ranks, |ranks|², 1) to the exponents."""
        centres = self._centres
        halves = np.full(len(centres), -0.5)
        return np.column_stack([centres, halves, halves * (centres**2).sum(axis=1)]) / self.width**2
