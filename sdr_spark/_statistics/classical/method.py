"""The steps shared by the methods whose candidate matrix is a function of moments by slice.

One pass adds up the moments, and all rows give the directions. Moments are additive, so taking a
fold's away gives directions that never saw it, and the fold's log loss under those chooses k.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from sdr_spark._statistics.data.collinear import residual_spaces
from sdr_spark._statistics.data.coordinates import Coordinates, Design
from sdr_spark._statistics.data.moments import Whitening
from sdr_spark._statistics.diagnostics import cautions, refusals
from sdr_spark._statistics.diagnostics.screening import screen_features
from sdr_spark._statistics.estimate import Estimate, Evidence
from sdr_spark._statistics.inference.directions import oriented
from sdr_spark._statistics.inference.importance import column_importances, importances
from sdr_spark._statistics.interface.job import Job
from sdr_spark._statistics.labels.choice import choose_rule
from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.numerics.matrices import Floats, Integers, as_dense, is_sparse, sum_by
from sdr_spark._statistics.ridge.folds import choose_folds, note_too_few, overlap
from sdr_spark._statistics.rows.blocks import Block, sum_over
from sdr_spark._statistics.validation import dimension
from sdr_spark._statistics.validation.curve_link import (
    CurveChain,
    CurveFit,
    explained_shares,
    pooled,
    redundant_directions,
)
from sdr_spark._statistics.validation.held_out import FOLDS, Fold, Members, by_group, z_statistic

_CURVE_ROWS = 4000  # as in the assessment of other methods, so that `explained` is comparable
_ABSENT = 1e-4  # a whitened variance that the training rows may owe to the whitening's rounding


class SliceMoments(NamedTuple):
    """Weighted sums over rows of q numbers, the last of which is 1."""

    counts: Floats  # (slices,), of rows
    sums: Floats  # (slices, q)
    products: Floats  # (m, q, q): the sums of row rowᵀ that the method asks for

    @property
    def weights(self) -> Floats:
        return self.sums[:, -1]

    @property
    def shares(self) -> Floats:
        return np.where(self.counts > 0, np.maximum(self.weights, 0), 0) / self.weights.sum()

    @property
    def means(self) -> Floats:
        return self.sums[:, :-1] / self._divisors[:, None]

    @property
    def second_moments(self) -> Floats:
        """If there is a product for each slice."""
        return self.products[:, :-1, :-1] / self._divisors[:, None, None]

    @property
    def _divisors(self) -> Floats:
        return np.where(self.shares > 0, self.weights, np.inf)

    def without(self, part: SliceMoments) -> SliceMoments:
        return SliceMoments(*map(np.subtract, self, part))

    def mapped(self, matrix: Floats) -> SliceMoments:
        """Those of row @ matrix."""
        return SliceMoments(self.counts, self.sums @ matrix, matrix.T @ self.products @ matrix)


#: From some rows, their slices and the number of slices, to `SliceMoments.products`.
Products = Callable[[Design, Block, Integers, int], Floats]
#: From the moments of whitened rows to the candidate matrix.
Candidate = Callable[[SliceMoments], Floats]
#: From the scores so far (j, n), their rows and slices, and which of those train, to a function of
#: the last score and one of the label. On the training rows their covariance is positive.
Contrast = Callable[[Floats, Block, Integers, slice], tuple[Floats, Floats]]


class _Eigensystem(NamedTuple):
    eigenvalues: Floats  # falling
    vectors: Floats

    @staticmethod
    def of(candidate: Floats) -> _Eigensystem:
        values, vectors = np.linalg.eigh(candidate)
        return _Eigensystem(np.maximum(values[::-1], 0), vectors[:, ::-1])


class _Part(NamedTuple):
    """The sums of a fold."""

    moments: SliceMoments
    gram: Floats  # (q, q), by which the other rows are whitened afresh


@dataclass(frozen=True)
class _Reader:
    """The tasks of the pass, in working coordinates."""

    coordinates: Coordinates
    rule: Rule
    products: Products

    def whole(self, rows: Block) -> SliceMoments:
        return self._moments(self.coordinates.design(rows.features), rows)

    def part(self, rows: Block) -> _Part:
        design = self.coordinates.design(rows.features)
        return _Part(self._moments(design, rows), design.gram(rows.weights))

    def both(self, members: Members, rows: Block) -> tuple[SliceMoments, _Part | None]:
        own = rows[members(rows)]
        return self.whole(rows), self.part(own) if len(own) else None

    def _moments(self, design: Design, rows: Block) -> SliceMoments:
        slices, count = self.rule.slices(rows.labels), self.rule.num_slices
        return SliceMoments(
            np.bincount(slices, minlength=count).astype(float),
            as_dense(sum_by(slices, count, design.rows, rows.weights)),
            self.products(design, rows, slices, count),
        )


@dataclass(frozen=True)
class _Trial:
    """A fold, after some rows of the pilot on which to fit curves."""

    rows: Block
    slices: Integers
    chain: CurveChain
    directions: Floats  # whitened, and fitted without the fold

    @staticmethod
    def of(job: Job, rule: Rule, fold: Fold, directions: Floats) -> _Trial:
        pilot = job.survey.sample
        others = np.flatnonzero(~fold.members(pilot))[: max(_CURVE_ROWS, 2 * len(fold.rows))]
        rows = Block.join([pilot[others], fold.rows])
        weights = rows.weights / pilot.weights.mean()
        chain = CurveChain(*rule.indicators(rows.labels, weights), len(others), fold.units)
        return _Trial(rows, rule.slices(rows.labels), chain, directions)

    def scores(self, whitening: Whitening, j: int) -> Floats:
        return whitening.project(self.rows.features, self.directions[:, [j]])[:, 0]

    def covariances(self, contrast: Contrast, scores: Floats) -> Floats:
        """Each held-out row's or group's part in the contrast's covariance."""
        chain = self.chain
        pair = np.array(contrast(scores, self.rows, self.slices, chain.training))
        pair, weights = pair[:, chain.held_out], chain.weights[chain.held_out]
        pair -= np.average(pair, axis=1, weights=self.rows.weights[chain.held_out])[:, None]
        return by_group(weights * pair[0] * pair[1], chain.groups)


