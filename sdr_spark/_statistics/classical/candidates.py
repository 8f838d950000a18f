"""SIR, SAVE, directional regression and principal Hessian directions.

Each is a candidate matrix of the whitened features z, whose leading eigenvectors are the
directions. Slice h has the share pₕ of the rows' weight, and z has the mean mₕ in it.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from sdr_spark._statistics.classical.method import solve_by_moments
from sdr_spark._statistics.classical.moments import SliceMoments
from sdr_spark._statistics.data.coordinates import Design
from sdr_spark._statistics.interface.job import Job
from sdr_spark._statistics.interface.solution import Solution
from sdr_spark._statistics.numerics.matrices import Floats, Integers
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.validation.scores import TrainTestSplit


def solve_sir(job: Job) -> Solution:
    return solve_by_moments(job, _no_products, _covariance_of_means, _shift)


def solve_save(job: Job) -> Solution:
    return solve_by_moments(job, _products_by_slice, _average_variance)


def solve_dr(job: Job) -> Solution:
    return solve_by_moments(job, _products_by_slice, _directional)


def solve_phd(job: Job) -> Solution:
    """Two classes' codes serve as numbers, since standardised they differ at most in sign."""
    values, weights = job.survey.label_values, job.survey.label_weights
    centre = float(np.average(values, weights=weights))
    reach = np.abs(values - centre).max() or 1  # so that no square overflows
    scale = reach * np.sqrt(np.average(((values - centre) / reach) ** 2, weights=weights))
    products = partial(_products_with_label, centre, scale)
    return solve_by_moments(job, products, _squared_hessian, partial(_curvature, centre, scale))


def _covariance_of_means(moments: SliceMoments) -> Floats:
    """SIR: Σ pₕ mₕmₕᵀ."""
    return (moments.means.T * moments.shares) @ moments.means


def _average_variance(moments: SliceMoments) -> Floats:
    """SAVE: Σ pₕ (I - Vₕ)², with the unbiased covariance Vₕ, which a slice of one row lacks."""
    means, counts = moments.means, moments.counts[:, None, None]
    scatters = moments.second_moments - means[:, :, None] * means[:, None]
    covariances = scatters * counts / np.maximum(counts - 1, 1)
    return _mean_square(covariances, moments.shares * (moments.counts > 1))


def _directional(moments: SliceMoments) -> Floats:
    """The mean of (2I - E[(z - z')(z - z')ᵀ | h, h'])² over pairs of slices, multiplied out."""
    between = _covariance_of_means(moments)
    within = _mean_square(moments.second_moments, moments.shares)
    return 2 * (within + between @ between + np.trace(between) * between)


def _squared_hessian(moments: SliceMoments) -> Floats:
    """pHd: the square of E[(y - ȳ) zzᵀ], which orders its eigenvalues by their absolute size."""
    products = moments.products[0] / moments.weights.sum()
    hessian = products[:-1, :-1] - products[-1, -1] * np.eye(len(products) - 1)
    return hessian @ hessian


def _mean_square(matrices: Floats, shares: Floats) -> Floats:
    """Return Σ pₕ (Aₕ - I)², for symmetric Aₕ."""
    width = matrices.shape[1]
    stacked = ((matrices - np.eye(width)) * np.sqrt(shares)[:, None, None]).reshape(-1, width)
    return stacked.T @ stacked


def _shift(scores: Floats, split: TrainTestSplit, slices: Integers) -> tuple[Floats, Floats]:
    """Return the last score, and its mean in each row's slice."""
    training, count = split.training, slices.max() + 1
    totals = np.bincount(slices[training], split.weights[training], count)
    sums = np.bincount(slices[training], (split.weights * scores[-1])[training], count)
    return scores[-1], (sums / np.where(totals > 0, totals, 1))[slices]


def _curvature(
    centre: float, scale: float, scores: Floats, split: TrainTestSplit, slices: Integers
) -> tuple[Floats, Floats]:
    """Return the last score's square, and the label with the sign of the curvature.

    The label is taken less its parabolas in the earlier scores, which would drown a weak curvature.
    """
    training = split.training
    labels, weights = (split.labels - centre) / scale, split.weights[training]
    squares = (scores - np.average(scores[:, training], axis=1, weights=weights)[:, None]) ** 2
    earlier = np.vstack([np.ones(len(labels)), scores[:-1], squares[:-1]]).T
    roots = np.sqrt(weights)
    slopes = np.linalg.lstsq(earlier[training] * roots[:, None], labels[training] * roots, None)[0]
    residuals = labels - earlier @ slopes
    return squares[-1], residuals * np.sign(weights @ (residuals * squares[-1])[training])


def _no_products(design: Design, rows: Block, slices: Integers, count: int) -> Floats:
    return np.zeros((0, design.rows.shape[1], design.rows.shape[1]))


def _products_by_slice(design: Design, rows: Block, slices: Integers, count: int) -> Floats:
    return np.array([design.gram(rows.weights * (slices == h)) for h in range(count)])


def _products_with_label(
    centre: float, scale: float, design: Design, rows: Block, slices: Integers, count: int
) -> Floats:
    signed = rows.weights * ((rows.labels - centre) / scale)
    return (design.gram(np.maximum(signed, 0)) - design.gram(np.maximum(-signed, 0)))[None]
