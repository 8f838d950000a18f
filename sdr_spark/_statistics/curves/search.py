"""The search for curved directions, one more at a time, each judged on rows that it has not seen.

The problem is not convex. So several starts race on a few rows, and the best go on with more.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdr_spark._statistics.curves import leads
from sdr_spark._statistics.curves.logistic import flat_logits, log_losses, probabilities
from sdr_spark._statistics.curves.steps import Model, Sample
from sdr_spark._statistics.machines.problem import Problem
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.rows.matrices import Floats, as_dense
from sdr_spark._statistics.rows.parallel import parallel_map

_FINALISTS = 2
_SAME = 0.3  # the distance within which two models are at the same optimum


@dataclass(frozen=True)
class Found:
    model: Model | None  # None for no direction at all
    losses: Floats  # of each held-out row, weighted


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
        shares = problem.rule.targets[problem.rule.groups(training.labels)].mean(axis=0)
        rarer = max(np.minimum(shares, 1 - shares).max(), 1e-9)
        few = training[: int(max(4000, 40 * problem.whitening.rank, 400 / rarer))]
        first, second, third = (
            Sample.of(problem, rows, prior) for rows in (few, training, held_out)
        )
        some = max(2**23 // problem.num_parameters, 1)
        return Search(first, second, third, as_dense(few.features[:some]), linear)

    def __iter__(self) -> Iterator[Found]:
        """The best model with 0, 1, 2, ... directions."""
        flat = flat_logits(*self.training.outcomes[::-1])
        weights, targets = self.held_out.outcomes
        found = Found(None, log_losses(flat, targets).sum(axis=0) * weights)
        while True:
            yield found
            found = self._extend(found.model)

    def _extend(self, before: Model | None) -> Found:
        def sprint(start: Floats) -> Found:
            return self._judge(self.few.polish(self.few.model(start, before), 6, 1e-3))

        def finish(found: Found) -> Found:
            assert found.model is not None
            model = self.training.model(found.model.directions, found.model)
            return self._judge(self.training.polish(model, 8, 2e-4))

        finalists: list[Found] = []
        for found in sorted(parallel_map(sprint, self._starts(before)), key=_loss):
            if len(finalists) < _FINALISTS and not any(_same(found, other) for other in finalists):
                finalists.append(found)
        return min(parallel_map(finish, finalists), key=_loss)

    def _judge(self, model: Model) -> Found:
        return Found(model, np.hstack([part.losses for part in self.held_out.fitted(model)]))

    def _starts(self, before: Model | None) -> list[Floats]:
        whitening, count = self.few.problem.whitening, len(self.features)
        weights, targets = self.few.outcomes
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


def _loss(found: Found) -> float:
    return float(found.losses.sum())


def _same(first: Found, second: Found) -> bool:
    assert first.model is not None and second.model is not None
    overlap = ((first.model.span.T @ second.model.span) ** 2).sum()
    return bool(2 * (first.model.span.shape[1] - overlap) < _SAME**2)
