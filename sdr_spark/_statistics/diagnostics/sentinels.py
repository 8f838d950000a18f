"""Stand-ins for a missing value, such as -999: one value, in many rows, far from all the others."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Iterator

import numpy as np

from sdr_spark._statistics.diagnostics.single_features import each_feature
from sdr_spark._statistics.encoding.columns import Encoding
from sdr_spark._statistics.encoding.spelling import level_name
from sdr_spark._statistics.numerics.matrices import Floats, Matrix

ROWS = 5000  # of the pilot that are searched. More would find rarer stand-ins, and take longer
_MANY = 10  # rows that must have the value. Of under 1,000 it is 1% of them, and at least 3
_MOST_CODES = 3  # side by side, as 997, 998 and 999 for three reasons
_NINES = re.compile(r"-9|-?99+(\.9+)?|9999-\d\d-\d\d")
_LAST_DAY = 2_932_896  # 9999-12-31
# How far a stand-in must lie from the other values, in multiples of their range. Nines are suspect
# already, and a few values may well be steps such as 1, 10 and 100.
_FAR_FOR_NINES = 2
_FAR = 3
_FAR_FROM_FEW = 100
_FEW_VALUES = 10  # fewer distinct values than this are few
_FAR_FOR_RUN = 4  # in multiples of the range of codes that stand side by side


def find_sentinels(encoding: Encoding, features: Matrix) -> Iterator[tuple[str, str]]:
    """Yield each column's name with each of its stand-ins, as the user would write it."""
    starts = [span.start for span in encoding.spans]
    for j, values in each_feature(features):
        place = bisect_right(starts, j) - 1
        column = encoding.columns[place]
        if column.is_category or starts[place] != j:
            continue
        # The mean that fills the gaps lies between a sentinel and the true values.
        if column.fill is not None:
            values = values[~np.isclose(values, column.fill, rtol=1e-12, atol=0)]
        for value in sentinels_among(values, is_time=column.kind == "time"):
            yield column.name, value


def sentinels_among(values: Floats, is_time: bool = False) -> Iterator[str]:
    """Yield the stand-ins among one column's lowest and highest values, as text."""
    many = min(_MANY, max(3, len(values) // 100))
    for sign in 1, -1:  # each end is looked at as the low one
        signed = sign * values
        if len(values) < many or np.count_nonzero(signed == signed.min()) < many:
            continue
        distinct, counts = np.unique(signed, return_counts=True)
        for count in range(1, min(_MOST_CODES, len(distinct) - 2) + 1):
            codes, others = distinct[:count], distinct[count:]
            texts = [_spell(sign * code, is_time) for code in codes.tolist()]
            if _is_far(codes, others, texts):
                yield from (text for text, n in zip(texts, counts, strict=False) if n >= many)
                break


@np.errstate(over="ignore")
def _is_far(codes: Floats, others: Floats, texts: list[str]) -> bool:
    """Return whether the codes lie far below the other values. Both are in rising order."""
    distance = others[0] - codes[-1]
    # The others' top tenth is trimmed, since it may hold outliers or another code.
    spread = others[-1 - len(others) // 10] - others[0]
    if codes[-1] - codes[0] > distance / _FAR_FOR_RUN:
        return False
    nines = list(filter(_NINES.fullmatch, texts))
    if nines:
        # Among amounts a negative one stands out, however small it is beside them.
        is_only_negative = nines[0].startswith("-") and codes[-1] < 0 <= others[0]
        return bool(distance > _FAR_FOR_NINES * spread or is_only_negative)
    if len(others) <= 2:  # an indicator
        return False
    factor = _FAR_FROM_FEW if len(others) < _FEW_VALUES else _FAR
    return bool(distance > factor * spread)


def _spell(value: float, is_time: bool) -> str:
    if not is_time:
        return level_name(value) if abs(value) < 1e16 else f"{value:g}"
    # In days, the last microsecond of the year 9999 rounds up to the next.
    day = _LAST_DAY if value == _LAST_DAY + 1 else int(value // 1)
    return str(np.datetime64(day, "D"))
