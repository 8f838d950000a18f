"""Setting up a fit's tests, with what they must allow for: leverage, adjusters, labels, groups."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sdr_spark._statistics.data.adjusters import adjusters_rank
from sdr_spark._statistics.inference.candidate_noise import NoisyCandidate
from sdr_spark._statistics.inference.clusters import Clusters
from sdr_spark._statistics.inference.earlier import Earlier
from sdr_spark._statistics.inference.leverage import Leverage
from sdr_spark._statistics.inference.score_tests import ScoreTests, SliceSums
from sdr_spark._statistics.inference.subsets import Products
from sdr_spark._statistics.inference.testing import ClusteredTests, Tests, score_p_value
from sdr_spark._statistics.interface.job import Job
from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.labels.several import NO_WEIGHT
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.psvm.problem import Problem
from sdr_spark._statistics.validation.dimension import LEVEL, as_shares


class Assembled(NamedTuple):
    candidate: NoisyCandidate  # beyond any adjusters, and with all its noise
    tests: Tests
    clusters: Clusters | None
    label_weights: Floats | None  # if there are several labels


def assemble_tests(
    job: Job,
    problem: Problem,
    candidate: NoisyCandidate,
    by_slice: SliceSums,
    products: Products,
    earlier: Earlier | None,
) -> Assembled:
    rule, pilot = job.rule, job.survey.sample
    given = adjusters_rank(problem.whitening, job.num_adjusters)
    leverage = Leverage.of(problem, pilot, earlier.moments if earlier else None)
    score_tests = [
        ScoreTests.of(
            problem.for_label(label),
            by_slice.within(span),
            pilot,
            leverage.beyond(given),
            earlier.means if earlier else None,
            its_products,
        )
        for label, span, its_products in zip(rule.labels, rule.spans, products, strict=True)
    ]

    leverage.restore_noise(candidate, job.options.seed)
    candidate = candidate.beyond(given).scaled(rule.unit)
    label_weights = None
    if job.columns.labels:
        candidate, label_weights = _balanced(candidate, rule, score_tests)

    tests = Tests(candidate.psis, leverage.wald_scope(candidate), problem, score_tests)
    clusters = None
    if job.columns.group is not None:
        clusters = Clusters.of(problem, pilot)
        if earlier and earlier.clusters:
            clusters = clusters.joined(earlier.clusters, earlier.moments[0])
        np.multiply(candidate.psis.noise, clusters.inflation, out=candidate.psis.noise)
        tests = ClusteredTests(**vars(tests), clusters=clusters)
    return Assembled(candidate, tests, clusters, label_weights)


def _balanced(
    candidate: NoisyCandidate, rule: Rule, score_tests: list[ScoreTests]
) -> tuple[NoisyCandidate, Floats]:
    """Weight each label by how well it can be predicted, however many machines it has."""
    strengths = np.array(
        [
            max(test.partial_r_squared, 0) if score_p_value(test, 0) < LEVEL else 0.0
            for test in score_tests
        ]
    )
    if not strengths.any():
        return candidate, strengths
    lengths = np.bincount(rule.owners, (candidate.factor**2).sum(axis=1))
    factors = np.maximum(np.sqrt(strengths / (lengths + 1e-300)), NO_WEIGHT)
    return candidate.scaled(factors[rule.owners]), as_shares(strengths)