def fit_moments(
    job: Job, products: Products, candidate: Candidate, contrast: Contrast | None = None
) -> Estimate:
    """A method that is blind to some dependence gives the `contrast` that it does see.

    Its eigenvectors are then random, yet overlap the true directions and so lower the log loss.
    Only the contrast on held-out rows tells them from directions that it has really found.
    """
    survey, columns, options, notes = job.survey, job.columns, job.options, job.notes
    whitening = screen_features(job.scan, survey, columns, notes)
    rule = choose_rule(survey, columns, options, notes)
    refusals.check_size(survey.num_rows, whitening.rank, rule, columns, options)
    cautions.note_codes(survey, whitening, rule, columns, options, notes)
    cautions.note_leaks(survey, rule, columns, notes)

    coordinates, lift = Coordinates.of(whitening, is_sparse(survey.sample.features))
    lift[:, -1] *= -1  # to (z, 1)
    reader, folds = _Reader(coordinates, rule, products), _folds(job, rule)
    whole, of_groups = _gather(job, reader, folds[0])
    whole, most = whole.mapped(lift), whitening.rank
    if options.declared.is_linear:
        most = min(most, int(np.count_nonzero(whole.counts)) - 1)
        refusals.check_k(most, options, "directions in which the slices' means can differ")

    def directions_without(fold: Fold) -> Floats:
        part = of_groups or sum_over(reader.part, fold.rows)
        whiten = _whitening_of(
            survey.moments.weight * np.eye(len(lift.T)) - lift.T @ part.gram @ lift
        )
        directions = np.zeros((whitening.rank, most))
        if whiten.shape[1] > 1:
            training = whole.without(part.moments.mapped(lift)).mapped(whiten)
            vectors = _Eigensystem.of(candidate(training)).vectors[:, :most]
            directions[:, : vectors.shape[1]] = whiten[:-1, :-1] @ vectors
        return directions

    trials = [_Trial.of(job, rule, fold, directions_without(fold)) for fold in folds]
    levels, evidence = _validate(job, whitening, trials, contrast)
    significant = dimension.count_significant(evidence)
    levels = levels[: significant + 1]
    redundant = redundant_directions(levels)
    k = dimension.choose_k(evidence, options, redundant)
    dimension.note_noise(evidence, k, options, notes)
    note_too_few(job, rule, folds, significant + 1 if significant < k else None)
    found = _estimate(job, rule, whitening, candidate(whole), evidence, k)
    return replace(found, explained=explained_shares(levels, k), redundant=redundant)


