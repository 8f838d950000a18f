"""Tests that need no fitted machine, and so hold however few rows a level or a class has.

Every ψ is zero exactly if the features' mean is the same in all slices or classes. So the scores
at ψ = 0 are the covariances of the whitened features z with the label's indicators t. Their sum of
squares is Σ hᵢⱼ tᵢᵀtⱼ, with h the hat matrix, and its moments under a shuffled label are known.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from sdr_spark._statistics.inference.leverage import UNSEEN, Leverage
from sdr_spark._statistics.inference.subsets import fitted_scores
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.psvm.problem import BlockReader, Problem
from sdr_spark._statistics.rows.blocks import Block, sum_over


class SliceSums(NamedTuple):
    """For each slice or class. v is a row's weight over the mean weight, and sums are over n."""

    powers: Floats  # (4, slices), of v, v², v⁴ and v⁶
    features: Floats  # (slices, p + 1), of v times the row in working coordinates
    replicates: Any = None  # of `features`, if rows come in groups. A Sketch until it is whitened

    def within(self, span: slice) -> SliceSums:
        noise = None if self.replicates is None else self.replicates[:, span]
        return SliceSums(self.powers[:, span], self.features[span], noise)

    def whitened(self, problem: Problem) -> SliceSums:
        noise = None if self.replicates is None else self.replicates.whole() @ problem.lift
        return SliceSums(self.powers, self.features @ problem.lift, noise)


def sum_slices(reader: BlockReader, block: Block) -> SliceSums:
    rows = reader.rows(block)
    members = np.zeros((len(reader.rule.targets), len(block)))
    members[rows.slices, np.arange(len(block))] = rows.shares
    weights = rows.shares * reader.num_rows
    squares = weights * weights
    powers = np.array([np.ones(len(block)), weights, weights * squares, weights * squares**2])
    noise = None
    if rows.groups is not None:
        noise = reader.sketch(rows.design, members.astype(np.float32), rows)
    return SliceSums(np.dot(powers, members.T), rows.design.weigh(members), noise)


class PilotMeans(NamedTuple):
    """x̃ is the part of a feature that the others do not predict."""

    spread: Floats  # (slices,), of v²|z|², with z damped
    weight: Floats  # (slices,), of v²
    own: Floats  # (4, features), of v x̃², v² x̃², v⁴ x̃⁴ and v² x̃² |residual|²


