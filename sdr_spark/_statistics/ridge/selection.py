"""Choosing the ridge and the scaling on held-out rows, by whichever solver suits the table."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from sdr_spark._statistics.data.moments import Moments
from sdr_spark._statistics.interface.job import Job
from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.ridge import davidson
from sdr_spark._statistics.ridge.dense import ByMoments, ByRows
from sdr_spark._statistics.ridge.eigenproblem import Solved, units
from sdr_spark._statistics.ridge.folds import choose_folds
from sdr_spark._statistics.ridge.totals import Part, Totals, gather
from sdr_spark._statistics.ridge.validation import Trained, Validation, best_ridge
from sdr_spark._statistics.validation.held_out import FOLDS, Fold

MAX_ROUNDS = 8
_FINAL_ROUNDS = 3  # one for the directions so far, and two to take in the held-out rows
_DENSE = 1024  # features or rows, up to which each fold and scaling can afford a dense eigensolver
_NEGLIGIBLE = 0.025  # of the weight, which the final directions may do without

Solve = Callable[[int], tuple[Solved, Floats]]  # k directions, and the covariance of their scores


class Choice(NamedTuple):
    criterion: float
    ridge: float
    standardises: bool
    trained: Sequence[Trained]  # for each fold


class Outcome(NamedTuple):
    choice: Choice
    solve: Solve  # for all rows
    history: tuple[float, ...] = ()  # each round's relative gain on the held-out rows
    converged: bool = True


def select(job: Job, rule: Rule, count: int) -> tuple[Totals, Outcome]:
    """For `count` candidate directions."""
    pilot, moments = job.survey.sample, job.survey.moments
    is_dense = len(moments.mean) <= _DENSE or (job.scan.is_held and len(pilot) <= _DENSE)
    folds = choose_folds(job, rule, count, FOLDS if is_dense else 1)
    (totals, own), parts = gather(job, rule, folds)
    selection = _Selection(job, rule, totals, own or moments, count)
    if is_dense:
        return totals, selection.outright(folds, parts)
    return totals, selection.by_rounds(folds[0], parts[0])


@dataclass(frozen=True)
class _Selection:
    job: Job
    rule: Rule
    totals: Totals
    moments: Moments  # of the rows as the machines weigh them
    count: int

    def outright(self, folds: list[Fold], parts: list[Part]) -> Outcome:
        moments, pilot, tried = self.job.survey.moments, self.job.survey.sample, []
        solver: ByRows | ByMoments
        for standardises in self._scalings:
            if self.job.scan.is_held and len(pilot) < len(moments.mean):
                solver = ByRows.of(
                    self.rule, pilot, moments, self._units(standardises), self.job.num_adjusters
                )
                trained = solver.trained(folds)
            else:
                solver = self._by_moments(standardises)
                trained = solver.trained(folds, parts)
            tried.append((self._choose(standardises, trained, least_power=-9), solver))
        best, solver = max(tried, key=lambda pair: _rank(pair[0]))
        best = self._for_classes(best)
        return Outcome(best, partial(solver.solve, best.ridge))

    def by_rounds(self, fold: Fold, part: Part) -> Outcome:
        """Both scalings share the first two rounds, and the better one goes on while it gains."""
        moments, options, rule = self.job.survey.moments, self.job.options, self.rule
        training, scale = self.totals.without(part.totals), moments.scale
        if part.moments is None:
            multiply = davidson.by_passes(self.job.scan, rule, training, scale, fold.members)
        else:
            multiply = davidson.by_moments(self.moments - part.moments, scale)
        multiply, given = davidson.conditioned(
            multiply, rule, training, scale, self.job.num_adjusters
        )
        spaces = {s: davidson.Subspace(rule, given, scale, self._units(s)) for s in self._scalings}
        for space in spaces.values():
            space.start(self._block_size, options.seed)
        criteria: list[float] = []
        while True:
            blocks = [space.block for space in spaces.values()]
            images = np.split(multiply(np.hstack(blocks)), [blocks[0].shape[1]], axis=1)
            choices = []
            for (standardises, space), image in zip(spaces.items(), images, strict=False):
                space.extend(image)
                # Single precision could not tell smaller ridges apart.
                choices.append(self._choose(standardises, [space.trained(fold)], least_power=-4))
            best = max(choices, key=_rank)
            criteria.append(best.criterion)
            gains = np.maximum(np.diff(criteria), 0) / (np.array(criteria[1:]) + 1e-300)
            converged = bool(len(gains) and gains[-1] < options.tol)
            if converged or len(criteria) == (options.max_iter or MAX_ROUNDS):
                break
            if len(criteria) > 1:
                choices, spaces = [best], {best.standardises: spaces[best.standardises]}
            for _, ridge, standardises, (trained,) in choices:
                spaces[standardises].improve(trained.spectrum, ridge, self._block_size)
        best = self._for_classes(best)
        if moments.has_covariance:  # the rounds have only chosen the ridge, and this is exact
            return Outcome(best, partial(self._by_moments(best.standardises).solve, best.ridge))
        solve = self._on_all_rows(spaces[best.standardises], best, part)
        return Outcome(best, solve, tuple(gains.tolist()), converged)

    def _on_all_rows(self, space: davidson.Subspace, best: Choice, held: Part) -> Solve:
        moments, options = self.job.survey.moments, self.job.options
        spectrum, strength = best.trained[0].spectrum, 0.0
        if held.totals.weights.sum() > _NEGLIGIBLE * self.totals.weights.sum():
            whole = self.rule, self.totals, moments.scale
            multiply = davidson.by_passes(self.job.scan, *whole, None)
            multiply, given = davidson.conditioned(multiply, *whole, self.job.num_adjusters)
            space.restart(given, spectrum, best.ridge, self._block_size)
            if not space.block.size:  # all that tells the slices apart was held out
                space.start(self._block_size, options.seed)
            for rounds_left in reversed(range(max(options.max_iter or _FINAL_ROUNDS, 2))):
                space.extend(multiply(space.block))
                spectrum, before = space.spectrum(), strength
                strength = spectrum.solve(best.ridge, self.count).values.sum()
                if not rounds_left or strength < (1 + options.tol) * before:
                    break
                space.improve(spectrum, best.ridge, self._block_size)
        return partial(space.solve, spectrum, best.ridge)

    @property
    def _block_size(self) -> int:
        """A few spare vectors speed up the last of the wanted ones."""
        return min(self.count + max(3, self.count // 4), self.rule.num_directions)

    @property
    def _scalings(self) -> list[bool]:
        """Whether to standardise. A ridge that the user gives must have one meaning."""
        options = self.job.options
        is_open = options.standardization and not options.ridge
        return [True, False] if is_open else [options.standardization]

    def _by_moments(self, standardises: bool) -> ByMoments:
        own = self._units(standardises)
        return ByMoments(self.rule, self.moments, self.totals, own, self.job.num_adjusters)

    def _units(self, standardises: bool) -> Floats:
        """An adjuster gets no loading, as if it were constant."""
        scale = self.job.survey.moments.scale
        return units(scale * (np.arange(len(scale)) >= self.job.num_adjusters), standardises)

    def _choose(self, standardises: bool, trained: Sequence[Trained], least_power: int) -> Choice:
        k, given = self.job.options.k or self.count, self.job.options.ridge

        def criterion(ridge: float) -> float:
            return Validation([own.scored(ridge, k) for own in trained]).criterion

        best, ridge = (criterion(given), given) if given else best_ridge(criterion, least_power)
        return Choice(best, ridge, standardises, trained)

    def _for_classes(self, choice: Choice) -> Choice:
        """With the ridge raised, if that lowers the log loss.

        Where the directions are too few for the classes, the merit favours those that set one class
        sharply apart over those that tell many apart. The log loss does not, but is dearer.
        """
        k = self.job.options.k or self.count
        if self.job.options.ridge or not self.rule.classes or k >= self.rule.num_directions:
            return choice

        def explained(ridge: float) -> float:
            validation = Validation([own.scored(ridge, k) for own in choice.trained])
            return round(validation.explained(self.rule, [k])[0], 4)

        larger = [10 ** (half / 2) for half in range(-4, 2) if 10 ** (half / 2) > choice.ridge]
        return choice._replace(ridge=max([choice.ridge, *larger], key=explained))


def _rank(choice: Choice) -> float:
    return round(choice.criterion, 9)  # rounding must not decide
