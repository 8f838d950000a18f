"""Gauss-Newton steps for the directions and the curves together, on rows that the driver holds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import combinations_with_replacement
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from sdr_spark._statistics.curves.bumps import Bumps, bump_count, even_frame
from sdr_spark._statistics.curves.logistic import Curves, curvatures, fit_curves, invert
from sdr_spark._statistics.curves.sums import Fitted, Sums, outcomes
from sdr_spark._statistics.machines.problem import Problem, Rows
from sdr_spark._statistics.rows.blocks import Block, add
from sdr_spark._statistics.rows.matrices import Floats
from sdr_spark._statistics.rows.parallel import parallel_map

S = TypeVar("S")

_FRAMES = 6
_MOVED = 0.1  # deviations of the bulk, beyond which bumps are placed afresh
# Shares of V's mean eigenvalue. Steps on all rows must not leave a turn to the pilot.
_PILOT_DAMPING, _LEAST_DAMPING = 0.03, 1e-5


@dataclass(frozen=True)
class Model:
    directions: Floats  # (rank, k), whitened, and scaled to suit the bumps
    curves: Curves

    @property
    def span(self) -> Floats:
        """An orthonormal basis."""
        return np.linalg.qr(self.directions)[0]


@dataclass(frozen=True)
class Sample:
    """Rows in random order, which stand for the table."""

    problem: Problem
    rows: Sequence[Rows]
    prior: Floats  # (rank, rank): the penalty on a unit direction b is bᵀ prior b / 2
    extra: int = 0  # curves get the bumps of so many further directions

    @staticmethod
    def of(problem: Problem, block: Block, prior: Floats) -> Sample:
        own = problem.on(block)
        return Sample(own, list(parallel_map(own.reading.rows, block.pieces())), prior)

    @cached_property
    def outcomes(self) -> tuple[Floats, Floats]:
        """Weights and indicators."""
        parts = zip(*(outcomes(self.problem.reading, rows) for rows in self.rows), strict=True)
        weights, targets = map(np.hstack, parts)
        return weights, targets

    def working(self, directions: Floats) -> Floats:
        return (self.problem.lift[:, :-1] @ directions).T

    def project(self, directions: Floats) -> Floats:
        return np.hstack([rows.design.project(self.working(directions)) for rows in self.rows])

    def fitted(self, model: Model) -> list[Fitted]:
        reading, working = self.problem.reading, self.working(model.directions)

        def fit(rows: Rows) -> Fitted:
            fitted = Fitted.of(reading, rows, working, model.curves)
            fitted.losses  # noqa: B018 (while on a thread of its own)
            return fitted

        return list(parallel_map(fit, self.rows))

    def model(self, span: Floats, like: Model | None = None, num_rows: int = 0) -> Model:
        """Fit curves on `span`, with bumps for `num_rows` and a start `like` other curves."""
        directions = np.linalg.qr(span)[0]
        directions = directions @ even_frame(self.project(directions))
        coordinates, (weights, targets) = self.project(directions), self.outcomes
        count = bump_count(span.shape[1] + self.extra, num_rows or len(weights))
        bumps = Bumps.place(coordinates, count)
        start = None if like is None else np.hstack([f.logits for f in self.fitted(like)])
        tol = 1 + len(weights) / 2000
        return Model(
            directions, fit_curves(bumps, bumps.terms(coordinates), targets, weights, start, tol)
        )

    def penalty(self, model: Model) -> float:
        span = model.span
        return float(np.vdot(span, self.prior @ span) / 2 + model.curves.penalties.sum())

    def settle(self, model: Model) -> Model:
        """Polish with fresh curves, and again for as long as that moves the rows among the bumps.

        As a direction nears a long-tailed feature, its bulk shrinks below what the bumps resolve.
        """
        least = np.inf
        for _ in range(_FRAMES):
            start = self.model(model.directions, model)
            trial = self.polish(start, 20, 2e-5)
            if (loss := sum(part.losses.sum() for part in self.fitted(trial))) >= least:
                break
            model, least = trial, loss
            if self._moved(start, trial) < _MOVED:
                break
        return model

    def _moved(self, before: Model, after: Model) -> float:
        """How far the typical row has moved among the bumps, in deviations of the bulk."""
        moves = self.project(after.directions - before.directions)
        moves -= np.median(moves, axis=1, keepdims=True)
        return float(np.median(np.linalg.norm(moves, axis=0)))

    def polish(self, model: Model, max_steps: int, tol: float) -> Model:
        """Until a step gains less than `tol` a row."""
        fitted = self.fitted(model)
        objective, length = self._objective(model, fitted), 1.0
        for _ in range(max_steps):
            step = Step.at(self, model, fitted)
            for _ in range(4):
                trial = step.taken(length)
                fitted = self.fitted(trial)
                gain = objective - self._objective(trial, fitted)
                # V overstates the curvature where the curves are noisy. The gain shows how far.
                slope = step.slope * length
                length *= np.clip(slope / max(2 * (slope - gain + step.curve_gain), 1e-9), 0.25, 2)
                length = min(length, 3)
                if gain > 0:
                    break
            else:
                break
            model, objective = trial, objective - gain
            if gain < tol * self.problem.num_rows:
                break
        return model

    def _objective(self, model: Model, fitted: Sequence[Fitted]) -> float:
        return float(sum(part.losses.sum() for part in fitted)) + self.penalty(model)


@dataclass(frozen=True)
class Step:
    """A Gauss-Newton step, by sums that may come from more rows than the sample holds."""

    model: Model
    turn: Floats  # (rank, k), the change in the directions
    system: _System
    curve_step: Floats  # (R, size), towards the best curves for the present directions
    curve_turn: Floats  # (R, size), the curves' part in the turn
    slope: float  # the rate at which the turn gains
    curve_gain: float

    @staticmethod
    def at(sample: Sample, model: Model, fitted: Sequence[Fitted]) -> Step:
        sums = total_of(Fitted.sums, fitted)
        regression, floor = sums.regression(), curvature_floor(sample.problem, sums, 60)
        blocks = total_of(lambda part: part.curvature(regression, floor), fitted)
        return Step.by(sample, model, fitted, sums, blocks, damping=_PILOT_DAMPING)

    @staticmethod
    def by(
        sample: Sample,
        model: Model,
        fitted: Sequence[Fitted],
        sums: Sums,
        blocks: Floats,
        scale: float = 1,
        damping: float = _LEAST_DAMPING,
    ) -> Step:
        """`sums` and `blocks` are of `scale` times the sample's rows."""
        directions, curves, lift = model.directions, model.curves, sample.problem.lift[:, :-1]
        metric = np.linalg.inv(directions.T @ directions)
        score = sums.score(sums.regression()) @ lift - metric @ directions.T @ sample.prior
        system = _System.of(_whitened(blocks, lift) + np.kron(metric, sample.prior), model, damping)
        turn = system.solve(score[None])[0].T

        # The sample's curvature serves for the curves, with its own ridge to damp the step.
        hessians = total_of(lambda part: curvatures(part.terms, part.variances), fitted)
        inverses, working = invert(hessians, curves.ridges), sample.working(turn)

        def displaced(part: Fitted) -> Floats:
            moves = part.rows.design.project(working).astype(np.float32)
            return (np.einsum("ari,ai->ri", part.slopes, moves) * part.variances) @ part.terms.T

        gradient = sums.curve_scores - curves.ridges * curves.coefficients
        curve_step = np.einsum("rij,rj->ri", inverses, gradient) / scale
        curve_turn = -np.einsum("rij,rj->ri", inverses, total_of(displaced, fitted))
        gains = float(np.vdot(score.T, turn)), float(np.vdot(gradient, curve_step)) / 2
        return Step(model, turn, system, curve_step, curve_turn, *gains)

    def taken(self, length: float) -> Model:
        curves = self.model.curves
        change = min(2 * length, 1) * self.curve_step + length * self.curve_turn
        moved = replace(curves, coefficients=curves.coefficients + change)
        return Model(self.model.directions + length * self.turn, moved)


