"""A time to an event, which some rows leave before: one machine for each interval of time.

Of the rows at risk when its interval starts, a machine tells those whose event comes in it from the
others. One of those others, followed up to time c in the interval, has the weight F(c)/(1 - F(c)),
where F is Kaplan and Meier's chance of an event since the interval's start. If the features do not
matter, the rows that are due to be censored at any one time then weigh the same on both sides,
namely F(c). So no machine can learn anything from who is censored when.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sdr_spark._statistics.labels.rule import Rule, Sliced, Subset
from sdr_spark._statistics.numerics.histogram import cap_ties, quantiles
from sdr_spark._statistics.numerics.matrices import Floats, Integers

_CELLS = 100  # of time, within each of which censored rows share their mean weights
_REMAINING = 0.05  # times the events: the rows that must be left at risk after the last interval


class LifeTable(NamedTuple):
    """Weights at each distinct time. A row censored at an event's time has outlived it."""

    times: Floats
    events: Floats
    censored: Floats

    @staticmethod
    def of(events: tuple[Floats, Floats], censored: tuple[Floats, Floats]) -> LifeTable:
        """Make it from the times and weights of both kinds of row."""
        times = np.union1d(events[0], censored[0])

        def by_time(their_times: Floats, weights: Floats) -> Floats:
            places = np.searchsorted(times, their_times)
            return np.bincount(places, weights, len(times)).astype(float)

        return LifeTable(times, by_time(*events), by_time(*censored))

    @property
    def at_risk(self) -> Floats:
        return np.cumsum((self.events + self.censored)[::-1])[::-1]

    @property
    def survival(self) -> Floats:
        """Kaplan and Meier's estimate of survival, just after each time."""
        return np.cumprod(1 - np.minimum(self.events / self.at_risk, 1))

    def cut_points(self, count: int) -> Floats:
        """Return the ends of up to so many intervals with equal events. There may be none."""
        remaining = self.at_risk - self.events
        is_usable = (self.events > 0) & (remaining > 1e-12 * self.at_risk[0])
        is_ample = is_usable & (remaining >= _REMAINING * self.events.sum() * (1 - 1e-12))
        chosen = np.flatnonzero(is_ample) if is_ample.any() else np.flatnonzero(is_usable)[:1]
        if len(chosen) <= count:
            return self.times[chosen]
        weights = cap_ties(self.events[chosen], count)
        return np.unique(quantiles(self.times[chosen], weights, np.arange(1, count + 1) / count))


class Censored(Rule):
    """The slices are the events in each interval, and then the other rows in each cell of time.

    An event after the last interval counts as censored at its end.
    """

    family, classes = "censored", ()

    def __init__(self, table: LifeTable, cut_points: Floats) -> None:
        self.splits = cut_points
        count, times, survival = len(cut_points), table.times, table.survival
        is_late = times > cut_points[-1]
        levels = np.arange(1, _CELLS) / _CELLS
        edges = np.union1d(quantiles(times, table.events + table.censored, levels), cut_points)
        self._edges = edges[edges <= cut_points[-1]]

        # For each interval, the odds of an event between its start and each time.
        at_ends = survival[np.searchsorted(times, cut_points)][:, None]
        at_starts = np.vstack([[1], at_ends[:-1]])
        odds = at_starts / np.clip(survival, at_ends, at_starts) - 1
        cells, others = self._cells(times), table.censored + table.events * is_late
        # An empty cell takes the weights of any time in it, for a histogram's sake.
        others = others + 1e-12 * others.sum() / len(others)
        sums = (np.bincount(cells, row * others, len(self._edges) + 1) for row in odds)
        totals = np.bincount(cells, others, len(self._edges) + 1)
        by_cell = np.array(list(sums)) / np.where(totals > 0, totals, 1)
        by_interval = (at_starts / at_ends - 1) * np.tri(count, k=-1).T - np.eye(count)
        self.sides = -np.hstack([by_interval, by_cell])
        # The sum over the intervals is the log-rank score. Cosines, ever smaller, see what changes.
        numbers = np.arange(count)
        cosines = np.cos(np.pi * np.outer(numbers + 0.5, numbers) / count) / (1 + numbers)
        self.targets = self.sides.T @ cosines
        self.exposures = np.abs(self.sides)
        self._cosines = cosines

    @property
    def subsets(self) -> list[Subset]:  # type: ignore[override]
        pairs = zip(self.sides, self._cosines, strict=True)
        return [Subset(np.abs(sides), np.outer(sides, cosine)) for sides, cosine in pairs]

    def slices(self, labels: Floats) -> Integers:
        intervals = np.searchsorted(self.splits, labels[:, 0])  # NaN is after all
        cells = self._cells(np.fmax(labels[:, 0], labels[:, 1]))
        return np.where(intervals < len(self.splits), intervals, len(self.splits) + cells)

    def strata(self, labels: Floats) -> Integers:
        return np.minimum(self.slices(labels), len(self.splits))

    @property
    def examples(self) -> Floats:
        examples = np.full((len(self.targets), 3), np.nan)
        examples[: len(self.splits), 0] = self.splits
        examples[len(self.splits) :, 1] = np.append(-1, self._edges)
        return examples

    @property
    def alone(self) -> Rule:
        return Sliced(self.splits)  # for the times of the events

    @property
    def outcomes(self) -> Floats:
        return self.sides

    @property
    def num_directions(self) -> int:
        return len(self.splits)

    def _cells(self, times: Floats) -> Integers:
        return np.searchsorted(self._edges, times, side="right")
