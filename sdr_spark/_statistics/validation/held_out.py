"""Which rows are held out, and the standard error of a sum over them.

All come from the pilot, and no group is ever both held out and fitted on. `hold_out` and `halves`
cut the pilot in two, for work that stays on the driver. `choose_folds` picks the rows that a fit
on the whole table must leave out.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdr_spark._statistics.data.first_pass import Survey
from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.numerics.matrices import Floats, Integers, centred_product, is_one_hot
from sdr_spark._statistics.rows.blocks import Block, uniforms

FOLDS = 5
LEAST_GROUPS = 30  # the usual rule for cluster-robust errors
CLEAR = 3.5  # standard errors, for a finding that was searched for and is no formal test
_ENOUGH_ROWS = 1000  # held out, short of which a small table gives further folds
_ENOUGH_RARE = 2 * LEAST_GROUPS  # held-out groups, and rows outside the large slices
# A large table holds out a fiftieth of its rows, within these bounds: more would cost time on the
# driver, and change no choice.
_LARGE_TABLE_PARTS, _LARGE_TABLE_ROWS = 50, (2000, 5000)
_ROUNDING = 1e-11  # of a sum of standardised features


@dataclass(frozen=True)
class Members:
    """Tells a pass which of a block's rows are held out."""

    keys: NDArray[Any]  # their groups, or else their ids

    def __call__(self, block: Block) -> NDArray[np.bool_]:
        return np.isin(block.ids if block.groups is None else block.groups, self.keys)


@dataclass(frozen=True)
class Fold:
    """Rows that a fit leaves out together."""

    rows: Block  # those in the pilot
    units: NDArray[Any]  # a key for each row, shared by rows that are not independent
    is_whole: bool  # or else its groups have more rows outside the pilot

    @property
    def members(self) -> Members:
        return Members(np.unique(self.rows.ids if self.rows.groups is None else self.rows.groups))


def hold_out(pilot: Block, training: int, held_out: int) -> tuple[Block, Block]:
    """Return up to so many rows of each kind, from a pilot that is in random order."""
    if pilot.groups is None:
        return pilot[:training], pilot[training : training + held_out]
    codes, counts = np.unique(pilot.groups, return_counts=True)  # the codes are random too
    wanted = len(pilot) * training / min(training + held_out, len(pilot))
    last = np.abs(np.cumsum(counts)[:-1] - wanted).argmin()
    is_training = pilot.groups <= codes[last]
    first, second = np.flatnonzero(is_training), np.flatnonzero(~is_training)
    return pilot[first[:training]], pilot[second[:held_out]]


