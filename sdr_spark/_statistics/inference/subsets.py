"""Scores beyond the adjusters, for machines that see only some of the rows.

Those are the rows that have a label, or that are at risk in an interval. Among them a feature may
go with the adjusters though it does not in the whole table, and would then stand in for those. So
the features are regressed on the adjusters within each subset.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.psvm.problem import BlockReader, Problem
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.rows.scan import Scan

#: For each label and each of its subsets, (given + 1, rank + 1): the products of the whitened
#: adjusters and the intercept with all whitened coordinates and the intercept.
Products = tuple[tuple[Floats, ...], ...]

_DEPENDENT = 1e-10  # of the largest eigenvalue. An adjuster can be constant within a subset


def gather_products(scan: Scan, problem: Problem, given: int) -> Callable[[], Products]:
    """Have the next pass add up the products too, and return a function that fetches them.

    The adjusters are the first `given` whitened coordinates.
    """
    labels = problem.rule.labels
    if not given or not any(label.subsets for label in labels):
        return lambda: ((),) * len(labels)
    task = partial(_sum_products, problem.reader, problem.lift[:, _regressors(given)])
    fetch_sums = scan.add_to_next_pass(task, name="products with the columns to allow for")

    def fetch_whitened() -> Products:
        return tuple(tuple(sums @ problem.lift for sums in of_label) for of_label in fetch_sums())

    return fetch_whitened


def fitted_scores(rule: Rule, by_slice: Floats, products: tuple[Floats, ...]) -> Floats:
    """Return the adjusters' part (rank, d) in the scores, from the whitened sums `by_slice`."""
    fitted = np.zeros((by_slice.shape[1], rule.targets.shape[1]))
    # Without adjusters there are no products, even if there are subsets.
    for subset, moments in zip(rule.subsets, products, strict=False):
        given = len(moments) - 1
        columns = _regressors(given)
        inverse = np.linalg.pinv(moments[:, columns], _DEPENDENT, hermitian=True)
        slopes = moments[:, given:].T @ inverse
        fitted[given:] += slopes @ by_slice[:, columns].T @ subset.targets
    return fitted[:-1]


def _regressors(given: int) -> list[int]:
    """Return the places of the adjusters and the intercept among the whitened coordinates."""
    return [*range(given), -1]


def _sum_products(reader: BlockReader, regressors: Floats, block: Block) -> Products:
    rows, rule = reader.rows(block), reader.rule
    terms = rows.design.project(regressors.T) * rows.shares
    products = []
    for label, span, slices in zip(
        rule.labels, rule.spans, np.atleast_2d(rows.slices), strict=True
    ):
        places = slices - (span.start or 0)  # counted within this label
        sums = (rows.design.weigh(terms * subset.weights[places]) for subset in label.subsets)
        products.append(tuple(sums))
    return tuple(products)
