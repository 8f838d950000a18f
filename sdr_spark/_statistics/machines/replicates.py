"""A sketch of the sampling noise that costs O(R p) a row, so that it rides on any pass.

Every row gets a random sign and joins one of G groups. For a sum over rows of terms with mean
zero, the G signed group sums are uncorrelated, and their outer products add up to an unbiased
estimate of the sum's covariance. Any linear function of the sum can then be applied to each
replicate in turn, and no joint covariance matrix is ever formed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sdr_spark._statistics.rows.blocks import Floats, Integers, uniforms

REPLICATES = 512


class Replicates(NamedTuple):
    """The noise in one machine's sums."""

    pull: Floats  # (G, q), in minus the loss's gradient
    spread: Floats  # (G, q - 1), in Σ̂ψ
    share: Floats  # (G, 1), in the total weight
    powers: Floats  # (2,), the sums of the pulls' squares and fourth powers


def replicate(
    design: Floats, pulls: Floats, normals: Floats, shares: Floats, ids: Integers, seed: int
) -> list[Replicates]:
    """Sketch one block. `pulls` is (R, n), and `normals` holds each machine's ψ."""
    draws = uniforms(ids, seed, "signs")
    signs = np.sign(draws - 0.5)
    terms = np.vstack([pulls, normals @ design[:-1] * shares, shares]) * signs
    # Neighbouring rows join different groups, so a run of unusual rows is spread over many.
    # Each block starts at a random group, so short blocks do not crowd the first ones.
    start = int(draws[0] * 2**30) % REPLICATES
    sums = _by_group(terms, start).transpose(0, 2, 1) @ _by_group(design, start)
    count = len(normals)
    signed_share = -sums[:, -1, -1:]
    squares = pulls**2
    powers = np.column_stack([squares.sum(axis=1), np.einsum("ri,ri->r", squares, squares)])
    return [
        Replicates(
            sums[:, r], sums[:, count + r, :-1] - signed_share * normal, signed_share, powers[r]
        )
        for r, normal in enumerate(normals)
    ]


def _by_group(columns: Floats, start: int) -> Floats:
    """From (width, n) to (G, rows in a group, width), padded with zeros."""
    width, count = columns.shape
    padded = np.zeros((-(-(start + count) // REPLICATES) * REPLICATES, width))
    padded[start : start + count] = columns.T
    return padded.reshape(-1, REPLICATES, width).transpose(1, 0, 2)
