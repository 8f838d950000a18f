"""The features' sums for each value of the label, which spare the ridge method a pass."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sdr_spark._statistics.numerics.matrices import Floats, Matrix, stack, sum_by
from sdr_spark._statistics.rows.blocks import Block

_MOST_NUMBERS = 2**24


@dataclass(frozen=True)
class LabelSums:
    """Given up for good if the label has too many values, as a quantity does."""

    most: int
    values: Floats  # rising
    sums: Matrix | None

    @staticmethod
    def of(block: Block, most: int) -> LabelSums:
        return LabelSums._gathered(most, block.labels, block.features, block.weights)

    def __add__(self, other: LabelSums) -> LabelSums:
        if self.sums is None or other.sums is None:
            return self if self.sums is None else other
        values = np.append(self.values, other.values)
        return self._gathered(
            self.most, values, stack([self.sums, other.sums]), np.ones(len(values))
        )

    @staticmethod
    def _gathered(most: int, labels: Floats, rows: Matrix, weights: Floats) -> LabelSums:
        values, places = np.unique(labels + 0.0, return_inverse=True)
        if len(values) > most or min(len(values) * rows.shape[1], rows.size) > _MOST_NUMBERS:
            return LabelSums(most, values[:0], None)
        return LabelSums(most, values, sum_by(places, len(values), rows, weights))
