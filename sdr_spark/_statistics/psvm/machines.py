"""What each of the paper's methods gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from sdr_spark._statistics.interface.solution import Run
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.psvm.summary import Summary


@dataclass(frozen=True)
class Machines:
    """The fitted machines, in whitened coordinates."""

    thetas: Floats  # (R, q), each θ = (ψ, t) in a row
    summaries: Sequence[Summary]  # each one's loss near its θ, for standard errors and updates
    run: Run
    warnings: Sequence[str] = ()
    bandwidth: float | None = None  # the last h
    mean_of_batches: Floats | None = None  # the naive method's M, which is not that of `thetas`
