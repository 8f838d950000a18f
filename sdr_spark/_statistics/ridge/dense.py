"""The eigenproblem solved outright, where the features or the rows are few."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdr_spark._statistics.data.moments import Moments
from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.numerics.matrices import (
    Floats,
    Matrix,
    as_dense,
    beside,
    large_means,
    minus_row,
    scaled,
)
from sdr_spark._statistics.ridge import eigenproblem
from sdr_spark._statistics.ridge.conditional import Conditioning
from sdr_spark._statistics.ridge.eigenproblem import Solved
from sdr_spark._statistics.ridge.totals import Part, Totals, part_of
from sdr_spark._statistics.ridge.validation import Trained
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.validation.held_out import Fold


@dataclass(frozen=True)
class ByMoments:
    """The solver that works from the covariance. A fold's training rows are all less the fold."""

    rule: Rule
    moments: Moments
    totals: Totals
    units: Floats  # the square root of D
    num_adjusters: int = 0

    def trained(self, folds: Sequence[Fold], parts: Sequence[Part]) -> list[Trained]:
        """Return the problem on each fold's training rows. `parts` are the folds' sums."""
        trained = []
        for fold, (totals, moments) in zip(folds, parts, strict=True):
            assert moments is not None
            covariance, training, given = self._scaled(
                self.moments - moments, self.totals.without(totals)
            )
            adjusted = given.adjusted(fold.rows, given.slopes / self.units)
            rows = scaled(fold.rows.features, 1 / self.units)
            trained.append(Trained.of(self.rule, fold, covariance, training, rows, adjusted))
        return trained

    def solve(self, ridge: float, k: int) -> tuple[Solved, Floats]:
        """Return all rows' k directions in the original units, and the covariance of the scores."""
        covariance, totals, _ = self._scaled(self.moments, self.totals)
        solved = eigenproblem.solve(covariance, totals.cross(self.rule), ridge, k)
        score_covariance = solved.vectors.T @ covariance @ solved.vectors
        return solved._replace(vectors=solved.vectors / self.units[:, None]), score_covariance

    def _scaled(self, moments: Moments, totals: Totals) -> tuple[Floats, Totals, Conditioning]:
        """Return the conditioned covariance and totals in coordinates where D = I."""
        covariance = moments.scatter / moments.weight
        given = Conditioning.of(self.rule, totals, covariance[:, : self.num_adjusters])
        if given.removed.size:
            covariance -= given.removed.T @ given.removed
        sums = as_dense(given.totals.sums) / self.units
        return covariance / self.units / self.units[:, None], Totals(totals.weights, sums), given


@dataclass(frozen=True)
class ByRows:
    """The solver for more features than rows. It works in the rows' span, where directions lie."""

    inner: ByMoments  # in coordinates of that span
    rows: Block  # in the same coordinates
    features: Matrix  # in coordinates where D = I
    back: Floats  # (n, m): from a direction to the weights of the rows that make it
    units: Floats

    @staticmethod
    def of(rule: Rule, table: Block, moments: Moments, units: Floats, q: int) -> ByRows:
        """Take the table's principal components as coordinates, after its q adjusters."""
        shift = large_means(moments.mean, moments.scale)
        features = scaled(minus_row(table.features, shift), 1 / units)
        # The products are centred and not the rows, which may be sparse.
        gram = as_dense(features @ features.T)
        gram = gram - gram.mean(axis=0)
        values, vectors = np.linalg.eigh(gram - gram.mean(axis=1, keepdims=True))
        kept = values > eigenproblem.ROUNDING * len(values) * values[-1]
        roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
        rows = replace(table, features=beside(table.features[:, :q], vectors * roots))
        totals, inner_moments = part_of(rule, True, rows, q)
        assert inner_moments is not None
        inner_units = np.append(np.full(q, np.inf), np.ones(len(roots)))  # adjusters get no loading
        inner = ByMoments(rule, inner_moments, totals, inner_units, q)
        back = (vectors - vectors.mean(axis=0)) / roots
        return ByRows(inner, rows, features, back, units)

    def trained(self, folds: Sequence[Fold]) -> list[Trained]:
        """Return the problem on each fold's training rows."""
        order = np.argsort(self.rows.ids)
        inner_folds = [replace(fold, rows=self.rows[order[fold.rows.ids]]) for fold in folds]
        rule, q = self.inner.rule, self.inner.num_adjusters
        parts = [part_of(rule, True, fold.rows, q) for fold in inner_folds]
        return self.inner.trained(inner_folds, parts)

    def solve(self, ridge: float, k: int) -> tuple[Solved, Floats]:
        """Return all rows' k directions in the original units, and the covariance of the scores."""
        solved, score_covariance = self.inner.solve(ridge, k)
        row_weights = self.back @ solved.vectors[self.inner.num_adjusters :]
        vectors = self.features.T @ row_weights / self.units[:, None]
        return solved._replace(vectors=vectors), score_covariance
