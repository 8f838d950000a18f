"""Splitting the pilot into rows to fit on and rows to judge by, and comparing fits on those."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.rows.blocks import Block

FOLDS = 5
LEAST_GROUPS = 30  # the usual rule for cluster-robust errors


@dataclass(frozen=True)
class Members:
    """Tells a pass which of a block's rows are held out."""

    keys: NDArray[Any]  # their groups, or else their ids

    def __call__(self, block: Block) -> NDArray[np.bool_]:
        return np.isin(block.ids if block.groups is None else block.groups, self.keys)


@dataclass(frozen=True)
class Fold:
    rows: Block  # those in the pilot
    units: NDArray[Any]  # the same for rows that are not independent
    is_whole: bool  # or else its groups have more rows outside the pilot

    @property
    def members(self) -> Members:
        return Members(np.unique(self.rows.ids if self.rows.groups is None else self.rows.groups))


def hold_out(pilot: Block, training: int, held_out: int) -> tuple[Block, Block]:
    """Up to so many rows of each kind, from a pilot in random order. No group is in both."""
    if pilot.groups is None:
        return pilot[:training], pilot[training : training + held_out]
    codes, counts = np.unique(pilot.groups, return_counts=True)  # which are random too
    wanted = len(pilot) * training / min(training + held_out, len(pilot))
    last = np.abs(np.cumsum(counts)[:-1] - wanted).argmin()
    is_training = pilot.groups <= codes[last]
    first, second = np.flatnonzero(is_training), np.flatnonzero(~is_training)
    return pilot[first[:training]], pilot[second[:held_out]]


def by_group(values: Floats, groups: NDArray[Any] | None) -> Floats:
    """The rows' values as independent ones: added up within each group, if there are groups."""
    if groups is None:
        return values
    return np.bincount(np.unique(groups, return_inverse=True)[1], values).astype(float)


def standard_error(values: Floats) -> float:
    """Of the sum of independent values. One alone shows no spread, and so proves nothing."""
    return float(values.std(ddof=1) * np.sqrt(len(values))) if len(values) > 1 else np.inf


def z_statistic(differences: Floats) -> float:
    return float(differences.sum() / (standard_error(differences) + 1e-300))
