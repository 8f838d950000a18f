import pickle

import numpy as np

from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.rows.lowest import Lowest


def test_only_the_lowest_rows_travel_and_they_still_add_up():
    keys = np.random.default_rng(0).random(2000)
    rows = Block(np.ones((2000, 50)), keys, np.ones(2000), np.arange(2000))
    halves = (slice(0, 1000), slice(1000, 2000))
    sent = [pickle.dumps(Lowest(100, ((keys[half], rows[half]),))) for half in halves]
    first, second = map(pickle.loads, sent)
    assert (first + second).rows().ids.tolist() == np.argsort(keys)[:100].tolist()
    assert max(map(len, sent)) < 1.2 * rows[:100].features.nbytes