@dataclass(frozen=True)
class _System:
    """V, for turns out of the directions' span. Within it they would only reshape the curves."""

    factor: Any
    span: Floats

    @staticmethod
    def of(curvature: Floats, model: Model, damping: float) -> _System:
        span, (rank, k) = model.span, model.directions.shape
        blocks = curvature.reshape(k, rank, k, rank)
        blocks -= blocks @ span @ span.T
        blocks -= np.einsum("ia,kalj->kilj", span, np.einsum("ia,kilj->kalj", span, blocks))
        # Damping holds back the turns that V knows little of, which would overshoot and stall the
        # rest: those that move only rows where the curves are flat, such as a long tail's.
        sizes = np.einsum("aibi->ab", blocks) / rank
        metric = np.linalg.inv(model.directions.T @ model.directions)
        curvature += np.kron(sizes, span @ span.T) + np.kron(
            4 * metric + damping * sizes, np.eye(rank)
        )
        return _System(lu_factor(curvature, overwrite_a=True), span)

    def solve(self, scores: Floats) -> Floats:
        """From scores (count, k, rank) to turns of the same shape."""
        outside = scores - scores @ self.span @ self.span.T
        return lu_solve(self.factor, outside.reshape(len(scores), -1).T).T.reshape(scores.shape)


def rows_for(events: int, problem: Problem, sample: Block) -> int:
    """The rows that hold so many of the rarer side of the label's most even indicator."""
    targets, labels = problem.rule.targets, sample.labels[: 5 * events]
    shares = (
        np.bincount(problem.rule.groups(labels), minlength=len(targets)) @ targets / len(labels)
    )
    return int(events / max(np.minimum(shares, 1 - shares).max(), 1e-9))


def total_of(task: Callable[[Fitted], S], fitted: Sequence[Fitted]) -> S:
    return reduce(add, parallel_map(task, fitted))


def curvature_floor(problem: Problem, sums: Sums, rows_a_parameter: int) -> float:
    """The floor that leaves V about that many rows. Narrow rows cost too little to be thinned."""
    rows = max(rows_a_parameter * problem.num_parameters, 2**26 // problem.num_parameters**2)
    return float(np.trace(sums.information)) / rows if rows < problem.num_rows else 0


def _whitened(blocks: Floats, lift: Floats) -> Floats:
    k, rank = int(np.sqrt(2 * len(blocks))), lift.shape[1]
    whole, lift = np.empty((k, rank, k, rank)), lift.astype(blocks.dtype)
    for block, (a, b) in zip(blocks, combinations_with_replacement(range(k), 2), strict=True):
        whole[a, :, b] = whole[b, :, a] = lift.T @ block @ lift
    return whole.reshape(k * rank, -1)
