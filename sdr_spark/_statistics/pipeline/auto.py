"""The default: the first candidate, or the second where the first would refuse or has few rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sdr_spark._statistics.data.moments import Whitening
from sdr_spark._statistics.diagnostics.cautions import FEW_ROWS
from sdr_spark._statistics.estimate import Estimate
from sdr_spark._statistics.interface.job import Job
from sdr_spark._statistics.labels.other_labels import count_classes, count_machines
from sdr_spark._statistics.methods import Method
from sdr_spark.errors import InputError

# What the first candidate's machines give, and the second's do not.
_MACHINES = (
    "splits coefficients intercepts cost bandwidth candidate_matrix candidate_errors "
    "basis_errors curve_errors p_values column_p_values"
)


def fit(job: Job) -> Estimate:
    """The options and the width have left both candidates in the running."""
    survey, columns, options = job.survey, job.columns, job.options
    first, second = options.declared.candidates
    values = [len(own) for own, _ in survey.histograms]
    rows, spans = survey.num_rows, columns.inputs.level_spans
    machines, features = count_machines(values, columns, options), len(columns.features)
    if rows < FEW_ROWS * features or machines * features**2 > first.limits.curvatures:
        whitening = Whitening.of(survey.moments, spans)
        if rows < np.count_nonzero(whitening.scale * ~whitening.aside) + 2:
            return _fit_by(second, job)
        features = whitening.rank
    if not first.limits.admit(features, count_classes(values, columns, options), machines):
        return _fit_by(second, job)
    if rows >= FEW_ROWS * features:
        return _fit_by(first, job)
    return _with_tests(first, second, job)


def _fit_by(method: Method, job: Job) -> Estimate:
    return method.fit(replace(job, options=job.options.with_method(method).in_effect()))


def _with_tests(first: Method, second: Method, job: Job) -> Estimate:
    """Unpenalised machines are noisy on few rows, but their tests of single features hold."""
    found = _fit_by(second, job)
    try:
        other = _fit_by(first, replace(job, options=replace(job.options, k=found.k), notes=[]))
    except InputError:
        return found
    note = (
        f"There are fewer than {FEW_ROWS} rows for each feature, so the ridge method gave the "
        "directions. The features' p-values and the standard errors are those of machines without "
        "a ridge. The p-values allow for the few rows, but the errors are only a rough guide. "
        f"They take most of the time, and {second} goes without them."
    )
    borrowed = {name: getattr(other, name) for name in _MACHINES.split()}
    return replace(
        found, **borrowed, num_passes=job.scan.num_passes, warnings=(*found.warnings, note)
    )
