"""Which rows a method holds out: enough of them to test each direction, and no more."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from sdr_spark._statistics.interface.job import Job
from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.numerics.matrices import Floats, Integers, centred_product, is_one_hot
from sdr_spark._statistics.ridge.eigenproblem import units as root_of_d
from sdr_spark._statistics.rows.blocks import uniforms
from sdr_spark._statistics.validation.held_out import FOLDS, LEAST_GROUPS, Fold, hold_out
from sdr_spark._wording import plural

_ENOUGH = 1000  # held-out rows, short of which a small table gives further folds
_ENOUGH_RARE = 2 * LEAST_GROUPS  # held-out groups, and rows outside the large slices


def choose_folds(job: Job, rule: Rule, count: int, most: int) -> list[Fold]:
    """To test `count` directions: up to `most` parts of a small table, or one of a large one."""
    pilot, num_rows = job.survey.sample, job.survey.num_rows
    slices = rule.strata(pilot.labels)
    rare = max(_outside_largest(slices, count), 1) / len(pilot)
    if pilot.groups is not None:
        units = np.unique(pilot.groups, return_inverse=True)[1]
        rare = min(rare, (units.max() + 1) / num_rows)
    needed = _ENOUGH_RARE / rare  # rows
    plenty = int(max(np.clip(num_rows // 50, 2 * _ENOUGH, 5 * _ENOUGH), needed))

    if len(pilot) < num_rows and pilot.groups is None:
        size = min(num_rows // FOLDS, plenty, len(pilot))
        return [Fold(pilot[:size], pilot.ids[:size], True)]
    if len(pilot) < num_rows:
        rows = hold_out(pilot, len(pilot) - len(pilot) // FOLDS, len(pilot) // FOLDS)[1]
        return [Fold(rows, np.asarray(rows.groups), False)]
    if pilot.groups is None:
        units = _distinct_rows(job, slices)
    parts = max(FOLDS, num_rows // plenty)
    wanted = min(math.ceil(max(_ENOUGH, needed) * parts / num_rows), units.max() + 1, most)
    members = (np.flatnonzero(units % parts == i) for i in range(wanted))
    ordered = (own[np.argsort(uniforms(units[own], 0, "fold"), kind="stable")] for own in members)
    return [Fold(pilot[own], units[own], True) for own in ordered]


def note_too_few(job: Job, rule: Rule, folds: Sequence[Fold], doubted: int | None) -> None:
    """`doubted` is the number of the first direction that is wanted and was not confirmed."""
    groups = len(np.unique(np.concatenate([fold.units for fold in folds])))
    slices = rule.strata(np.concatenate([fold.rows.labels for fold in folds]))
    if job.columns.group is not None and groups < LEAST_GROUPS:
        job.notes.append(
            f"{job.columns.group!r} has too few groups: the directions were tested on "
            f"{plural(groups, 'held-out group')}, so the p-values are rough, and a real direction "
            "may be called noise. Give more groups."
        )
    elif doubted and rule.classes and (rows := _outside_largest(slices, doubted)) < LEAST_GROUPS:
        job.notes.append(
            f"Direction {doubted} rests on rare classes, and their {plural(rows, 'held-out row')} "
            "are too few to confirm it even if it is real. Give more rows of those classes, or a "
            "sample of the common ones."
        )


def overlap(num_folds: int) -> float:
    """A factor for standard errors. Each row helps to score the other folds, which up to doubles
    the variance.
    """
    return math.sqrt(1 + (num_folds - 1) / (FOLDS - 1))


def _outside_largest(slices: Integers, count: int) -> int:
    """Direction j tells j + 1 slices apart, so it needs rows outside the j largest."""
    return int(np.sort(np.bincount(slices))[:-count].sum())


def _distinct_rows(job: Job, slices: Integers) -> Integers:
    """A number for each row, which its copies share.

    Rows are counted by slice and then by a random function of their features. So the folds do not
    depend on the table's order, and have each slice in proportion.
    """
    pilot, moments = job.survey.sample, job.survey.moments
    mix = uniforms(np.arange(len(moments.mean)), job.options.seed, "mix") - 0.5
    mix /= root_of_d(moments.scale, True)
    patterns = _ranks(centred_product(pilot.features, moments.mean, moments.scale, mix))
    # In the function's own order, every fold would repeat the table's chance patterns along it.
    order = np.lexsort((pilot.weights, uniforms(patterns, job.options.seed, "folds"), slices))
    is_new = (np.diff(slices[order]) != 0) | (np.diff(patterns[order]) != 0)
    if is_one_hot(pilot.features) or _match_by_chance(patterns, slices):
        is_new[:] = True  # to hold out such rows together would hide what their features tell
    return np.append(0, np.cumsum(is_new))[np.argsort(order)]


def _ranks(values: Floats) -> Integers:
    """Dense ranks. Values that differ by rounding alone share one."""
    order = np.argsort(values)
    return np.append(0, np.cumsum(np.diff(values[order]) > 1e-11))[np.argsort(order)]


def _match_by_chance(patterns: Integers, slices: Integers) -> bool:
    """Whether equal features are a few common values, and not copies, whose labels would agree."""
    counts = np.bincount(patterns)
    if len(counts) < min(LEAST_GROUPS, len(patterns) / FOLDS):
        return True
    any_slice = np.zeros_like(counts)
    any_slice[patterns] = slices
    is_mixed = np.bincount(patterns, slices != any_slice[patterns]) > 0
    if_unrelated = 1 - ((np.bincount(slices) / len(slices)) ** 2).sum()
    return bool(is_mixed.sum() > if_unrelated / 4 * (counts > 1).sum())
