"""SIR, SAVE, directional regression and principal Hessian directions.

Each is a candidate matrix of the whitened features z, whose leading eigenvectors are the
directions. Slice h has the share pₕ of the rows' weight, and z has the mean mₕ in it.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from sdr_spark._statistics.classical.method import SliceMoments, fit_moments
from sdr_spark._statistics.data.coordinates import Design
from sdr_spark._statistics.estimate import Estimate
from sdr_spark._statistics.interface.job import Job
from sdr_spark._statistics.numerics.matrices import Floats, Integers
from sdr_spark._statistics.rows.blocks import Block


def fit_sir(job: Job) -> Estimate:
    return fit_moments(job, _no_products, _covariance_of_means, _shift)


def fit_save(job: Job) -> Estimate:
    return fit_moments(job, _products_by_slice, _average_variance)


def fit_dr(job: Job) -> Estimate:
    return fit_moments(job, _products_by_slice, _directional)


def fit_phd(job: Job) -> Estimate:
    """Two classes' codes serve as numbers, since standardised they differ at most in sign."""
    values, weights = job.survey.label_values, job.survey.label_weights
    centre = float(np.average(values, weights=weights))
    reach = np.abs(values - centre).max() or 1  # so that no square overflows
    scale = reach * np.sqrt(np.average(((values - centre) / reach) ** 2, weights=weights))
    products = partial(_products_with_label, centre, scale)
    return fit_moments(job, products, _squared_hessian, partial(_curvature, centre, scale))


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
    """Σ pₕ (Aₕ - I)², for symmetric Aₕ."""
    width = matrices.shape[1]
    stacked = ((matrices - np.eye(width)) * np.sqrt(shares)[:, None, None]).reshape(-1, width)
    return stacked.T @ stacked


def _shift(scores: Floats, rows: Block, slices: Integers, training: slice) -> tuple[Floats, Floats]:
    """The last score, and its mean in the row's slice."""
    own, weights, count = slices[training], rows.weights[training], slices.max() + 1
    totals = np.bincount(own, weights, count)
    means = np.bincount(own, weights * scores[-1, training], count) / np.where(
        totals > 0, totals, 1
    )
    return scores[-1], means[slices]


def _curvature(
    centre: float, scale: float, scores: Floats, rows: Block, slices: Integers, training: slice
) -> tuple[Floats, Floats]:
    """The last score's square, and the label with the sign of the curvature.

    The label is taken less its parabolas in the earlier scores, which would drown a weak curvature.
    """
    labels, weights = (rows.labels - centre) / scale, rows.weights[training]
    squares = (scores - np.average(scores[:, training], axis=1, weights=weights)[:, None]) ** 2
    earlier = np.vstack([np.ones(len(rows)), scores[:-1], squares[:-1]]).T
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
