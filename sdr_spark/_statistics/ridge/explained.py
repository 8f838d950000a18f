"""What the ridge method's directions explain of a label that slices alone do not describe.

Several labels, a time to an event and adjusters all break the normal model of `validation`. So
curves are fitted to each half of the held-out rows, and judged on the other half.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.ridge.validation import Trained, Validation
from sdr_spark._statistics.rows.blocks import uniforms
from sdr_spark._statistics.validation.curve_link import CurveChain, explained_shares, pooled


def explained_by_curves(rule: Rule, trained: Sequence[Trained], validation: Validation) -> Floats:
    """(labels, directions)."""
    folds, scores = [own.fold for own in trained], validation.aligned()
    labels = np.concatenate([fold.rows.labels for fold in folds])
    weights = np.concatenate([fold.rows.weights for fold in folds])
    units = np.unique(np.concatenate([fold.units for fold in folds]), return_inverse=True)[1]
    order = np.lexsort((uniforms(units, 0, "curves"), units % 2))
    first = int(np.count_nonzero(units % 2 == 0))
    if first == len(units):
        return np.zeros((len(rule.labels), scores.shape[1]))
    given = np.vstack([own.adjusted.indicators for own in trained])
    ends = np.cumsum([label.targets.shape[1] for label in rule.labels])
    halves = (order, first), (np.roll(order, -first), len(order) - first)

    def explained(label: Rule, predicted: Floats) -> Floats:
        chains = [
            CurveChain(
                *label.indicators(labels[rows], weights[rows] / weights.mean()),
                count,
                units[rows[count:]].astype(float),
                given=predicted[rows] if predicted.any() else None,
            )
            for rows, count in halves
        ]
        own = [c.levels(scores[rows].T) for c, (rows, _) in zip(chains, halves, strict=True)]
        levels = [pooled(chains, pair) for pair in zip(*own, strict=True)]
        return explained_shares(levels, scores.shape[1])

    return np.array(list(map(explained, rule.labels, np.split(given, ends[:-1], axis=1))))
