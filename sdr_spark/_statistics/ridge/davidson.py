"""The eigenproblem by Davidson's method, which needs only products S V and no p × p matrix.

Keep an orthonormal basis V and its image S V. Within V the problem is small, and is solved for
every ridge at no further pass. Each round adds the preconditioned residuals of the best directions.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sdr_spark._statistics.data.moments import Moments
from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.numerics.matrices import (
    Floats,
    far_part,
    is_sparse,
    minus_row,
    scaled,
)
from sdr_spark._statistics.ridge.conditional import Conditioning
from sdr_spark._statistics.ridge.eigenproblem import Solved, Spectrum, indicators
from sdr_spark._statistics.ridge.eigenproblem import units as root_of_d
from sdr_spark._statistics.ridge.totals import Totals, covariance_weights
from sdr_spark._statistics.ridge.validation import Trained
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.rows.scan import Scan
from sdr_spark._statistics.validation.held_out import Fold, Members

_BASIS_NUMBERS = 2**25  # beyond this, and three blocks, the basis restarts from its best directions
_PASS_NUMBERS = 2**24  # that a pass sends to each task. Spark Connect takes messages of 128 MB

Multiply = Callable[[Floats], Floats]  # S V for the standardised features, in single precision


def by_moments(moments: Moments, scale: Floats) -> Multiply:
    inverse = 1 / root_of_d(scale, True)
    correlation = moments.scatter / moments.weight * inverse * inverse[:, None]
    return correlation.astype(np.float32).__matmul__


def by_passes(
    scan: Scan, rule: Rule, totals: Totals, scale: Floats, left_out: Members | None
) -> Multiply:
    """Of the rows that are not `left_out`, and that have these `totals`."""
    inverse = 1 / root_of_d(scale, True)
    totals = totals.exposed(rule)
    shift = far_part(mean := totals.mean, scale)
    rows = _Rows(rule, shift, inverse, ((mean - shift) * inverse).astype(np.float32), left_out)
    weight, most = totals.weights.sum(), max(_PASS_NUMBERS // len(scale), 1)

    def multiply(vectors: Floats) -> Floats:
        blocks = (vectors[:, i : i + most].copy() for i in range(0, vectors.shape[1], most))
        tasks = ((partial(rows.product, weight, block), block.nbytes) for block in blocks)
        name = "product with the covariance"
        images = [scan.add_up(task, name=name, size=size) for task, size in tasks]
        return np.hstack(images) if images else vectors

    return multiply


def conditioned(
    multiply: Multiply, rule: Rule, totals: Totals, scale: Floats, num_adjusters: int
) -> tuple[Multiply, Conditioning]:
    """Adjusters cost one more product."""
    leading = multiply(np.eye(len(scale), num_adjusters, dtype=np.float32))
    given = Conditioning.of(rule, totals, leading * scale[:, None] * scale[:num_adjusters])
    if not given.removed.size:
        return multiply, given
    removed = (given.removed / root_of_d(scale, True)).astype(np.float32)
    return lambda vectors: multiply(vectors) - removed.T @ (removed @ vectors), given


@dataclass(frozen=True)
class _Rows:
    rule: Rule
    shift: Floats  # of the columns that are far from zero, which would lose their digits
    inverse_scale: Floats
    mean: Floats  # what is left of it, standardised
    left_out: Members | None

    def product(self, weight: float, vectors: Floats, block: Block) -> Floats:
        """Xᵀ(X V). The scores are centred, so the rows need not be, and stay sparse."""
        rows = block.features
        rows = minus_row(rows, self.shift) if self.shift.any() or not is_sparse(rows) else rows
        rows = scaled(rows, self.inverse_scale, np.float32)
        shares = covariance_weights(self.rule, block) / weight
        if self.left_out is not None:
            shares[self.left_out(block)] = 0
        scores = rows @ vectors - self.mean @ vectors
        scores *= shares.astype(np.float32)[:, None]
        return rows.T @ scores


class Subspace:
    """In coordinates where D = I. `block` is the next set of vectors to multiply."""

    def __init__(self, rule: Rule, given: Conditioning, scale: Floats, units: Floats) -> None:
        self._rule, self._units = rule, units[:, None]
        self._given, self._totals = given, given.totals
        self._scale = (scale / units).astype(np.float32)[:, None]
        self._basis = self._images = self._block = np.zeros((len(scale), 0), np.float32)
        self._covariance = np.zeros((0, 0))

    def start(self, count: int, seed: int) -> None:
        """From the slices' means alone, as if the features were uncorrelated."""
        width = indicators(self._rule, self._totals.shares).shape[1]
        mixes = np.random.default_rng(seed % 2**64).normal(size=(width, count))
        for _ in range(2 * (count < self._rule.num_directions)):
            vectors = self._preconditioned(self._totals.times(self._rule, mixes) / self._units, 1)
            mixes = np.linalg.qr(self._totals.cross(self._rule, vectors / self._units))[0]
        self.offer(self._preconditioned(self._totals.times(self._rule, mixes) / self._units, 1))

    def offer(self, vectors: Floats) -> None:
        """What is new in these becomes the next block."""
        for _ in range(2):  # once more, for what rounding has left
            vectors = vectors / (np.linalg.norm(vectors, axis=0) + np.float32(1e-30))
            vectors -= self._basis @ (self._basis.T @ vectors)
            variances, axes = np.linalg.eigh((vectors.T @ vectors).astype(float))
            solid = variances > 1e-6
            vectors = vectors @ (axes[:, solid] / np.sqrt(variances[solid])).astype(np.float32)
        self._block = vectors

    @property
    def block(self) -> Floats:
        """For the standardised features."""
        return self._block * self._scale

    def extend(self, image: Floats) -> None:
        """By the block, whose product with the correlation matrix this is."""
        image = image * self._scale
        self._basis, self._images = (
            np.hstack([self._basis, self._block]),
            np.hstack([self._images, image]),
        )
        border, known = (self._basis.T @ image).astype(float), len(self._covariance)
        corner = (border[known:] + border[known:].T) / 2
        self._covariance = np.block(
            [[self._covariance, border[:known]], [border[:known].T, corner]]
        )

    def trained(self, fold: Fold) -> Trained:
        vectors = self._basis / self._units
        totals = Totals(self._totals.weights, self._totals.sums @ vectors)
        rows, given = fold.rows.features, self._given
        adjusted = given.adjusted(fold.rows, given.slopes @ vectors)
        return Trained.of(self._rule, fold, self._covariance, totals, rows @ vectors, adjusted)

    def spectrum(self) -> Spectrum:
        return Spectrum.of(
            self._covariance, self._totals.cross(self._rule, self._basis / self._units)
        )

    def improve(self, spectrum: Spectrum, ridge: float, count: int) -> None:
        """Offer the residuals of the best `count` directions."""
        values, along, _ = spectrum.solve(ridge, count)
        kept = (spectrum.axes @ along).astype(np.float32)
        vectors, images = self._basis @ kept, self._images @ kept
        wanted = self._totals.times(self._rule, spectrum.cross @ along) / self._units
        residuals = wanted.astype(np.float32) - (
            images + np.float32(ridge) * vectors
        ) * values.astype(np.float32)
        if self._basis.shape[1] >= 3 * count and self._basis.size > _BASIS_NUMBERS:
            kept = np.linalg.qr(kept)[0]
            self._basis, self._images = self._basis @ kept, self._images @ kept
            self._covariance = kept.T @ self._covariance @ kept
        self.offer(self._preconditioned(residuals, ridge))

    def restart(self, given: Conditioning, spectrum: Spectrum, ridge: float, count: int) -> None:
        """For other rows: from the best directions so far."""
        vectors = self._basis @ (spectrum.axes @ spectrum.solve(ridge, count).vectors).astype(
            np.float32
        )
        self._given, self._totals, self._covariance = given, given.totals, np.zeros((0, 0))
        self._basis = self._images = np.zeros((len(vectors), 0), np.float32)
        self.offer(vectors)

    def solve(self, spectrum: Spectrum, ridge: float, k: int) -> tuple[Solved, Floats]:
        """In the features' own units, with the covariance of the scores."""
        found = spectrum.solve(ridge, k)
        vectors = self._basis @ (spectrum.axes @ found.vectors).astype(np.float32) / self._units
        return found._replace(vectors=vectors), found.vectors.T * spectrum.variances @ found.vectors

    def _preconditioned(self, vectors: Floats, ridge: float) -> Floats:
        return (vectors / (self._scale**2 + np.float32(ridge))).astype(np.float32, copy=False)
