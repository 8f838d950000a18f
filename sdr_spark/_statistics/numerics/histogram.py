"""A column's distribution, in a form that does not depend on how rows are ordered or split."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sdr_spark._statistics.numerics.matrices import Floats

MAX_BINS = 2**16
# Adding only appends, since merging takes a sort. The parts are merged once they hold three times
# the bins and over _FEW_VALUES values, or number over _MOST_PARTS. That trades memory against time.
_FEW_VALUES = 2**14
_MOST_PARTS = 256


@dataclass(frozen=True)
class Histogram:
    """A histogram holds the weight of each value, in bins if there are over `max_bins` values.

    A bin is a run of floats that agree in all but their last `shift` bits, and stands for the
    largest value in it. `shift` is the least that leaves `max_bins` bins, so the outcome is a
    function of the set of values alone. A randomised sketch would let the seed move a cut point
    of a whole-numbered label by a whole step.
    """

    parts: tuple[tuple[Floats, Floats], ...]  # sorted values and their weights
    shift: int = 0
    max_bins: int = MAX_BINS

    @staticmethod
    def of(values: Floats, weights: Floats, max_bins: int = MAX_BINS) -> Histogram:
        # Equal weights need no reordering, which spares the slower `argsort`.
        order = slice(None) if (weights == weights[0]).all() else np.argsort(values)
        rising = np.sort(values) + 0.0  # -0.0 + 0.0 is 0.0
        return Histogram((), 0, max_bins)._with_values(rising, weights[order])

    def __add__(self, other: Histogram) -> Histogram:
        both = replace(self, parts=self.parts + other.parts, shift=max(self.shift, other.shift))
        num_values = sum(len(values) for values, _ in both.parts)
        if num_values > max(3 * self.max_bins, _FEW_VALUES) or len(both.parts) > _MOST_PARTS:
            return both._compact()
        return both

    def bins(self) -> tuple[Floats, Floats]:
        """Return the values in rising order, and the weight of each."""
        return self._compacted.parts[0]

    @cached_property
    def _compacted(self) -> Histogram:
        return self._compact()

    def _compact(self) -> Histogram:
        values, weights = map(np.concatenate, zip(*self.parts, strict=True))
        order = np.argsort(values)
        return self._with_values(values[order], weights[order])

    def _with_values(self, rising: Floats, weights: Floats) -> Histogram:
        """Return a histogram of these sorted values, with bins at least as wide as this one's."""
        shift = self.shift
        if len(rising) > self.max_bins:
            # A bin ends where neighbours differ above `shift`, which `max_bins` - 1 pairs may do.
            changes = np.partition(_changed_bits(rising), -self.max_bins)
            shift = max(shift, int(changes[-self.max_bins]).bit_length())
        return Histogram((_bin(rising, weights, shift),), shift, self.max_bins)


def quantiles(values: Floats, weights: Floats, levels: Floats) -> Floats:
    """Return the weighted quantiles at `levels`. The values must be in rising order."""
    totals = np.cumsum(weights)
    # The slack keeps rounding in the weights from moving a quantile that falls exactly on a step.
    return values[np.searchsorted(totals, levels * totals[-1] * (1 - 1e-12))]


def cap_ties(weights: Floats, slices: int) -> Floats:
    """Lower the heaviest values' weights until none fills more than one slice."""
    heaviest = np.sort(weights)[::-1]
    remaining = np.cumsum(heaviest[::-1])[::-1]
    caps = remaining[:slices] / np.arange(slices, 0, -1)
    return np.minimum(weights, caps[np.argmax(heaviest[:slices] <= caps)])


def _changed_bits(values: Floats) -> NDArray[np.uint64]:
    """Return the bits in which each value differs from the next."""
    bits = values.view(np.uint64)
    return bits[1:] ^ bits[:-1]


def _bin(values: Floats, weights: Floats, shift: int) -> tuple[Floats, Floats]:
    """Return the largest value and the total weight of each bin, from sorted values."""
    starts = np.flatnonzero(_changed_bits(values) >> np.uint64(shift)) + 1
    return values[np.append(starts - 1, -1)], np.add.reduceat(weights, np.append(0, starts))
