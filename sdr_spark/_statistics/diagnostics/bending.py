"""What one direction of columns that bend would add to the linear directions."""

from __future__ import annotations

import numpy as np
from numpy.polynomial.legendre import legvander

from sdr_spark._statistics.curves.residuals import contrasts
from sdr_spark._statistics.encoding.columns import Encoding
from sdr_spark._statistics.encoding.knots import MOST_RAMPS, ROWS_FOR_RAMP, place_knots
from sdr_spark._statistics.encoding.ramps import ramps
from sdr_spark._statistics.numerics.matrices import Floats, Integers, Matrix, as_dense
from sdr_spark._statistics.validation.curve_link import CurveChain, CurveFit
from sdr_spark._statistics.validation.held_out import CLEAR, z_statistic

_COLUMNS = 12  # that get ramps in this trial
_LEAST_RAMPS = 3  # for each of them, or fewer are taken
_SCREENED_NUMBERS, _LEAST_SCREENED_ROWS = 2**17, 1000  # that are sorted to choose them
_LEAST_GAIN = 0.01  # of the label's log loss
_LEAST_SHARE = 0.05  # of what the linear directions explain


def additive_gain(chain: CurveChain, count: int, encoding: Encoding) -> float | None:
    """Return what it adds to `count` directions on held-out rows, if that is clear and large."""
    features, training = chain.split.features, chain.split.training
    assert features is not None
    pairs = zip(encoding.columns, encoding.spans, strict=True)
    places = [span.start for column, span in pairs if column.used and not column.is_category]
    numbers, linear = features[:, np.array(places, int)], chain.fit(count)
    affordable_ramps = training.stop // ROWS_FOR_RAMP
    chosen = _most_bent(chain, linear, numbers)[: affordable_ramps // _LEAST_RAMPS]
    if not len(chosen):
        return None
    num_ramps = min(affordable_ramps // len(chosen), MOST_RAMPS)
    parts = [_ramps(values, training, num_ramps) for values in as_dense(numbers[:, chosen]).T]
    design = np.hstack([*parts, linear.coordinates.T])
    design -= design[training].mean(axis=0)
    # A reduced-rank regression of the indicators.
    cross = chain.residuals(chain.fit(0))[:, training] @ design[training]
    weights = np.atleast_2d(chain.weights).mean(axis=0)[training]
    gram = design[training].T * weights @ design[training]
    slopes = np.linalg.solve(gram + np.eye(len(gram)), cross.T)
    direction = slopes @ np.linalg.eigh(cross @ slopes)[1][:, -1]
    gains = linear.losses - chain.extended(linear, design @ direction).losses
    is_of_weight = gains.sum() > max(_LEAST_GAIN, _LEAST_SHARE * linear.explained)
    return float(gains.sum()) if is_of_weight and z_statistic(gains) > CLEAR else None


def _ramps(values: Floats, training: slice, count: int) -> Floats:
    distinct, rows = np.unique(values[training], return_counts=True)
    return ramps(values, place_knots(distinct, rows.astype(float), count).tolist())


def _most_bent(chain: CurveChain, linear: CurveFit, numbers: Matrix) -> Integers:
    """Rank the columns by how the residuals follow a cubic of their ranks, if any clearly do."""
    affordable = max(_SCREENED_NUMBERS // max(numbers.shape[1], 1), _LEAST_SCREENED_ROWS)
    count = min(chain.split.num_training, affordable)
    values = as_dense(numbers[:count]).T
    order = np.argsort(values, axis=1)
    can_bend = np.count_nonzero(np.diff(np.take_along_axis(values, order, 1)), axis=1) > 1
    leading = np.array(contrasts(chain.residuals(linear)[:, :count], 2))
    leading /= np.linalg.norm(leading, axis=1, keepdims=True) + 1e-30
    cubics = legvander(np.linspace(-1, 1, count), 3)[:, 1:] * np.sqrt([3, 5, 7])  # of variance 1
    squares = (leading[:, order[can_bend]] @ cubics) ** 2
    if squares.max(initial=0) < CLEAR**2:
        return np.zeros(0, np.int64)
    return np.flatnonzero(can_bend)[np.argsort(-squares.sum(axis=(0, 2)))[:_COLUMNS]]
