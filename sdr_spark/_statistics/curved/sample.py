"""Curved machines on rows that the driver holds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import TypeVar

import numpy as np

from sdr_spark._statistics.curved.objective import Fitted, outcomes
from sdr_spark._statistics.curves.basis import RadialBasis, basis_size
from sdr_spark._statistics.curves.logistic import Curves, fit_curves
from sdr_spark._statistics.curves.tails import robust_frame
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.numerics.parallel import parallel_map
from sdr_spark._statistics.psvm.problem import Problem, Rows
from sdr_spark._statistics.rows.blocks import Block, add

S = TypeVar("S")


@dataclass(frozen=True)
class Model:
    directions: Floats  # (rank, k), whitened, and scaled to suit the basis
    curves: Curves

    @property
    def span(self) -> Floats:
        """An orthonormal basis."""
        return np.linalg.qr(self.directions)[0]

    @property
    def metric(self) -> Floats:
        """(k, k): measures a step as if the directions were orthonormal."""
        return np.linalg.inv(self.directions.T @ self.directions)

    def moved(self, direction_step: Floats, curve_step: Floats) -> Model:
        """By steps of shapes (k, rank) and (R, size)."""
        curves = replace(self.curves, coefficients=self.curves.coefficients + curve_step)
        return Model(self.directions + direction_step.T, curves)


@dataclass(frozen=True)
class Sample:
    """Rows in random order, which stand for the table."""

    problem: Problem
    rows: Sequence[Rows]
    prior: Floats  # (rank, rank): the penalty on a unit direction b is bᵀ prior b / 2
    is_fine: bool = False  # whether curves get the basis of one more direction

    @staticmethod
    def of(problem: Problem, block: Block, prior: Floats) -> Sample:
        own = problem.on(block)
        return Sample(own, list(parallel_map(own.reader.rows, block.pieces())), prior)

    @cached_property
    def outcomes(self) -> tuple[Floats, Floats]:
        """Weights and indicators."""
        parts = zip(*(outcomes(self.problem.reader, rows) for rows in self.rows), strict=True)
        weights, targets = map(np.hstack, parts)
        return weights, targets

    @cached_property
    def groups(self) -> Floats | None:
        codes = [rows.groups for rows in self.rows if rows.groups is not None]
        return np.concatenate(codes) if codes else None

    def working(self, directions: Floats) -> Floats:
        return (self.problem.lift[:, :-1] @ directions).T

    def whitened(self, scores: Floats) -> Floats:
        """From working coordinates."""
        return scores @ self.problem.lift[:, :-1]

    def project(self, directions: Floats) -> Floats:
        return np.hstack([rows.design.project(self.working(directions)) for rows in self.rows])

    def fitted(self, model: Model) -> list[Fitted]:
        reader, working = self.problem.reader, self.working(model.directions)

        def fit(rows: Rows) -> Fitted:
            fitted = Fitted.of(reader, rows, working, model.curves)
            fitted.losses  # noqa: B018 (while on a thread of its own)
            return fitted

        return list(parallel_map(fit, self.rows))

    def logits(self, model: Model) -> Floats:
        return np.hstack([part.logits for part in self.fitted(model)])

    def information(self, model: Model) -> Floats:
        return total_of(lambda part: part.informations.sum(axis=2, dtype=float), self.fitted(model))

    def model(self, span: Floats, like: Model | None = None, num_rows: int = 0) -> Model:
        """Fit curves on `span`, with a basis for `num_rows` and a start `like` other curves."""
        directions = np.linalg.qr(span)[0]
        directions = directions @ robust_frame(self.project(directions))
        coordinates, (weights, targets) = self.project(directions), self.outcomes
        count = basis_size(span.shape[1] + self.is_fine, num_rows or len(weights))
        basis = RadialBasis.place(coordinates, count)
        start = None if like is None else self.logits(like)
        tol = 1 + len(weights) / 2000
        return Model(
            directions, fit_curves(basis, basis.terms(coordinates), targets, weights, start, tol)
        )

    def penalty(self, model: Model) -> float:
        span = model.span
        return float(np.vdot(span, self.prior @ span) / 2 + model.curves.penalties.sum())

    def prior_score(self, model: Model) -> Floats:
        """(k, rank): minus the penalty's gradient in the directions."""
        score, span = -model.metric @ model.directions.T @ self.prior, model.span
        return score - score @ span @ span.T


def rows_for(events: int, problem: Problem, sample: Block) -> int:
    """The rows that hold so many of the rarer side of the label's most even indicator."""
    rule, labels = problem.rule, sample.labels[: 5 * events]
    counts = np.bincount(rule.slices(labels), minlength=rule.num_slices) / len(labels)
    sides = rule.outcomes if labels.ndim > 1 else 2 * rule.targets.T - 1
    return int(events / max(np.minimum((sides > 0) @ counts, (sides < 0) @ counts).max(), 1e-9))


def total_of(task: Callable[[Fitted], S], fitted: Sequence[Fitted]) -> S:
    return reduce(add, parallel_map(task, fitted))
