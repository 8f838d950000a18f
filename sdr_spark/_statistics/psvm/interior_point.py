"""Exact linear support vector machines in O(n q²) a step, many at once.

Each of B problems minimises  ½ ψᵀPψ + Σᵢ wᵢ max(0, 1 - aᵢᵀθ)  over θ = (ψ, t), where aᵢ is a
row's column of the design times its sign. With excess ξ ≥ 0, slack s = aᵀθ - 1 + ξ ≥ 0 and
multipliers u + v = 1, the optimum has

    (Pψ, 0) = Σᵢ wᵢ uᵢ aᵢ,    uᵢ sᵢ = 0,    vᵢ ξᵢ = 0.

Mehrotra's predictor-corrector method follows u s = v ξ = μ down to zero. The barrier is
weighted like the loss, so a row of weight zero is inert and problems can be padded to one size.
A light row's μ is lifted, because a barrier too weak to steer the step would still cut it short.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdr_spark._statistics.numerics.matrices import Floats

_MAX_STEPS = 100  # only a safeguard: a problem that is still open then is counted as unsolved
_ZERO = 1e-6  # a ψ that moves the margins by less than this is ψ = 0
_TO_BOUNDARY = 0.99  # the share of the way that a step may go, so that it stays in the interior
_LEAST_GAP_RATIO = 1e-2  # in Mehrotra's rule, so that every step keeps some centring


class Machines(NamedTuple):
    """The solutions of B problems."""

    thetas: Floats  # (B, q)
    lower_bounds: Floats  # (B,), dual objectives: no θ does better
    num_unsolved: int


def solve_machines(
    signed_design: Floats, weights: Floats, penalties: Floats, *, tol: float, certify: bool = False
) -> Machines:
    """Solve each problem to a relative duality gap of `tol`. It needs weight on both sides.

    The shapes are (B, q, n), (B, n) and (B, q - 1, q - 1). Without `certify` the lower bounds are
    left at zero.
    """
    count, q, _ = signed_design.shape
    totals = weights.sum(axis=1)
    padded = np.zeros((count, q, q))  # the intercept has no penalty
    padded[:, :-1, :-1] = penalties / totals[:, None, None]
    state = _State.start(signed_design, weights / totals[:, None], padded)
    thetas, bounds = np.zeros((count, q)), np.zeros(count)
    active = np.arange(count)
    for _ in range(_MAX_STEPS):
        is_unsolved = state.advance() > tol
        thetas[active] = state.theta
        if certify:  # at every step, because on ties the last steps spoil the multipliers
            bounds[active] = np.maximum(bounds[active], totals[active] * state.dual_objective())
        active = active[is_unsolved]
        if not len(active):
            break
        if not is_unsolved.all():
            state = state.select(is_unsolved)
    return Machines(_snap_to_zero(thetas, signed_design, weights), bounds, len(active))


@dataclass
class _State:
    """The problems and their present iterates, in the symbols above. Rows' values are (B, n)."""

    a: Floats  # (B, q, n)
    w: Floats  # adding up to 1
    barrier_scale: Floats  # a row's μ over the common one: above 1 for a light row
    penalty: Floats  # (B, q, q)
    theta: Floats  # (B, q)
    slack: Floats
    excess: Floats
    u: Floats
    v: Floats

    @staticmethod
    def start(a: Floats, w: Floats, penalty: Floats) -> _State:
        """Return a feasible interior point at θ = 0."""
        mean_weight = 1 / np.count_nonzero(w, axis=1)[:, None]
        barrier_scale = np.maximum(mean_weight / np.where(w > 1e-100, w, 1), 1)
        return _State(
            a,
            w,
            barrier_scale,
            penalty,
            theta=np.zeros(a.shape[:2]),
            slack=barrier_scale.copy(),
            excess=barrier_scale + 1,
            u=np.full(w.shape, 0.5),
            v=np.full(w.shape, 0.5),
        )

    def select(self, problems: NDArray[np.bool_]) -> _State:
        return _State(*(getattr(self, field.name)[problems] for field in fields(self)))

    def advance(self) -> Floats:
        """Take one step, and return the duality gap that is left, relative to the objective."""
        a, w, u, v = self.a, self.w, self.u, self.v
        slack, excess = self.slack, self.excess

        # Eliminating each row's unknowns leaves q normal equations for θ.
        slack_ratio, excess_ratio = slack / u, excess / v
        curvatures = 1 / (slack_ratio + excess_ratio)
        scaled = a * np.sqrt(w * curvatures)[:, None, :]
        system = self.penalty + scaled @ scaled.transpose(0, 2, 1)
        # Near the optimum a few rows outweigh the penalty by more than a float can tell.
        system += 1e-15 * system * np.eye(system.shape[1])
        penalty_gradient = _apply(self.penalty, self.theta)

        def newton_step(for_slack: Floats, for_excess: Floats) -> tuple[Floats, ...]:
            """Return the changes in θ, u, s and ξ, given those in s and ξ if u were held fixed."""
            d_u_at_theta = curvatures * (for_slack - for_excess)  # if θ were held fixed
            right_side = _apply(a, w * (u + d_u_at_theta)) - penalty_gradient
            d_theta = np.linalg.solve(system, right_side[..., None])[..., 0]
            d_u = d_u_at_theta - curvatures * (d_theta[:, None, :] @ a)[:, 0]
            return d_theta, d_u, for_slack - slack_ratio * d_u, for_excess + excess_ratio * d_u

        def fastest_fall(d_u: Floats, d_slack: Floats, d_excess: Floats) -> Floats:
            """Return one over the longest step that keeps u, v, s and ξ positive."""
            rates = [
                (d_u / u).min(axis=1),
                -(d_u / v).max(axis=1),
                (d_slack / slack).min(axis=1),
                (d_excess / excess).min(axis=1),
            ]
            return -np.minimum.reduce(rates)[:, None]

        # The predictor aims at μ = 0. The further it gets, the lower is the μ to aim at.
        gap = _dot(w, u * slack + v * excess)[:, None]
        _, d_u, d_slack, d_excess = newton_step(-slack, -excess)
        length = 1 / np.maximum(fastest_fall(d_u, d_slack, d_excess), 1)
        slack_product, excess_product = d_u * d_slack, d_u * d_excess
        second_order = _dot(w, slack_product - excess_product)[:, None]
        predicted_gap = (1 - length) * gap + length**2 * second_order
        centring = np.clip(predicted_gap / gap, _LEAST_GAP_RATIO, 1) ** 3
        mu = centring * gap / (2 * _dot(w, self.barrier_scale)[:, None]) * self.barrier_scale

        # The corrector aims at that μ, and allows for the predictor's terms of second order.
        d_theta, d_u, d_slack, d_excess = newton_step(
            (mu - slack_product) / u - slack, (mu + excess_product) / v - excess
        )
        length = 1 / np.maximum(fastest_fall(d_u, d_slack, d_excess) / _TO_BOUNDARY, 1)
        self.theta += length * d_theta
        d_u *= length
        u += d_u
        v -= d_u
        slack += length * d_slack
        excess += length * d_excess
        objective = _dot(w, excess) + _dot(_apply(self.penalty, self.theta), self.theta) / 2
        return _dot(w, u * slack + v * excess) / objective

    def dual_objective(self) -> Floats:
        """Return a lower bound on each minimum, from the dual variables α = w u."""
        alphas = self.w * self.u
        is_positive = self.a[:, -1] < 0  # the design's last entry is -1
        # The bound needs Σ α y = 0, so scale down the side whose α's add up to more.
        of_positive = _dot(alphas, is_positive)[:, None]
        of_negative = _dot(alphas, ~is_positive)[:, None]
        of_same_side = np.where(is_positive, of_positive, of_negative)
        alphas *= np.minimum(of_positive, of_negative) / of_same_side
        weighted_sum = _apply(self.a[:, :-1], alphas)
        psi = np.linalg.solve(self.penalty[:, :-1, :-1], weighted_sum[..., None])[..., 0]
        return alphas.sum(axis=1) - _dot(weighted_sum, psi) / 2


def flat_intercept(balance: Floats) -> Floats:
    """Return the best t for ψ = 0, from Σ w y. It puts the heavier side on its margin."""
    return -np.sign(balance)


def _snap_to_zero(thetas: Floats, a: Floats, weights: Floats) -> Floats:
    """Make a negligible ψ exactly zero, which an interior point never reaches."""
    is_zero = np.linalg.norm(thetas[:, :-1], axis=1) < _ZERO
    thetas[is_zero] = 0
    thetas[is_zero, -1] = flat_intercept(-_dot(weights, a[:, -1]))[is_zero]
    return thetas


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def _dot(left: Floats, right: Floats | NDArray[np.bool_]) -> Floats:
    return np.einsum("bi,bi->b", left, right)
