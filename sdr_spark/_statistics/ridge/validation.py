"""What held-out rows say: which ridge is best, which directions are real, and what they explain."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import stdtr

from sdr_spark._statistics.estimate import Evidence
from sdr_spark._statistics.labels.rule import Rule, evenly_chosen
from sdr_spark._statistics.numerics.matrices import Floats, Integers
from sdr_spark._statistics.ridge.conditional import Adjusted
from sdr_spark._statistics.ridge.eigenproblem import Spectrum, indicators
from sdr_spark._statistics.ridge.folds import overlap
from sdr_spark._statistics.ridge.totals import Totals, covariance_weights, totals_of
from sdr_spark._statistics.validation.dimension import as_shares, weigh_evidence
from sdr_spark._statistics.validation.held_out import Fold, by_group, z_statistic

#: The held-out rows have also chosen the ridge and the scaling. Neighbouring ridges give nearly the
#: same scores, so all the candidates together count as about this many tests.
_CANDIDATES = 5
_TEMPERATURES = (1, 1.7, 3, 5)  # a normal model is too sure of itself on real scores
_MOST_NUMBERS = 2**22  # rows × slices × directions, in measuring the log loss


class Scored(NamedTuple):
    """One fold's rows under the directions that the other rows gave."""

    fold: Fold
    slices: Integers  # (h,), or (labels, h)
    scores: Floats  # (h, k)
    targets: Floats  # (slices, k): what each score was fitted to, centred
    means: Floats  # (slices, k), of the training rows' scores
    shares: Floats  # (slices,), of the training rows
    mixes: Floats  # (d, k)
    squares: Floats  # (k,), the scores' weighted sums of squares, as the machines see them
    predicted: Floats  # (h, k): what any adjusters say of the targets

    @property
    def by_label(self) -> Floats:
        """(labels, h, k): each label's part in the rows' targets."""
        return self.targets[np.atleast_2d(self.slices)]


@dataclass(frozen=True)
class Trained:
    """One fold and one scaling, ready for any ridge."""

    rule: Rule
    fold: Fold
    spectrum: Spectrum
    shares: Floats
    centred: Floats  # (slices, m), as in `Totals`, along the spectrum's axes
    rows: Floats  # (h, m), the fold's, along the same and less the training mean
    adjusted: Adjusted

    @staticmethod
    def of(
        rule: Rule,
        fold: Fold,
        covariance: Floats,
        training: Totals,
        rows: Floats,
        adjusted: Adjusted,
    ) -> Trained:
        """The last four are in the same coordinates."""
        spectrum = Spectrum.of(covariance, training.cross(rule))
        axes = spectrum.axes
        along = rows @ axes - training.mean @ axes - adjusted.rows @ (adjusted.slopes @ axes)
        return Trained(
            rule, fold, spectrum, training.shares, training.centred(axes), along, adjusted
        )

    def scored(self, ridge: float, k: int) -> Scored:
        (_, vectors, mixes), shares = self.spectrum.solve(ridge, k), self.shares
        targets = indicators(self.rule, shares) @ mixes
        scores, rows = self.rows @ vectors, self.fold.rows
        weights = covariance_weights(self.rule, rows)
        squares = weights @ scores**2
        if self.rule.exposures is not None:
            sizes, sums, _ = totals_of(self.rule, replace(rows, features=scores)).exposed(self.rule)
            squares -= (sums**2 / (sizes[:, None] + 1e-300)).sum(axis=0)
        return Scored(
            self.fold,
            self.rule.slices(rows.labels),
            scores,
            (targets - shares @ targets) * (shares > 0)[:, None],
            self.centred @ vectors / np.where(shares > 0, shares, np.inf)[:, None],
            shares,
            mixes,
            np.maximum(squares, 0),
            self.adjusted.predicted(mixes) * (self.rule.exposures is None),
        )


