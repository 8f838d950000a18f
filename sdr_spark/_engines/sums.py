"""Adding up results that may be a gigabyte each, with no more than two in memory at a time."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from sdr_spark._statistics.rows.blocks import S, add


def total_in_place(results: Iterable[S | None]) -> S | None:
    """As `total`, digit for digit."""
    summed = None
    for result in results:
        summed = add_into(summed, result)
        del result  # or it would live on while the next is computed
    return summed


def add_into(summed: Any, result: Any) -> Any:
    """As `add`, but overwrites the arrays in `summed`, which is None or came from this function.

    A result's own arrays are only read: they may be one array twice, or views of the rows.
    """
    if result is None:
        return summed
    if isinstance(result, tuple):
        fields = (None,) * len(result) if summed is None else summed
        return getattr(type(result), "_make", tuple)(map(add_into, fields, result))
    if isinstance(result, np.ndarray):
        if summed is None:
            return result.copy(order="K")
        if isinstance(summed, np.ndarray) and _alike(summed, result):
            return np.add(summed, result, out=summed)
    return add(summed, result)


def _alike(left: np.ndarray[Any, Any], right: np.ndarray[Any, Any]) -> bool:
    return left.shape == right.shape and left.dtype == right.dtype
