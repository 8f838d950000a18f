"""How much of the label's log loss the first 0, 1, 2, ... coordinates remove on held-out rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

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
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.validation.held_out import by_group, standard_error

_GIVEN = 2  # coordinates that stand for the adjusters
_JOINT = 4  # directions that share one surface. Each further one adds a curve of its own
CLEAR = 3.5  # standard errors
SLIGHT = 0.1  # of what the other directions explain
_NOTHING = 0.02  # of what they explain, or of what they leave if that is less


@dataclass(frozen=True)
class CurveFit:
    """Curves of some directions."""

    coordinates: Floats  # (j, n)
    logits: Floats  # (R, n)
    losses: Floats  # of the held-out rows or groups, as shares of the label's whole log loss
    optimism: float  # what the directions gain on those rows, for having been fitted to them too

    @property
    def explained(self) -> float:
        return 1 - float(self.losses.sum())


class CurveChain:
    """Curves are fitted to the first `num_training` rows, in random order, and judged on the rest.

    `targets` are the indicators (R, n), and `weights` are (n,) or (R, n), of about 1. `groups` are
    those of the held-out rows. If the directions were fitted to those rows too, `fitted_on` is the
    number of rows and of features in that fit. `given` (n, d) is what the adjusters predict of
    the indicators. The first level then has curves of that, and its loss is the whole.
    """

    def __init__(
        self,
        targets: Floats,
        weights: Floats,
        num_training: int,
        groups: Floats | None = None,
        fitted_on: tuple[int, int] | None = None,
        given: Floats | None = None,
    ) -> None:
        self.targets, self.weights = (np.asarray(a, np.float32) for a in (targets, weights))
        self.training, self.held_out = slice(num_training), slice(num_training, None)
        self.groups = groups
        flat = flat_logits(self.targets[:, self.training], self.weights[..., self.training])
        logits = np.broadcast_to(flat.astype(np.float32), targets.shape)
        self.whole_loss = 1.0
        self._fitted_on: tuple[int, int] | None = None
        first = CurveFit(np.zeros((0, targets.shape[1])), logits, self._losses(logits), 0)
        for coordinate in () if given is None else _principal(given):
            first = self.further(first, coordinate)
        self.whole_loss, self._fitted_on = float(first.losses.sum()) or 1.0, fitted_on
        self.flat = replace(first, losses=first.losses / self.whole_loss)

    def levels(self, coordinates: Floats) -> list[CurveFit]:
        """For the first 0, 1, 2, ... of the coordinates (j, n)."""
        return list(accumulate(coordinates, self.further, initial=self.flat))

    def further(self, before: CurveFit, coordinate: Floats) -> CurveFit:
        coordinates = np.vstack([before.coordinates, coordinate / (coordinate.std() or 1)])
        is_joint, rows = len(coordinates) <= _JOINT, self.training
        own = coordinates if is_joint else coordinates[-1:]
        some = own[:, :1000]
        frame = robust_frame(some, rounds=3)
        radial = RadialBasis.place(frame.T @ some, basis_size(len(own), rows.stop), rounds=3)
        terms, offset = radial.terms(frame.T @ own), None if is_joint else before.logits
        curves = fit_curves(
            radial,
            terms[:, rows],
            self.targets[:, rows],
            self.weights[..., rows],
            before.logits[:, rows],
            tol=1 + rows.stop / 200,
            offset=0 if offset is None else offset[:, rows],
        )
        logits = curves.logits(terms) + (0 if offset is None else offset)
        optimism = self._optimism(curves, terms, logits) + (0 if is_joint else before.optimism)
        return CurveFit(coordinates, logits, self._losses(logits) / self.whole_loss, optimism)

    def _losses(self, logits: Floats) -> Floats:
        rows = self.held_out
        losses, weights = (
            log_losses(logits[:, rows], self.targets[:, rows]),
            self.weights[..., rows],
        )
        if weights.ndim == 1:
            return by_group(losses.sum(axis=0, dtype=float) * weights, self.groups)
        return by_group((losses * weights).sum(axis=0, dtype=float), self.groups)

    def _optimism(self, curves: Curves, terms: Floats, logits: Floats) -> float:
        """Takeuchi's: for each loading, the variance of its score over its information."""
        if self._fitted_on is None:
            return 0.0
        num_rows, num_features = self._fitted_on
        rows = slice(self.held_out.start, self.held_out.start + 1000)
        slopes = curves.basis.slopes(curves.coefficients, terms[:, rows])
        # An indicator's weight is the row's, which is a sampling weight, times its own part of it.
        weights = np.atleast_2d(self.weights).max(axis=0)
        parts = self.weights[..., rows] / np.where(weights[rows] > 0, weights[rows], 1)
        chances = probabilities(logits[:, rows])
        contributions = (slopes * (self.targets[:, rows] - chances) * parts).sum(axis=1)
        information = (slopes**2 * chances * (1 - chances) * parts).sum(axis=1) @ weights[rows]
        ratios = np.clip(contributions**2 @ weights[rows] / (information + 1e-30), 1, len(chances))
        parameters = max(num_features - len(slopes), 0) * ratios.sum() * np.mean(weights**2)
        return float(parameters / num_rows * len(weights[self.held_out]) / self.whole_loss)


def _principal(columns: Floats) -> Floats:
    """(m, n): the leading principal components, as far as they are not slight."""
    left, sizes, _ = np.linalg.svd(columns - columns.mean(axis=0), full_matrices=False)
    return left.T[sizes**2 > SLIGHT * (sizes**2).max(initial=0)][:_GIVEN]


def pooled(chains: Sequence[CurveChain], levels: Sequence[CurveFit]) -> CurveFit:
    """A level of each of several folds, as one level of all their held-out rows."""
    pairs, whole = list(zip(chains, levels, strict=True)), sum(c.whole_loss for c in chains)
    return CurveFit(
        np.hstack([level.coordinates[:, chain.held_out] for chain, level in pairs]),
        np.hstack([level.logits[:, chain.held_out] for chain, level in pairs]),
        np.concatenate([level.losses * chain.whole_loss for chain, level in pairs]) / whole,
        sum(level.optimism * chain.whole_loss for chain, level in pairs) / whole,
    )


def explained_shares(levels: Sequence[CurveFit], k: int) -> Floats:
    """For 1 to k directions, from the levels of 0, 1, 2, ... Any past the last add nothing."""
    shares = np.zeros(k)
    own = [level.explained - level.optimism for level in levels[1 : k + 1]]
    shares[: len(own)] = own
    return np.maximum.accumulate(np.maximum(shares, 0))


def redundant_directions(levels: Sequence[CurveFit]) -> tuple[int, ...]:
    """The numbers of the last directions, as far as they clearly add nothing."""
    k = len(levels) - 1
    while k > 1 and all(_adds_nothing(levels[k - 1], later) for later in levels[k:]):
        k -= 1
    return tuple(range(k + 1, len(levels)))


def _adds_nothing(before: CurveFit, after: CurveFit) -> bool:
    """Whether the gain is next to nothing, and slight even at the top of its 95% interval."""
    gains, unit = before.losses - after.losses, min(before.explained, 1 - before.explained)
    gain = gains.sum() - (after.optimism - before.optimism)
    return bool(gain < _NOTHING * unit and gain + 2 * standard_error(gains) < SLIGHT * unit)
