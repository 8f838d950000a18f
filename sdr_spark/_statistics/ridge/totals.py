"""The features' sums in each slice, for all rows and for those left when some are held out."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from sdr_spark._statistics.data.moments import Moments
from sdr_spark._statistics.interface.job import Job
from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.numerics.matrices import Floats, Matrix, as_dense, is_sparse, sum_by
from sdr_spark._statistics.ridge.eigenproblem import indicators
from sdr_spark._statistics.rows.blocks import Block, Task, add
from sdr_spark._statistics.validation.held_out import Fold, Members


class Totals(NamedTuple):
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
        """(slices, m): each slice's share times its mean less the mean, along `vectors`."""
        sums = as_dense(self.sums) if vectors is None else self.sums @ vectors
        return (sums - np.outer(self.shares, sums.sum(axis=0))) / self.weights.sum()

    def cross(self, rule: Rule, vectors: Floats | None = None) -> Floats:
        """Cᵀ V, of shape (d, m)."""
        return indicators(rule, self.shares).T @ self.centred(vectors)

    def times(self, rule: Rule, mixes: Floats) -> Floats:
        """C W, of shape (p, m)."""
        by_slice = indicators(rule, self.shares) @ mixes
        return self.sums.T @ ((by_slice - self.shares @ by_slice) / self.weights.sum())

    def exposed(self, rule: Rule) -> Totals:
        """By machine, of the rows that it sees, if those differ. Otherwise of each row once."""
        if rule.exposures is None:
            return Totals(self.weights[rule.spans[0]], self.sums[rule.spans[0]])
        return Totals(rule.exposures @ self.weights, rule.exposures @ self.sums)

    def between(self, rule: Rule) -> Floats:
        """(R, p) or empty: a root of the covariance of the means of the machines' rows."""
        if rule.exposures is None:
            return np.zeros((0, self.sums.shape[1]))
        exposed = self.exposed(rule)
        return exposed.centred() / np.sqrt(exposed.shares + 1e-300)[:, None]


def covariance_weights(rule: Rule, rows: Block) -> Floats:
    """A row counts as often as the machines see it."""
    if rule.exposures is None:
        return rows.weights
    return rows.weights * (rule.exposures.sum(axis=0) + 1e-12)[rule.slices(rows.labels)]


def with_gaps(rule: Rule) -> list[int]:
    """The places of those of several labels that some rows lack."""
    return [j for j, label in enumerate(rule.labels) if label is not rule and label.subsets]


def totals_of(rule: Rule, rows: Block, adjusters: int = 0) -> Totals:
    slices, count = rule.slices(rows.labels), rule.num_slices
    weights = rule.weights_by_slice(slices, rows.weights)
    products = None
    if adjusters and (places := with_gaps(rule)):
        terms = as_dense(rows.features[:, :adjusters]).T * rows.weights
        products = np.array(
            [terms * known @ rows.features for known in np.isfinite(rows.by_label[places])]
        )
    return Totals(weights, sum_by(slices, count, rows.features, rows.weights), products)


class Part(NamedTuple):
    totals: Totals
    moments: Moments | None  # if the whole table's covariance is known


def gather(job: Job, rule: Rule, folds: list[Fold]) -> tuple[Part, list[Part]]:
    """Of all rows, and of each fold. It takes one pass, unless the first has given them."""
    survey, width = job.survey, len(job.survey.moments.mean)
    summed, whole = partial(part_of, rule, adjusters=job.num_adjusters), None
    of_fold = partial(summed, survey.moments.has_covariance)
    if survey.label_sums is not None:
        slices, count = rule.slices(survey.label_values), rule.num_slices
        weights = rule.weights_by_slice(slices, survey.label_weights)
        whole = Totals(weights, sum_by(slices, count, survey.label_sums, np.ones(len(slices))))
    size = 8 * width * (rule.num_slices if not is_sparse(survey.sample.features) else 8)
    is_reweighted = rule.exposures is not None and survey.moments.has_covariance
    size += survey.moments.scatter.nbytes * is_reweighted
    size += 8 * width * job.num_adjusters * len(with_gaps(rule))
    of_all, name = partial(summed, is_reweighted), "sums by slice"
    if all(fold.is_whole for fold in folds):
        found = Part(whole, None) if whole else job.scan.add_up(of_all, name=name, size=size)
        parts = [of_fold(fold.rows) for fold in folds]
    else:
        (fold,), riding = folds, job.scan.add_to_next_pass(of_all, name=name)
        task, size = partial(_of_members, of_fold, fold.members), 2 * size
        size += survey.moments.scatter.nbytes
        part = job.scan.add_up(task, name="sums of held-out groups", size=size)
        assert part is not None
        found, parts = riding(), [part]
    return Part(found.totals, found.moments or survey.moments), parts


def part_of(rule: Rule, with_moments: bool, rows: Block, adjusters: int = 0) -> Part:
    moments = Moments.of(rows.features, covariance_weights(rule, rows)) if with_moments else None
    return Part(totals_of(rule, rows, adjusters), moments)


def _of_members(task: Task[Part], members: Members, rows: Block) -> Part | None:
    own = rows[members(rows)]
    return task(own) if len(own) else None
