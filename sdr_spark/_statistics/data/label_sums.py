"""The features' sums for each value of the label, which spare the ridge method a pass."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sdr_spark._statistics.numerics.matrices import Floats, Matrix, stack, sum_by
from sdr_spark._statistics.rows.blocks import Block

_MOST_NUMBERS = 2**24  # in the sums, which keeps a task's result to about 134 MB


@dataclass(frozen=True)
class LabelSums:
    """This holds the weighted sum of the features for each value of the label.

    The sums become None for good once the label has too many values, as a quantity does.
    """

    most_values: int
    values: Floats  # rising
    sums: Matrix | None

    @staticmethod
    def of(block: Block, most_values: int) -> LabelSums:
        return LabelSums._gathered(most_values, block.labels, block.features, block.weights)

    def __add__(self, other: LabelSums) -> LabelSums:
        if self.sums is None or other.sums is None:
            return self if self.sums is None else other
        values = np.append(self.values, other.values)
        sums = stack([self.sums, other.sums])
        return self._gathered(self.most_values, values, sums, np.ones(len(values)))

    @staticmethod
    def _gathered(most_values: int, labels: Floats, rows: Matrix, weights: Floats) -> LabelSums:
        values, places = np.unique(labels + 0.0, return_inverse=True)  # -0.0 + 0.0 is 0.0
        size = min(len(values) * rows.shape[1], rows.size)  # a sparse `size` counts stored entries
        if len(values) > most_values or size > _MOST_NUMBERS:
            return LabelSums(most_values, values[:0], None)
        return LabelSums(most_values, values, sum_by(places, len(values), rows, weights))