@dataclass(frozen=True)
class ScoreTests:
    problem: Problem
    leverage: Leverage
    powers: Floats
    targets: Floats  # (slices, d), standardised
    scores: Floats  # (rank, d)
    damping: Floats  # (rank,), for each of the leverage's directions
    pilot: PilotMeans
    replicates: Floats | None  # (G, slices, rank + 1), of the sums by slice, for rows in groups

    @staticmethod
    def of(
        problem: Problem,
        slices: SliceSums,
        pilot: Block,
        leverage: Leverage,
        earlier: tuple[float, PilotMeans] | None = None,
        products: tuple[Floats, ...] = (),
    ) -> ScoreTests:
        """`slices` are whitened. `earlier` rows come as their share and their part in the means.

        `products` are those of the rule's subsets, if there are adjusters.
        """
        shares = slices.powers[0]
        centred = problem.rule.targets - shares @ problem.rule.targets
        deviations = np.sqrt(np.maximum(shares @ centred**2, 1e-300))
        targets = centred / deviations
        lift = problem.lift[:, :-1]
        scores = slices.features[:, :-1].T @ targets
        scores -= fitted_scores(problem.rule, slices.features, products) / deviations
        # A direction that less than one event is expected in would drown out all the others.
        damping = 1 / (1 + leverage.loads / problem.num_rows * _kurtosis(slices.powers, targets))
        damped = leverage.directions * np.sqrt(damping)
        own = problem.whitening.residual_directions[problem.whitening.loaded]
        sums = sum_over(
            partial(
                _sum_pilot, problem.reader, targets, lift @ scores, lift @ damped, lift @ own.T
            ),
            pilot,
        )
        means = PilotMeans(*(part / len(pilot) for part in sums))
        if earlier is not None:
            share, parts = earlier
            means = PilotMeans(
                *((1 - share) * m + part for m, part in zip(means, parts, strict=True))
            )
        return ScoreTests(
            problem, leverage, slices.powers, targets, scores, damping, means, slices.replicates
        )

    @property
    def strength(self) -> float:
        """The mean R² of the indicators, less what chance gives. It is partial, given adjusters."""
        scores, chance = self.leverage.directions.T @ self.scores, 1 / self.problem.num_rows
        own, whole = ((part**2).sum(axis=0).mean() for part in (scores, self.scores))
        return float((own - len(scores) * chance) / max(1 - (whole - own), chance))

    def rank_p_value(self, rank: int) -> float:
        """For "the slices' means span only `rank` directions"."""
        filled = int(np.count_nonzero(self.powers[0]))
        if rank >= min(len(self.damping), filled - 1, self.problem.rule.num_directions):
            return 1.0
        scores = self.leverage.directions.T @ self.scores * np.sqrt(self.damping)[:, None]
        left, values, right = np.linalg.svd(scores, full_matrices=len(scores) < scores.shape[1])
        damping = self.damping * (1 - (left[:, :rank] ** 2).sum(axis=1))
        targets = self.targets @ right[rank:].T
        mean, variance, skew = self._cumulants(targets, damping, self.leverage.loads)
        if rank == 0:
            mean *= self._unequal_spread()
        n = self.problem.num_rows
        by_features = max(self._design_effects.mean() / self.powers[1].sum(), 1)
        statistic = (n - 1 - rank) * (values[rank:] ** 2).sum() / by_features
        return upper_tail(statistic, mean, variance, skew)

    def joint_p_value(self, space: Floats) -> float:
        """For "given all else, the features' mean within this space is the same in all slices"."""
        n, whitening = self.problem.num_rows, self.problem.whitening
        loads, space = self.leverage.loads_within(space)
        damping = 1 / (1 + loads / n * _kurtosis(self.powers, self.targets))
        own, total = space.T @ self.scores, (self.targets.T * self.powers[0]) @ self.targets
        residual = total - self.scores.T @ self.scores + own.T @ own
        # Indicators with the covariance of the residuals, and the tails of the label's own.
        targets = self.targets @ _power(total, -1 / 2) @ _power(residual, 1 / 2)
        # Residuals may be larger, and rows heavier, where these features vary.
        seen, squared, _, observed = self.pilot.own
        parts = ((whitening.residual_directions[whitening.loaded] @ space) ** 2).sum(axis=1) ** 2
        parts *= seen >= UNSEEN
        by_weight = parts @ squared / (parts @ seen) / self.powers[1].sum() if parts.any() else 1
        pooled = self.powers[1] @ (targets**2).sum(axis=1)
        excess = max(by_weight, parts @ observed / (parts @ seen) / pooled if parts.any() else 1)
        statistic = (n - 1 - whitening.rank + len(own)) * damping @ (own**2).sum(axis=1) / excess
        return upper_tail(statistic, *self._cumulants(targets, damping, loads))

    def feature_p_values(self) -> Floats:
        """For "given the others, this feature's mean is the same in all slices"."""
        n, whitening = self.problem.num_rows, self.problem.whitening
        statistics = n * ((whitening.residual_directions[whitening.loaded] @ self.scores) ** 2).sum(
            axis=1
        )
        total = (self.targets.T * self.powers[0]) @ self.targets
        spectrum = np.maximum(np.linalg.eigvalsh(total - self.scores.T @ self.scores), 1e-15)
        degrees = spectrum.sum() ** 2 / (spectrum**2).sum()

        seen, squared, fourth, observed = self.pilot.own
        plain, weighted = (
            self.powers[:2] @ (self.targets**2).sum(axis=1) / self.powers[:2].sum(axis=1)
        )
        pooled = self._design_effects * max(weighted / plain, 1) * spectrum.sum()
        # A level that a few rows fit perfectly shows no residuals, so the larger of two counts.
        residuals = np.maximum(pooled, observed / np.maximum(seen, UNSEEN))
        variances = (n * residuals + statistics) / (n - whitening.rank)
        smooth = chdtrc(degrees, degrees * statistics / variances)

        kurtosis = np.where(seen < UNSEEN, n, fourth / np.maximum(squared, 1e-100) ** 2)
        events = n / kurtosis / _kurtosis(self.powers, self.targets)
        p_values = np.ones(len(whitening.mean))
        deviates = -ndtri(np.maximum(smooth, 1e-300) / 2)
        p_values[whitening.loaded] = 2 * ndtr(-_temper(deviates, events))
        return p_values

    def _cumulants(
        self, targets: Floats, damping: Floats, loads: Floats
    ) -> tuple[float, float, float]:
        """The statistic's first three, from pairs of rows and from each row's own leverage."""
        n = self.problem.num_rows
        spectrum = np.maximum(np.linalg.eigvalsh((targets.T * self.powers[1]) @ targets), 0)
        lengths, leverages = (targets**2).sum(axis=1), loads / n
        second = max(self.powers[2] @ lengths**2 - spectrum.sum() ** 2, 0)
        squares, cubes = damping**2 @ leverages, damping**3 @ leverages**2
        effects = self._design_effects
        pairs = max(damping**2 @ (1 - leverages), (damping**2).max() / 2)
        pairs *= (effects**2).mean() / effects.mean() ** 2
        uneven = max(squares - damping.sum() ** 2 / n, 0)
        return (
            damping.sum() * spectrum.sum(),
            2 * pairs * (spectrum**2).sum() + uneven * second,
            # The last two terms are those of a squared Poisson count.
            8 * pairs * damping.max() * (spectrum**3).sum()
            + 22 * spectrum[-1] * (damping**3 @ leverages) * second
            + cubes * (self.powers[3] @ lengths**3),
        )

    def _unequal_spread(self) -> float:
        """Features that vary more in the small slices raise the statistic, but move no ψ."""
        lengths = (self.targets**2).sum(axis=1)
        spread, weight, _ = self.pilot
        return max(float((spread @ lengths / spread.sum()) / (weight @ lengths / weight.sum())), 1)

    @property
    def _design_effects(self) -> Floats:
        """The factor by which unequal weights raise the variance, for each feature in use."""
        seen, squared = self.pilot.own[:2]
        return np.where(seen < UNSEEN, self.powers[1].sum(), squared / np.maximum(seen, UNSEEN))


