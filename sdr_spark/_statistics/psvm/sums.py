"""The smoothed sums U and V of equation (11), which every executor takes over its rows.

For one machine at θ, let x be a row of the design, y its side, w its weight (the paper's 1/n) and
g = 1 - y θᵀx its shortfall. With H the smooth step and h the bandwidth,

    U = Σ w x xᵀ H′(g/h)/h,        V = Σ w y x {H(g/h) + H′(g/h)/h}.

V travels as its part that U does not give,

    V - Uθ = Σ w y x {H(g/h) + (g/h) H′(g/h)}.

The braces then hold the slope of the paper's loss K_h, so V - Uθ is minus its gradient, and
H′(g/h)/h stands in for its curvature. Written with a slope and a curvature, the same sums serve all
`losses`. The default one has the slope H(g/h), so its U is the paper's and is the exact Hessian.

This form also lets U, which costs p² a row, come from a sample: that changes the steps, but not the
point where they end.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.psvm.losses import LossTerms
from sdr_spark._statistics.psvm.problem import Rows


class SmoothedSums(NamedTuple):
    """One machine's sums over some rows, in working coordinates."""

    u: Floats  # one triangle of it, or empty if it was not asked for
    v_less_u_theta: Floats
    loss: float  # its weighted sum, for the line search


class RowTerms(NamedTuple):
    """Each row's factors in those sums, all of shape (machines, n)."""

    curvatures: Floats  # w times the curvature
    slopes: Floats  # w y times the slope
    losses: Floats  # w times the loss

    @staticmethod
    def of(signs: Floats, weights: Floats, loss: LossTerms) -> RowTerms:
        """The arrays of `loss` are overwritten, as a pass spends much of its time here."""
        return RowTerms(
            np.multiply(loss.curvature, weights, out=loss.curvature),
            signs * loss.slope * weights,
            np.multiply(loss.value, weights, out=loss.value),
        )


def smoothed_sums(rows: Rows, terms: RowTerms, u: list[Floats]) -> tuple[SmoothedSums, ...]:
    """Return each machine's V - Uθ over one block, beside its U from `sum_u`."""
    v_less_u_theta = rows.design.weigh(terms.slopes)  # Σ slope · x
    return tuple(map(SmoothedSums, u, v_less_u_theta, terms.losses.sum(axis=1)))


def sum_u(rows: Rows, terms: RowTerms, floors: Floats, dtype: Any) -> list[Floats]:
    """Return U = Σ curvature · x xᵀ for each machine, from the rows that its floor leaves.

    A floor of 0 leaves all rows, a higher one an importance sample, and an infinite one none.
    """
    is_wanted = floors < np.inf
    if not is_wanted.any():
        return [np.zeros(0)] * len(floors)
    sampled = rows.thinned(terms.curvatures, np.where(is_wanted, floors, 0)[:, None])
    triangles = iter(rows.design.packed_grams(sampled[is_wanted], dtype))
    return [next(triangles) if wanted else np.zeros(0) for wanted in is_wanted]


def sum_u_of_squares(rows: Rows, class_weights: Floats) -> list[Floats]:
    """Return U under least squares, from the machines' weights (machines, slices) for each slice.

    A square's curvature is always 2, so each row is taken once for all machines.
    """
    weights, kinds = np.unique(class_weights, axis=1, return_inverse=True)
    members = kinds.ravel()[rows.slices] == np.arange(weights.shape[1])[:, None]
    return list(2 * weights @ np.array(rows.design.packed_grams(members * rows.shares, float)))
