"""The treatment of long tails: measure coordinates by the bulk of the rows, and compress the rest.

A long-tailed feature owes its variance to a few rows. Standardised, it leaves all others in a
narrow band, where a basis that is spread over the whole range could not resolve them.
"""

from __future__ import annotations

import numpy as np

from sdr_spark._statistics.numerics.matrices import Floats

#: Coordinates are compressed beyond this many robust deviations, which few normal rows reach.
TAIL = 3.0
#: A direction is long-tailed if its deviation is this many robust ones. Normal rows stay below it.
LONG_TAILED = 1.5
ROWS = 3000  # enough to place a basis, and to find the bulk
_LEAST_VARIANCE = 1e-4  # of the bulk, which has none if most rows share one value


def robust_frame(coordinates: Floats, rounds: int = 8) -> Floats:
    """Return the k × k map that whitens the bulk of the rows.

    It inverts the scatter of a t distribution with 2 degrees of freedom, found by reweighting.
    """
    k = len(coordinates)
    sample = coordinates[:, :ROWS]
    centred = sample - np.median(sample, axis=1, keepdims=True)
    frame = np.eye(k)
    for _ in range(rounds):
        weights = 1 / (2 + ((frame.T @ centred) ** 2).sum(axis=0))
        variances, axes = np.linalg.eigh((centred * weights) @ centred.T / weights.sum())
        frame = axes / np.sqrt(np.maximum(variances, _LEAST_VARIANCE))
    normal_scatter = k / (k + 0.8)  # about what the loop finds for standard normal rows
    return frame * normal_scatter**0.5


def long_tailed_frame(coordinates: Floats) -> Floats:
    """Return the `robust_frame`, but with a length of 1 for each axis that has ordinary tails."""
    frame = robust_frame(coordinates)
    lengths = np.linalg.norm(frame, axis=0)
    return frame / lengths * np.maximum(lengths / LONG_TAILED, 1)


def compress(coordinates: Floats) -> Floats:
    """Return the coordinates nearly unchanged around zero, and logarithmic far from it."""
    return TAIL * np.arcsinh(coordinates / TAIL)


def compression(compressed: Floats) -> Floats:
    """Return one over the slope of `compress`, given its value."""
    return np.cosh(compressed / np.float32(TAIL))
