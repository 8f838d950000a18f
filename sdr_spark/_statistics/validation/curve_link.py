"""The usual link: for each indicator of the label, a smooth logistic curve of the scores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdr_spark._statistics.curves.basis import RadialBasis, basis_size
from sdr_spark._statistics.curves.logistic import (
    Curves,
    fit_curves,
    flat_logits,
    log_losses,
    probabilities,
)
from sdr_spark._statistics.curves.tails import robust_frame
from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.numerics.parallel import parallel_map
from sdr_spark._statistics.validation.held_out import by_group
from sdr_spark._statistics.validation.losses import HeldOutLoss
from sdr_spark._statistics.validation.scores import TrainTestSplit

_JOINT = 4  # directions that share one surface. Each further one adds a curve by itself
# What adjusters predict of the indicators enters as this many principal components at most, each
# with this share of the first one's variance at least.
_GIVEN, _GIVEN_SHARE = 2, 0.1
# A link is fitted many times over, so these steps take fewer rows and rounds than curves deserve.
_ROUGH_ROWS, _ROUGH_ROUNDS = 1000, 3
_ROWS_FOR_TOLERANCE = 200  # a fit stops at a gain in log likelihood of 1 for every so many rows


class CurveLink:
    """The curves of one label on each of some splits, judged on all their held-out rows."""

    def __init__(self, rule: Rule, splits: Sequence[TrainTestSplit]) -> None:
        self.chains = [CurveChain(*rule.indicators(s.labels, s.weights), s) for s in splits]

    def loss(self, count: int) -> HeldOutLoss:
        fits = parallel_map(lambda chain: chain.fit(count), self.chains)
        whole = sum(chain.whole_loss for chain in self.chains)
        losses, optimism = [], 0.0
        for chain, fit in zip(self.chains, fits, strict=True):
            losses.append(fit.losses * (chain.whole_loss / whole))
            optimism += fit.optimism * (chain.whole_loss / whole)
        return HeldOutLoss(np.concatenate(losses), optimism)


@dataclass(frozen=True)
class CurveFit(HeldOutLoss):
    """The curves of some scores, on all the rows of one split."""

    coordinates: Floats  # (j, n), the scores with variance 1
    logits: Floats  # (R, n)


class CurveChain:
    """The curves of the first 0, 1, 2, ... scores of a split, each started from those before.

    `targets` are the indicators (R, n), and `weights` are (n,) or (R, n). With adjusters, the fit
    of no score has curves of what they predict, and the loss that it leaves counts as the whole.
    """

    def __init__(self, targets: Floats, weights: Floats, split: TrainTestSplit) -> None:
        self.targets = np.asarray(targets, np.float32)
        self.weights = np.asarray(weights, np.float32)
        self.split = split
        self.whole_loss = 1.0  # until it is known
        flat = flat_logits(self.targets[:, split.training], self.weights[..., split.training])
        logits = np.broadcast_to(flat.astype(np.float32), targets.shape)
        first = CurveFit(self._losses(logits), 0, np.zeros((0, targets.shape[1])), logits)
        if split.given is not None:
            for component in _principal_components(split.given):
                first = self.extended(first, component)
        self.whole_loss = float(first.losses.sum()) or 1.0
        self._fits = [replace(first, losses=first.losses / self.whole_loss, optimism=0)]

    def fit(self, count: int) -> CurveFit:
        """Return the curves of the first `count` scores."""
        while len(self._fits) <= count:
            score = self.split.score(len(self._fits) - 1)
            self._fits.append(self.extended(self._fits[-1], score))
        return self._fits[count]

    def extended(self, before: CurveFit, score: Floats) -> CurveFit:
        """Return the curves of the scores of `before` and of one more."""
        coordinates = np.vstack([before.coordinates, score / (score.std() or 1)])
        training = self.split.training
        is_joint = len(coordinates) <= _JOINT
        inputs = coordinates if is_joint else coordinates[-1:]
        frame = robust_frame(inputs[:, :_ROUGH_ROWS], rounds=_ROUGH_ROUNDS)
        size = basis_size(len(inputs), training.stop)
        basis = RadialBasis.place(frame.T @ inputs[:, :_ROUGH_ROWS], size, rounds=_ROUGH_ROUNDS)
        terms = basis.terms(frame.T @ inputs)
        curves = fit_curves(
            basis,
            terms[:, training],
            self.targets[:, training],
            self.weights[..., training],
            start=before.logits[:, training],
            tol=1 + training.stop / _ROWS_FOR_TOLERANCE,
            offset=0 if is_joint else before.logits[:, training],
        )
        logits = curves.logits(terms) + (0 if is_joint else before.logits)
        optimism = self._optimism(curves, terms, logits) + (0 if is_joint else before.optimism)
        return CurveFit(self._losses(logits) / self.whole_loss, optimism, coordinates, logits)

    def residuals(self, fit: CurveFit) -> Floats:
        """Return the weighted residuals (R, n) of the indicators."""
        return (self.targets - probabilities(fit.logits)) * self.weights

    def _losses(self, logits: Floats) -> Floats:
        rows, units = self.split.held_out, self.split.units
        losses = log_losses(logits[:, rows], self.targets[:, rows])
        weights = self.weights[..., rows]
        if weights.ndim == 1:
            return by_group(losses.sum(axis=0, dtype=float) * weights, units)
        return by_group((losses * weights).sum(axis=0, dtype=float), units)

    def _optimism(self, curves: Curves, terms: Floats, logits: Floats) -> float:
        """Estimate what the directions gain on the held-out rows for having been fitted to them.

        By Takeuchi's criterion, each loading gains the variance of its score over its information.
        """
        if self.split.fitted_on is None:
            return 0.0
        num_rows, num_features = self.split.fitted_on
        rows = slice(self.split.num_training, self.split.num_training + _ROUGH_ROWS)
        slopes = curves.basis.slopes(curves.coefficients, terms[:, rows])
        # An indicator's weight is the row's, which is a sampling weight, times a part of it.
        weights = np.atleast_2d(self.weights).max(axis=0)
        parts = self.weights[..., rows] / np.where(weights[rows] > 0, weights[rows], 1)
        chances = probabilities(logits[:, rows])
        contributions = (slopes * (self.targets[:, rows] - chances) * parts).sum(axis=1)
        information = (slopes**2 * chances * (1 - chances) * parts).sum(axis=1) @ weights[rows]
        ratios = np.clip(contributions**2 @ weights[rows] / (information + 1e-30), 1, len(chances))
        parameters = max(num_features - len(slopes), 0) * ratios.sum() * np.mean(weights**2)
        return float(parameters / num_rows * len(weights[self.split.held_out]) / self.whole_loss)


def _principal_components(columns: Floats) -> Floats:
    """Return the leading ones, as rows."""
    left, sizes, _ = np.linalg.svd(columns - columns.mean(axis=0), full_matrices=False)
    return left.T[sizes**2 > _GIVEN_SHARE * (sizes**2).max(initial=0)][:_GIVEN]
