"""Columns that the others predict almost exactly: which to keep, and which go together."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce

import numpy as np
from scipy.sparse.csgraph import connected_components

from sdr_spark._statistics.data.moments import Moments, Whitening
from sdr_spark._statistics.numerics.matrices import Floats, Integers, as_dense, orthonormal
from sdr_spark._statistics.rows.blocks import Block, add, block_slices
from sdr_spark._statistics.rows.scan import Scan

_NEAR = 0.005  # the share of its variance that is a feature's own, below which it is a near copy
_ARITHMETIC = 1e-12  # of the columns' spread: what a regression on their covariance can resolve


def recover_columns(scan: Scan, whitening: Whitening, moments: Moments, rows: Floats) -> Whitening:
    """Take back the columns that were set aside, but differ from the others beyond rounding.

    A covariance holds half the digits of its columns, so a minute between two time stamps is lost
    in it. One more pass takes the moments afresh, with each such column replaced by its residual.
    """
    dropped = np.flatnonzero(whitening.dependent)
    if not len(dropped):
        return whitening
    change, covariance = np.eye(len(whitening.mean)), moments.scatter / moments.weight
    for j in dropped:
        earlier = whitening.matrix[:, whitening.kept < j]
        change[:, j] -= earlier @ (earlier.T @ covariance[:, j])
    terms = np.abs(change[:, dropped])
    spreads = ((rows - whitening.mean) @ change[:, dropped]).std(axis=0)
    varies = spreads > _ARITHMETIC * whitening.scale @ terms
    if varies.any():
        varies &= spreads > _last_digits(rows) @ terms
    if not varies.any():
        return whitening
    change[:, dropped[~varies]] = change[:, whitening.aside] = 0
    task = partial(_changed_moments, whitening, change)
    again = scan.add_up(task, name="moments of nearly equal columns", size=change.nbytes)
    return Whitening.of(again).after(whitening, change)


def near_copies(whitening: Whitening) -> list[Integers]:
    """The groups of features in which each is nearly a linear combination of the others."""
    inflation = (np.linalg.norm(whitening.matrix, axis=1) * whitening.scale) ** 2
    members = np.flatnonzero(inflation > 1 / _NEAR)
    own = whitening.residual_directions[members]
    count, labels = connected_components(np.abs(own @ own.T) > 0.5)
    groups = [members[labels == label] for label in range(count)]
    return [group if len(group) > 1 else _with_partners(whitening, group[0]) for group in groups]


def residual_spaces(whitening: Whitening, moments: Moments, spans: Sequence[slice]) -> list[Floats]:
    """For each column, an orthonormal basis of what no other column can stand in for, whitened.

    What a column shares exactly with earlier ones is theirs. It keeps the part of its span that is
    uncorrelated with that, as do states within their regions, whichever levels were set aside.
    """
    kept, factor = whitening.kept, whitening.standard_factor(moments)
    duals = whitening.matrix[kept] * whitening.scale[kept, None]
    blocks = [slice(*np.searchsorted(kept, [span.start, span.stop])) for span in spans]
    mixing = np.eye(whitening.rank)  # what each column keeps, in terms of the kept features
    for span, block in zip(spans, blocks, strict=True):
        if block.start < block.stop and whitening.dependent[span].any():
            whole = orthonormal(factor[:, span])
            # The whitening is triangular, so these coordinates are those that the column added.
            axes = np.linalg.svd(whole[block], full_matrices=False)[2]
            mixing[:, block] = duals @ whole @ axes.T
    own = np.linalg.solve(mixing, duals)
    return [np.linalg.qr(own[block].T)[0] for block in blocks]


def _with_partners(whitening: Whitening, feature: int) -> Integers:
    """A sum of many parts is a near copy of them all, though no part is one by itself."""
    own = whitening.residual_directions
    likeness = np.abs(own @ own[feature])
    return np.flatnonzero(likeness >= np.sort(likeness)[-2] / 2)


def _changed_moments(whitening: Whitening, change: Floats, rows: Block) -> Moments:
    return reduce(
        add,
        (
            Moments.of(
                (as_dense(rows.features[part]) - whitening.mean) @ change, rows.weights[part]
            )
            for part in block_slices(len(rows), 2500)
        ),
    )


def _last_digits(rows: Floats) -> Floats:
    """The worth of each column's last digit: decimal, or of a 32-bit or 64-bit float."""
    largest = np.abs(rows).max(axis=0)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        is_single = (rows == rows.astype(np.float32)).all(axis=0)
        worth = largest * np.where(is_single, 2.0**-23, 2.0**-51)
        units = 10 ** np.floor(np.log10(np.abs(rows) + (rows == 0)))
        mantissas, top = rows / units, np.where(rows == 0, 0, units).max(axis=0)
        for digits in range(14, -1, -1):
            scaled = mantissas * 10.0**digits
            fits = (np.abs(scaled - scaled.round()) <= 1e-15 * np.abs(scaled)).all(axis=0)
            # Whole numbers that all end in 000 are taken as exact.
            worth = np.where(fits, np.maximum(worth, np.minimum(top / 10.0**digits, 1)), worth)
    return worth
