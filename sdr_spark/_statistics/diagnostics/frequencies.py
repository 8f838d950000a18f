"""Weights that look like counts of rows, and what a fit would find if they were."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc

from sdr_spark._statistics.data.moments import Moments, Whitening
from sdr_spark._statistics.diagnostics.repeats import hash_rows
from sdr_spark._statistics.diagnostics.single_features import MOST_FEATURES
from sdr_spark._statistics.numerics.matrices import weigh
from sdr_spark._statistics.rows.blocks import Block

_SLICES = 10  # of a numeric label. More would spend degrees of freedom on little gain
# A table crosses its features with its label, so it has clearly more cells than values of either.
_MOST_VALUES_PER_CELL = 0.75


def look_like_counts(rows: Block) -> bool:
    """Return whether the weights are whole numbers on the cells of a contingency table.

    Being whole is not enough, since a survey's weights may be so too.
    """
    if np.ptp(rows.weights) == 0 or (rows.weights % 1).any():
        return False
    patterns = np.unique(hash_rows(rows.features), return_inverse=True)[1]
    values, labels = np.unique(rows.labels, return_inverse=True)
    cells = np.unique(patterns * len(values) + labels, return_counts=True)[1]
    is_crossed = max(patterns.max() + 1, len(values)) <= _MOST_VALUES_PER_CELL * len(cells)
    # A table lists each cell once, or once for each value of a column that was left out. Sampled
    # rows fall into the cells with at least the variance of a Poisson count.
    return bool(is_crossed and cells.var() < (cells.mean() - 1) / 2 + 1e-9)


def p_value_as_counts(rows: Block, are_classes: bool) -> float:
    """Return the score test's p-value for a first direction, if each weight is a count of rows."""
    if rows.features.shape[1] > MOST_FEATURES:
        return 1.0
    values, slices = np.unique(rows.labels, return_inverse=True)
    if not are_classes and len(values) > _SLICES:
        slices = slices * _SLICES // len(values)
    in_slice = np.arange(slices.max() + 1)[:, None] == slices
    members = np.where(in_slice, rows.weights, 0)  # (slices, n)
    sizes = members.sum(axis=1)
    whitening = Whitening.of(Moments.of(rows.features, rows.weights))
    means = (weigh(members, rows.features) / sizes[:, None] - whitening.mean) @ whitening.matrix
    chi_square = sizes @ (means**2).sum(axis=1)
    return float(chdtrc(whitening.rank * (len(sizes) - 1), chi_square))
