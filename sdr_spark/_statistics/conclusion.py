"""From solved machines to an Estimate: directions, tests, what is explained, and what is kept."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdr_spark._statistics import cautions
from sdr_spark._statistics.assessment import Assessment
from sdr_spark._statistics.estimate import Estimate
from sdr_spark._statistics.inference.directions import find_directions
from sdr_spark._statistics.inference.significance.leverage import Leverage
from sdr_spark._statistics.inference.significance.score_tests import GroupSums, ScoreTests
from sdr_spark._statistics.inference.significance.testing import Tests
from sdr_spark._statistics.machines.losses import LOSSES
from sdr_spark._statistics.machines.problem import Problem
from sdr_spark._statistics.machines.rules import Rule
from sdr_spark._statistics.methods.solution import Solution
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.retained import Earlier, retain
from sdr_spark._statistics.rows.matrices import Floats, as_dense
from sdr_spark._statistics.survey.collinear import own_spaces
from sdr_spark._statistics.survey.first_pass import Columns, Survey
from sdr_spark._wording import callers_level
from sdr_spark.errors import FitWarning

SAMPLE_ROWS = 5000
_ROWS_TO_ASSESS = 2000  # in an update. With fewer, the earlier figure is the better one


@dataclass(frozen=True)
class Fit:
    estimate: Estimate
    sample: tuple[Floats, NDArray[Any]]  # random rows, for pictures: features and labels


@dataclass(frozen=True)
class Work:
    """A fit up to its solution."""

    columns: Columns
    options: Options
    survey: Survey
    problem: Problem
    solution: Solution
    groups: GroupSums  # whitened
    selection: tuple[str, ...]
    num_passes: int


def conclude(work: Work, notes: list[str], earlier: Earlier | None = None) -> Estimate:
    """In an update, only the survey's sample is of the new rows alone."""
    columns, options, survey, problem = work.columns, work.options, work.survey, work.problem
    solution, whitening, rule, inputs = (
        work.solution,
        problem.whitening,
        problem.rule,
        columns.inputs,
    )
    cautions.note_zero_machines(solution, notes)
    cautions.note_few_rows(problem, notes)
    leverage = Leverage.of(problem, survey.sample, earlier.moments if earlier else None)
    scores = ScoreTests.of(
        problem, work.groups, survey.sample, leverage, earlier.means if earlier else None
    )
    leverage.restore_noise(solution.signal, options.seed)
    signal = solution.signal.scaled(rule.unit)
    searched = len(inputs.columns) if work.selection else 1
    tests = Tests(signal.normals, leverage.trust(signal), scores, searched)
    is_by_feature = inputs.feature_names == inputs.names
    spaces = None if is_by_feature else own_spaces(whitening, survey.moments, inputs.spans)
    directions = find_directions(signal, tests, spaces, options, notes)
    explained = None
    if earlier is None or len(survey.sample) >= min(_ROWS_TO_ASSESS, earlier.num_rows):
        assessment = Assessment(problem, survey.sample, directions, signal.normals)
        notes += [] if options.method == "curved" else assessment.blind_spots()
        explained = assessment.explained()
    thetas = rule.unit * solution.thetas
    return Estimate(
        **vars(directions),
        mean=whitening.mean,
        scale=whitening.scale,
        feature_names=columns.features,
        label_name=columns.label,
        method=options.method,
        family=rule.family,
        standardization=options.standardization,
        num_batches=solution.num_batches,
        splits=rule.splits,
        classes=tuple(survey.label_names.get(code, code) for code in rule.classes),
        coefficients=thetas[:, :-1] @ whitening.loadings.T,
        intercepts=thetas[:, -1] - (rule.regression.centre if rule.regression else 0),
        cost=options.cost or problem.cost * cost_unit(rule, options),
        bandwidth=solution.bandwidth,
        num_rows=survey.num_rows,
        num_skipped=survey.num_skipped,
        invalid_counts=survey.invalid_counts,
        num_passes=work.num_passes,
        converged=solution.converged,
        history=solution.history,
        optimality_gap=solution.optimality_gap,
        warnings=tuple(notes),
        explained=explained,
        encoding=None if inputs.is_plain else inputs,
        loss=options.loss,
        selection=work.selection,
        sums=retain(options, survey.moments, solution.summaries, work.groups, scores, earlier),
    )


def deliver(estimate: Estimate, survey: Survey) -> Fit:
    for note in estimate.warnings:
        warnings.warn(note, FitWarning, stacklevel=callers_level())
    sample = survey.sample[: min(SAMPLE_ROWS, 2**22 // len(estimate.mean))]
    labels = [survey.label_names.get(code, code) for code in sample.labels.tolist()]
    rows = as_dense(sample.features.copy()), np.array(labels)
    return Fit(estimate, rows)


def cost_unit(rule: Rule, options: Options) -> float:
    """The cost for the label as it is, over that for the standardised label."""
    return float(rule.unit ** (2 - LOSSES[options.loss].degree))
