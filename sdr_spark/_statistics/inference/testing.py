"""Which test answers which question: Wald's where rows are plenty, and the score test elsewhere."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdr_spark._statistics.estimate import Evidence
from sdr_spark._statistics.inference import clusters, wald_tests
from sdr_spark._statistics.inference.candidate_noise import Coefficients
from sdr_spark._statistics.inference.clusters import Clusters
from sdr_spark._statistics.inference.leverage import Trust
from sdr_spark._statistics.inference.score_tests import ScoreTests, outside_leading
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.psvm.problem import Problem


@dataclass(frozen=True)
class Tests:
    psis: Coefficients
    trust: Trust
    problem: Problem
    scores: Sequence[ScoreTests]  # for each label
    searched: int = 1  # the columns among which these were chosen for their signal

    @property
    def num_coordinates(self) -> int:
        """In which the features vary beyond any adjusters."""
        return len(self.scores[0].leverage.loads)

    def rank_p_value(self, rank: int) -> float:
        """For "there are only `rank` directions"."""
        if rank >= self.psis.rank:
            return 1.0
        # For the first direction the score test is the exact question, and the hinge is irregular.
        if rank == 0 or not self.trust.directions.size:
            return self._score_p_value(rank)
        wald = wald_tests.rank_p_value(self._solid, rank)
        return wald if self.trust.is_whole else float(_least([wald, self._score_p_value(rank)]))

    def confirm(self, evidence: tuple[Evidence, ...]) -> tuple[Evidence, ...]:
        """A method's own evidence, with the score test as a second way to a first direction."""
        if not evidence:
            return ()
        # Bonferroni's, with most of the level spent on the test that is the keener on few rows.
        first = min(evidence[0].p_value / 0.1, self._score_p_value(0) / 0.9, 1.0)
        later = (replace(entry, p_value=max(entry.p_value, first)) for entry in evidence[1:])
        return replace(evidence[0], p_value=first), *later

    def feature_p_values(self, rank: int) -> Floats:
        """For "this feature has no part in the first `rank` directions"."""
        problem = self.problem
        if rank == 0:
            return np.ones(len(problem.whitening.mean))
        score = _least([own.feature_p_values() for own in self.scores])
        if not self.trust.machines.any():
            return score
        rank = min(rank, self._trusted.rank)
        wald = wald_tests.feature_p_values(
            self._trusted, problem.whitening.loadings, rank, problem.num_rows
        )
        return np.where(
            self.trust.features, wald if self.trust.all_machines else _least([wald, score]), score
        )

    def column_p_values(self, rank: int, spaces: Sequence[Floats], of_features: Floats) -> Floats:
        """The same for columns. Where a column is as one feature, it has that one's p-value."""
        own = self.problem.whitening.residual_directions
        p_values = np.ones(len(spaces))
        for j, space in enumerate(spaces):
            if space.shape[1] == 1 and (cosines := np.abs(own @ space[:, 0])).max() > 1 - 1e-12:
                p_values[j] = of_features[cosines > 1 - 1e-12].max()
            elif space.size and rank:
                p_values[j] = self._joint_p_value(space, rank)
        return p_values

    def _score_p_value(self, rank: int) -> float:
        p_values = [score_p_value(own, rank) for own in self.scores]
        if rank and len(self.scores) > 1:  # the labels may have more directions than any one has
            p_values += [score_p_value(own, 0) for own in outside_leading(self.scores, rank)]
        return float(_least(p_values))

    def _joint_p_value(self, space: Floats, rank: int) -> float:
        if self.scores[0].leverage.loads_within(space)[0][-1] > self.trust.most_joint_load:
            return float(_least([own.joint_p_value(space) for own in self.scores]))
        return wald_tests.joint_p_value(self.psis, space, rank)

    @cached_property
    def _solid(self) -> Coefficients:
        rank, count = self.trust.directions.shape
        return self._trusted if count == rank else self._trusted.mapped(self.trust.directions.T)

    @cached_property
    def _trusted(self) -> Coefficients:
        machines = self.trust.machines
        if machines.all():
            return self.psis
        return Coefficients.of(self.psis.values[machines], self.psis.noise[:, machines])


def score_p_value(tests: ScoreTests, rank: int) -> float:
    """For "the slices' means span only `rank` directions", given any adjusters and groups."""
    space = tests.leverage.directions
    is_adjusted = space.shape[1] < len(space)
    p_value = tests.joint_p_value(space) if is_adjusted and not rank else tests.rank_p_value(rank)
    return p_value if tests.replicates is None else max(p_value, clusters.rank_p_value(tests, rank))


def _least(p_values: Sequence[Floats | float]) -> Floats:
    """Bonferroni's p-value for the best of these tests."""
    return np.minimum(len(p_values) * np.min(np.array(p_values), axis=0), 1)


@dataclass(frozen=True, kw_only=True)
class ClusteredTests(Tests):
    """For rows in groups. The score tests guard against rare rows, but take rows as independent.

    So wherever one of those decides, a test by groups must agree.
    """

    clusters: Clusters

    def feature_p_values(self, rank: int) -> Floats:
        problem = self.problem
        by_groups = wald_tests.feature_p_values(
            self.psis,
            problem.whitening.loadings,
            min(rank, self.psis.rank),
            problem.num_rows,
            self.clusters.concentration,
        )
        return np.maximum(super().feature_p_values(rank), by_groups)

    def _joint_p_value(self, space: Floats, rank: int) -> float:
        parts = ((self.problem.whitening.residual_directions @ space) ** 2).sum(axis=1) ** 2
        concentration = float(parts @ self.clusters.concentration / parts.sum())
        by_groups = wald_tests.joint_p_value(self.psis, space, rank, concentration)
        return max(super()._joint_p_value(space, rank), by_groups)
