"""The covariance within intervals of time, and given the adjusters.

A machine for an interval compares only the rows at risk in it, and a machine with adjusters sees
only what those leave of the features. Either takes a matrix of low rank off S, so neither changes a
row, and sparse rows stay sparse. The adjusters are the first q features.

A label that some rows lack is compared with what the adjusters leave among the rows that have it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.numerics.matrices import Floats, as_dense
from sdr_spark._statistics.ridge.totals import Totals
from sdr_spark._statistics.rows.blocks import Block

_DEPENDENT = 1e-5  # of an adjuster's variance, since the products may be in single precision


class Adjusted(NamedTuple):
    """What the adjusters say of some rows."""

    rows: Floats  # (h, r), the adjusters whitened
    slopes: Floats  # (r, m), of the features on those
    indicators: Floats  # (h, d), or (h, 0) without adjusters

    def predicted(self, mixes: Floats) -> Floats:
        return self.indicators @ mixes[: self.indicators.shape[1]]


class _Known(NamedTuple):
    """A label's own regression on the adjusters, in the rows that have it."""

    place: int
    columns: slice  # its indicators
    mean: Floats  # (q,)
    coefficients: Floats  # (q, its indicators)


@dataclass(frozen=True)
class Conditioning:
    removed: Floats  # (some, p): the covariance is S - removedᵀ removed
    slopes: Floats  # (r, p), its last rows
    mean: Floats  # (q,)
    whitening: Floats  # (q, r)
    cross: Floats  # (d, r), or (0, 0) without adjusters
    totals: Totals  # of what the adjusters leave
    known: tuple[_Known, ...] = ()

    @staticmethod
    def of(rule: Rule, totals: Totals, leading: Floats) -> Conditioning:
        """`leading` are the first q columns of S."""
        between, q = totals.between(rule), leading.shape[1]
        leading = leading - between.T @ between[:, :q]
        whitening = _whitening(leading[:q])
        slopes, own = (leading @ whitening).T, Totals(totals.weights, totals.sums[:, :q])
        removed = np.vstack([between, slopes])
        if not q:
            return Conditioning(removed, slopes, own.mean, whitening, np.zeros((0, 0)), totals)
        sums = as_dense(totals.sums) - own.centred(whitening) * totals.weights.sum() @ slopes
        known = []
        pairs = (
            ()
            if totals.products is None
            else zip(rule.labels_with_gaps, totals.products, strict=True)
        )
        for place, products in pairs:
            sums[rule.spans[place]], regression = _among_known(rule, place, totals, products)
            known.append(regression)
        # Totals count each row once for each label.
        cross, left = own.cross(rule, whitening) * len(rule.labels), Totals(totals.weights, sums)
        return Conditioning(removed, slopes, own.mean, whitening, cross, left, tuple(known))

    def adjusted(self, rows: Block, slopes: Floats) -> Adjusted:
        """`slopes` are its own, in the caller's coordinates."""
        adjusters = as_dense(rows.features[:, : len(self.mean)])
        whitened = (adjusters - self.mean) @ self.whitening
        indicators = whitened @ self.cross.T
        for place, columns, mean, coefficients in self.known:
            is_known = np.isfinite(rows.labels[:, [place]])
            indicators[:, columns] = (adjusters - mean) @ coefficients * is_known
        return Adjusted(whitened, slopes, indicators)


def _among_known(rule: Rule, place: int, totals: Totals, products: Floats) -> tuple[Floats, _Known]:
    """What the adjusters leave of one label's sums by slice, and its regression on them."""
    span, q = rule.spans[place], len(products)
    is_known = rule.labels[place].subsets[0].weights
    sums, weights = as_dense(totals.sums[span]), totals.weights[span] * is_known
    weight = weights.sum() or np.inf
    mean = is_known @ sums / weight
    covariance = products / weight - np.outer(mean[:q], mean)
    whitening = _whitening(covariance[:, :q])
    centred = sums[:, :q] * is_known[:, None] - np.outer(weights, mean[:q])
    solved = centred @ whitening @ whitening.T
    ends = np.cumsum([0, *(label.targets.shape[1] for label in rule.labels)])
    columns = slice(*ends[place : place + 2])
    coefficients = solved.T @ rule.targets[span, columns] / weight
    return sums - solved @ covariance, _Known(place, columns, mean[:q], coefficients)


def _whitening(covariance: Floats) -> Floats:
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale[scale < 1e-6] = np.inf  # ramps and levels lie between 0 and 1
    variances, axes = np.linalg.eigh(covariance / scale / scale[:, None])
    solid = variances > _DEPENDENT
    return axes[:, solid] / np.sqrt(variances[solid]) / scale[:, None]