@dataclass(frozen=True)
class Validation:
    """The folds' rows together."""

    folds: Sequence[Scored]

    @property
    def criterion(self) -> float:
        """The variance of the indicators that the scores predict, each at its best slope."""
        scores, targets, weights = self._pooled()
        covariances = np.maximum(weights @ (scores * targets), 0)
        weight = sum(own.fold.rows.weights.sum() for own in self.folds)
        variances = np.sum([own.squares for own in self.folds], axis=0) / weight
        return float((covariances**2 / (variances + 1e-300)).sum())

    def evidence(self, gains: Floats, num_rows: int, searched: int = 1) -> tuple[Evidence, ...]:
        """Direction k is real if the covariance of k scores with their k targets has full rank.

        Gaussian elimination leaves that question in one covariance, which gets a t test.
        The same rows may have chosen among `searched` labels or widths.
        """
        scores, targets, weights = self._pooled()

        def own_p_value(k: int) -> float:
            score, target = scores[:, k - 1], targets[:, k - 1]
            products = weights * score * target
            if (pivot := products.sum()) <= 0:
                return 1.0
            scores[:, k:] -= np.outer(score, (weights * target) @ scores[:, k:] / pivot)
            targets[:, k:] -= np.outer(target, (weights * score) @ targets[:, k:] / pivot)
            return min(searched * self._p_value(products), 1)

        own = [own_p_value(k + 1) for k in range(len(gains))]

        def p_value(k: int) -> float:
            # A direction may rest on a class too small to prove it, so later ones may speak for it.
            # That is Bonferroni's, with a tenth of the level spent on those.
            if k == 1 or not (later := own[k:]):
                return own[k - 1]
            return min(own[k - 1] / 0.9, min(later) * len(later) / 0.1, 1)

        return weigh_evidence(as_shares(gains), gains, p_value, num_rows)

    def label_p_values(self) -> Floats:
        """For "the scores tell nothing of this label"."""
        scores, _, weights = self._pooled()
        by_label = np.hstack([own.by_label for own in self.folds])
        return np.array([self._p_value(weights * (scores * own).sum(axis=1)) for own in by_label])

    def explained(self, rule: Rule, counts: Sequence[int]) -> Floats:
        """The share of the indicators' log loss that the first so many directions remove.

        A slice's scores are taken as normal about a multiple of their mean in the training rows.
        Only that multiple, the scatter and a temperature are fitted to the held-out rows.
        """
        scores, _, weights = self._pooled()
        expected = np.vstack([own.means[own.slices] for own in self.folds])
        slopes = np.maximum(weights @ (scores * expected), 0) / (weights @ expected**2 + 1e-300)
        deviations = np.sqrt(weights @ (scores - slopes * expected) ** 2) + 1e-6
        rows = max(_MOST_NUMBERS // (rule.num_slices * max(len(counts), 8)), 300) // len(self.folds)
        by_fold = [_losses(rule, own, rows, slopes, deviations, counts) for own in self.folds]
        losses = np.sum(by_fold, axis=0).min(axis=1)
        return np.maximum.accumulate(np.maximum(1 - losses[1:] / losses[0], 0))

    def aligned(self, mixes: Floats | None = None) -> Floats:
        """The scores, each fold's turned to match the final directions, with these `mixes`.

        Without those, only their signs are made to match the first fold's, which keeps their order.
        """

        def turned(own: Scored) -> Floats:
            if mixes is None:
                return own.scores * np.where((own.mixes * self.folds[0].mixes).sum(0) < 0, -1, 1)
            k = mixes.shape[1]
            left, _, right = np.linalg.svd(own.mixes[:, :k].T @ mixes)
            return own.scores[:, :k] @ left @ right

        return np.vstack(list(map(turned, self.folds)))

    def _p_value(self, products: Floats) -> float:
        """For "their mean is not positive"."""
        sums = by_group(products, np.concatenate([own.fold.units for own in self.folds]))
        tail = stdtr(max(len(sums) - 1, 1), -z_statistic(sums) / overlap(len(self.folds)))
        return min(_CANDIDATES * float(tail), 1)

    def _pooled(self) -> tuple[Floats, Floats, Floats]:
        weights = np.concatenate([own.fold.rows.weights for own in self.folds])
        targets = np.vstack([own.by_label.sum(axis=0) - own.predicted for own in self.folds])
        return np.vstack([own.scores for own in self.folds]), targets, weights / weights.sum()


def best_ridge(criterion: Callable[[float], float], least_power: int) -> tuple[float, float]:
    """The greatest merit and its ridge: by powers of ten, and then half way to their neighbours."""
    found = {float(power): criterion(10.0**power) for power in range(3, least_power - 1, -1)}
    # Differences within rounding must not decide, so the larger ridge wins those.
    best = max(found, key=lambda power: round(found[power], 9))
    found |= {power: criterion(10**power) for power in (best + 0.5, best - 0.5)}
    best = max(found, key=lambda power: round(found[power], 9))
    return found[best], 10**best


def _losses(
    rule: Rule, own: Scored, rows: int, slopes: Floats, deviations: Floats, counts: Sequence[int]
) -> Floats:
    """Of some rows, at each temperature: with no direction, and then with each count of them."""
    slices, weights = own.slices[:rows], own.fold.rows.weights[:rows]
    scores = own.scores[:rows] / deviations
    means = own.means * slopes / deviations
    prior = np.log(own.shares + 1e-3 / len(own.shares)).astype(np.float32)

    def loss(logits: Floats) -> float:
        chances = np.exp(np.maximum(logits - logits.max(axis=1, keepdims=True), -30))
        chances /= chances.sum(axis=1, keepdims=True)
        if rule.classes:  # from here on, the chance of the wrong answer for each indicator
            chances[np.arange(len(slices)), slices] -= 1
        else:
            cuts = evenly_chosen(rule.targets.T).T
            chances = chances @ cuts - cuts[slices]
        return float(-weights @ np.log(np.maximum(1 - np.abs(chances), 1e-6)).sum(axis=1))

    distances = np.zeros((len(scores), len(means)))
    losses = [[loss(np.tile(prior, (len(scores), 1)))] * len(_TEMPERATURES)]
    for new in starmap(slice, pairwise([0, *counts])):
        distances += cdist(scores[:, new], means[:, new], "sqeuclidean") / 2
        losses.append([loss(prior - (distances / t).astype(np.float32)) for t in _TEMPERATURES])
    return np.array(losses)
