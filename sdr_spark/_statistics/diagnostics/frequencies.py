"""Weights that look like counts of rows, and what a fit would find if they were."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc

from sdr_spark._statistics.data.moments import Moments, Whitening
from sdr_spark._statistics.diagnostics.repeats import hash_rows
from sdr_spark._statistics.diagnostics.single_features import MOST_FEATURES
from sdr_spark._statistics.numerics.matrices import weigh
from sdr_spark._statistics.rows.blocks import Block

_SLICES = 10


def look_like_counts(rows: Block) -> bool:
    """Whole numbers on the cells of a contingency table. A survey's weights may be whole too."""
    if np.ptp(rows.weights) == 0 or (rows.weights % 1).any():
        return False
    patterns = np.unique(hash_rows(rows.features), return_inverse=True)[1]
    values, labels = np.unique(rows.labels, return_inverse=True)
    cells = np.unique(patterns * len(values) + labels, return_counts=True)[1]
    is_crossed = max(patterns.max() + 1, len(values)) <= 0.75 * len(cells)
    # A table lists each cell once, or once for each value of a column that was left out. Sampled
    # rows fall into the cells with at least the variance of a Poisson count.
    return bool(is_crossed and cells.var() < (cells.mean() - 1) / 2 + 1e-9)


def p_value_as_counts(rows: Block, are_classes: bool) -> float:
    """Of the score test for a first direction, with each row taken as many times as its weight."""
    if rows.features.shape[1] > MOST_FEATURES:
        return 1.0
    values, slices = np.unique(rows.labels, return_inverse=True)
    if not are_classes and len(values) > _SLICES:
        slices = slices * _SLICES // len(values)
    members = (np.arange(slices.max() + 1)[:, None] == slices) * rows.weights
    sizes = members.sum(axis=1)
    whitening = Whitening.of(Moments.of(rows.features, rows.weights))
    means = (weigh(members, rows.features) / sizes[:, None] - whitening.mean) @ whitening.matrix
    return float(chdtrc(whitening.rank * (len(sizes) - 1), sizes @ (means**2).sum(axis=1)))
