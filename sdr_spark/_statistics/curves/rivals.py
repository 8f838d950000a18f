"""The best of many optima, as when a table holds more directions than were asked for.

What to leave out is then a choice among many subspaces, and the best may have a small basin. So
good optima breed further starts, for as long as those lead to better ones.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from sdr_spark._statistics.curves.polish import Effort, settle, shape
from sdr_spark._statistics.curves.sample import Model, Sample
from sdr_spark._statistics.curves.search import SAME, SLIGHT, Found, Search, ranked
from sdr_spark._statistics.rows.matrices import Floats
from sdr_spark._statistics.rows.parallel import parallel_map

_GENERATIONS, _PATIENCE = 5, 2
_BROOD = 3  # starts of each kind in a generation
_ELITE = 4
_FEATURES = 6
_STAND_INS = 3  # starts for each kind of rival
_KIN = 1.1  # the distance within which two models may lie in one long valley
_TWIN = 0.1  # the distance within which they surely settle alike, even under steep curves
_THOROUGH = Effort(3, 18, 1e-4)


def bears_detail(search: Search, best: Found, num_rows: int) -> bool:
    """Whether more bumps, each with its own shape, would do more good than harm.

    What k directions leave out shows as detail in the curves. But on a small table the directions
    turn until that detail fits the noise, which only held-out rows can tell.
    """
    if num_rows > 2 * search.training.problem.num_rows:  # the training rows would underrate it
        return True
    (plain,) = search.finish([best], _THOROUGH)
    finer = replace(search.training, extra=1)
    return search.judge(_finalist(finer, plain.fitted)).rating < plain.rating


def best_rivals(
    search: Search, pilot: Sample, poorer: list[Found], rivals: list[Found], richer: list[Found]
) -> list[Found]:
    """Settled on the `pilot`. The `poorer` have one direction fewer, and the `richer` one more."""
    if rivals[0].fitted.directions.shape[1] == 1:
        # A dozen bumps fit so roughly that their placing would decide between the optima.
        search = replace(search, training=replace(search.training, extra=pilot.extra))
    rivals = search.finish(rivals, _THOROUGH)
    generator, tried, idle = np.random.default_rng(0), rivals, 0
    parents: list[Found] = []
    for generation in range(_GENERATIONS):
        best, starts = rivals[0], _offspring(generator, search, rivals, richer)
        if generation == 0:
            starts += search.with_features(poorer[0].model, _FEATURES)
        for one in _varied(rivals):
            if not one.is_among(parents):
                starts += search.with_stand_ins(one.fitted, _STAND_INS)
                parents.append(one)
        # A few rows could not show an optimum whose curves have much detail.
        field = search.sprint(search.training, starts, best.model)
        fresh = _newcomers(field, tried)
        finished = search.finish(fresh, _THOROUGH)
        tried, rivals = tried + fresh + finished, ranked(rivals + finished)
        idle = 0 if best.rating - rivals[0].rating > SLIGHT * search.gain(best) else idle + 1
        if idle == _PATIENCE:
            break
    finalists = [one.fitted for one in _varied(search.contenders(rivals))]
    return [search.judge(model) for model in parallel_map(partial(_finalist, pilot), finalists)]


def _finalist(rows: Sample, like: Model) -> Model:
    model = settle(rows, like.directions, like)
    return shape(rows, model) if rows.extra else model


def _newcomers(field: list[Found], tried: list[Found]) -> list[Found]:
    """Of a ranked field, the best that are far, less far and barely apart from those `tried`."""
    chosen: list[Found] = []
    for within in _KIN, SAME, _TWIN:
        chosen += [one for one in field if not one.is_among(tried + chosen, within)][:1]
    return chosen


def _varied(field: list[Found]) -> list[Found]:
    """The best few of a ranked field. One that is near a better one goes to the back."""
    apart: list[Found] = []
    near: list[Found] = []
    for one in field:
        (near if one.is_among(apart, _KIN) else apart).append(one)
    return (apart + near)[:_ELITE]


def _offspring(
    generator: np.random.Generator, search: Search, rivals: list[Found], richer: list[Found]
) -> list[Floats]:
    """Richer models less a direction, and rivals with one direction turned or replaced."""
    k = rivals[0].fitted.directions.shape[1]
    known = np.hstack([one.fitted.span for one in [*rivals[:_ELITE], richer[0]]])
    features = search.telling_features(rivals[0].model, _FEATURES)

    def parent(field: list[Found]) -> Floats:
        return field[generator.integers(min(len(field), _ELITE))].fitted.span

    def within(directions: Floats, count: int) -> Floats:
        return directions @ generator.normal(size=(directions.shape[1], count))

    def turned(towards: Floats) -> Floats:
        frame = np.linalg.qr(np.hstack([within(parent(rivals), k), within(towards, 1)]))[0]
        angle = generator.uniform(np.pi / 12, np.pi / 2)
        return np.column_stack([frame[:, :-2], frame[:, -2:] @ [np.cos(angle), np.sin(angle)]])

    return [
        start
        for _ in range(_BROOD)
        for start in (
            within(parent(richer), k),
            turned(known),
            turned(search.linear[:, : k + 3]),
            np.column_stack([within(parent(rivals), k - 1), generator.choice(features.T)]),
        )
    ]
