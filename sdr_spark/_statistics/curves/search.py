"""The search for curved directions, one more at a time, each judged on rows that it has not seen.

The problem is not convex. So several starts race on a few rows, and the best go on with more.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter

import numpy as np

from sdr_spark._statistics.curves import leads
from sdr_spark._statistics.curves.logistic import flat_logits, log_losses, probabilities
from sdr_spark._statistics.curves.polish import Effort, settle
from sdr_spark._statistics.curves.sample import Model, Sample, rows_for
from sdr_spark._statistics.machines.problem import Problem
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.rows.matrices import Floats, as_dense
from sdr_spark._statistics.rows.parallel import parallel_map

_FINALISTS = 4
SLIGHT = 0.003  # of the best model's gain
_CLOSE = 0.9  # of the best model's gain
_STEEPNESS = 0.01  # the share of its gain that a model forfeits for e times the squared slopes
SAME = 0.3  # the distance within which two models are at the same optimum
_SPRINT, _GLANCE, _FINISH = Effort(1, 12, 5e-4), Effort(1, 6, 1e-4), Effort(1, 18, 1e-4)


@dataclass(frozen=True)
class Found:
    model: Model | None  # None for no direction at all
    losses: Floats  # of each held-out row, weighted
    handicap: float = 0  # a row, for steep curves

    @cached_property
    def rating(self) -> float:
        """The lower the better."""
        return float(self.losses.sum(dtype=float)) + self.handicap * len(self.losses)

    @property
    def fitted(self) -> Model:
        assert self.model is not None
        return self.model

    def is_among(self, others: Iterable[Found], within: float = SAME) -> bool:
        span = self.fitted.span
        overlaps = (((span.T @ other.fitted.span) ** 2).sum() for other in others)
        return any(2 * (span.shape[1] - overlap) < within**2 for overlap in overlaps)


@dataclass(frozen=True)
class Search:
    few: Sample
    training: Sample
    held_out: Sample
    features: Floats  # of the few, dense
    linear: Floats  # (rank, some): the linear machines' directions on the training rows

    @staticmethod
    def of(
        problem: Problem, training: Block, held_out: Block, prior: Floats, linear: Floats
    ) -> Search:
        few = training[: max(4000, 40 * problem.whitening.rank, rows_for(400, problem, training))]
        first, second, third = (
            Sample.of(problem, rows, prior) for rows in (few, training, held_out)
        )
        some = max(2**23 // problem.num_parameters, 1)
        return Search(first, second, third, as_dense(few.features[:some]), linear)

    def __iter__(self) -> Iterator[list[Found]]:
        """The best models with 0, 1, 2, ... directions, the very best first."""
        finalists = [self._nothing]
        quickest = self._nothing.rating
        while True:
            yield finalists
            before = finalists[0].model
            field = self.sprint(self.few, self._starts(before), before)
            gain = self.gain(field[0])
            if gain <= 0:
                finalists = self.finish(field[:2], _FINISH)
            elif quickest - field[0].rating < SLIGHT * gain:  # probably one direction too many
                finalists = self.finish(field[:2], _GLANCE)
            else:
                finalists = self.finish(self.contenders(field)[:_FINALISTS], _FINISH)
            quickest = field[0].rating

    def sprint(self, rows: Sample, starts: list[Floats], like: Model | None) -> list[Found]:
        """Where a few steps take these starts, from curves `like` another model's."""
        return self._race(rows, [(start, like) for start in starts], _SPRINT)

    def finish(self, field: list[Found], effort: Effort) -> list[Found]:
        """The optima that these reach on all training rows."""
        starts = [(one.fitted.directions, one.model) for one in field]
        return self._race(self.training, starts, effort)

    def _race(
        self, rows: Sample, starts: list[tuple[Floats, Model | None]], effort: Effort
    ) -> list[Found]:
        return ranked(parallel_map(lambda start: self.judge(settle(rows, *start, effort)), starts))

    def gain(self, found: Found) -> float:
        return self._nothing.rating - found.rating

    def contenders(self, field: list[Found]) -> list[Found]:
        """Those of a ranked field that may yet overtake the first."""
        return [
            field[0],
            *(one for one in field[1:] if self.gain(one) >= _CLOSE * self.gain(field[0])),
        ]

    def judge(self, model: Model) -> Found:
        fitted = self.held_out.fitted(model)
        losses, some = np.hstack([part.losses for part in fitted]), slice(1000)
        slopes = model.curves.bumps.slopes(model.curves.coefficients, fitted[0].terms[:, some])
        gradients = np.tensordot(np.linalg.qr(model.directions)[1], slopes, 1)
        steepness = np.mean((gradients**2 * fitted[0].variances[:, some]).sum(axis=(0, 1)))
        # One steep direction can hold an indicator and a number at once. That is harder to read
        # and to learn from, so it has to earn its place.
        gain = max(self._nothing.rating - losses.sum(), 0)
        return Found(model, losses, float(_STEEPNESS * gain * np.log1p(steepness) / len(losses)))

    @cached_property
    def _nothing(self) -> Found:
        weights, targets = self.held_out.outcomes
        losses = (
            log_losses(flat_logits(*self.training.outcomes[::-1]), targets).sum(axis=0) * weights
        )
        return Found(None, losses)

    def with_features(self, model: Model | None, count: int) -> list[Floats]:
        """Starts that add a single feature to the model."""
        span = self.linear[:, :0] if model is None else model.span
        return [np.column_stack([span, one]) for one in self.telling_features(model, count).T]

    def with_stand_ins(self, model: Model, count: int) -> list[Floats]:
        """Starts in which a single feature replaces the direction that it predicts best."""
        features, span = self.telling_features(model, count), model.span
        coordinates = self.few.project(span)
        return [
            np.column_stack([span @ leads.least_predicted(coordinates, values), feature])
            for feature, values in zip(features.T, self.few.project(features), strict=True)
        ]

    def telling_features(self, model: Model | None, count: int) -> Floats:
        """(rank, count): the single features of which the model has missed most."""
        whitening, contrast = self.few.problem.whitening, leads.contrasts(self._residuals(model), 1)
        order = leads.by_feature(self.features[:, whitening.kept], contrast[0])
        chosen = np.eye(whitening.rank)[:, order[:count]]
        return np.linalg.solve(whitening.matrix[whitening.kept], chosen)

    def _residuals(self, model: Model | None) -> Floats:
        weights, targets = self.few.outcomes
        if model is None:
            logits = flat_logits(targets, weights)
        else:
            logits = np.hstack([part.logits for part in self.few.fitted(model)])
        residuals = (targets - probabilities(logits)) * weights
        return residuals[:, : len(self.features)].astype(np.float32)

    def _starts(self, before: Model | None) -> list[Floats]:
        span = self.linear[:, :0] if before is None else before.span
        residuals, rest = self._residuals(before), leads.outside(self._whitened, span)
        further = [
            leads.by_interaction(rest, residuals, (self._whitened @ span).T),
            *(leads.by_spread(rest, contrast) for contrast in leads.contrasts(residuals, 2)),
        ]
        starts = [np.column_stack([span, direction]) for direction in further]
        starts += self.with_features(before, 1)
        if self.linear.shape[1] > span.shape[1]:
            starts.append(self.linear[:, : span.shape[1] + 1])
        return starts

    @cached_property
    def _whitened(self) -> Floats:
        return self.few.problem.whitening.design(self.features)[:-1].T


def ranked(field: Iterable[Found]) -> list[Found]:
    """Each optimum once, the best first."""
    order = sorted(field, key=attrgetter("rating"))
    return [one for i, one in enumerate(order) if not one.is_among(order[:i])]
