"""How much of the label the directions explain, and whether linear machines missed any.

Curves are fitted to some rows of the pilot, and judged on others.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sdr_spark._statistics.curved.sample import rows_for
from sdr_spark._statistics.curves.logistic import probabilities
from sdr_spark._statistics.curves.residuals import contrasts, outside, principal_hessian
from sdr_spark._statistics.diagnostics.bending import additive_gain
from sdr_spark._statistics.estimate import Evidence
from sdr_spark._statistics.inference.candidate_noise import Coefficients
from sdr_spark._statistics.numerics.matrices import Floats, Integers, centred_product
from sdr_spark._statistics.psvm.problem import Problem
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.validation.curve_link import (
    CLEAR,
    SLIGHT,
    CurveChain,
    CurveFit,
    explained_shares,
    redundant_directions,
)
from sdr_spark._statistics.validation.dimension import count_significant, is_of_weight
from sdr_spark._statistics.validation.held_out import by_group, hold_out, z_statistic

_LEAST_GAIN = 0.02  # of the label's log loss, for a missed direction to be of real weight
_BENT = 0.2  # the share of the second direction's variance that a curve of the first gives


class Assessment:
    def __init__(
        self,
        problem: Problem,
        sample: Block,
        basis: Floats,
        evidence: tuple[Evidence, ...],
        psis: Coefficients,
        adjusters: Floats | None = None,
        adjusters_rank: int = 0,
    ) -> None:
        """For the one label of the problem's rule.

        `basis` has the directions to assess, which may be more than will be kept. `adjusters`
        (p, d) has the machines' coefficients of those, if there are any.
        """
        wanted = max(8000, min(problem.num_rows // 100, 30_000), rows_for(800, problem, sample))
        count = min(wanted, len(sample))
        training, held_out = hold_out(sample, count // 2, count - count // 2)
        self._rows = rows = Block.join([training, held_out])
        self._whitening, self._evidence, self._normals = problem.whitening, evidence, psis
        self._basis = basis[:, : count_significant(evidence)]
        self._chain = CurveChain(
            *problem.rule.indicators(rows.labels, rows.weights / rows.weights.mean()),
            len(training),
            held_out.groups,
            fitted_on=(problem.num_rows, problem.whitening.rank - adjusters_rank),
            given=None if adjusters is None else self._scores(adjusters),
        )

    def explained(self, k: int) -> Floats:
        """A direction that cannot be told from noise adds nothing."""
        return explained_shares(self._levels, k)

    def redundant(self) -> tuple[int, ...]:
        return redundant_directions(self._levels)

    def additive_gain(self, numbers: Integers) -> float | None:
        """Of a direction with ramps of these features, beyond all significant linear ones."""
        return additive_gain(self._chain, self._levels[-1], self._rows.features[:, numbers])

    def blind_spots(self, k: int) -> list[str]:
        """What k linear directions get wrong, and curved ones would not."""
        notes, k = [], min(k, len(self._levels) - 1)
        if (gain := self._missed(k)) > 0:
            notes.append(
                "The linear machines missed a direction, on which the label depends in a curved or "
                f"symmetric way. It would explain a further {gain:.0%} of the label's log loss, "
                'or more. Use method="curved".'
            )
        if k > 1 and self._is_bent():
            notes.append(
                "Direction 2 is largely a curve of direction 1, and tells little more about the "
                'label. Skewed features do that to linear machines. Use method="curved".'
            )
        return notes

    @cached_property
    def _levels(self) -> list[CurveFit]:
        """For the first 0, 1, 2, ... directions, as far as they are significant."""
        return self._chain.levels(self._scores(self._basis).T)

    def _scores(self, basis: Floats) -> Floats:
        whitening = self._whitening
        return centred_product(self._rows.features, whitening.mean, whitening.scale, basis)

    def _missed(self, k: int) -> float:
        """What the best symmetric direction would add, if that is clear and of weight."""
        evidence, whitening, level = self._evidence, self._whitening, self._levels[k]
        chain, seen = self._chain, sum(map(is_of_weight, evidence))
        span = self._normals.vectors[:, : max(seen, k)]
        if span.shape[1] == whitening.rank or chain.training.stop < 20 * whitening.rank:
            return 0.0
        whitened = whitening.design(self._rows.features)[:-1].T
        rest = outside(whitened, span)
        residuals = (chain.targets - probabilities(level.logits)) * chain.weights
        for contrast in contrasts(residuals, 2):
            direction = principal_hessian(rest[chain.training], contrast[chain.training])
            squares = (rest[chain.held_out] @ direction) ** 2
            products = contrast[chain.held_out] * (squares - squares.mean())
            if abs(z_statistic(by_group(products, chain.groups))) > CLEAR:
                gains = level.losses - chain.further(level, whitened @ direction).losses
                if z_statistic(gains) > CLEAR and gains.sum() > max(
                    _LEAST_GAIN, SLIGHT * level.explained
                ):
                    return float(gains.sum())
        return 0.0

    def _is_bent(self) -> bool:
        if self._chain.training.stop < 100:
            return False
        _, first, second, *_ = self._levels
        if second.explained - first.explained > SLIGHT * first.explained:
            return False
        one, two = second.coordinates
        two = np.clip(two, *np.quantile(two, [0.01, 0.99]))
        slices = np.array_split(two[np.argsort(one)], 12)
        return bool(1 - np.mean([part.var() for part in slices]) / two.var() > _BENT)
