"""The label's distribution, in a form that does not depend on how rows are ordered or split."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sdr_spark._statistics.rows.matrices import Floats

MAX_BINS = 2**16


@dataclass(frozen=True)
class Histogram:
    """Weight by label value: exact up to MAX_BINS distinct values, and binned above that.

    A bin is a run of floats that agree in all but their last `shift` bits, and stands for the
    largest label in it. `shift` is the least that leaves MAX_BINS bins, so the outcome is a
    function of the set of labels alone. A randomised sketch would let the seed move a cut point
    of a whole-numbered label by a whole step.
    """

    parts: tuple[tuple[Floats, Floats], ...]  # sorted values and their weights
    shift: int = 0

    @staticmethod
    def of(labels: Floats, weights: Floats) -> Histogram:
        order = np.argsort(labels)
        return Histogram((_bin(labels[order] + 0.0, weights[order], 0),))  # -0.0 + 0.0 is 0.0

    def __add__(self, other: Histogram) -> Histogram:
        both = Histogram(self.parts + other.parts, max(self.shift, other.shift))
        crowded = sum(len(values) for values, _ in both.parts) > 3 * MAX_BINS
        return both._compact() if crowded or len(both.parts) > 256 else both

    def bins(self) -> tuple[Floats, Floats]:
        """The values in rising order, and the weight of each."""
        return self._compact().parts[0]

    def _compact(self) -> Histogram:
        values, weights = map(np.concatenate, zip(*self.parts, strict=True))
        order = np.argsort(values)
        shift = self.shift
        bins = _bin(values[order], weights[order], shift)
        if len(bins[0]) > MAX_BINS:
            # Neighbours part if they differ above `shift`, which MAX_BINS - 1 pairs may do.
            changes = _changed_bits(bins[0])
            shift = int(np.partition(changes, -MAX_BINS)[-MAX_BINS]).bit_length()
            bins = _bin(*bins, shift)
        return Histogram((bins,), shift)


def _changed_bits(values: Floats) -> NDArray[np.uint64]:
    bits = values.view(np.uint64)
    return bits[1:] ^ bits[:-1]


def _bin(values: Floats, weights: Floats, shift: int) -> tuple[Floats, Floats]:
    starts = np.flatnonzero(_changed_bits(values) >> np.uint64(shift)) + 1
    return values[np.append(starts - 1, -1)], np.add.reduceat(weights, np.append(0, starts))
