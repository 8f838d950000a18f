"""Lloyd's algorithm, for placing radial functions."""

from __future__ import annotations

import numpy as np

from sdr_spark._statistics.numerics.matrices import Floats, Integers


def kmeans(points: Floats, centres: Floats, rounds: int) -> tuple[Floats, Integers]:
    """The centres that keep any of the points (n, d), and how many each has."""
    sizes = np.ones(len(centres), np.int64)
    for _ in range(rounds if len(centres) else 0):
        nearest = (points @ (2 * centres.T) - (centres**2).sum(axis=1)).argmax(axis=1)
        sizes = np.bincount(nearest, minlength=len(centres))
        sums = np.column_stack([np.bincount(nearest, x, len(centres)) for x in points.T])
        centres, sizes = sums[sizes > 0] / sizes[sizes > 0, None], sizes[sizes > 0]
    return centres, sizes
