"""Lloyd's algorithm, for placing radial functions."""

from __future__ import annotations

import numpy as np

from sdr_spark._statistics.numerics.matrices import Floats, Integers


def kmeans(points: Floats, centres: Floats, rounds: int) -> tuple[Floats, Integers]:
    """Move the centres to the means of their nearest points (n, d), `rounds` times.

    Returns the centres that still have any points, and how many each has.
    """
    sizes = np.ones(len(centres), np.int64)
    if not len(centres):
        return centres, sizes
    for _ in range(rounds):
        nearest = (points @ (2 * centres.T) - (centres**2).sum(axis=1)).argmax(axis=1)
        sizes = np.bincount(nearest, minlength=len(centres))
        sums = np.column_stack([np.bincount(nearest, x, len(centres)) for x in points.T])
        has_points = sizes > 0
        sizes = sizes[has_points]
        centres = sums[has_points] / sizes[:, None]
    return centres, sizes
