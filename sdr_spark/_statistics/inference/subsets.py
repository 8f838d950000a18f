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


def gather_products(scan: Scan, problem: Problem, given: int) -> Callable[[], Products]:
    """They ride on the next pass. The adjusters are the first `given` coordinates."""
    labels = problem.rule.labels
    if not given or not any(label.subsets for label in labels):
        return lambda: ((),) * len(labels)
    task = partial(_sum_products, problem.reader, problem.lift[:, _regressors(given)])
    sums = scan.add_to_next_pass(task, name="products with the columns to allow for")
    return lambda: tuple(tuple(own @ problem.lift for own in label) for label in sums())


def fitted_scores(rule: Rule, by_slice: Floats, products: tuple[Floats, ...]) -> Floats:
    """(rank, d): the adjusters' part in the features' scores. `by_slice` are whitened sums."""
    fitted = np.zeros((by_slice.shape[1], rule.targets.shape[1]))
    for subset, own in zip(rule.subsets, products, strict=False):
        given = len(own) - 1
        columns = _regressors(given)
        inverse = np.linalg.pinv(own[:, columns], 1e-10, hermitian=True)
        fitted[given:] += own[:, given:].T @ inverse @ by_slice[:, columns].T @ subset.targets
    return fitted[:-1]


def _regressors(given: int) -> list[int]:
    return [*range(given), -1]


def _sum_products(reader: BlockReader, regressors: Floats, block: Block) -> Products:
    rows, rule = reader.rows(block), reader.rule
    terms = rows.design.project(regressors.T) * rows.shares
    by_label = zip(rule.labels, rule.spans, np.atleast_2d(rows.slices), strict=True)
    return tuple(
        tuple(
            rows.design.weigh(terms * subset.weights[slices - (span.start or 0)])
            for subset in label.subsets
        )
        for label, span, slices in by_label
    )
