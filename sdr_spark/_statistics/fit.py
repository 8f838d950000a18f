"""A whole fit, the same on every engine: encode, survey, solve, conclude."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from math import comb

from sdr_spark._statistics import cautions
from sdr_spark._statistics.conclusion import Fit, Work, conclude, cost_unit, deliver
from sdr_spark._statistics.encoding.census import take_census
from sdr_spark._statistics.encoding.columns import Encoding
from sdr_spark._statistics.encoding.features import Encoder
from sdr_spark._statistics.encoding.levels import choose_levels
from sdr_spark._statistics.inference.selection import select_columns
from sdr_spark._statistics.inference.significance.score_tests import sum_groups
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
from sdr_spark._statistics.rows.matrices import is_sparse
from sdr_spark._statistics.rows.scan import Scan
from sdr_spark._statistics.survey.coordinates import Coordinates
from sdr_spark._statistics.survey.first_pass import Columns, Survey, survey_table
from sdr_spark._statistics.survey.moments import Whitening
from sdr_spark._statistics.survey.screening import restrict, screen_features
from sdr_spark.errors import InputError

_PAIR_COST = 0.1  # times the classes, since a pair has that much less of the weight


def fit(engine: Engine, columns: Columns, options: Options) -> Fit:
    cautions.check_request(columns, options)
    notes: list[str] = []
    scan = Scan(engine)
    columns = _encode(scan, columns, options, notes)
    survey = survey_table(scan, columns, options)
    cautions.note_skipped(survey, notes)
    whitening = screen_features(scan, survey, columns, notes)
    rule = choose_rule(survey, columns, options, notes)
    cautions.check_capacity(whitening, rule, columns, options)
    cautions.note_codes(survey, whitening, rule, columns, options, notes)
    cautions.note_leaks(survey, rule, columns, notes)
    selection: tuple[str, ...] = ()
    if options.max_columns:
        selection = _select(scan, survey, whitening, rule, columns.inputs, options)
        columns = replace(columns, inputs=columns.inputs.using(selection))
        whitening = restrict(scan, survey, whitening, columns.inputs.unused_features)
        if (options.k or 1) > whitening.rank:
            raise InputError(
                f"k={options.k} is more than the chosen columns can give. Use k={whitening.rank} "
                f"or less, or raise {options.spell('max_columns')}."
            )
    problem, batches = pose(survey, whitening, rule, options)
    groups = scan.ride(partial(sum_groups, problem.reading), name="means by slice or class")
    solution = _solve(scan, problem, survey, batches, options, notes)
    summed = groups().whitened(problem)
    work = Work(columns, options, survey, problem, solution, summed, selection, scan.num_passes)
    return deliver(conclude(work, notes), survey)


def pose(
    survey: Survey, whitening: Whitening, rule: Rule, options: Options
) -> tuple[Problem, int | None]:
    """The problem, and the number of batches if the method deals the rows into any."""
    n = survey.num_rows
    batched = options.method in ("naive", "refined") and not options.is_refined
    batches = count_batches(n, whitening.rank, options) if batched else None
    cost = 2 * (n / (batches or 1)) ** (2 / 3)
    if rule.family == "multiclass" and options.is_refined:
        # At a high cost, the pairs that are easiest to separate get by far the longest ψ's.
        cost = _PAIR_COST * len(rule.classes)
    coordinates, lift = Coordinates.of(whitening, is_sparse(survey.sample.features))
    reading = Reading(coordinates, rule, survey.moments.weight, n, options.seed)
    if options.cost:
        cost = options.cost / cost_unit(rule, options)
    return Problem(whitening, reading, lift, cost), batches


def _encode(scan: Scan, columns: Columns, options: Options, notes: list[str]) -> Columns:
    """Learn the levels and gaps, if there can be any, and have later passes read features."""
    asked = columns.inputs
    if not asked.needs_census:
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


def _select(
    scan: Scan, survey: Survey, whitening: Whitening, rule: Rule, inputs: Encoding, options: Options
) -> tuple[str, ...]:
    """By a fit on all columns, for which one step from the pilot will do, if it is not vast."""
    if options.method == "curved":
        options = replace(options, max_iter=1)
    elif not scan.is_held:
        options = replace(options, tol=1, max_iter=2)
    problem, _ = pose(survey, whitening, rule, options)
    normals = _solve(scan, problem, survey, None, options, []).signal.normals
    factor = whitening.standard_factor(survey.moments)
    chosen = select_columns(normals, factor, inputs.spans, options.max_columns or 1, options.k)
    return tuple(inputs.names[j] for j in chosen)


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
