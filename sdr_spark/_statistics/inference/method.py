"""From solved machines to an Estimate: directions, tests, what is explained, and what is kept."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sdr_spark._statistics.data.adjusters import adjusters_rank
from sdr_spark._statistics.data.collinear import residual_spaces
from sdr_spark._statistics.data.moments import Whitening
from sdr_spark._statistics.diagnostics import cautions
from sdr_spark._statistics.encoding.ramps import curve_matrix
from sdr_spark._statistics.estimate import Estimate
from sdr_spark._statistics.inference.candidate_noise import NoisyCandidate
from sdr_spark._statistics.inference.clusters import Clusters
from sdr_spark._statistics.inference.directions import (
    Eigenproblem,
    find_directions,
    find_evidence,
    oriented,
)
from sdr_spark._statistics.inference.earlier import Earlier, retain
from sdr_spark._statistics.inference.label_assessments import assess_labels, combine_assessments
from sdr_spark._statistics.inference.leverage import Leverage
from sdr_spark._statistics.inference.score_tests import ScoreTests, SliceSums
from sdr_spark._statistics.inference.solution import Solution
from sdr_spark._statistics.inference.subsets import Products
from sdr_spark._statistics.inference.testing import (
    ClusteredTests,
    Tests,
    score_p_value,
)
from sdr_spark._statistics.interface.job import Job
from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.labels.several import NO_WEIGHT, Several
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.psvm.losses import LOSSES
from sdr_spark._statistics.psvm.problem import Problem
from sdr_spark._statistics.validation.dimension import LEVEL, as_shares, choose_k, note_noise


def conclude(
    job: Job,
    problem: Problem,
    solution: Solution,
    by_slice: SliceSums,
    selection: tuple[str, ...],
    earlier: Earlier | None = None,
    products: Products = ((),),
) -> Estimate:
    """`by_slice` is whitened. In an update, only the survey's sample is of the new rows alone."""
    options, survey, inputs = job.options, job.survey, job.columns.inputs
    rule, whitening = problem.rule, _without_adjusters(job, problem.whitening)
    cautions.note_zero_machines(solution, job.notes)
    cautions.note_few_rows(problem, job.notes)
    signal, tests, label_weights = _tested(
        job, problem, solution.signal, by_slice, earlier, products
    )
    tests = replace(tests, searched=len(inputs.columns) if selection else 1)
    clusters = tests.clusters if isinstance(tests, ClusteredTests) else None
    solved = Eigenproblem.of(signal, whitening, options.standardization)
    evidence = find_evidence(signal, tests, solved)
    k = choose_k(evidence, options)
    assessed: dict[str, Any] = {}
    blind_spots: list[str] = []
    if earlier is None or earlier.is_like(survey, rule):
        # A summary shows the evidence for two more directions than are kept.
        basis = oriented(solved.basis(k + 2 * options.declared.is_linear), whitening.loadings)
        assessments = assess_labels(job, problem, solution, basis, evidence, signal.psis)
        k, assessed, blind_spots = combine_assessments(job, assessments, evidence, label_weights)
    note_noise(evidence, k, options, job.notes, job.columns.is_plain_label)
    job.notes.extend(blind_spots)
    is_by_feature = inputs.feature_names == inputs.names
    spaces = (
        None if is_by_feature else residual_spaces(problem.whitening, survey.moments, inputs.spans)
    )
    directions = find_directions(signal, tests, solved, whitening.loadings, evidence, k, spaces)
    # An error that rests on few groups is itself uncertain, as in Student's t.
    widening = 1 + (clusters.concentration if clusters else 0 * whitening.mean)[:, None]
    directions = replace(directions, basis_errors=directions.basis_errors * widening)
    thetas, summaries = rule.unit * solution.thetas, solution.summaries
    summaries = summaries if job.columns.is_plain_label else ()
    return replace(
        job.estimate(rule, directions.basis, directions.evidence),
        **vars(directions),
        **assessed,
        curve_errors=_curve_errors(job, solved, k, widening),
        label_weights=label_weights,
        coefficients=thetas[:, :-1] @ problem.whitening.loadings.T,
        intercepts=thetas[:, -1] - rule.centre,
        cost=options.cost or problem.cost * cost_unit(rule, options),
        bandwidth=solution.bandwidth,
        num_batches=solution.num_batches,
        converged=solution.converged,
        history=solution.history,
        optimality_gap=solution.optimality_gap,
        selection=selection,
        sums=retain(
            options, survey.moments, summaries, by_slice, tests.scores[0], clusters, earlier
        ),
    )


