"""The search for directions. The objective is not convex, so it is minimised from several starts.

In outline, with "best" meaning the least penalised loss on the held-out rows:

    best[0] = flat curves
    for j = 1, 2, ..., until there is one direction more than is wanted:
        starts[j] = best[j - 1] with each direction that its residuals suggest,
                    and the first j directions of the linear machines
        minimise from each start on a few rows
        minimise from the best two results on all training rows
        best[j] = the better one
    choose k by the held-out losses
    if best[k + 1] is clearly better than best[k]:
        minimise on all training rows, with a finer basis,
            from best[k], from starts[k], and from best[k + 1] without each of its directions
        best[k] = the best result

What k directions leave out shows as detail in their curves, which needs that finer basis.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from sdr_spark._statistics.curved import starts, tuning
from sdr_spark._statistics.curved.optimiser import minimise
from sdr_spark._statistics.curved.sample import Model, Sample, rows_for
from sdr_spark._statistics.curves.logistic import flat_logits, log_losses, probabilities
from sdr_spark._statistics.numerics.matrices import Floats, as_dense
from sdr_spark._statistics.numerics.parallel import parallel_map
from sdr_spark._statistics.psvm.problem import Problem
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.validation.held_out import by_group

Start = tuple[Floats, Model | None]  # a span, and a model whose curves to start from


@dataclass(frozen=True)
class Optimum:
    model: Model
    losses: Floats  # of each held-out row or group, weighted
    penalised: float  # their sum, with the roughness penalty

    def is_near(self, other: Optimum) -> bool:
        overlap = ((self.model.span.T @ other.model.span) ** 2).sum()
        return bool(2 * (self.model.span.shape[1] - overlap) < tuning.SAME_OPTIMUM**2)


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
        enough = max(40 * problem.whitening.rank, rows_for(400, problem, training))
        few = training[: max(tuning.SCREENING_ROWS, enough)]
        first, second, third = (Sample.of(problem, b, prior) for b in (few, training, held_out))
        some = max(2**23 // problem.num_parameters, 1)
        return Search(first, second, third, as_dense(few.features[:some]), linear)

    @cached_property
    def flat_losses(self) -> Floats:
        """Of the held-out rows, with no direction at all."""
        weights, targets = self.held_out.outcomes
        logits = flat_logits(*self.training.outcomes[::-1])
        return by_group(log_losses(logits, targets).sum(axis=0) * weights, self.held_out.groups)

    def forward(self, before: Model | None) -> list[Optimum]:
        """The local optima with one more direction, the best first."""
        survivors = self._optima(self.few, self._starts(before))[: tuning.SURVIVORS]
        return self._optima(self.training, [(o.model.directions, o.model) for o in survivors])

    def backward(self, best: Model, richer: Model, poorer: Model | None) -> list[Optimum]:
        """The same, from the models with one direction more and one fewer too."""
        axes = richer.directions @ np.linalg.eigh(self.few.information(richer))[1]
        dropped = [(np.transpose(kept), richer) for kept in combinations(axes.T, len(axes.T) - 1)]
        origins = [(best.directions, best), *dropped, *self._starts(poorer)]
        return self._optima(replace(self.training, is_fine=True), origins)

    def _starts(self, before: Model | None) -> list[Start]:
        whitening, (weights, targets) = self.few.problem.whitening, self.few.outcomes
        span = self.linear[:, :0] if before is None else before.span
        logits = flat_logits(targets, weights) if before is None else self.few.logits(before)
        residuals = ((targets - probabilities(logits)) * weights)[:, : len(self.features)]
        further = starts.suggest(whitening, self.features, span, residuals.astype(np.float32))
        spans = [np.column_stack([span, direction]) for direction in further]
        if self.linear.shape[1] > span.shape[1]:
            spans.append(self.linear[:, : span.shape[1] + 1])
        return [(own, before) for own in spans]

    def _optima(self, rows: Sample, origins: Sequence[Start]) -> list[Optimum]:
        """Each local optimum once, the best first."""
        found = parallel_map(lambda origin: self._optimum(rows, *origin), origins)
        order = sorted(found, key=lambda optimum: optimum.penalised)
        return [one for i, one in enumerate(order) if not any(map(one.is_near, order[:i]))]

    def _optimum(self, rows: Sample, span: Floats, like: Model | None) -> Optimum:
        model = minimise(rows, span, like, placings=1)
        fitted = self.held_out.fitted(model)
        losses = by_group(np.hstack([part.losses for part in fitted]), self.held_out.groups)
        some = slice(1000)
        slopes = model.curves.basis.slopes(model.curves.coefficients, fitted[0].terms[:, some])
        gradients = np.tensordot(np.linalg.qr(model.directions)[1], slopes, 1)
        steepness = np.mean((gradients**2 * fitted[0].variances[:, some]).sum(axis=(0, 1)))
        gain = max(self.flat_losses.sum() - losses.sum(), 0)
        return Optimum(model, losses, losses.sum() + tuning.ROUGHNESS * gain * np.log1p(steepness))
