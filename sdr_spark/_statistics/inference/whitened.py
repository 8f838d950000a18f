"""The steps shared by the methods that whiten the features and give standard errors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from sdr_spark._statistics.data.adjusters import adjusters_rank, without_adjusters
from sdr_spark._statistics.data.coordinates import Coordinates
from sdr_spark._statistics.data.moments import Whitening
from sdr_spark._statistics.diagnostics import cautions, refusals
from sdr_spark._statistics.diagnostics.screening import restrict, screen_features
from sdr_spark._statistics.estimate import Estimate
from sdr_spark._statistics.inference.method import conclude, cost_unit
from sdr_spark._statistics.inference.score_tests import sum_slices
from sdr_spark._statistics.inference.selection import select_columns
from sdr_spark._statistics.inference.solution import Solution
from sdr_spark._statistics.inference.subsets import gather_products
from sdr_spark._statistics.interface.job import Job
from sdr_spark._statistics.labels.other_labels import choose_any_rule
from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.numerics.matrices import is_sparse
from sdr_spark._statistics.psvm.problem import BlockReader, Problem
from sdr_spark.errors import InputError

Solve = Callable[[Job, Problem], Solution]
DefaultCost = Callable[[Job, Whitening, Rule], float]


def cost_for(rows: float) -> float:
    """The paper's λ, for a machine that is fitted on so many rows."""
    return 2 * rows ** (2 / 3)


def whole_table_cost(job: Job, whitening: Whitening, rule: Rule) -> float:
    return cost_for(job.survey.num_rows)


def fit_whitened(job: Job, solve: Solve, default_cost: DefaultCost = whole_table_cost) -> Estimate:
    scan, columns, survey, options, notes = (
        job.scan,
        job.columns,
        job.survey,
        job.options,
        job.notes,
    )
    whitening = screen_features(scan, survey, columns, notes)
    rule, given = choose_any_rule(survey, columns, options, notes), adjusters_rank(job, whitening)
    if given == whitening.rank:
        raise InputError(
            "The columns to allow for determine every feature, so nothing is left to add. Give "
            "features that vary beyond those columns."
        )
    refusals.check_size(survey.num_rows, whitening.rank, rule, columns, options)
    refusals.check_k(whitening.rank - given, options, "features that vary independently")
    cautions.note_codes(survey, whitening, rule, columns, options, notes)
    own = job.unadjusted or job
    cautions.note_leaks(own.survey, rule, own.columns, notes)
    selection: tuple[str, ...] = ()
    if options.max_columns:
        selection = _select(job, pose(job, whitening, rule, default_cost), solve)
        used = (*selection, *(columns.adjusters.names if columns.adjusters else ()))
        job = replace(job, columns=replace(columns, inputs=columns.inputs.using(used)))
        whitening = restrict(scan, survey, whitening, job.columns.inputs.unused_features)
        if (options.k or 1) > (rank := whitening.rank - given):
            raise InputError(
                f"k={options.k} is more than the chosen columns can give. Use k={rank} "
                f"or less, or raise {options.spell('max_columns')}."
            )
    problem = pose(job, whitening, rule, default_cost)
    sums = scan.add_to_next_pass(
        partial(sum_slices, problem.reader), name="means by slice or class"
    )
    products = gather_products(scan, problem, given)
    solution = solve(job, problem)
    return without_adjusters(
        conclude(job, problem, solution, sums().whitened(problem), selection, products=products()),
        job,
    )


def pose(job: Job, whitening: Whitening, rule: Rule, default_cost: DefaultCost) -> Problem:
    survey, options = job.survey, job.options
    coordinates, lift = Coordinates.of(whitening, is_sparse(survey.sample.features))
    reader = BlockReader(coordinates, rule, survey.moments.weight, survey.num_rows, options.seed)
    if options.cost:
        return Problem(whitening, reader, lift, options.cost / cost_unit(rule, options))
    return Problem(whitening, reader, lift, default_cost(job, whitening, rule))


def _select(job: Job, problem: Problem, solve: Solve) -> tuple[str, ...]:
    """By a fit on all columns, for which one step from the pilot will do, if it is not vast."""
    options, inputs = job.options, (job.unadjusted or job).columns.inputs
    rough = options if job.scan.is_held else replace(options, tol=1, max_iter=2)
    given = adjusters_rank(job, problem.whitening)
    psis = solve(replace(job, options=rough, notes=[]), problem).signal.beyond(given).psis
    factor = problem.whitening.standard_factor(job.survey.moments)[:, job.num_adjusters :]
    factor[:given] = 0
    chosen = select_columns(psis, factor, inputs.spans, options.max_columns or 1, options.k)
    return tuple(inputs.names[j] for j in chosen)