def _folds(job: Job, rule: Rule) -> list[Fold]:
    folds = choose_folds(job, rule, min(job.options.k or 1, rule.num_slices - 1), FOLDS)
    if job.scan.is_held or job.columns.group is not None:
        return folds
    (fold,), half = folds, len(job.survey.sample) // 2  # the curves need rows of the pilot too
    return [replace(fold, rows=fold.rows[:half], units=fold.units[:half])]


def _gather(job: Job, reader: _Reader, fold: Fold) -> tuple[SliceMoments, _Part | None]:
    """The moments of all rows, and the fold's if the pilot does not hold all of its rows."""
    name, size = "moments by slice or class", sum(a.nbytes for a in reader.whole(fold.rows[:1]))
    if fold.is_whole:
        return job.scan.add_up(reader.whole, name=name, size=size), None
    size = 2 * size + job.survey.moments.scatter.nbytes
    return job.scan.add_up(partial(reader.both, fold.members), name=name, size=size)


def _whitening_of(gram: Floats) -> Floats:
    """The map from rows (z, 1) with this sum of products to whitened ones, again with a last 1."""
    mean = gram[-1, :-1] / gram[-1, -1]
    variances, axes = np.linalg.eigh(gram[:-1, :-1] / gram[-1, -1] - np.outer(mean, mean))
    matrix = axes[:, variances > _ABSENT] / np.sqrt(variances[variances > _ABSENT])
    return np.column_stack([np.vstack([matrix, -mean @ matrix]), np.eye(len(gram))[-1]])


def _validate(
    job: Job, whitening: Whitening, trials: list[_Trial], contrast: Contrast | None
) -> tuple[list[CurveFit], tuple[Evidence, ...]]:
    """Adds each fold's directions one by one, until there are two more than are wanted."""
    chains = [trial.chain for trial in trials]
    latest = [chain.flat for chain in chains]
    levels, p_values = [pooled(chains, latest)], []
    cdf = partial(stdtr, max(len(levels[0].losses) - 1, 1))  # the groups may be few
    for j in range(trials[0].directions.shape[1]):
        scores = [trial.scores(whitening, j) for trial in trials]
        latest = list(map(CurveChain.further, chains, latest, scores))
        levels.append(pooled(chains, latest))
        if contrast:
            parts = [
                t.covariances(contrast, own.coordinates)
                for t, own in zip(trials, latest, strict=True)
            ]
            p_values.append(float(cdf(-z_statistic(np.concatenate(parts)) / overlap(len(trials)))))
        losses = [level.losses for level in levels]
        evidence = dimension.evidence_from_losses(losses, job.survey.num_rows, p_values, cdf)
        if j and dimension.is_enough(evidence[:-1], job.options):
            break
    return levels, evidence


def _estimate(
    job: Job,
    rule: Rule,
    whitening: Whitening,
    candidate: Floats,
    evidence: tuple[Evidence, ...],
    k: int,
) -> Estimate:
    solved, loadings, inputs = _Eigensystem.of(candidate), whitening.loadings, job.columns.inputs
    by_column = by_feature = importances(solved, loadings, k)
    if inputs.feature_names != inputs.names:
        spaces = residual_spaces(whitening, job.survey.moments, inputs.spans)
        by_column = column_importances(solved, spaces, k)
    return replace(
        job.estimate(rule, oriented(loadings @ solved.vectors[:, :k], loadings), evidence),
        eigenvalues=np.pad(solved.eigenvalues, (0, len(loadings) - whitening.rank)),
        candidate_matrix=loadings @ candidate @ loadings.T,
        importances=by_feature,
        column_importances=by_column,
    )
