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

ROWS = 5000
_MANY = 10  # rows. Of under 1,000 it is 1% of them, and at least 3
_MOST_CODES = 3  # side by side, as 997, 998 and 999 for three reasons
_NINES = re.compile(r"-9|-?99+(\.9+)?|9999-\d\d-\d\d")
_LAST_DAY = 2_932_896  # 9999-12-31


def find_sentinels(encoding: Encoding, features: Matrix) -> Iterator[tuple[str, str]]:
    """Names of columns, and their values as the user would write them."""
    starts = [span.start for span in encoding.spans]
    for j, values in each_feature(features):
        place = bisect_right(starts, j) - 1
        if (column := encoding.columns[place]).is_category or starts[place] != j:
            continue
        # The mean that fills the gaps lies between a sentinel and the true values.
        known = (
            values if column.fill is None else values[~np.isclose(values, column.fill, 1e-12, 0)]
        )
        for value in sentinels_among(known, is_time=column.kind == "time"):
            yield column.name, value


def sentinels_among(values: Floats, is_time: bool = False) -> Iterator[str]:
    """Each end is looked at as the low one."""
    many = min(_MANY, max(3, len(values) // 100))
    for sign in 1, -1:
        signed = sign * values
        if len(values) < many or np.count_nonzero(signed == signed.min()) < many:
            continue
        distinct, counts = np.unique(signed, return_counts=True)
        for count in range(1, min(_MOST_CODES, len(distinct) - 2) + 1):
            codes, others = distinct[:count], distinct[count:]
            texts = [_spell(sign * code, is_time) for code in codes.tolist()]
            if _is_far(codes, others, texts):
                yield from (t for t, n in zip(texts, counts, strict=False) if n >= many)
                break


@np.errstate(over="ignore")
def _is_far(codes: Floats, others: Floats, texts: list[str]) -> bool:
    """Both ascend. The others' far end is trimmed, since it may hold outliers or another code."""
    gap, spread = others[0] - codes[-1], others[-1 - len(others) // 10] - others[0]
    if codes[-1] - codes[0] > gap / 4:
        return False
    if nines := list(filter(_NINES.fullmatch, texts)):
        # Among amounts a negative one stands out, however small it is beside them.
        return bool(gap > 2 * spread or (nines[0].startswith("-") and codes[-1] < 0 <= others[0]))
    # A few values may well be steps such as 1, 10 and 100, and two are an indicator.
    return len(others) > 2 and bool(gap > (3 if len(others) >= 10 else 100) * spread)


def _spell(value: float, is_time: bool) -> str:
    if not is_time:
        return level_name(value) if abs(value) < 1e16 else f"{value:g}"
    # In days, the last microsecond of the year 9999 rounds up to the next.
    return str(np.datetime64(_LAST_DAY if value == _LAST_DAY + 1 else int(value // 1), "D"))
