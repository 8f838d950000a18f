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
from sdr_spark._statistics.psvm.problem import Problem
from sdr_spark._statistics.rows.blocks import Block, sum_over

UNSEEN = 0.25  # with less of a direction's variance than this, the pilot missed its rows
# The share of an idle feature's variance that is added: this times the leverage, up to a limit.
_LOST, _MOST_LOST = 1.5, 2.0
_JOINT_EVENTS = 20  # for each parameter. A small error in the noise adds up over many levels


@dataclass(frozen=True)
class Leverage:
    loads: Floats  # (rank,), rising
    directions: Floats  # (rank, rank), whitened, in columns
    feature_loads: Floats  # (p,), along the part of each feature that the others do not predict

    @staticmethod
    def of(
        problem: Problem, pilot: Block, earlier: tuple[float, Floats, Floats] | None = None
    ) -> Leverage:
        """`earlier` rows come as their share of the weight, and their part in both moments."""
        whitening, num_rows, lift = problem.whitening, problem.num_rows, problem.lift[:, :-1]
        weight = pilot.weights.sum()
        sums = sum_over(partial(_moments, problem), pilot)
        second, fourth = (lift.T @ moment @ lift / weight for moment in sums)
        del sums
        if earlier is not None:
            share, *parts = earlier
            second, fourth = (1 - share) * second + parts[0], (1 - share) * fourth + parts[1]
        variances, vectors = np.linalg.eigh(second)
        unseen = vectors[:, variances < UNSEEN]
        loads, directions = np.linalg.eigh(fourth + num_rows * unseen @ unseen.T)
        loads = np.minimum(loads, num_rows)  # a direction rests on one row at least
        feature_loads = (whitening.residual_directions @ directions) ** 2 @ loads
        return Leverage(loads, directions, feature_loads)

    def restore_noise(self, signal: NoisyCandidate, seed: int) -> None:
        """Add the noise that high leverage hides, as a share of an idle feature's. In place."""
        replicates, _, rank = signal.psis.noise.shape
        signs = np.random.default_rng(seed % 2**64).choice([-1.0, 1.0], (replicates, rank))
        turned = signs @ self.directions
        noise = signal.psis.noise
        for r in np.flatnonzero(signal.events):
            lost = np.clip(_LOST * self.loads / signal.events[r], 0, _MOST_LOST)
            noise[:, r] += signal.idle_noise[:, [r]] * turned * np.sqrt(lost) @ self.directions.T

    def loads_within(self, space: Floats) -> tuple[Floats, Floats]:
        """As `loads` and `directions`, for the span of an orthonormal basis."""
        turned = self.directions.T @ space
        loads, axes = np.linalg.eigh(turned.T * self.loads @ turned)
        return loads, space @ axes

    def beyond(self, count: int) -> Leverage:
        """For the whitened coordinates after the first `count`."""
        if not count:
            return self
        return Leverage(*self.loads_within(np.eye(len(self.loads))[:, count:]), self.feature_loads)

    def trust(self, signal: NoisyCandidate) -> Trust:
        bearable = signal.events / signal.events_needed
        # One weak machine must not cost all the others the directions of ordinary load.
        machines = bearable >= 2 * max(self.loads[0], len(self.loads))
        most = bearable[machines].min() if machines.any() else -1
        return Trust(
            machines,
            self.directions[:, self.loads <= most],
            self.feature_loads <= most,
            all_machines=bool(machines.all()),
            most_joint_load=signal.events.min() / _JOINT_EVENTS,
        )


@dataclass(frozen=True)
class Trust:
    """Where there are rows enough for a Wald test."""

    machines: NDArray[np.bool_]
    directions: Floats  # (rank, some), whitened
    features: NDArray[np.bool_]
    all_machines: bool
    most_joint_load: float

    @property
    def is_whole(self) -> bool:
        return self.all_machines and self.directions.shape[0] == self.directions.shape[1]


def _moments(problem: Problem, block: Block) -> tuple[Floats, Floats]:
    design = problem.reader.coordinates.design(block.features)
    lengths = np.concatenate([(z * z).sum(axis=1) for _, z in design.runs(problem.lift[:, :-1])])
    return design.gram(block.weights), design.gram(block.weights * lengths)
