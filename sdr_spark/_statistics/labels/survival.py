"""How a time to an event goes with the directions, on rows that the driver holds."""

from __future__ import annotations

import numpy as np

from sdr_spark._statistics.labels.censored import LifeTable
from sdr_spark._statistics.numerics.histogram import quantiles
from sdr_spark._statistics.numerics.matrices import Floats

_GROUPS, _EVENTS_IN_GROUP = 5, 20
_TIMES = 100
_PAIRED_ROWS = 2000  # of each kind


def survival_curves(scores: Floats, labels: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Times, and Kaplan-Meier curves by quantile of the scores. NaN past a group's last row."""
    times, is_event = np.fmax(labels[:, 0], labels[:, 1]), np.isfinite(labels[:, 0])
    count, order = int(np.clip(is_event.sum() // _EVENTS_IN_GROUP, 2, _GROUPS)), np.argsort(scores)
    cuts = quantiles(scores[order], weights[order], np.arange(1, count) / count)
    groups = np.searchsorted(np.unique(cuts), scores)
    grid = np.linspace(0, np.quantile(times, 0.99), _TIMES + 1)

    def curve(members: Floats) -> Floats:
        table = LifeTable.of(
            *((times[own], weights[own]) for own in (members & is_event, members & ~is_event))
        )
        survival = np.append(1, table.survival)[np.searchsorted(table.times, grid, side="right")]
        return np.where((grid > table.times[-1]) & (survival > 0), np.nan, survival)

    return grid, np.array([curve(groups == group) for group in np.unique(groups)])


def somers_d(scores: Floats, labels: Floats, weights: Floats) -> Floats:
    """For each column of scores: twice the concordance, less 1. Positive if time rises with it."""
    events, others = np.flatnonzero(np.isfinite(labels[:, 0]))[:_PAIRED_ROWS], slice(_PAIRED_ROWS)
    own = labels[events, :1]
    outlives = (labels[others, 0] > own) | (labels[others, 1] >= own)
    pairs = outlives * weights[events, None] * weights[others]
    signs = (np.sign(score[others] - score[events, None]) for score in scores.T)
    return np.array([np.vdot(pairs, sign) for sign in signs]) / (pairs.sum() or np.nan)
