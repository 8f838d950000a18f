"""The one measure of a fit: the label's log loss on held-out rows, under a link."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from sdr_spark._statistics.numerics.matrices import Floats


@dataclass(frozen=True)
class HeldOutLoss:
    """The log loss that some directions leave, as a share of the loss with none."""

    losses: Floats  # of each held-out row, or of each group if rows come in groups
    optimism: float  # what the directions gain on those rows, if they were fitted to them too

    @property
    def explained(self) -> float:
        """The share that the directions remove on these rows, optimism included."""
        return 1 - float(self.losses.sum())


class Link(Protocol):
    """A small model of one label, given a row's scores."""

    def loss(self, count: int) -> HeldOutLoss:
        """Return the loss under the first `count` directions. Each count is fitted only once."""
