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
_CONSTANT = 1e-6  # a standard deviation that is only rounding: ramps and levels lie between 0 and 1


class Adjusted(NamedTuple):
    """What the adjusters predict of the features and the indicators, for h rows."""

    rows: Floats  # (h, r), the adjusters whitened
    slopes: Floats  # (r, m), of the features on those
    indicators: Floats  # (h, d), or (h, 0) without adjusters

    def predicted(self, mixes: Floats) -> Floats:
        """Return the predictions (h, k) of these mixtures of indicators, 0 without adjusters."""
        return self.indicators @ mixes[: self.indicators.shape[1]]


class _LabelRegression(NamedTuple):
    """The regression on the adjusters of a label with gaps, in the rows that have it."""

    place: int  # among the labels
    columns: slice  # its indicators
    mean: Floats  # (q,), of the adjusters in those rows
    coefficients: Floats  # (q, its indicators)


@dataclass(frozen=True)
class Conditioning:
    """What the intervals and the adjusters take off the covariance and the sums by slice."""

    removed: Floats  # (intervals + r, p): the covariance is S - removedᵀ removed
    slopes: Floats  # (r, p), its last rows: of the features on the whitened adjusters
    mean: Floats  # (q,), of the adjusters
    whitening: Floats  # (q, r), of the adjusters
    cross: Floats  # (d, r), their covariance with the indicators, or (0, 0) without adjusters
    totals: Totals  # of what the adjusters leave
    regressions: tuple[_LabelRegression, ...] = ()  # for each label with gaps

    @staticmethod
    def of(rule: Rule, totals: Totals, leading: Floats) -> Conditioning:
        """Regress the features on the adjusters. `leading` are the first q columns of S."""
        q = leading.shape[1]
        between = totals.between(rule)
        leading = leading - between.T @ between[:, :q]
        whitening = _whitening(leading[:q])
        slopes = (leading @ whitening).T
        removed = np.vstack([between, slopes])
        adjusters = Totals(totals.weights, totals.sums[:, :q])
        mean = adjusters.mean
        if not q:
            return Conditioning(removed, slopes, mean, whitening, np.zeros((0, 0)), totals)

        sums = as_dense(totals.sums) - adjusters.centred(whitening) * totals.weights.sum() @ slopes
        regressions = []
        if totals.products is not None:
            for place, products in zip(rule.labels_with_gaps, totals.products, strict=True):
                label_sums, regression = _among_known(rule, place, totals, products)
                sums[rule.spans[place]] = label_sums
                regressions.append(regression)
        # Totals count each row once for each label.
        cross = adjusters.cross(rule, whitening) * len(rule.labels)
        residuals = Totals(totals.weights, sums)
        return Conditioning(removed, slopes, mean, whitening, cross, residuals, tuple(regressions))

    def adjusted(self, rows: Block, slopes: Floats) -> Adjusted:
        """Predict these rows from their adjusters, with `slopes` in the caller's coordinates."""
        adjusters = as_dense(rows.features[:, : len(self.mean)])
        whitened = (adjusters - self.mean) @ self.whitening
        indicators = whitened @ self.cross.T
        for place, columns, mean, coefficients in self.regressions:
            is_known = np.isfinite(rows.labels[:, [place]])
            indicators[:, columns] = np.where(is_known, (adjusters - mean) @ coefficients, 0)
        return Adjusted(whitened, slopes, indicators)


def _among_known(
    rule: Rule, place: int, totals: Totals, products: Floats
) -> tuple[Floats, _LabelRegression]:
    """Return what the adjusters leave of one label's sums by slice, and its regression on them."""
    span = rule.spans[place]
    q = len(products)
    slice_weights = rule.labels[place].subsets[0].weights  # 0 for the slice of gaps, otherwise 1
    sums = as_dense(totals.sums[span])
    weights = totals.weights[span] * slice_weights
    weight = weights.sum() or np.inf  # these rows may all lack the label
    mean = slice_weights @ sums / weight
    covariance = products / weight - np.outer(mean[:q], mean)  # (q, p)
    whitening = _whitening(covariance[:, :q])
    centred = sums[:, :q] * slice_weights[:, None] - np.outer(weights, mean[:q])
    solved = centred @ whitening @ whitening.T
    starts = np.cumsum([0, *(label.targets.shape[1] for label in rule.labels)])
    columns = slice(starts[place], starts[place + 1])
    coefficients = solved.T @ rule.targets[span, columns] / weight
    return sums - solved @ covariance, _LabelRegression(place, columns, mean[:q], coefficients)


def _whitening(covariance: Floats) -> Floats:
    """Return the matrix (q, r) that whitens the adjusters, less any constant or dependent ones."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale[scale < _CONSTANT] = np.inf
    variances, axes = np.linalg.eigh(covariance / scale / scale[:, None])
    kept = variances > _DEPENDENT
    return axes[:, kept] / np.sqrt(variances[kept]) / scale[:, None]
