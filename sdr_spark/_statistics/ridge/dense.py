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
    far_part,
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
    """From the covariance. A fold's training rows are the whole less the fold."""

    rule: Rule
    moments: Moments
    totals: Totals
    units: Floats
    num_adjusters: int = 0

    def trained(self, folds: Sequence[Fold], parts: Sequence[Part]) -> list[Trained]:
        found = []
        for fold, (totals, moments) in zip(folds, parts, strict=True):
            assert moments is not None
            covariance, training, given = self._scaled(
                self.moments - moments, self.totals.without(totals)
            )
            adjusted = given.adjusted(fold.rows, given.slopes / self.units)
            rows = scaled(fold.rows.features, 1 / self.units)
            found.append(Trained.of(self.rule, fold, covariance, training, rows, adjusted))
        return found

    def solve(self, ridge: float, k: int) -> tuple[Solved, Floats]:
        """For all rows and in the features' own units, with the covariance of the scores."""
        covariance, totals, _ = self._scaled(self.moments, self.totals)
        found = eigenproblem.solve(covariance, totals.cross(self.rule), ridge, k)
        products = found.vectors.T @ covariance @ found.vectors
        return found._replace(vectors=found.vectors / self.units[:, None]), products

    def _scaled(self, moments: Moments, totals: Totals) -> tuple[Floats, Totals, Conditioning]:
        covariance = moments.scatter / moments.weight
        given = Conditioning.of(self.rule, totals, covariance[:, : self.num_adjusters])
        if given.removed.size:
            covariance -= given.removed.T @ given.removed
        sums = as_dense(given.totals.sums) / self.units
        return covariance / self.units / self.units[:, None], Totals(totals.weights, sums), given


@dataclass(frozen=True)
class ByRows:
    """For more features than rows: in coordinates of the rows' span, where the directions lie."""

    inner: ByMoments
    rows: Block  # in those coordinates
    features: Matrix  # in coordinates where D = I
    back: Floats  # (n, m): from a direction to the weights of the rows that make it
    units: Floats

    @staticmethod
    def of(rule: Rule, table: Block, moments: Moments, units: Floats, q: int) -> ByRows:
        """The q adjusters stay as they are, ahead of those coordinates."""
        features = scaled(
            minus_row(table.features, far_part(moments.mean, moments.scale)), 1 / units
        )
        gram = as_dense(features @ features.T)
        gram = gram - gram.mean(axis=0)
        values, vectors = np.linalg.eigh(gram - gram.mean(axis=1, keepdims=True))
        solid = values > 1e-14 * len(values) * values[-1]
        roots, vectors = np.sqrt(values[solid]), vectors[:, solid]
        rows = replace(table, features=beside(table.features[:, :q], vectors * roots))
        totals, own = part_of(rule, True, rows, q)
        assert own is not None
        inner = ByMoments(rule, own, totals, np.r_[np.full(q, np.inf), np.ones(len(roots))], q)
        return ByRows(inner, rows, features, (vectors - vectors.mean(axis=0)) / roots, units)

    def trained(self, folds: Sequence[Fold]) -> list[Trained]:
        order = np.argsort(self.rows.ids)
        own = [replace(fold, rows=self.rows[order[fold.rows.ids]]) for fold in folds]
        rule, q = self.inner.rule, self.inner.num_adjusters
        return self.inner.trained(own, [part_of(rule, True, fold.rows, q) for fold in own])

    def solve(self, ridge: float, k: int) -> tuple[Solved, Floats]:
        found, products = self.inner.solve(ridge, k)
        vectors = (
            self.features.T
            @ (self.back @ found.vectors[self.inner.num_adjusters :])
            / self.units[:, None]
        )
        return found._replace(vectors=vectors), products
