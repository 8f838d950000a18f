"""A whole fit, the same on every engine: survey, solve, decompose, infer."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from functools import partial
from math import comb
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdr_spark._statistics.assessment import Assessment
from sdr_spark._statistics.encoding.census import take_census
from sdr_spark._statistics.encoding.columns import Encoding
from sdr_spark._statistics.encoding.features import Encoder
from sdr_spark._statistics.encoding.levels import choose_levels
from sdr_spark._statistics.estimate import Estimate
from sdr_spark._statistics.inference.directions import find_directions
from sdr_spark._statistics.inference.significance.leverage import Leverage
from sdr_spark._statistics.inference.significance.score_tests import ScoreTests, sum_groups
from sdr_spark._statistics.inference.significance.testing import Tests
from sdr_spark._statistics.machines.problem import Problem, Reading
from sdr_spark._statistics.machines.rules import Rule, choose_rule
from sdr_spark._statistics.methods.curved import fit_curved
from sdr_spark._statistics.methods.exact import fit_exact
from sdr_spark._statistics.methods.naive import Dealer, count_batches, fit_naive
from sdr_spark._statistics.methods.paper import fit_paper
from sdr_spark._statistics.methods.refined import fit_refined
from sdr_spark._statistics.methods.solution import Solution
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.rows.blocks import Engine
from sdr_spark._statistics.rows.matrices import Floats, as_dense, is_sparse
from sdr_spark._statistics.rows.scan import Scan
from sdr_spark._statistics.survey.collinear import own_spaces
from sdr_spark._statistics.survey.coordinates import Coordinates
from sdr_spark._statistics.survey.first_pass import Columns, Survey, describe_counts, survey_table
from sdr_spark._statistics.survey.label_order import looks_like_codes
from sdr_spark._statistics.survey.leaks import find_leaks
from sdr_spark._statistics.survey.moments import Whitening
from sdr_spark._statistics.survey.screening import screen_features
from sdr_spark._wording import listed, shorten
from sdr_spark.errors import FitWarning, InputError

SAMPLE_ROWS = 5000
_FEW_ROWS = 4
_PAIR_COST = 0.1  # times the classes, since a pair has that much less of the weight


@dataclass(frozen=True)
class Fit:
    estimate: Estimate
    sample: tuple[Floats, NDArray[Any]]  # random rows, for pictures: features and labels


def fit(engine: Engine, columns: Columns, options: Options) -> Fit:
    _check_request(columns, options)
    notes: list[str] = []
    scan = Scan(engine)
    columns = _encode(scan, columns, options, notes)
    survey = survey_table(scan, columns, options)
    if survey.num_skipped:
        notes.append(
            f"Skipped {survey.num_skipped:,} of the rows for null, NaN or infinity: "
            f"{describe_counts(survey.invalid_counts)}."
        )
    whitening = screen_features(scan, survey, columns, notes)
    rule = choose_rule(survey, columns, options, notes)
    _check_capacity(whitening, rule, columns, options)
    _note_codes(survey, whitening, rule, columns, options, notes)
    _note_leaks(survey, rule, columns, notes)
    problem, batches = _pose(survey, whitening, rule, options)
    groups = scan.ride(partial(sum_groups, problem.reading), name="means by slice or class")
    solution = _solve(scan, problem, survey, batches, options, notes)
    _note_zero_machines(solution, notes)
    _note_few_rows(problem, notes)
    leverage = Leverage.of(problem, survey.sample)
    solution = replace(solution, signal=leverage.restore_noise(solution.signal, options.seed))
    signal = solution.signal
    scores = ScoreTests.of(problem, groups(), survey.sample, leverage)
    tests = Tests(signal.normals, leverage.trust(signal), scores)
    is_plain = columns.inputs == Encoding.plain(columns.inputs.names)
    spaces = None if is_plain else own_spaces(whitening, survey.moments, columns.inputs.spans)
    directions = find_directions(signal, tests, spaces, options, notes)
    assessment = Assessment(problem, survey.sample, directions, signal.normals)
    if options.method != "curved":
        notes += assessment.blind_spots()

    estimate = Estimate(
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
        coefficients=solution.thetas[:, :-1] @ whitening.loadings.T,
        intercepts=solution.thetas[:, -1],
        cost=problem.cost,
        bandwidth=solution.bandwidth,
        num_rows=survey.num_rows,
        num_skipped=survey.num_skipped,
        invalid_counts=survey.invalid_counts,
        num_passes=scan.num_passes,
        converged=solution.converged,
        history=solution.history,
        optimality_gap=solution.optimality_gap,
        warnings=tuple(notes),
        explained=assessment.explained(),
        encoding=None if is_plain else columns.inputs,
    )
    for note in notes:
        # Past this frame, the front end, and on Spark also Estimator.fit.
        warnings.warn(note, FitWarning, stacklevel=4 if options.camel_case else 3)
    sample = survey.sample[: min(SAMPLE_ROWS, 2**22 // len(columns.features))]
    labels = [survey.label_names.get(code, code) for code in sample.labels.tolist()]
    return Fit(estimate, (as_dense(sample.features.copy()), np.array(labels)))


def _check_request(columns: Columns, options: Options) -> None:
    """Refuse what can be refused before a row is read."""
    width = len(columns.inputs.columns)
    sliced = options.family != "multiclass" and not (columns.text_label or columns.nominal_label)
    machines = len(options.splits) if options.splits else options.num_slices - 1
    options.check_width(width, machines if sliced else 1)
    may_widen = columns.inputs.imputes or any(c.is_category for c in columns.inputs.columns)
    if options.k is not None and options.k > width and not may_widen:
        raise InputError(f"k={options.k} is more than the {width} features. Use k={width} or less.")


def _encode(scan: Scan, columns: Columns, options: Options, notes: list[str]) -> Columns:
    """Learn the levels and gaps, if there can be any, and have later passes read features."""
    asked = columns.inputs
    if not asked.imputes and not any(column.is_category for column in asked.columns):
        return columns
    if (census := take_census(scan, asked)) is None:
        return replace(columns, inputs=Encoding.plain(asked.names))
    classes = len(census.labels.values)
    is_nominal = options.family == "auto" and (columns.text_label or columns.nominal_label)
    machines = len(options.splits) if options.splits else options.num_slices
    if classes > 2 and (is_nominal or options.family == "multiclass"):
        machines = comb(classes, 2)
    most = min(options.most_features(machines), max(census.num_rows // 2, 4 * len(asked.columns)))
    encoding = choose_levels(asked, census, most, notes)
    if census.gaps.any() or any(column.is_category for column in asked.columns):
        scan.recode(Encoder(encoding))
    return replace(columns, inputs=encoding)


def _check_capacity(whitening: Whitening, rule: Rule, columns: Columns, options: Options) -> None:
    machines, k = len(rule.splits), options.k or 1
    options.check_width(whitening.rank, machines)
    if k > whitening.rank:
        raise InputError(
            f"k={k} is more than the {whitening.rank} features that vary independently. "
            f"Use k={whitening.rank} or less."
        )
    if k > machines and options.method != "curved":
        raise InputError(
            f"k={k} is more than the label {columns.label!r} can give: it makes {machines} "
            f"binary problems, of one direction each. Use k={machines} or less, or more slices "
            f"({options.spell('num_slices')} or splits) if the label has values enough."
        )


def _pose(
    survey: Survey, whitening: Whitening, rule: Rule, options: Options
) -> tuple[Problem, int | None]:
    """The problem, and the number of batches if the method deals the rows into any."""
    n = survey.num_rows
    batched = options.method == "naive" or (options.method, options.schedule) == (
        "refined",
        "paper",
    )
    batches = count_batches(n, whitening.rank, options) if batched else None
    cost = 2 * (n / (batches or 1)) ** (2 / 3)
    if rule.family == "multiclass" and options.method == "refined" and not batched:
        # At a high cost, the pairs that are easiest to separate get by far the longest ψ's.
        cost = _PAIR_COST * len(rule.classes)
    coordinates, lift = Coordinates.of(whitening, is_sparse(survey.sample.features))
    reading = Reading(coordinates, rule, survey.moments.weight, n, options.seed)
    return Problem(whitening, reading, lift, options.cost or cost), batches


def _solve(
    scan: Scan,
    problem: Problem,
    survey: Survey,
    batches: int | None,
    options: Options,
    notes: list[str],
) -> Solution:
    if batches is None:
        method = {"refined": fit_refined, "curved": fit_curved, "exact": fit_exact}[options.method]
        return method(scan, problem, survey.sample, options, notes)
    dealer = Dealer.of(problem, batches, survey.partition_sizes)
    if options.method == "naive":
        return fit_naive(scan, problem, dealer, notes)
    return fit_paper(scan, problem, dealer, options, notes)


def _note_codes(
    survey: Survey,
    whitening: Whitening,
    rule: Rule,
    columns: Columns,
    options: Options,
    notes: list[str],
) -> None:
    is_guess = options.family == "auto" and options.splits is None
    if is_guess and rule.family == "sliced" and looks_like_codes(survey, whitening):
        notes.append(
            f"The label {columns.label!r} was sliced as a quantity, but its order seems to mean "
            "nothing: rows with neighbouring values are no more alike than any others. If the "
            'values are codes, use family="multiclass".'
        )


def _note_leaks(survey: Survey, rule: Rule, columns: Columns, notes: list[str]) -> None:
    sample = survey.sample
    if leaks := find_leaks(
        columns.inputs, sample.features, rule.groups(sample.labels), rule.targets
    ):
        notes.append(
            f"The label {columns.label!r} is almost determined by one column alone: "
            f"{listed(leaks, 8)}. If that was made from the label, or is not known before it, it "
            "is a leak: leave it out."
        )


def _note_few_rows(problem: Problem, notes: list[str]) -> None:
    if problem.num_rows < _FEW_ROWS * problem.whitening.rank:
        notes.append(
            f"There are fewer than {_FEW_ROWS} rows for each feature. The p-values allow for that, "
            "but the standard errors are too small. Give more rows or fewer features."
        )


def _note_zero_machines(solution: Solution, notes: list[str]) -> None:
    zero = np.flatnonzero(~solution.thetas[:, :-1].any(axis=1))
    if len(zero):
        notes.append(
            f"ψ = 0 is the minimiser for {len(zero)} of {len(solution.thetas)} machines "
            f"(at index {shorten(map(str, zero))} of splits), which add nothing to the basis. "
            "That is common for the hinge on an unbalanced split; the default method avoids it."
        )