def _without_adjusters(job: Job, whitening: Whitening) -> Whitening:
    """In which they have no loadings."""
    if not job.num_adjusters:
        return whitening
    is_feature = np.arange(len(whitening.mean)) >= job.num_adjusters
    return replace(whitening, matrix=whitening.matrix * is_feature[:, None])


def _tested(
    job: Job,
    problem: Problem,
    signal: NoisyCandidate,
    by_slice: SliceSums,
    earlier: Earlier | None,
    products: Products,
) -> tuple[NoisyCandidate, Tests, Floats | None]:
    """The signal beyond any adjusters, its tests, and the weights of several labels."""
    rule, pilot, given = problem.rule, job.survey.sample, adjusters_rank(job, problem.whitening)
    leverage = Leverage.of(problem, pilot, earlier.moments if earlier else None)
    scores = [
        ScoreTests.of(
            problem.for_label(label),
            by_slice.within(span),
            pilot,
            leverage.beyond(given),
            earlier.means if earlier else None,
            own,
        )
        for label, span, own in zip(rule.labels, rule.spans, products, strict=True)
    ]
    leverage.restore_noise(signal, job.options.seed)
    signal, weights = signal.beyond(given).scaled(rule.unit), None
    if isinstance(rule, Several):
        signal, weights = _balanced(signal, rule, scores)
    tests = Tests(signal.psis, leverage.trust(signal), problem, scores)
    if clusters := _clusters(job, problem, earlier):
        np.multiply(signal.psis.noise, clusters.inflation, out=signal.psis.noise)
        tests = ClusteredTests(**vars(tests), clusters=clusters)
    return signal, tests, weights


def _balanced(
    signal: NoisyCandidate, rule: Several, scores: list[ScoreTests]
) -> tuple[NoisyCandidate, Floats]:
    """Each label's machines count for as much as its indicators can be predicted, however many."""
    strengths = np.array([max(x.strength, 0) * (score_p_value(x, 0) < LEVEL) for x in scores])
    if not strengths.any():
        return signal, strengths
    lengths = np.bincount(rule.owners, (signal.factor**2).sum(axis=1))
    factors = np.maximum(np.sqrt(strengths / (lengths + 1e-300)), NO_WEIGHT)
    return signal.scaled(factors[rule.owners]), as_shares(strengths)


def _curve_errors(job: Job, solved: Eigenproblem, k: int, widening: Floats) -> Floats | None:
    if job.options.kernel == "linear":
        return None
    own, features = job.unadjusted or job, slice(job.num_adjusters, None)
    curves, widening = curve_matrix(own.columns.inputs, own.survey.moments.mean), widening[features]
    parts = abs(curves)
    widening = parts @ widening / np.maximum(parts @ np.ones_like(widening), 1e-300)
    return replace(solved, back=curves @ solved.back[features]).errors(k) * widening


def _clusters(job: Job, problem: Problem, earlier: Earlier | None) -> Clusters | None:
    if job.columns.group is None:
        return None
    clusters = Clusters.of(problem, job.survey.sample)
    if earlier and earlier.clusters:
        clusters = clusters.joined(earlier.clusters, earlier.moments[0])
    clusters.note(problem, job.columns.features, job.num_adjusters, job.columns.group, job.notes)
    return clusters


def cost_unit(rule: Rule, options: Options) -> float:
    """The cost for the label as it is, over that for the standardised label."""
    return float(rule.unit ** (2 - LOSSES[options.loss].degree))
