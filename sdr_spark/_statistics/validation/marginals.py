"""How the label goes with each column alone, and with each direction alone, on the pilot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdr_spark._statistics.encoding.columns import Column, Encoding
from sdr_spark._statistics.encoding.ramps import without_kernel
from sdr_spark._statistics.estimate import Estimate, encoding_of
from sdr_spark._statistics.labels.censored import Censored, LifeTable
from sdr_spark._statistics.labels.rule import Multiclass, Rule, Sliced, evenly_chosen
from sdr_spark._statistics.labels.survival import somers_d, survival_curves
from sdr_spark._statistics.numerics.matrices import (
    Floats,
    Integers,
    Matrix,
    as_dense,
    centred_product,
    is_sparse,
)
from sdr_spark._statistics.options import MAX_SLICES
from sdr_spark._statistics.psvm.losses import LOSSES
from sdr_spark._statistics.rows.blocks import Block, class_codes
from sdr_spark._statistics.validation.held_out import hold_out

MOST_COLUMNS = 3000
_MOST_ROWS, _LEAST_ROWS, _CELLS = 16_000, 3000, 2**19  # a wide table gives fewer rows
_PRIOR_ROWS = np.array([0.5, 4, 32, 256])  # the strengths of shrinkage that are tried
_LEAST_IN_CLASS = 5


def with_marginals(
    estimate: Estimate, pilot: Block, histograms: Sequence[tuple[Floats, Floats]] = ()
) -> Estimate:
    """The estimate with its `explained_alone`, `label_correlations` and any survival curves.

    `histograms` are the survey's, which only a time to an event needs.
    """
    if estimate.held_out is None:
        rows = pilot if estimate.event_name else pilot[:_MOST_ROWS]
        scores = centred_product(rows.features, estimate.mean, estimate.scale, estimate.basis)
        labels, weights = rows.labels, rows.weights
    else:  # the training rows' scores are too good
        scores, labels, weights = estimate.held_out[:3]
    rules: list[Rule]
    if estimate.event_name:
        times, survival = survival_curves(scores[:, 0], labels, weights)
        estimate = replace(estimate, survival=survival, survival_times=times)
        rules, pilots = [Censored(LifeTable.of(*histograms[:2]), estimate.splits)], [pilot]
        correlations = somers_d(scores, labels, weights)[None]
    elif estimate.label_names:
        pilots = [pilot.with_label(place) for place in range(len(estimate.label_names))]
        rules = [_one_of_several(estimate, place) for place in range(len(pilots))]
        by_label = zip(rules, labels.T, strict=True)
        correlations = np.array([_correlation(*pair, scores, weights) for pair in by_label])
    else:
        rules, pilots = [_rule(estimate, pilot.labels[:_MOST_ROWS])], [pilot]
        correlations = _label_correlations(rules[0], scores, labels, weights / weights.sum())
    alone = None  # beside adjusters, a column may only stand in for those
    if not estimate.adjust_names:
        pairs = zip(rules, pilots, strict=True)
        alone = np.mean([_explained_alone(encoding_of(estimate), *pair) for pair in pairs], axis=0)
    return replace(estimate, explained_alone=alone, label_correlations=correlations)


def carry_marginals(estimate: Estimate, before: Estimate, pilot: Block | None) -> Estimate:
    """After an update. `pilot` is of the new rows, or None if they cannot tell."""
    source = before if pilot is None else with_marginals(estimate, pilot)
    alone = source.explained_alone
    if alone is not None:  # a column that is not used was not read
        is_read = [column.used for column in encoding_of(estimate).columns]
        earlier = np.nan if before.explained_alone is None else before.explained_alone
        alone = np.where(is_read, alone, earlier)
    return replace(estimate, explained_alone=alone, label_correlations=source.label_correlations)


def _explained_alone(encoding: Encoding, rule: Rule, pilot: Block) -> Floats:
    """Each half of the rows is predicted from the other's frequencies in the column's bins."""
    is_single = len(pilot) < 2 or (pilot.groups is not None and np.ptp(pilot.groups) == 0)
    if len(encoding.columns) > MOST_COLUMNS or len(rule.classes) > MAX_SLICES or is_single:
        return np.full(len(encoding.columns), np.nan)
    count = min(len(pilot), _MOST_ROWS, max(_CELLS // len(encoding.columns), _LEAST_ROWS))
    halves = hold_out(pilot, count // 2, count - count // 2)
    rows = Block.join(halves)
    size, weights, outcomes = rule.num_slices, rows.weights / rows.weights.mean(), rule.outcomes.T
    if len(rule.classes) == 2:
        outcomes = outcomes[:, 1:]  # the other indicator says the same
    cells = rule.slices(rows.labels) + size * (np.arange(len(rows)) >= len(halves[0]))

    def loss(bins: Integers) -> float:
        table = np.bincount(2 * size * bins + cells, weights, 2 * size * (bins.max() + 1))
        return _held_out_loss(table.reshape(-1, 2, size).astype(float), outcomes)

    encoding, features = without_kernel(encoding, rows.features)
    features = features.tocsc() if is_sparse(features) else features
    pairs = zip(encoding.columns, encoding.spans, strict=True)
    losses = np.array([loss(_bins(column, features[:, span])) for column, span in pairs])
    return np.maximum(1 - losses / loss(np.zeros(len(rows), np.int64)), 0)


def _rule(estimate: Estimate, labels: Floats) -> Rule:
    """The indicators by which `explained` is measured."""
    if estimate.classes:
        return Multiclass(class_codes(estimate.classes))
    cuts = evenly_chosen(estimate.splits)
    return Sliced(np.quantile(labels, cuts) if LOSSES[estimate.loss].degree else cuts)


def _one_of_several(estimate: Estimate, place: int) -> Rule:
    if classes := estimate.label_classes[place]:
        return Multiclass(class_codes(classes))
    return Sliced(evenly_chosen(estimate.splits[estimate.splits[:, 0] == place, 1]))


def _correlation(rule: Rule, labels: Floats, scores: Floats, weights: Floats) -> Floats:
    """(k,): with one of several labels, or with its second class. More classes have no order."""
    known = np.isfinite(labels)
    if len(rule.classes) > 2 or not known.any():
        return np.full(scores.shape[1], np.nan)
    shares = weights[known] / weights[known].sum()
    return _label_correlations(rule, scores[known], labels[known], shares)[-1]


def _bins(column: Column, features: Matrix) -> Integers:
    """A level, a gap or a common value is a bin. Other numbers are cut at their quantiles."""
    count, width = features.shape
    if column.is_category:
        return np.rint(features @ np.arange(width, dtype=float)).astype(np.int64)
    dense = as_dense(features)
    values = np.ascontiguousarray(dense[:, 0])
    some, number = np.sort(values[:1000]), int(np.clip(np.sqrt(count) / 3, 3, 32))
    edges = some[np.arange(1, number) * len(some) // number]
    # The top value of a column must be told from those below it, however many rows have it.
    common = edges[np.searchsorted(some, edges, "right") - np.searchsorted(some, edges) > 1]
    edges = np.union1d(edges, np.nextafter(common, -np.inf))
    bins = (values > edges[:, None]).sum(axis=0, dtype=np.uint8).astype(np.int64)
    return np.where(dense[:, -1] > 0, len(edges) + 1, bins) if column.has_gap else bins


def _held_out_loss(table: Floats, outcomes: Floats) -> float:
    """The log loss, from the weights by (bin, half, slice) and the rule's `outcomes`.

    A bin's frequencies are shrunk towards the overall ones, or a rare level would only cost.
    """
    ones, zeros = table @ np.maximum(outcomes, 0), table @ np.maximum(-outcomes, 0)
    totals = ones + zeros
    overall = (ones.sum(axis=0) + 0.5) / (totals.sum(axis=0) + 1)
    strengths = _PRIOR_ROWS[:, None, None, None]
    chances = ((ones + strengths * overall) / (totals + strengths))[:, :, ::-1]
    return float(-(ones * np.log(chances) + zeros * np.log1p(-chances)).sum(axis=(1, 2, 3)).max())


def _label_correlations(rule: Rule, scores: Floats, labels: Floats, weights: Floats) -> Floats:
    """The covariance of the ranks, over that of the label's ranks with themselves.

    That is Spearman's correlation if no labels are tied, and the rank-biserial one for a class,
    so it can reach ±1 however rare the class is.
    """
    ranks = np.array([_centred_ranks(score, weights) for score in scores.T])
    if rule.classes:
        slices, size = rule.slices(labels), rule.num_slices
        shares, counts = np.bincount(slices, weights, size), np.bincount(slices, minlength=size)
        covariances = np.array([np.bincount(slices, weights * own, size) for own in ranks]).T
        is_known = np.minimum(counts, len(labels) - counts) >= _LEAST_IN_CLASS
        greatest = np.where(is_known, shares * (1 - shares) / 2, np.nan)[:, None]
    else:
        own = _centred_ranks(labels, weights)
        covariances = (ranks @ (weights * own))[None]
        greatest = np.array(weights @ own**2 or np.nan)
    return np.clip(covariances / greatest, -1, 1)


def _centred_ranks(values: Floats, weights: Floats) -> Floats:
    """From -1/2 to 1/2, for weights of sum 1. Equal values share the middle of their ranks."""
    places = np.unique(values, return_inverse=True)[1]
    shares = np.bincount(places, weights)
    return (np.cumsum(shares) - shares / 2 - shares.sum() / 2)[places]
