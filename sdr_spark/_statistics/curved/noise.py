"""The curved machines' signal: the outer product of their gradients, and its noise.

The candidate matrix is B Λ Bᵀ, with B orthonormal and Λ the mean of Σᵣ v ∇g ∇gᵀ. The noise of the
subspace is the sandwich V⁻¹ U over all rows. That of Λ, which rotates the directions within the
subspace, comes from its influence function on the pilot.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse

from sdr_spark._statistics.curved.objective import Fitted
from sdr_spark._statistics.curved.sample import Model, Sample, total_of
from sdr_spark._statistics.curves.logistic import curvatures, invert
from sdr_spark._statistics.curves.tails import long_tailed_frame
from sdr_spark._statistics.inference.candidate_noise import Coefficients, NoisyCandidate
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.psvm.replicates import deal_groups
from sdr_spark._statistics.rows.blocks import uniforms
from sdr_spark._statistics.validation.held_out import by_group


def curved_candidate(
    pilot: Sample, model: Model, information: Floats, errors: Floats, num_rows: int
) -> NoisyCandidate:
    """`information` is Λ and `errors` (G, k, rank) the noise, both for `model.directions`."""
    fitted, count = pilot.fitted(model), pilot.problem.num_rows
    # Along a long-tailed direction a curve is steep only because the bulk of the rows is narrow.
    scaled = model.span @ long_tailed_frame(pilot.project(model.span))
    frame = np.linalg.lstsq(scaled, model.directions, rcond=None)[0]
    values, axes = np.linalg.eigh(frame @ information @ frame.T)
    roots, axes = np.sqrt(np.maximum(values[::-1], 1e-30))[:, None], axes[:, ::-1]
    vectors, triangle = np.linalg.qr(scaled @ axes)
    # A gradient in the vectors is to_basis @ gradient, and a step is from_model @ step.
    to_basis = triangle @ axes.T @ frame
    from_model = np.linalg.inv(to_basis).T
    lengths = np.diag(triangle)
    stretch = np.tril(lengths[:, None] / lengths)

    replicated = partial(_replicated, pilot, len(errors), num_rows)
    weights, coordinates = pilot.outcomes[0], pilot.project(vectors)
    by_curves = replicated(_influences(model, fitted) - information[..., None] * weights)
    by_directions = np.einsum("abcj,gcj->gab", _sensitivity(pilot, model, fitted), errors)
    within = (
        axes.T
        @ frame
        @ (by_curves + by_directions)
        @ frame.T
        @ axes
        * (stretch + np.tril(stretch, -1).T)
    )
    noise = within / (2 * roots) @ vectors.T + roots * (from_model @ errors)
    products = (coordinates[:, None] * coordinates - np.eye(len(roots))[..., None]) * weights
    contributions = to_basis @ np.hstack([part.contributions for part in fitted])
    idle = np.linalg.solve(
        to_basis @ information @ to_basis.T + np.diag(roots[:, 0] ** 2) * 1e-9, contributions
    )
    events = (contributions**2).sum(axis=1) ** 2 / np.maximum(
        (contributions**4).sum(axis=1), 1e-300
    )
    psis = Coefficients.of(roots * vectors.T, noise)
    return NoisyCandidate(
        factor=psis.values,
        psis=psis,
        spread=roots * replicated(products) @ vectors.T,
        idle_noise=roots.T * replicated(idle),
        events=events * num_rows / count,
        # The prior keeps a rare level from being fitted perfectly.
        events_needed=1,
    )


def _replicated(pilot: Sample, replicates: int, num_rows: int, terms: Floats) -> Floats:
    """From each pilot row's part in a mean (..., n) to the noise of the table's (G, ...)."""
    count, flat = terms.shape[-1], terms.reshape(-1, terms.shape[-1]).T
    rows, shrink = np.arange(count), np.full(flat.shape[1], count / num_rows)
    signs, places = (
        np.sign(uniforms(rows, pilot.problem.reader.seed, "signs") - 0.5),
        rows % replicates,
    )
    if pilot.groups is not None:
        signs, places = deal_groups(pilot.groups, replicates)
        # More rows of the same groups lessen only the noise that is the rows' own.
        whole = np.array([(by_group(column, pilot.groups) ** 2).sum() for column in flat.T])
        shrink = 1 - (1 - shrink) * np.minimum((flat**2).sum(axis=0) / (whole + 1e-300), 1)
    sums = sparse.csr_array((signs, (places, rows)), (replicates, count)) @ flat
    return (sums * np.sqrt(shrink) / count).reshape(replicates, *terms.shape[:-1])


def _influences(model: Model, fitted: list[Fitted]) -> Floats:
    """(k, k, n): each row's part in Λ, by itself and by its influence on the curves."""
    curves = model.curves

    def derivative(part: Fitted) -> Floats:
        """Of Σ Λ in the curves' coefficients: (k, k, R, size)."""
        weighted = part.slopes * part.variances
        by_slope = curves.basis.weigh_slopes(weighted, part.terms)
        skewed = weighted * (1 - 2 * part.chances)
        by_weight = np.array([skewed * slope @ part.terms.T for slope in part.slopes])
        return (by_weight + by_slope + by_slope.swapaxes(0, 1)).astype(float)

    hessians = total_of(lambda part: curvatures(part.terms, part.variances), fitted)
    gains = np.einsum(
        "rij,abrj->abri", invert(hessians, curves.ridges), total_of(derivative, fitted)
    )
    gains = gains.astype(np.float32)
    return np.dstack(
        [
            part.informations
            + np.array([(row @ part.terms * part.residuals).sum(axis=1) for row in gains])
            for part in fitted
        ]
    )


def _sensitivity(pilot: Sample, model: Model, fitted: list[Fitted]) -> Floats:
    """(k, k, k, rank): Λ's derivative in the directions, which is zero if E[z | u] is linear."""
    regression = pilot.whitened(total_of(Fitted.sums, fitted).regression())
    basis = model.curves.basis
    sums = total_of(lambda part: basis.weigh_slopes(part.informations, part.terms), fitted)
    half = sums @ regression / pilot.problem.num_rows
    return -(half + half.swapaxes(0, 1))
