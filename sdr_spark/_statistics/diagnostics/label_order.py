"""Whether the order of a whole-numbered label means anything."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from sdr_spark._statistics.data.first_pass import Survey
from sdr_spark._statistics.data.moments import Whitening
from sdr_spark._statistics.rows.blocks import MAX_CLASSES

_MOST_VALUES = 4 * MAX_CLASSES  # a label with more is taken to be a quantity
_LEAST_ROWS = 10  # of a value, below which its mean is too noisy to compare
_LEAST_Z = 10  # standard errors by which the means must differ, or their order shows only noise
# Neighbouring values' squared distance, over that of any two. It is 1 for classes in no order, and
# at most 3/4 for values on a line or a right-angled path.
_UNORDERED = 0.8


def looks_like_codes(survey: Survey, whitening: Whitening) -> bool:
    """Return whether rows with neighbouring labels are no more alike than rows with any two."""
    values, pilot = survey.label_values, survey.sample
    if not 3 <= len(values) <= _MOST_VALUES or (values != values.round()).any():
        return False
    members = np.where(pilot.labels == values[:, None], pilot.weights, 0)  # (values, n)
    members = members[np.count_nonzero(members, axis=1) >= _LEAST_ROWS]
    if len(members) < 3:
        return False
    shares = members / members.sum(axis=1, keepdims=True)
    means = (shares @ pilot.features - whitening.mean) @ whitening.matrix
    variances = whitening.rank * (shares**2).sum(axis=1)  # of each mean, over all its coordinates
    noise = variances + variances[:, None]  # what sampling adds to a squared distance
    distances = cdist(means, means, "sqeuclidean") - noise
    pairs = np.triu_indices(len(means), 1)
    overall = distances[pairs].mean()
    is_clear = overall > _LEAST_Z * noise[pairs].mean() * np.sqrt(2 / whitening.rank)
    return bool(is_clear and np.diag(distances, 1).mean() > _UNORDERED * overall)
