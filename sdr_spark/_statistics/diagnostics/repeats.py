"""Whole rows that repeat far more than their columns' few values explain, as after a bad join.

Chance is read from near misses. If a row's value in some column has probability p, then for each
row that differs from it in that column alone, chance gives it p / (1 - p) copies. A join makes
copies but no near misses. Only the rarer half of the distinct rows is judged, since chance
repeats the common ones so often that it would hide a join.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from sdr_spark._statistics.diagnostics.single_features import each_feature
from sdr_spark._statistics.numerics.matrices import Floats, Integers, Matrix, is_one_hot, is_sparse
from sdr_spark._statistics.rows.blocks import Block

_LEAST_COPIES = 0.5  # of the average row. They raise every variance by half
_LEAST_ROWS = 5  # distinct ones that repeat
_TIMES_CHANCE = 5  # copies must exceed chance by this factor, as near misses gauge it only roughly
_PAIRS = 1000  # of copies, that are enough to judge by

Hashes = NDArray[np.uint64]


def count_copies(pilot: Block, num_rows: int) -> float:
    """Return how many other copies the average row has, or 0 if chance may explain them."""
    rows = pilot[: int(np.sqrt(2 * _PAIRS * num_rows))]
    salts = _salts(rows.features.shape[1] + 1)
    by_features = hash_rows(rows.features)
    by_label = _bits(rows.labels) * salts[-1]
    _, first, counts = np.unique(by_features + by_label, return_index=True, return_counts=True)
    fraction = (len(rows) - 1) / max(num_rows - 1, 1)  # of a row's copies, those in these rows
    if not _are_many(counts, fraction) or is_one_hot(rows.features):
        return 0.0

    rows, by_features, by_label = rows[first], by_features[first], by_label[first]
    # Among distinct rows, so that a row's copies have no say in whether it is judged.
    columns = chain([by_label], _columns(rows.features, salts))
    rarity = sum(-np.log(_rows_alike(column, np.ones_like(counts))) for column in columns)
    rare = rarity >= np.median(rarity)
    if not _are_many(counts[rare], fraction):
        return 0.0
    pairs = _pairs(counts[rare])

    def explains(column: Hashes, whole: Hashes) -> bool:
        """Return whether the near misses in this column show that the copies may be chance."""
        misses = _rows_alike(whole - column, counts) - _rows_alike(whole, counts)
        same = _rows_alike(column, counts)
        odds = (same - counts) / np.maximum(counts.sum() - same, 1)
        return bool(_TIMES_CHANCE * (counts * misses * odds)[rare].sum() > pairs)

    if explains(by_label, by_features + by_label):
        return 0.0
    # A label that the features determine changes with each of them, and would hide their misses.
    other_labels = (counts * (_rows_alike(by_features, counts) - counts))[rare].sum()
    whole = by_features if _TIMES_CHANCE * other_labels < pairs else by_features + by_label
    if any(explains(column, whole) for column in _columns(rows.features, salts)):
        return 0.0
    return float(pairs / counts[rare].sum() / fraction)


def hash_rows(features: Matrix) -> Hashes:
    """Return a hash of each row.

    It is a sum over the features, so that one can be taken out again. A zero adds nothing.
    """
    salts = _salts(features.shape[1])
    if not is_sparse(features):
        return _bits(features) @ salts
    sums = np.cumsum(np.append(np.uint64(0), _bits(features.data) * salts[features.indices]))
    return np.diff(sums[features.indptr])


def _salts(count: int) -> Hashes:
    """Return an odd random multiplier for each column. A longer list starts with the same ones."""
    return np.random.PCG64(0).random_raw(count) | np.uint64(1)


def _bits(values: Floats) -> Hashes:
    """Return each value's bits with the bytes reversed.

    A round number ends in zeros, which a product would keep.
    """
    return np.add(values, 0.0, dtype=float).view(np.uint64).byteswap(inplace=True)


def _columns(features: Matrix, salts: Hashes) -> Iterator[Hashes]:
    """Yield each column's part of the hashes. Indicators that exclude each other are one column."""
    run = np.zeros(features.shape[0], np.uint64)
    for j, values in each_feature(features):
        part = _bits(values) * salts[j]
        if not ((values == 0) | (values == 1)).all():
            yield part
        elif run[values == 1].any():
            yield run
            run = part
        else:
            run = run + part
    yield run


def _rows_alike(hashes: Hashes, counts: Integers) -> Floats:
    """Return for each distinct row the number of rows that have its hash."""
    places = np.unique(hashes, return_inverse=True)[1]
    return np.bincount(places, counts)[places].astype(float)


def _pairs(counts: Integers) -> int:
    """Return the number of ordered pairs of copies.

    The largest counts are capped, so that a few rows for "nothing happened" do not decide.
    """
    capped = np.minimum(counts, np.sort(counts)[-_LEAST_ROWS])
    return int(capped @ (capped - 1))


def _are_many(counts: Integers, fraction: float) -> bool:
    """Return whether enough rows repeat, and often enough, to be worth a warning."""
    if (counts > 1).sum() < _LEAST_ROWS:
        return False
    return bool(_pairs(counts) >= _LEAST_COPIES * fraction * counts.sum())
