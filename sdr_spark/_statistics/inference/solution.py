"""What a method that whitens the features hands to inference."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from sdr_spark._statistics.inference.candidate_noise import NoisyCandidate
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.psvm.summary import Summary


@dataclass(frozen=True)
class Solution:
    """In whitened coordinates."""

    thetas: Floats  # (R, q)
    signal: NoisyCandidate
    converged: bool = True
    history: tuple[float, ...] = ()
    bandwidth: float | None = None
    optimality_gap: float | None = None
    num_batches: int | None = None
    summaries: Sequence[Summary] = ()  # if further rows can be taken in
