"""How a time to an event goes with the directions, on rows that the driver holds."""

from __future__ import annotations

import numpy as np

from sdr_spark._statistics.labels.censored import LifeTable
from sdr_spark._statistics.numerics.histogram import quantiles
from sdr_spark._statistics.numerics.matrices import Floats

_GROUPS, _EVENTS_IN_GROUP = 5, 20  # at most so many curves, each with events enough to be read
_TIMES = 100  # at which a curve is given
_PAIRED_ROWS = 2000  # with an event, each of which is compared with as many others


def survival_curves(scores: Floats, labels: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return times, and Kaplan-Meier curves by quantile of the scores: NaN past the last row."""
    times, is_event = np.fmax(labels[:, 0], labels[:, 1]), np.isfinite(labels[:, 0])
    count = int(np.clip(is_event.sum() // _EVENTS_IN_GROUP, 2, _GROUPS))
    order = np.argsort(scores)
    cuts = quantiles(scores[order], weights[order], np.arange(1, count) / count)
    groups = np.searchsorted(np.unique(cuts), scores)
    grid = np.linspace(0, np.quantile(times, 0.99), _TIMES + 1)

    def curve(members: Floats) -> Floats:
        events, censored = members & is_event, members & ~is_event
        table = LifeTable.of((times[events], weights[events]), (times[censored], weights[censored]))
        survival = np.append(1, table.survival)[np.searchsorted(table.times, grid, side="right")]
        return np.where((grid > table.times[-1]) & (survival > 0), np.nan, survival)

    return grid, np.array([curve(groups == group) for group in np.unique(groups)])


def somers_d(scores: Floats, labels: Floats, weights: Floats) -> Floats:
    """Return twice the concordance, less 1, for each score. It is positive if time rises too."""
    events, others = np.flatnonzero(np.isfinite(labels[:, 0]))[:_PAIRED_ROWS], slice(_PAIRED_ROWS)
    event_times = labels[events, :1]
    outlives = (labels[others, 0] > event_times) | (labels[others, 1] >= event_times)
    pairs = outlives * weights[events, None] * weights[others]
    signs = (np.sign(score[others] - score[events, None]) for score in scores.T)
    return np.array([np.vdot(pairs, sign) for sign in signs]) / (pairs.sum() or np.nan)
