"""Columns that alone almost determine the label, as one that was made from it does."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sdr_spark._statistics.encoding.columns import Encoding
from sdr_spark._statistics.numerics.matrices import Floats, Integers, Matrix, as_dense

# The share of the variance of the label's indicators that neighbours in a leaking column have in
# common. A lower one would also warn of honest columns that predict well.
_NEARLY = 0.88
# The check reads _ROWS rows, or as many more as put _EVENTS outside the commonest slice. With under
# half of those it says nothing, since so few could be neighbours by chance.
_ROWS = 1000
_EVENTS = 40
_MOST_ENTRIES = 2**23  # of those rows once they are dense: 64 MB


def find_leaks(
    encoding: Encoding, features: Matrix, slices: Integers, targets: Floats
) -> list[str]:
    """Return the names of the columns that alone almost determine the label.

    As in Chatterjee's ξ, this measures how alike the labels of neighbours in a column are. The rows
    are in random order, and `targets` has the indicators of each slice or class.
    """
    event_share = 1 - np.bincount(slices).max() / len(slices)
    wanted = max(_ROWS, int(_EVENTS / max(event_share, 1e-9)))
    count = min(wanted, _MOST_ENTRIES // features.shape[1])
    slices = slices[:count]
    if len(encoding.columns) == 1 or event_share * len(slices) < _EVENTS / 2:
        return []
    distances = ((targets[:, None] - targets) ** 2).sum(axis=2)
    shares = np.bincount(slices, minlength=len(targets)) / len(slices)
    threshold = (1 - _NEARLY) * shares @ distances @ shares
    return [
        name
        for name, first, second in _neighbours(encoding, as_dense(features[:count]))
        if distances[slices[first], slices[second]].mean() < threshold
    ]


def _neighbours(encoding: Encoding, rows: Floats) -> Iterator[tuple[str, Integers, Integers]]:
    """Yield each column's name, and the first and second rows of its pairs of neighbours."""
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