def halves(pilot: Block, most: int) -> tuple[Block, Block]:
    """Return two even parts of the pilot, with at most so many rows in all."""
    count = min(len(pilot), most)
    return hold_out(pilot, count // 2, count - count // 2)


def rows_for_events(events: int, rule: Rule, pilot: Block) -> int:
    """Return how many rows hold so many `events`: the rarer side of the most even indicator."""
    labels = pilot.labels[: 5 * events]  # enough, as the slices' shares are needed only roughly
    shares = np.bincount(rule.slices(labels), minlength=rule.num_slices) / len(labels)
    sides = rule.outcomes if labels.ndim > 1 else 2 * rule.targets.T - 1
    rarer_shares = np.minimum((sides > 0) @ shares, (sides < 0) @ shares)
    return int(events / max(rarer_shares.max(), 1e-9))


def choose_folds(
    survey: Survey,
    rule: Rule,
    num_directions: int,
    seed: int,
    most_folds: int = FOLDS,
    most_of_pilot: float = 1,
) -> list[Fold]:
    """Return enough rows to test so many directions, and no more.

    A table that fits in the pilot gives up to `most_folds` folds. A larger one gives one fold,
    which without groups takes at most the share `most_of_pilot` of the pilot.
    """
    pilot, num_rows = survey.sample, survey.num_rows
    slices = rule.strata(pilot.labels)
    rare_share = max(rows_outside_largest(slices, num_directions), 1) / len(pilot)
    if pilot.groups is not None:
        units = np.unique(pilot.groups, return_inverse=True)[1]
        rare_share = min(rare_share, (units.max() + 1) / num_rows)
    needed = _ENOUGH_RARE / rare_share  # rows
    plenty = int(max(np.clip(num_rows // _LARGE_TABLE_PARTS, *_LARGE_TABLE_ROWS), needed))

    if len(pilot) < num_rows and pilot.groups is None:
        size = min(num_rows // FOLDS, plenty, int(most_of_pilot * len(pilot)))
        return [Fold(pilot[:size], pilot.ids[:size], is_whole=True)]
    if len(pilot) < num_rows:
        size = len(pilot) // FOLDS
        _, rows = hold_out(pilot, len(pilot) - size, size)
        return [Fold(rows, np.asarray(rows.groups), is_whole=False)]

    if pilot.groups is None:
        units = _distinct_rows(survey, slices, seed)
    parts = max(FOLDS, num_rows // plenty)
    wanted = math.ceil(max(_ENOUGH_ROWS, needed) * parts / num_rows)
    folds = []
    for part in range(min(wanted, units.max() + 1, most_folds)):
        members = np.flatnonzero(units % parts == part)
        members = members[np.argsort(uniforms(units[members], 0, "fold"), kind="stable")]
        folds.append(Fold(pilot[members], units[members], is_whole=True))
    return folds


def rows_outside_largest(slices: Integers, direction: int) -> int:
    """Count the rows that direction j rests on: those outside the j largest slices."""
    return int(np.sort(np.bincount(slices))[:-direction].sum())


def by_group(values: Floats, groups: NDArray[Any] | None) -> Floats:
    """Return independent values: the rows' own, or their sums by group if there are groups."""
    if groups is None:
        return values
    return np.bincount(np.unique(groups, return_inverse=True)[1], values).astype(float)


def standard_error(values: Floats) -> float:
    """Return that of the sum of independent values. One alone shows no spread, and gives inf."""
    return float(values.std(ddof=1) * np.sqrt(len(values))) if len(values) > 1 else np.inf


def z_statistic(differences: Floats) -> float:
    return float(differences.sum() / (standard_error(differences) + 1e-300))


def overlap(num_folds: int) -> float:
    """Return the factor by which a standard error over several folds is too small.

    Each row helps to score the other folds, which up to doubles the variance.
    """
    return math.sqrt(1 + (num_folds - 1) / (FOLDS - 1))


def _distinct_rows(survey: Survey, slices: Integers, seed: int) -> Integers:
    """Number the pilot's rows, so that copies of a row share its number.

    Rows are counted by slice and then by a random function of their features. So the folds do not
    depend on the table's order, and have each slice in proportion.
    """
    pilot, mean, scale = survey.sample, survey.moments.mean, survey.moments.scale
    mix = uniforms(np.arange(len(mean)), seed, "mix") - 0.5
    mix /= np.where(scale > 0, scale, np.inf)
    patterns = _dense_ranks(centred_product(pilot.features, mean, scale, mix))
    # In the function's own order, every fold would repeat the table's chance patterns along it.
    order = np.lexsort((pilot.weights, uniforms(patterns, seed, "folds"), slices))
    is_new = (np.diff(slices[order]) != 0) | (np.diff(patterns[order]) != 0)
    if is_one_hot(pilot.features) or _match_by_chance(patterns, slices):
        is_new[:] = True  # to hold out such rows together would hide what their features tell
    return np.append(0, np.cumsum(is_new))[np.argsort(order)]


def _dense_ranks(values: Floats) -> Integers:
    """Rank the values, so that those that differ by rounding alone share a rank."""
    order = np.argsort(values)
    return np.append(0, np.cumsum(np.diff(values[order]) > _ROUNDING))[np.argsort(order)]


def _match_by_chance(patterns: Integers, slices: Integers) -> bool:
    """Tell whether equal features are a few common values. True copies have equal labels too."""
    counts = np.bincount(patterns)
    if len(counts) < min(LEAST_GROUPS, len(patterns) / FOLDS):
        return True
    any_slice = np.zeros_like(counts)
    any_slice[patterns] = slices
    is_mixed = np.bincount(patterns, slices != any_slice[patterns]) > 0
    mixed_if_unrelated = 1 - ((np.bincount(slices) / len(slices)) ** 2).sum()
    return bool(is_mixed.sum() > mixed_if_unrelated / 4 * (counts > 1).sum())
