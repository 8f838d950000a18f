"""An additive fit's curves: what each column adds to each direction, and their shapes in words."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdr_spark._statistics.encoding.columns import Column
from sdr_spark._statistics.encoding.ramps import curve_points
from sdr_spark._statistics.estimate import Estimate, encoding_of
from sdr_spark._statistics.numerics.matrices import Floats

Z_95 = 1.96  #: a 95% band's half width, in standard errors
_LEAST_MOVE = 0.1  # of a curve's range, to be worth a word
_MINOR = 0.25  # a rise over the fall beside it, or the reverse, that makes no peak or dip
# Where no errors tell what is noise: of its own range, and of the direction's widest.
_LEAST_BLIND_MOVE, _LEAST_OF_WIDEST = 0.25, 0.05


@dataclass(frozen=True)
class Curve:
    """Heights are measured from the average row. An error that is not known is NaN."""

    column: Column
    heights: Floats  # (knots, k)
    errors: Floats
    gap: Floats | None  # (k,), the height for a missing value, if the fit saw any
    gap_errors: Floats | None


class Shape(NamedTuple):
    """Of a curve in one direction."""

    low: float
    high: float
    words: str

    def __str__(self) -> str:
        size = self.high - self.low
        return f"range {size:{'.2f' if size >= 0.01 else '.2g'}}, {self.words}"


def curves_of(r: Estimate) -> dict[int, Curve]:
    """By the column's place, for each number or time that an additive fit uses."""
    if r.kernel != "additive":
        return {}
    encoding, curves, start = encoding_of(r), {}, 0
    for j, (column, span) in enumerate(zip(encoding.columns, encoding.spans, strict=True)):
        if not column.knots:
            continue
        heights = curve_points(column, r.mean[span]) @ r.basis[span]
        errors: Floats = np.full_like(heights, np.nan)
        if r.curve_errors is not None:
            errors = r.curve_errors[start : start + len(heights)]
        start += len(heights)
        count = len(column.knots)
        gap = (heights[count], errors[count]) if len(heights) > count else (None, None)
        if column.used:
            curves[j] = Curve(column, heights[:count], errors[:count], *gap)
    return curves


def widest_ranges(curves: dict[int, Curve], k: int) -> Floats:
    return np.max([np.zeros(k), *(np.ptp(c.heights, axis=0) for c in curves.values())], axis=0)


def shape_of(curve: Curve, direction: int, has_errors: bool, widest: float) -> Shape:
    """A move counts if it is a fair part of the range, and the bands at its ends do not overlap."""
    heights, margins = curve.heights[:, direction], Z_95 * curve.errors[:, direction]
    low, high = float(heights.min()), float(heights.max())
    least = _LEAST_MOVE * (high - low)
    if not has_errors:
        margins = np.zeros_like(heights)
        least = max(_LEAST_BLIND_MOVE * (high - low), _LEAST_OF_WIDEST * widest)
    if np.isnan(margins).any():
        return Shape(low, high, "not determined")
    rises = np.subtract.outer(heights, heights).T  # [i, j] is from knot i to knot j
    is_clear = np.abs(rises) > np.maximum(np.add.outer(margins, margins), least)
    return Shape(low, high, _words(curve.column, heights, _moves(np.sign(rises) * is_clear)))


def _moves(signs: Floats) -> list[tuple[int, int]]:
    """The longest run of clear moves that alternate: each one's sign, and its first knot."""
    moves: list[tuple[int, int]] = []
    since = 0
    for knot in range(1, len(signs)):
        for start in range(since, knot):
            sign = int(signs[start, knot])
            if sign and (not moves or sign != moves[-1][0]):
                moves.append((sign, start))
                since = knot
                break
    return moves


def _words(column: Column, heights: Floats, moves: list[tuple[int, int]]) -> str:
    if not moves:
        return "no clear shape"
    if len(moves) == 2:
        sign, start = moves[0]
        end = moves[1][1] + int(np.argmin(sign * heights[moves[1][1] :]))
        turn = start + int(np.argmax(sign * heights[start:end]))
        before, after = (np.ptp(side) for side in (heights[: turn + 1], heights[turn:]))
        if min(before, after) < _MINOR * max(before, after):
            return "mostly rises" if (sign > 0) == (before > after) else "mostly falls"
        return f"{'peaks' if sign > 0 else 'dips'} at {column.spell(column.knots[turn])}"
    if len(moves) > 3:
        return f"turns {len(moves) - 1} times"
    return ", ".join("rises" if sign > 0 else "falls" for sign, _ in moves)
