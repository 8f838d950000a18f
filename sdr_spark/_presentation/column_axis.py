"""A horizontal axis in a column's own units, and the density of its rows along that axis."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from typing import Any

import matplotlib.dates
import numpy as np
from matplotlib.ticker import MaxNLocator

from sdr_spark._statistics.encoding.columns import Column
from sdr_spark._statistics.numerics.matrices import Floats

_SQUEEZED = 0.15  # of the axis: if most knots lie within so little, it becomes log-like
_BINS = 20
_HEAVY_TIE = 5  # quantiles that share a value, for its rows to be kept in one bin
LETTERS = 36  # that fit side by side beneath a panel
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_CALENDAR = -700_000, 2_900_000  # days since 1970, within the years that Python has
# By the least step between ticks in days: each tick's text, and a second line for when it changes.
_DATE_FORMATS = [
    (365, "%Y", ""),
    (28, "%b", "%Y"),
    (1, "%d", "%b %Y"),
    (0.99 / 1440, "%H:%M", "%Y-%m-%d"),
    (0, "%H:%M:%S", "%Y-%m-%d"),
]


@dataclass(frozen=True)
class ColumnAxis:
    """A log-like one places x at asinh((x - centre) / scale), which is linear near the centre."""

    column: Column
    low: float
    high: float
    centre: float = 0.0
    scale: float | None = None  # None for a linear axis

    @staticmethod
    def of(column: Column) -> ColumnAxis:
        knots, values = np.array(column.knots), [*column.knots, *column.quantiles]
        low, high, half = min(values), max(values), len(knots) // 2
        bulk = (knots[half:] - knots[: len(knots) - half]).min()
        if column.kind == "time" or len(knots) < 4 or bulk > _SQUEEZED * (high - low):
            return ColumnAxis(column, low, high)
        centre = float(knots[half]) if abs(knots[half]) > 2 * bulk else 0.0
        distances = np.abs(knots - centre)
        scale = float(np.quantile(distances[distances > 0], 0.25))
        return ColumnAxis(column, low, high, centre, scale)

    @property
    def has_few_values(self) -> bool:
        """Whether nearly all rows lie on knots."""
        return set(self.column.quantiles) <= set(self.column.knots)

    def place(self, values: Any) -> Floats:
        """From values to places: 0 for `low`, and 1 for `high`."""
        if self.low == self.high:
            return np.asarray(values, float) - self.low + 0.5
        start, end = self._stretched([self.low, self.high])
        return (self._stretched(values) - start) / (end - start)

    def value(self, places: Any) -> Floats:
        """The inverse of `place`."""
        if self.low == self.high:
            return np.asarray(places, float) + self.low - 0.5
        start, end = self._stretched([self.low, self.high])
        stretched = start + np.asarray(places, float) * (end - start)
        return stretched if self.scale is None else self.centre + self.scale * np.sinh(stretched)

    def _stretched(self, values: Any) -> Floats:
        own = np.asarray(values, float)
        return own if self.scale is None else np.arcsinh((own - self.centre) / self.scale)

    def density(self) -> tuple[Floats, Floats]:
        """The edges of bins that look equally wide, and each bin's share of the rows."""
        values, firsts, counts = np.unique(
            self.column.quantiles, return_index=True, return_counts=True
        )
        # A small tie is mostly rounding, and would leave the bins beside it empty.
        reach = np.where(counts >= _HEAVY_TIE, (counts - 1) / 2, 0)
        ranks = (firsts + (counts - 1) / 2)[:, None] + reach[:, None] * [-1, 1]
        ranks[0, 0], ranks[-1, 1] = 0, counts.sum() - 1
        if len(values) > 1:
            ranks[0, 1] *= counts[0] >= _HEAVY_TIE
            ranks[-1, 0] = ranks[-1, 0 if counts[-1] >= _HEAVY_TIE else 1]
        edges = np.linspace(0, 1, _BINS + 1)
        below = np.interp(edges, self.place(values).repeat(2), ranks.ravel()) / ranks[-1, 1]
        below[[0, -1]] = 0, 1
        return self.value(edges), np.diff(below)

    def ticks(self) -> tuple[list[float], list[str]]:
        """Values, and their texts."""
        knots = list(self.column.knots)
        if self.column.kind == "time":
            is_dated = _CALENDAR[0] < self.low < self.high - 1e-4 < _CALENDAR[1]
            if is_dated and len(set(self.column.quantiles)) > 2:
                days, labels = self._dates()
                if len(days) > 1:
                    return days, labels
            ends = sorted({self.low, self.high})
            texts = (self.column.spell(end).removesuffix("T00:00") for end in ends)
            return ends, [text.replace("T", "\n") for text in texts]
        if self.has_few_values:
            values = self._spaced([knots[0], knots[-1], *knots])
        elif self.scale is None:
            is_whole = all(value == round(value) for value in self.column.quantiles)
            locator = MaxNLocator(5, steps=[1, 2, 5, 10], integer=is_whole)
            values = self._spaced(list(locator.tick_values(self.low, self.high)))
        else:
            largest = np.log10(max(-self.low, self.high))
            powers = 10.0 ** np.arange(np.floor(largest), np.log10(self.scale) - 1, -1)
            rounds = [
                sign * m * power for m in (1, 3, 5, 2) for power in powers for sign in (1, -1)
            ]
            values = self._spaced([0.0, *rounds])
            if len(values) < 3:
                values = self._spaced([*values, *knots])
        return values, _spelled(values)

    def _spaced(self, candidates: list[float]) -> list[float]:
        """Those on the axis whose texts do not touch an earlier one's."""
        inside = [value for value in candidates if -0.02 <= self.place(value) <= 1.02]
        kept: dict[float, int] = {}
        for value, text in zip(inside, _spelled(inside), strict=True):
            if all(
                abs(self.place(value) - self.place(other)) * LETTERS > (len(text) + length) / 2 + 2
                for other, length in kept.items()
            ):
                kept[value] = len(text)
        return sorted(kept)

    def _dates(self) -> tuple[list[float], list[str]]:
        # A tick may lie a little outside, as a year's data seldom start on its first day.
        slack = 0.03 * (self.high - self.low)
        first = _EPOCH + timedelta(max(self.low - slack, _CALENDAR[0]))
        last = _EPOCH + timedelta(min(self.high + slack, _CALENDAR[1]))
        calendar: Any = matplotlib.dates  # which has no type annotations
        locator = calendar.AutoDateLocator(timezone.utc, minticks=2, maxticks=7)
        found = calendar.num2date(locator.tick_values(first, last), timezone.utc)
        dates = [date for date in found if first <= date <= last]
        days = [(date - _EPOCH) / timedelta(1) for date in dates]
        step = min(np.diff(days), default=1)
        _, upper, lower = next(own for own in _DATE_FORMATS if step >= own[0])
        if sum(len(date.strftime(upper)) + 1 for date in dates) > LETTERS:
            dates, days = dates[::2], days[::2]
        texts, previous = [], ""
        for date in dates:
            beneath = date.strftime(lower)
            texts.append(date.strftime(upper) + f"\n{beneath}" * (beneath != previous))
            previous = beneath
        return days, texts


def _spelled(values: list[float]) -> list[str]:
    """With as few digits as tell them apart, and k, M or B in place of many zeros."""
    largest = max(map(abs, values), default=0)
    spread = max(values, default=0) - min(values, default=0)

    def spell(value: float, digits: int) -> str:
        if 1e4 <= largest < 1e12 and spread > largest / 2:
            for unit, letter in (1e9, "B"), (1e6, "M"), (1e3, "k"):
                if abs(value) >= unit:
                    return f"{value / unit:.{digits}g}{letter}"
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e12 else f"{value + 0.0:.{digits}g}"

    for digits in range(4, 18):
        texts = [spell(value, digits).replace("-", "−") for value in values]
        if len(set(texts)) == len(set(values)):
            break
    return texts
