"""The few rows that a fit hands back for pictures."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sdr_spark._statistics.encoding.columns import Encoding
from sdr_spark._statistics.encoding.positions import MOST_LISTED
from sdr_spark._statistics.interface.job import Job
from sdr_spark._statistics.numerics.matrices import Floats, Matrix, as_dense, is_sparse
from sdr_spark._statistics.rows.blocks import Block

SAMPLE_ROWS = 5000  # more points would only fill a picture
_MOST_NUMBERS = 2**22  # or fewer rows, so that a model holds at most 32 MB of them


def draw_sample(job: Job, inputs: Encoding) -> tuple[Block, tuple[Matrix, NDArray[Any]]]:
    """Return random rows as the fit saw them, and their features and labels as given."""
    rows = job.unadjusted.survey.sample[:SAMPLE_ROWS]
    features = rows.features
    if job.occurring is not None:
        narrow = sparse.csr_array(features)
        parts = narrow.data, job.occurring.places[narrow.indices], narrow.indptr
        features = sparse.csr_array(parts, shape=(len(rows), len(job.occurring.names)))
    width = features.shape[1]
    # With an encoding the rows become a table, which has a cell for each column.
    cells = 0 if inputs.is_plain else len(inputs.columns)
    stays_sparse = is_sparse(features) and width > MOST_LISTED >= cells
    stored = max(features.nnz // len(rows) + 1, cells) if stays_sparse else width
    count = max(_MOST_NUMBERS // stored, 1)
    rows, features = rows[:count], features[:count].copy()
    return rows, (features if stays_sparse else as_dense(features), _as_given(job, rows.labels))


def _as_given(job: Job, codes: Floats) -> NDArray[Any]:
    """Turn codes back into texts, and a time to an event into a time and a 0 or 1."""
    columns, survey = job.unadjusted
    if columns.event is not None:
        return np.column_stack([np.fmax(codes[:, 0], codes[:, 1]), np.isfinite(codes[:, 0])])
    labels = [survey.label_names.get(code, code) for code in codes.ravel().tolist()]
    is_mixed = codes.ndim > 1 and bool(survey.label_names)
    return np.array(labels, object if is_mixed else None).reshape(codes.shape)