def outside_leading(labels: Sequence[ScoreTests], rank: int) -> Iterator[ScoreTests]:
    """Each label's scores less their part in the `rank` leading directions of all labels.

    Those directions bring in the other labels' noise. So the scores are shrunk by the most that it
    can add to their standard deviation, however the labels are correlated.
    """
    space = labels[0].leverage.directions
    sizes = (np.linalg.norm(own.targets.T * np.sqrt(own.powers[1]), 2) for own in labels)
    parts = [space.T @ own.scores / size for own, size in zip(labels, sizes, strict=True)]
    left, _, right = np.linalg.svd(np.hstack(parts), full_matrices=False)
    mixes = np.split(right[:rank], np.cumsum([part.shape[1] for part in parts])[:-1], axis=1)
    for own, mix in zip(labels, mixes, strict=True):
        borrowed = sum(np.linalg.norm(other.T @ mix, 2) for other in mixes if other is not mix)
        whole = space.T @ own.scores
        rest = (whole - left[:, :rank] @ (left[:, :rank].T @ whole)) / (1 + borrowed)
        yield replace(own, scores=own.scores + space @ (rest - whole))


def upper_tail(statistic: float, mean: float, variance: float, skew: float) -> float:
    """Of a sum of squares with these first three cumulants."""
    smooth = chdtrc(2 * mean**2 / variance, 2 * mean * statistic / variance)
    deviate = max(statistic - mean, 0) / np.sqrt(variance)
    return float(max(smooth, ndtr(-_temper(deviate, variance**3 / skew**2))))


def _power(covariance: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.maximum(values, 1e-12) ** exponent @ vectors.T


def _kurtosis(powers: Floats, targets: Floats) -> float:
    """Of the weighted indicators. It is one over the share of a rare class."""
    lengths = (targets**2).sum(axis=1)
    return float(powers[2] @ lengths**2 / (powers[1] @ lengths) ** 2)


def _temper(deviate: Floats, events: Floats | float) -> Floats:
    """The normal deviate that is as unlikely as this one is in a Poisson count of that mean.

    A sum that a few rare events decide has far longer tails than a normal variable.
    """
    excess = deviate / np.sqrt(events)
    return np.sqrt(2 * events * np.maximum((1 + excess) * np.log1p(excess) - excess, 0))


def _sum_pilot(
    reader: BlockReader,
    targets: Floats,
    fitted: Floats,
    damped: Floats,
    own_parts: Floats,
    block: Block,
) -> PilotMeans:
    """The last three matrices are in working coordinates."""
    rows = reader.rows(block)
    weights = rows.shares * reader.num_rows
    squares, members = weights**2, np.eye(len(targets))[rows.slices]
    residuals = ((targets[rows.slices].T - rows.design.project(fitted.T)) ** 2).sum(axis=0)
    lengths = np.concatenate([(z * z).sum(axis=1) for _, z in rows.design.runs(damped)])
    own = np.zeros((4, own_parts.shape[1]))
    for run, part in rows.design.runs(own_parts):
        part *= part
        own[[0, 1, 3]] += np.array([weights[run], squares[run], (squares * residuals)[run]]) @ part
        own[2] += squares[run] ** 2 @ (part * part)
    return PilotMeans((squares * lengths) @ members, squares @ members, own)
