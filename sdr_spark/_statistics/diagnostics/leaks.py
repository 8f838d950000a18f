"""Columns that alone almost determine the label, as one that was made from it does."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sdr_spark._statistics.encoding.columns import Encoding
from sdr_spark._statistics.numerics.matrices import Floats, Integers, Matrix, as_dense

_NEARLY = 0.88  # of the variance of the label's indicators
_ROWS, _EVENTS = 1000, 40


def find_leaks(
    encoding: Encoding, features: Matrix, slices: Integers, targets: Floats
) -> list[str]:
    """By how alike the labels of rows are that are neighbours in a column, as in Chatterjee's ξ.

    The rows are in random order, and `targets` has the indicators of each slice or class.
    """
    others = 1 - np.bincount(slices).max() / len(slices)
    count = min(max(_ROWS, int(_EVENTS / max(others, 1e-9))), 2**23 // features.shape[1])
    slices = slices[:count]
    if len(encoding.columns) == 1 or others * len(slices) < _EVENTS / 2:
        return []
    distances = ((targets[:, None] - targets) ** 2).sum(axis=2)
    shares = np.bincount(slices, minlength=len(targets)) / len(slices)
    most = (1 - _NEARLY) * shares @ distances @ shares
    return [
        name
        for name, first, second in _neighbours(encoding, as_dense(features[:count]))
        if distances[slices[first], slices[second]].mean() < most
    ]


def _neighbours(encoding: Encoding, rows: Floats) -> Iterator[tuple[str, Integers, Integers]]:
    for column, span in zip(encoding.columns, encoding.spans, strict=True):
        if span.start == span.stop:
            continue
        values = rows[:, span].argmax(axis=1) if column.is_category else rows[:, span.start]
        order = np.argsort(values, kind="stable")
        first, second = order[:-1], order[1:]
        # Two levels are no neighbours for being next in a list.
        same = values[first] == values[second]
        if column.is_category and same.mean() > 0.5:
            first, second = first[same], second[same]
        yield column.name, first, second
