"""How many rows stand behind each direction of the features, as the pilot shows it.

The sandwich reads the noise off the residuals, and a row that a machine can fit by itself leaves
none. A direction's load is the mean leverage of the rows that vary along it, times n. That is about
p for dense features, and n/m more for a level of m rows. A machine that rests on ν rows has
ν / load of them for each parameter in that direction.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sdr_spark._statistics.inference.candidate_noise import NoisyCandidate
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.psvm.problem import UNSEEN, Problem
from sdr_spark._statistics.rows.blocks import Block, sum_over

# The variance that leverage hides, as a multiple of an irrelevant feature's, is taken as this times
# the leverage, much as in HC3 errors. It is limited, since a load can far exceed the events.
_HIDDEN_PER_LEVERAGE = 1.5
_MOST_HIDDEN = 2.0
# A machine is trusted if it has events enough for this multiple of the ordinary load. One weak
# machine would otherwise cost all the others their directions of ordinary load.
_HEADROOM = 2
_JOINT_EVENTS = 20  # for each parameter. A small error in the noise adds up over many levels


@dataclass(frozen=True)
class Leverage:
    """The loads along their principal axes, which are the eigenvectors of E[|z|² zzᵀ]."""

    loads: Floats  # (rank,), rising
    directions: Floats  # (rank, rank), whitened, in columns
    feature_loads: Floats  # (p,), along the part of each feature that the others do not predict

    @staticmethod
    def of(
        problem: Problem, pilot: Block, earlier: tuple[float, Floats, Floats] | None = None
    ) -> Leverage:
        """Measure the loads on the pilot.

        In an update, `earlier` has the earlier rows' share of the weight, and their parts in the
        second moment E[zzᵀ] and in the fourth, E[|z|² zzᵀ].
        """
        num_rows = problem.num_rows
        lift = problem.lift[:, :-1]
        weight = pilot.weights.sum()
        sums = sum_over(partial(_sum_moments, problem), pilot)
        second, fourth = (lift.T @ moment @ lift / weight for moment in sums)
        del sums  # two matrices of p × p
        if earlier is not None:
            share, earlier_second, earlier_fourth = earlier
            second = (1 - share) * second + earlier_second
            fourth = (1 - share) * fourth + earlier_fourth
        # A direction that the pilot missed is taken to rest on one row, and none rests on fewer.
        variances, vectors = np.linalg.eigh(second)
        unseen = vectors[:, variances < UNSEEN]
        loads, directions = np.linalg.eigh(fourth + num_rows * unseen @ unseen.T)
        loads = np.minimum(loads, num_rows)
        feature_loads = (problem.whitening.residual_directions @ directions) ** 2 @ loads
        return Leverage(loads, directions, feature_loads)

    def restore_noise(self, candidate: NoisyCandidate, seed: int) -> None:
        """Add to the ψ's noise, in place, what high leverage hides from the sandwich."""
        noise = candidate.psis.noise
        replicates, _, rank = noise.shape
        signs = np.random.default_rng(seed % 2**64).choice([-1.0, 1.0], (replicates, rank))
        along_axes = signs @ self.directions
        for r in np.flatnonzero(candidate.events):
            idle_noise = candidate.idle_noise[:, [r]]
            events = candidate.events[r]
            hidden = np.clip(_HIDDEN_PER_LEVERAGE * self.loads / events, 0, _MOST_HIDDEN)
            noise[:, r] += idle_noise * along_axes * np.sqrt(hidden) @ self.directions.T

    def loads_within(self, space: Floats) -> tuple[Floats, Floats]:
        """Return the loads and their directions within the span of an orthonormal basis."""
        along_axes = self.directions.T @ space
        loads, axes = np.linalg.eigh(along_axes.T * self.loads @ along_axes)
        return loads, space @ axes

    def beyond(self, count: int) -> Leverage:
        """Return the leverage within the whitened coordinates after the first `count`."""
        if not count:
            return self
        loads, directions = self.loads_within(np.eye(len(self.loads))[:, count:])
        return Leverage(loads, directions, self.feature_loads)

    def wald_scope(self, candidate: NoisyCandidate) -> WaldScope:
        """Find the machines that have events enough, and the directions that all of those bear."""
        bearable_loads = candidate.events / candidate.events_needed
        ordinary_load = max(self.loads[0], len(self.loads))
        machines = bearable_loads >= _HEADROOM * ordinary_load
        most_load = bearable_loads[machines].min() if machines.any() else -1
        return WaldScope(
            machines=machines,
            directions=self.directions[:, self.loads <= most_load],
            features=self.feature_loads <= most_load,
            all_machines=bool(machines.all()),
            most_joint_load=candidate.events.min() / _JOINT_EVENTS,
        )


@dataclass(frozen=True)
class WaldScope:
    """The machines, directions and features that have enough events for a Wald test."""

    machines: NDArray[np.bool_]  # (R,)
    directions: Floats  # (rank, up to rank), whitened
    features: NDArray[np.bool_]  # (p,)
    all_machines: bool
    most_joint_load: float  # up to which a column's features can be tested together

    @property
    def is_whole(self) -> bool:
        """Whether every machine and every direction has enough events."""
        return self.all_machines and self.directions.shape[0] == self.directions.shape[1]


def _sum_moments(problem: Problem, block: Block) -> tuple[Floats, Floats]:
    """Return Σ w xxᵀ and Σ w |z|² xxᵀ, for rows x in working coordinates."""
    design = problem.reader.coordinates.design(block.features)
    lengths = np.concatenate([(z * z).sum(axis=1) for _, z in design.runs(problem.lift[:, :-1])])
    return design.gram(block.weights), design.gram(block.weights * lengths)
