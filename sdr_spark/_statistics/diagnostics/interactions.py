"""Adjusters' effects are taken to add up. This looks for a direction that shows they do not."""

from __future__ import annotations

from itertools import combinations, islice

import numpy as np

from sdr_spark._statistics.data.first_pass import Survey
from sdr_spark._statistics.encoding.columns import Column, Encoding
from sdr_spark._statistics.numerics.matrices import Floats, Integers, as_dense, centred_product
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.validation.held_out import CLEAR, by_group, halves, z_statistic
from sdr_spark._wording import listed

_ROWS, _PAIRS = 10_000, 45  # that are checked, which is all the pairs of ten adjusters
_BINS = 6  # of a number


def describe_interactions(adjusters: Encoding, survey: Survey, direction: Floats) -> list[str]:
    """Warn if direction 1 varies with two adjusters jointly, and so may only stand in for them."""
    if len(adjusters.columns) < 2:
        return []
    first, second = halves(survey.sample, _ROWS)
    rows = Block.join([first, second])
    design = np.column_stack([as_dense(rows.adjusters), np.ones(len(rows))])
    residuals = centred_product(rows.features, survey.moments.mean, survey.moments.scale, direction)
    residuals -= design @ np.linalg.lstsq(design.T @ design, design.T @ residuals, rcond=1e-12)[0]
    bins = {
        column.name: _bins(column, design[:, span])
        for column, span in zip(adjusters.columns, adjusters.spans, strict=True)
    }
    for names in islice(combinations(bins, 2), _PAIRS):
        cells = np.unique([bins[name] for name in names], axis=1, return_inverse=True)[1].ravel()
        # Do the first half's residuals in each cell foretell the second half's?
        sums = np.bincount(cells[: len(first)], residuals[: len(first)], cells.max() + 1)
        products = (sums[cells] * residuals)[len(first) :]
        if z_statistic(by_group(products, second.groups)) > CLEAR:
            return [
                f"Direction 1 varies with {listed(names)} together, beyond the sum of their "
                "effects. Only that sum was allowed for, so the direction may stand in for their "
                "interaction. To allow for that too, add a column that joins the two."
            ]
    return []


def _bins(column: Column, features: Floats) -> Integers:
    if column.is_category:
        return features.argmax(axis=1)
    risen = features[:, : column.num_numbers].sum(axis=1)
    return np.searchsorted(np.quantile(risen, np.arange(1, _BINS) / _BINS), risen)
