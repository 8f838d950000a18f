"""The features' sums in each slice, for all rows and for those left when some are held out."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from sdr_spark._statistics.data.first_pass import Survey
from sdr_spark._statistics.data.moments import Moments
from sdr_spark._statistics.interface.job import Job
from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.numerics.matrices import Floats, Matrix, as_dense, is_sparse, sum_by
from sdr_spark._statistics.ridge.eigenproblem import indicators
from sdr_spark._statistics.rows.blocks import Block, Task, add
from sdr_spark._statistics.validation.held_out import Fold, Members


class Totals(NamedTuple):
    """The weights and the weighted sums of some rows, by slice."""

    weights: Floats  # (slices,)
    sums: Matrix  # (slices, p), sparse if the rows are
    # (labels with gaps, q, p): Σ weight · adjusters · xᵀ, over the rows that have each label
    products: Floats | None = None

    @property
    def shares(self) -> Floats:
        return self.weights / self.weights.sum()

    @property
    def mean(self) -> Floats:
        return np.ones(len(self.weights)) @ self.sums / self.weights.sum()

    def without(self, part: Totals) -> Totals:
        weights = self.weights - part.weights
        products = None if part.products is None else add(self.products, -part.products)
        return Totals(weights * (weights > 1e-12 * self.weights), self.sums - part.sums, products)

    def centred(self, vectors: Floats | None = None) -> Floats:
        """Return each slice's share times its mean less the mean, along `vectors`: (slices, m)."""
        sums = as_dense(self.sums) if vectors is None else self.sums @ vectors
        return (sums - np.outer(self.shares, sums.sum(axis=0))) / self.weights.sum()

    def cross(self, rule: Rule, vectors: Floats | None = None) -> Floats:
        """Return Cᵀ V, of shape (d, m)."""
        return indicators(rule, self.shares).T @ self.centred(vectors)

    def times(self, rule: Rule, mixes: Floats) -> Floats:
        """Return C W, of shape (p, m)."""
        by_slice = indicators(rule, self.shares) @ mixes
        return self.sums.T @ ((by_slice - self.shares @ by_slice) / self.weights.sum())

    def exposed(self, rule: Rule) -> Totals:
        """Return each machine's totals if they see different rows, or else the first label's."""
        if rule.exposures is None:
            return Totals(self.weights[rule.spans[0]], self.sums[rule.spans[0]])
        return Totals(rule.exposures @ self.weights, rule.exposures @ self.sums)

    def between(self, rule: Rule) -> Floats:
        """Return a root (R, p) of the covariance of the means of the machines' rows, or no rows."""
        if rule.exposures is None:
            return np.zeros((0, self.sums.shape[1]))
        exposed = self.exposed(rule)
        return exposed.centred() / np.sqrt(exposed.shares + 1e-300)[:, None]


def covariance_weights(rule: Rule, rows: Block) -> Floats:
    """Return the rows' weights in S, where a row counts as often as the machines see it."""
    if rule.exposures is None:
        return rows.weights
    return rows.weights * (rule.exposures.sum(axis=0) + 1e-12)[rule.slices(rows.labels)]


def totals_of(rule: Rule, rows: Block, adjusters: int = 0) -> Totals:
    slices, count = rule.slices(rows.labels), rule.num_slices
    weights = rule.weights_by_slice(slices, rows.weights)
    products = None
    if adjusters and (places := rule.labels_with_gaps):
        terms = as_dense(rows.features[:, :adjusters]).T * rows.weights
        products = np.array(
            [terms * known @ rows.features for known in np.isfinite(rows.by_label[places])]
        )
    return Totals(weights, sum_by(slices, count, rows.features, rows.weights), products)


class Part(NamedTuple):
    """All that the method needs of some rows."""

    totals: Totals
    moments: Moments | None  # if the whole table's covariance is known


def gather(job: Job, folds: list[Fold]) -> tuple[Part, list[Part]]:
    """Return the sums of all rows and of each fold. It takes a pass, unless the first did."""
    survey, rule, adjusters = job.survey, job.rule, job.num_adjusters
    has_covariance = survey.moments.has_covariance
    is_reweighted = rule.exposures is not None and has_covariance
    of_all = partial(part_of, rule, is_reweighted, adjusters=adjusters)
    of_fold = partial(part_of, rule, has_covariance, adjusters=adjusters)

    # Sparse rows give sparse sums, which are taken to hold as much as eight dense rows.
    dense_rows = 8 if is_sparse(survey.sample.features) else rule.num_slices
    size = 8 * len(survey.moments.mean) * (dense_rows + adjusters * len(rule.labels_with_gaps))
    size += survey.moments.scatter.nbytes if is_reweighted else 0

    if not all(fold.is_whole for fold in folds):
        (fold,) = folds
        later = job.scan.add_to_next_pass(of_all, name="sums by slice")
        task = partial(_of_members, of_fold, fold.members)
        size = 2 * size + survey.moments.scatter.nbytes
        part = job.scan.add_up(task, name="sums of held-out groups", size=size)
        assert part is not None
        whole, parts = later(), [part]
    else:
        if survey.label_sums is None:
            whole = job.scan.add_up(of_all, name="sums by slice", size=size)
        else:
            whole = Part(_from_first_pass(rule, survey), None)
        parts = [of_fold(fold.rows) for fold in folds]
    return Part(whole.totals, whole.moments or survey.moments), parts


def part_of(rule: Rule, with_moments: bool, rows: Block, adjusters: int = 0) -> Part:
    moments = Moments.of(rows.features, covariance_weights(rule, rows)) if with_moments else None
    return Part(totals_of(rule, rows, adjusters), moments)


def _of_members(task: Task[Part], members: Members, rows: Block) -> Part | None:
    held_out = rows[members(rows)]
    return task(held_out) if len(held_out) else None


def _from_first_pass(rule: Rule, survey: Survey) -> Totals:
    """Add the survey's sums for each value of the label up by slice."""
    slices = rule.slices(survey.label_values)
    sums = sum_by(slices, rule.num_slices, survey.label_sums, np.ones(len(slices)))
    return Totals(rule.weights_by_slice(slices, survey.label_weights), sums)
