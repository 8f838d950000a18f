"""Single columns of the pilot, in little memory however wide and sparse it is."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sdr_spark._statistics.numerics.matrices import Floats, Matrix, each_column, is_sparse

MOST_FEATURES = 2000  # that a check looks at, which bounds its time on a wide table


def each_feature(features: Matrix) -> Iterator[tuple[int, Floats]]:
    """Yield the index and dense values of up to MOST_FEATURES features, in order.

    Of dense features these are the first, and of sparse ones the best filled.
    """
    if not is_sparse(features):
        yield from enumerate(features.T[:MOST_FEATURES])
        return
    filled = np.bincount(features.indices)
    places = np.flatnonzero(filled)
    places = np.sort(places[np.argsort(-filled[places], kind="stable")[:MOST_FEATURES]])
    yield from zip(places.tolist(), each_column(features[:, places]), strict=True)
