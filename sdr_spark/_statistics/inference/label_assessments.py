"""An assessment for each label, and the k and the `explained` that follow from them all."""

from __future__ import annotations

from typing import Any

import numpy as np

from sdr_spark._statistics.data.adjusters import adjusters_rank
from sdr_spark._statistics.diagnostics.blind_spots import Assessment
from sdr_spark._statistics.encoding.knots import MOST_BENT
from sdr_spark._statistics.estimate import Evidence
from sdr_spark._statistics.inference.candidate_noise import Coefficients
from sdr_spark._statistics.inference.solution import Solution
from sdr_spark._statistics.interface.job import Job
from sdr_spark._statistics.labels.several import Several
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.psvm.problem import Problem
from sdr_spark._statistics.validation.dimension import choose_k


def assess_labels(
    job: Job,
    problem: Problem,
    solution: Solution,
    basis: Floats,
    evidence: tuple[Evidence, ...],
    psis: Coefficients,
) -> list[Assessment]:
    """One for each label, of what any adjusters leave of the scores."""
    rule, whitening, given = problem.rule, problem.whitening, adjusters_rank(job, problem.whitening)
    fitted = whitening.matrix[:, :given]
    if given:
        basis = basis - fitted @ (whitening.factor(job.survey.moments)[:given] @ basis)
    owners = rule.owners if isinstance(rule, Several) else np.zeros(rule.num_machines)
    return [
        Assessment(
            problem.for_label(label),
            job.survey.sample,
            basis,
            evidence,
            psis,
            fitted @ solution.thetas[owners == place, :given].T if given else None,
            given,
        )
        for place, label in enumerate(rule.labels)
    ]


def combine_assessments(
    job: Job,
    assessments: list[Assessment],
    evidence: tuple[Evidence, ...],
    label_weights: Floats | None,
) -> tuple[int, dict[str, Any], list[str]]:
    """k, the Estimate's fields that held-out rows give, and the warnings."""
    options, columns, first = job.options, job.columns, assessments[0]
    is_linear, inputs = options.declared.is_linear, columns.inputs
    weights = [1] if label_weights is None else label_weights
    served = [own for own, weight in zip(assessments, weights, strict=True) if weight] or [first]
    redundant = min((own.redundant() for own in served), key=len) if is_linear else ()
    k = choose_k(evidence, options, redundant)
    by_label = np.array([own.explained(k) * (own in served) for own in assessments])
    fields: dict[str, Any] = {"explained": by_label.mean(axis=0), "redundant": redundant}
    if columns.labels:
        fields["explained_by_label"] = by_label
    elif (
        options.kernel == "linear"
        and columns.adjusters is None
        and len(inputs.columns) <= MOST_BENT
    ):
        pairs = zip(inputs.columns, inputs.spans, strict=True)
        numbers = np.array([span.start for c, span in pairs if c.used and not c.is_category], int)
        fields["additive_gain"] = first.additive_gain(numbers)
    # The warnings name the curved method, which takes only a plain label.
    return k, fields, first.blind_spots(k) if is_linear and columns.is_plain_label else []
