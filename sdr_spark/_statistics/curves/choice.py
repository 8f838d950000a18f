"""The choice among rival optima, by a pass over all rows."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from sdr_spark._statistics.curves.logistic import Curves
from sdr_spark._statistics.curves.sample import Model, Sample
from sdr_spark._statistics.curves.search import Found, Search
from sdr_spark._statistics.curves.sums import Fitted
from sdr_spark._statistics.machines.problem import Problem, Reading
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.rows.matrices import Floats
from sdr_spark._statistics.rows.scan import Scan

_LEVEL_WITH = 0.01  # of the best model's gain. The placing of the bumps moves it about as much


class Choice(NamedTuple):
    best: Model
    tied: list[Model]  # the others that the rows cannot tell from it


def choose(
    scan: Scan, problem: Problem, search: Search, pilot: Sample, rivals: list[Found]
) -> Choice:
    models, num_rows = [one.fitted for one in rivals], problem.num_rows
    entrants = [(pilot.working(model.directions), model.curves) for model in models]
    losses = scan.add_up(
        partial(_losses, problem.reading, entrants),
        name="choice among the curved machines",
        size=8 * len(models),
    )
    ratings = losses + [pilot.penalty(one.fitted) + one.handicap * num_rows for one in rivals]
    best = rivals[np.argmin(ratings)]
    level = _LEVEL_WITH * search.gain(best) * num_rows / len(best.losses)
    tied = [
        one.fitted
        for one, behind in zip(rivals, ratings - ratings.min(), strict=True)
        if one is not best
        and behind < max(level, 2 * np.std(one.losses - best.losses) * num_rows**0.5)
    ]
    return Choice(best.fitted, tied)


def _losses(reading: Reading, entrants: list[tuple[Floats, Curves]], block: Block) -> Floats:
    rows = reading.rows(block)
    return np.array([Fitted.of(reading, rows, *entrant).losses.sum() for entrant in entrants])
