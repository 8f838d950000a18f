"""A whole fit, the same on every engine: encode, survey, and hand over to the method."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sdr_spark._statistics.data.adjusters import encode_adjusters, note_interactions, with_adjusters
from sdr_spark._statistics.data.first_pass import Survey, survey_table
from sdr_spark._statistics.data.moments import MOST_COVARIANCES
from sdr_spark._statistics.data.roles import Columns
from sdr_spark._statistics.diagnostics import cautions, refusals
from sdr_spark._statistics.encoding.columns import Encoding
from sdr_spark._statistics.encoding.occurring import drop_absent
from sdr_spark._statistics.encoding.positions import MOST_LISTED, Taken
from sdr_spark._statistics.estimate import Estimate, widened
from sdr_spark._statistics.interface.job import Job
from sdr_spark._statistics.labels.other_labels import check_labels
from sdr_spark._statistics.numerics.matrices import (
    Floats,
    Integers,
    Matrix,
    as_dense,
    centred_product,
    is_sparse,
)
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.pipeline.encode import encode
from sdr_spark._statistics.rows.blocks import Engine
from sdr_spark._statistics.rows.scan import Scan
from sdr_spark._statistics.validation.marginals import with_marginals
from sdr_spark._wording import callers_level
from sdr_spark.errors import FitWarning, InputError

SAMPLE_ROWS = 5000
_SAMPLE_NUMBERS = 2**22


@dataclass(frozen=True)
class Fit:
    estimate: Estimate
    sample: tuple[Matrix, NDArray[Any]]  # random rows for pictures, and their labels


def fit(engine: Engine, columns: Columns, options: Options) -> Fit:
    names = columns.inputs.names
    options = options.narrowed(len(names))
    refusals.check_options(options)
    refusals.check_roles(columns, options)
    refusals.check_width(len(names), options)
    columns = replace(columns, inputs=replace(columns.inputs, kernel=options.kernel))
    if not columns.inputs.needs_census:
        refusals.check_k(len(names), options)
    scan = Scan(engine)
    notes: list[str] = []
    columns = encode_adjusters(scan, columns)
    kept = drop_absent(scan) if len(names) > MOST_COVARIANCES and columns.inputs.is_plain else None
    places = kept.places if kept else None
    if kept and places is not None:
        occurring = Encoding.plain(Taken(names, places.tolist()))
        columns = replace(
            columns, inputs=occurring, size=len(names), extent=(kept.rows, kept.entries)
        )
    columns = encode(scan, columns, options.in_effect(), notes)
    adjusters = len(columns.adjusters.feature_names) if columns.adjusters else 0
    if adjusters:
        refusals.check_width(len(columns.features) + adjusters, replace(options, kernel="linear"))
    options = options.narrowed(len(columns.features) + adjusters).in_effect()
    survey = survey_table(scan, columns, options)
    if survey.has_one_group:
        raise InputError(
            f"All rows, or nearly all, are in one group of {columns.group!r}, and errors come from "
            "comparing groups. Choose a column with many groups, or give none."
        )
    cautions.note_skipped(survey, notes)
    check_labels(survey, columns)
    cautions.note_sentinels(survey, columns, options, notes)
    cautions.note_repeats(survey, columns, options, notes)
    job = Job(scan, columns, survey, options, notes)
    estimate = options.declared.fit(with_adjusters(job))
    estimate = with_marginals(estimate, survey.sample, survey.histograms)
    notes = list(estimate.warnings)
    note_interactions(job, estimate, notes)
    cautions.note_counts(survey, estimate, columns, notes)
    estimate = replace(estimate, warnings=tuple(notes))
    return deliver(estimate if places is None else widened(estimate, places, names), survey, places)


def deliver(estimate: Estimate, survey: Survey, places: Integers | None = None) -> Fit:
    """`places` are those of the survey's features among the estimate's, if it saw only some."""
    for note in estimate.warnings:
        warnings.warn(note, FitWarning, stacklevel=callers_level())
    rows, width = survey.sample[:SAMPLE_ROWS], len(estimate.mean)
    features = rows.features
    if places is not None:
        narrow = sparse.csr_array(features)
        parts = narrow.data, places[narrow.indices], narrow.indptr
        features = sparse.csr_array(parts, shape=(len(rows), width))
    # With an encoding the rows become a table, which has a cell for each column.
    cells = len(estimate.columns) if estimate.encoding else 0
    stays_sparse = is_sparse(features) and width > MOST_LISTED >= cells
    stored = max(features.nnz // len(rows) + 1, cells) if stays_sparse else width
    count = max(_SAMPLE_NUMBERS // stored, 1)
    features, codes = features[:count].copy(), rows.labels[:count]
    if estimate.held_out is not None:
        scores = centred_product(features, estimate.mean, estimate.scale, estimate.basis[:, 0])
        held_out = estimate.held_out._replace(trained=np.column_stack([scores, codes]))
        estimate = replace(estimate, held_out=held_out)
    labels = _as_given(codes, survey, is_timed=estimate.event_name is not None)
    return Fit(estimate, (features if stays_sparse else as_dense(features), labels))


def _as_given(codes: Floats, survey: Survey, is_timed: bool) -> NDArray[Any]:
    if is_timed:
        return np.column_stack([np.fmax(codes[:, 0], codes[:, 1]), np.isfinite(codes[:, 0])])
    labels = [survey.label_names.get(code, code) for code in codes.ravel().tolist()]
    is_mixed = codes.ndim > 1 and bool(survey.label_names)
    return np.array(labels, object if is_mixed else None).reshape(codes.shape)
