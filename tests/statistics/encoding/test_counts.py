from collections import Counter
from functools import reduce
from operator import add

import numpy as np

from sdr_spark._statistics.encoding.counts import MOST_LEVELS, Counts


def counted(values, parts):
    return reduce(add, (Counts(Counter(part.tolist())) for part in np.array_split(values, parts)))


def test_beyond_the_bound_the_frequent_levels_are_the_same_in_any_order():
    values = np.random.default_rng(0).zipf(1.15, 200_000).astype(str)
    truth = Counter(values.tolist())
    assert len(truth) > 2 * MOST_LEVELS
    shuffled, ordered, whole = counted(values, 23), counted(np.sort(values), 7), counted(values, 1)
    assert len(shuffled.exact) + len(shuffled.candidates) <= 2 * MOST_LEVELS
    found = shuffled.by_level()
    assert found == ordered.by_level() == whole.by_level()
    assert {level for level, count in truth.items() if count >= 100} <= found.keys()
    assert all(0 <= count - truth[level] <= 5 for level, count in found.items())


def test_within_the_bound_all_counts_are_exact():
    values = np.random.default_rng(0).integers(MOST_LEVELS, size=50_000).astype(str)
    assert counted(values, 9).by_level() == Counter(values.tolist())
