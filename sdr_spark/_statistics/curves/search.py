"""The search for curved directions, one more at a time, each judged on rows that it has not seen.

The problem is not convex. So several starts race on a few rows, and the best go on with more.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter

import numpy as np

from sdr_spark._statistics.curves import leads
from sdr_spark._statistics.curves.logistic import flat_logits, log_losses, probabilities
from sdr_spark._statistics.curves.steps import Model, Sample, rows_for
from sdr_spark._statistics.machines.problem import Problem
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.rows.matrices import Floats, as_dense
from sdr_spark._statistics.rows.parallel import parallel_map

_FINALISTS = 4
_ROUNDS, _MIXTURES = 3, 8
_SLIGHT = 0.003  # of the best model's gain
_CLOSE = 0.1  # of the best model's gain
_SAME = 0.3  # the distance within which two models are at the same optimum


@dataclass(frozen=True)
class Found:
    model: Model | None  # None for no direction at all
    losses: Floats  # of each held-out row, weighted
    rating: float  # the lower the better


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

    def __iter__(self) -> Iterator[Found]:
        """The best model with 0, 1, 2, ... directions."""
        found = self._nothing
        quickest = found.rating
        while True:
            yield found
            field = self._race(found.model, quickest)
            quickest = field[0].rating
            found = min(parallel_map(self._finish, field), key=_rating)

    def _race(self, before: Model | None, to_beat: float) -> list[Found]:
        """The finalists. `to_beat` is the best rating of the last race."""

        def sprint(start: Floats) -> Found:
            return self._judge(self.few.polish(self.few.model(start, before), 8, 5e-4))

        field = sorted(parallel_map(sprint, self._starts(before)), key=_rating)
        gain = self._nothing.rating - field[0].rating
        if to_beat - field[0].rating < _SLIGHT * gain or gain <= 0:
            return _distinct(field)[:2]
        for round_ in range(_ROUNDS):
            # Among several good optima there may be more. Go on until the best turns up twice.
            close = [
                one for one in _distinct(field) if one.rating <= field[0].rating + _CLOSE * gain
            ]
            if len(close) == 1 or (round_ and sum(_same(field[0], one) for one in field) > 1):
                break
            field = sorted(
                [*field, *parallel_map(sprint, self._mixtures(close, round_))], key=_rating
            )
        return [
            one
            for one in _distinct(field)[:_FINALISTS]
            if one.rating <= field[0].rating + _CLOSE * gain
        ]

    def _finish(self, found: Found) -> Found:
        assert found.model is not None
        model = self.training.model(found.model.directions, found.model)
        return self._judge(self.training.polish(model, 12, 1e-4))

    def _mixtures(self, rivals: list[Found], round_: int) -> list[Floats]:
        """Random subspaces among the directions that the linear machines and the rivals favour."""
        spans = [found.model.span for found in rivals if found.model is not None]
        k = spans[0].shape[1]
        pool = np.hstack([self.linear[:, : k + 3], *spans[:3]])
        generator = np.random.default_rng([k, round_])
        return [pool @ generator.normal(size=(pool.shape[1], k)) for _ in range(_MIXTURES)]

    def _judge(self, model: Model) -> Found:
        fitted = self.held_out.fitted(model)
        losses, some = np.hstack([part.losses for part in fitted]), slice(1000)
        slopes = model.curves.bumps.slopes(model.curves.coefficients, fitted[0].terms[:, some])
        gradients = np.tensordot(np.linalg.qr(model.directions)[1], slopes, 1)
        steepness = np.mean((gradients**2 * fitted[0].variances[:, some]).sum(axis=(0, 1)))
        # One steep direction can hold an indicator and a number at once. That tells no more than
        # the number's own direction, so of two equal models the gentler is preferred.
        gain = max(self._nothing.rating - losses.sum(), 0)
        return Found(model, losses, float(losses.sum() + _SLIGHT * gain * np.log1p(steepness)))

    @cached_property
    def _nothing(self) -> Found:
        weights, targets = self.held_out.outcomes
        losses = (
            log_losses(flat_logits(*self.training.outcomes[::-1]), targets).sum(axis=0) * weights
        )
        return Found(None, losses, float(losses.sum(dtype=float)))

    def _starts(self, before: Model | None) -> list[Floats]:
        whitening, count = self.few.problem.whitening, len(self.features)
        weights, targets = self.few.outcomes
        span: Floats
        if before is None:
            span, logits = np.zeros((whitening.rank, 0)), flat_logits(targets, weights)
        else:
            span, logits = before.span, np.hstack([f.logits for f in self.few.fitted(before)])
        residuals = ((targets - probabilities(logits)) * weights)[:, :count].astype(np.float32)
        rest, contrasts = leads.outside(self._whitened, span), leads.contrasts(residuals, 2)
        feature = whitening.kept[leads.by_feature(self.features[:, whitening.kept], contrasts[0])]
        further = [
            leads.by_interaction(rest, residuals, (self._whitened @ span).T),
            *(leads.by_spread(rest, contrast) for contrast in contrasts),
            np.linalg.solve(whitening.matrix[whitening.kept], whitening.kept == feature),
        ]
        starts = [np.column_stack([span, direction]) for direction in further]
        if self.linear.shape[1] > span.shape[1]:
            starts.append(self.linear[:, : span.shape[1] + 1])
        return starts

    @cached_property
    def _whitened(self) -> Floats:
        return self.few.problem.whitening.design(self.features)[:-1].T


_rating = attrgetter("rating")


def _distinct(field: list[Found]) -> list[Found]:
    """Each optimum once."""
    return [one for i, one in enumerate(field) if not any(_same(one, other) for other in field[:i])]


def _same(first: Found, second: Found) -> bool:
    assert first.model is not None
    assert second.model is not None
    overlap = ((first.model.span.T @ second.model.span) ** 2).sum()
    return bool(2 * (first.model.span.shape[1] - overlap) < _SAME**2)
