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

_MAX_STEPS = 100
_ZERO = 1e-6  # a ψ that moves the margins by less than this is ψ = 0


class Machines(NamedTuple):
    thetas: Floats  # (B, q)
    lower_bounds: Floats  # (B,), dual objectives: no θ does better
    num_unsolved: int


def solve_machines(
    signed_design: Floats, weights: Floats, penalties: Floats, *, tol: float, certify: bool = False
) -> Machines:
    """Shapes (B, q, n), (B, n) and (B, q - 1, q - 1). Each problem needs weight on both sides.

    Without `certify` the lower bounds are left at zero.
    """
    count, q, _ = signed_design.shape
    totals = weights.sum(axis=1)
    padded = np.zeros((count, q, q))
    padded[:, :-1, :-1] = penalties / totals[:, None, None]
    state = _State.start(signed_design, weights / totals[:, None], padded)
    thetas, bounds = np.zeros((count, q)), np.zeros(count)
    active = np.arange(count)
    for _ in range(_MAX_STEPS):
        going = state.advance() > tol
        thetas[active] = state.theta
        if certify:  # at every step, because on ties the last steps spoil the multipliers
            bounds[active] = np.maximum(bounds[active], totals[active] * state.dual_objective())
        active = active[going]
        if not len(active):
            break
        if not going.all():
            state = state.select(going)
    return Machines(_snap_to_zero(thetas, signed_design, weights), bounds, len(active))


@dataclass
class _State:
    a: Floats
    w: Floats
    lift: Floats
    penalty: Floats
    theta: Floats
    slack: Floats
    excess: Floats
    u: Floats
    v: Floats

    @staticmethod
    def start(a: Floats, w: Floats, penalty: Floats) -> _State:
        usual = 1 / np.count_nonzero(w, axis=1)[:, None]
        lift = np.maximum(usual / np.where(w > 1e-100, w, 1), 1)
        u, v = np.full((2, *w.shape), 0.5)
        return _State(a, w, lift, penalty, np.zeros(a.shape[:2]), lift.copy(), lift + 1, u, v)

    def select(self, problems: NDArray[np.bool_]) -> _State:
        return _State(*(getattr(self, field.name)[problems] for field in fields(self)))

    def advance(self) -> Floats:
        """Take one step, and return the duality gap that is left, relative to the objective."""
        a, w, u, v, slack, excess = self.a, self.w, self.u, self.v, self.slack, self.excess
        slack_ratio, excess_ratio = slack / u, excess / v
        stiffness = 1 / (slack_ratio + excess_ratio)
        scaled = a * np.sqrt(w * stiffness)[:, None, :]
        system = self.penalty + scaled @ scaled.transpose(0, 2, 1)
        # Near the optimum a few rows outweigh the penalty by more than a float can tell.
        system += 1e-15 * system * np.eye(system.shape[1])
        restoring = _apply(self.penalty, self.theta)

        def direction(for_slack: Floats, for_excess: Floats) -> tuple[Floats, ...]:
            """The Newton step, where the slack and the excess would change so if u held."""
            push = stiffness * (for_slack - for_excess)
            force = _apply(a, w * (u + push)) - restoring
            d_theta = np.linalg.solve(system, force[..., None])[..., 0]
            d_u = push - stiffness * (d_theta[:, None, :] @ a)[:, 0]
            return d_theta, d_u, for_slack - slack_ratio * d_u, for_excess + excess_ratio * d_u

        def reach(d_u: Floats, d_slack: Floats, d_excess: Floats) -> Floats:
            """One over the longest step that keeps all four positive."""
            rates = (d_u / u).min(1), -(d_u / v).max(1), (d_slack / slack).min(1)
            return -np.minimum.reduce([*rates, (d_excess / excess).min(1)])[:, None]

        gap = _dot(w, u * slack + v * excess)[:, None]
        _, d_u, d_slack, d_excess = direction(-slack, -excess)
        length = 1 / np.maximum(reach(d_u, d_slack, d_excess), 1)
        bend_slack, bend_excess = d_u * d_slack, d_u * d_excess
        predicted = (1 - length) * gap + length**2 * _dot(w, bend_slack - bend_excess)[:, None]
        centring = np.clip(predicted / gap, 1e-2, 1) ** 3
        target = centring * gap / (2 * _dot(w, self.lift)[:, None]) * self.lift
        d_theta, d_u, d_slack, d_excess = direction(
            (target - bend_slack) / u - slack, (target + bend_excess) / v - excess
        )
        length = 1 / np.maximum(reach(d_u, d_slack, d_excess) / 0.99, 1)
        self.theta += length * d_theta
        d_u *= length
        u += d_u
        v -= d_u
        slack += length * d_slack
        excess += length * d_excess
        objective = _dot(w, excess) + _dot(_apply(self.penalty, self.theta), self.theta) / 2
        return _dot(w, u * slack + v * excess) / objective

    def dual_objective(self) -> Floats:
        # The bound needs equal pull from both sides, so scale down the one that has more.
        alphas, positive = self.w * self.u, self.a[:, -1] < 0
        up, down = _dot(alphas, positive)[:, None], _dot(alphas, ~positive)[:, None]
        alphas *= np.minimum(up, down) / np.where(positive, up, down)
        pull = _apply(self.a[:, :-1], alphas)
        normal = np.linalg.solve(self.penalty[:, :-1, :-1], pull[..., None])[..., 0]
        return alphas.sum(axis=1) - _dot(pull, normal) / 2


def flat_intercept(balance: Floats) -> Floats:
    """The best t for ψ = 0 puts the heavier side on its margin. `balance` is Σ w y."""
    return -np.sign(balance)


def _snap_to_zero(thetas: Floats, a: Floats, weights: Floats) -> Floats:
    zero = np.linalg.norm(thetas[:, :-1], axis=1) < _ZERO
    thetas[zero] = 0
    thetas[zero, -1] = flat_intercept(-_dot(weights, a[:, -1]))[zero]
    return thetas


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def _dot(left: Floats, right: Floats | NDArray[np.bool_]) -> Floats:
    return np.einsum("bi,bi->b", left, right)
