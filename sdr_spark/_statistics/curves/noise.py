"""The curved machines' signal: the outer product of their gradients, and its noise.

The candidate matrix is B Λ Bᵀ, with B orthonormal and Λ the mean of Σᵣ w ∇g ∇gᵀ. The noise of the
subspace is the sandwich V⁻¹ U over all rows. That of Λ, which turns the directions within the
subspace, comes from its influence function on the pilot.
"""

from __future__ import annotations

import numpy as np

from sdr_spark._statistics.curves.bumps import even_frame
from sdr_spark._statistics.curves.logistic import curvatures, invert
from sdr_spark._statistics.curves.sample import Model, Sample, total_of
from sdr_spark._statistics.curves.sums import Fitted
from sdr_spark._statistics.inference.signal import Normals, Signal
from sdr_spark._statistics.rows.blocks import uniforms
from sdr_spark._statistics.rows.matrices import Floats

_NARROW = 1.5  # a direction's deviation over that of its bulk, beyond which it is long-tailed


def curved_signal(
    pilot: Sample, model: Model, information: Floats, turns: Floats, num_rows: int
) -> Signal:
    """`information` is Λ and `turns` (G, k, rank) the noise, both for `model.directions`."""
    fitted, count = pilot.fitted(model), pilot.problem.num_rows
    even = _bulk_directions(pilot, model)
    frame = np.linalg.lstsq(even, model.directions, rcond=None)[0]
    values, axes = np.linalg.eigh(frame @ information @ frame.T)
    roots, axes = np.sqrt(np.maximum(values[::-1], 1e-30))[:, None], axes[:, ::-1]
    basis, triangle = np.linalg.qr(even @ axes)
    # A gradient in the basis is to_basis @ gradient, and a turn is from_model @ turn.
    to_basis = triangle @ axes.T @ frame
    from_model = np.linalg.inv(to_basis).T
    lengths = np.diag(triangle)
    stretch = np.tril(lengths[:, None] / lengths)

    signs = np.sign(uniforms(np.arange(count), pilot.problem.reading.seed, "signs") - 0.5)

    def replicated(terms: Floats) -> Floats:
        """From each pilot row's part in a mean (..., n) to the noise of the table's (G, ...)."""
        padded = np.pad(terms * signs, [(0, 0)] * (terms.ndim - 1) + [(0, -count % len(turns))])
        sums = padded.reshape(*terms.shape[:-1], -1, len(turns)).sum(axis=-2)
        return np.moveaxis(sums, -1, 0) / np.sqrt(count * num_rows)

    weights, coordinates = pilot.outcomes[0], pilot.project(basis)
    by_curves = replicated(_influences(model, fitted) - information[..., None] * weights)
    by_turns = np.einsum("abcj,gcj->gab", _bending(pilot, model, fitted), turns)
    within = (
        axes.T
        @ frame
        @ (by_curves + by_turns)
        @ frame.T
        @ axes
        * (stretch + np.tril(stretch, -1).T)
    )
    noise = within / (2 * roots) @ basis.T + roots * (from_model @ turns)
    products = (coordinates[:, None] * coordinates - np.eye(len(roots))[..., None]) * weights
    pulls = to_basis @ np.hstack([part.pulls for part in fitted])
    idle = np.linalg.solve(
        to_basis @ information @ to_basis.T + np.diag(roots[:, 0] ** 2) * 1e-9, pulls
    )
    events = (pulls**2).sum(axis=1) ** 2 / np.maximum((pulls**4).sum(axis=1), 1e-300)
    normals = Normals.of(roots * basis.T, noise)
    return Signal(
        factor=normals.values,
        normals=normals,
        spread=roots * replicated(products) @ basis.T,
        idle_noise=roots.T * replicated(idle),
        events=events * num_rows / count,
        # The prior keeps a rare level from being fitted perfectly.
        events_needed=1,
    )


def _bulk_directions(pilot: Sample, model: Model) -> Floats:
    """Orthonormal directions, but longer where a few rows hold most of the variance.

    A curve is steep along such a direction only because the bulk of the rows is narrow there.
    """
    frame = even_frame(pilot.project(model.span))
    lengths = np.linalg.norm(frame, axis=0)
    return model.span @ (frame / lengths * np.maximum(lengths / _NARROW, 1))


def _influences(model: Model, fitted: list[Fitted]) -> Floats:
    """(k, k, n): each row's part in Λ, by itself and by its pull on the curves."""
    curves = model.curves

    def derivative(part: Fitted) -> Floats:
        """Of Σ Λ in the curves' coefficients: (k, k, R, size)."""
        weighted = part.slopes * part.variances
        by_slope = curves.bumps.weigh_slopes(weighted, part.terms)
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


def _bending(pilot: Sample, model: Model, fitted: list[Fitted]) -> Floats:
    """(k, k, k, rank): Λ's derivative in a turn. Where E[z | u] is curved, a turn bends u."""
    regression = pilot.whitened(total_of(Fitted.sums, fitted).regression())
    bumps = model.curves.bumps
    sums = total_of(lambda part: bumps.weigh_slopes(part.informations, part.terms), fitted)
    half = sums @ regression / pilot.problem.num_rows
    return -(half + half.swapaxes(0, 1))
