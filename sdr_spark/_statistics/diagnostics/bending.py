"""What one direction of columns that bend would add to the linear directions."""

from __future__ import annotations

import numpy as np
from numpy.polynomial.legendre import legvander

from sdr_spark._statistics.curves.logistic import probabilities
from sdr_spark._statistics.curves.residuals import contrasts
from sdr_spark._statistics.encoding.knots import MOST_RAMPS, ROWS_FOR_RAMP, place_knots
from sdr_spark._statistics.encoding.ramps import ramps
from sdr_spark._statistics.numerics.matrices import Floats, Integers, Matrix, as_dense
from sdr_spark._statistics.validation.curve_link import CLEAR, CurveChain, CurveFit
from sdr_spark._statistics.validation.held_out import z_statistic

_COLUMNS = 12  # that get ramps in this trial
_SCREENED_NUMBERS = 2**17
_LEAST_GAIN = 0.01  # of the label's log loss
_LEAST_SHARE = 0.05  # of what the linear directions explain


def additive_gain(chain: CurveChain, linear: CurveFit, numbers: Matrix) -> float | None:
    """On the held-out rows, if it is clear and of weight. `numbers` are the chain's rows'."""
    rows = chain.training
    chosen = _most_bent(chain, linear, numbers)[: rows.stop // (3 * ROWS_FOR_RAMP)]
    if not len(chosen):
        return None
    count = min(rows.stop // ROWS_FOR_RAMP // len(chosen), MOST_RAMPS)
    parts = [_ramps(values, rows, count) for values in as_dense(numbers[:, chosen]).T]
    design = np.hstack([*parts, linear.coordinates.T])
    design -= design[rows].mean(axis=0)
    # A reduced-rank regression of the indicators.
    cross = _residuals(chain, chain.flat)[:, rows] @ design[rows]
    weights = np.atleast_2d(chain.weights).mean(axis=0)[rows]
    gram = design[rows].T * weights @ design[rows]
    slopes = np.linalg.solve(gram + np.eye(len(gram)), cross.T)
    direction = slopes @ np.linalg.eigh(cross @ slopes)[1][:, -1]
    gains = linear.losses - chain.further(linear, design @ direction).losses
    is_of_weight = gains.sum() > max(_LEAST_GAIN, _LEAST_SHARE * linear.explained)
    return float(gains.sum()) if is_of_weight and z_statistic(gains) > CLEAR else None


def _ramps(values: Floats, training: slice, count: int) -> Floats:
    distinct, rows = np.unique(values[training], return_counts=True)
    return ramps(values, place_knots(distinct, rows.astype(float), count).tolist())


def _most_bent(chain: CurveChain, linear: CurveFit, numbers: Matrix) -> Integers:
    """By how the residuals follow a cubic of each column's ranks. None, unless some clearly do."""
    count = min(chain.training.stop, max(_SCREENED_NUMBERS // max(numbers.shape[1], 1), 1000))
    values = as_dense(numbers[:count]).T
    order = np.argsort(values, axis=1)
    can_bend = np.count_nonzero(np.diff(np.take_along_axis(values, order, 1)), axis=1) > 1
    leading = np.array(list(contrasts(_residuals(chain, linear)[:, :count], 2)))
    leading /= np.linalg.norm(leading, axis=1, keepdims=True) + 1e-30
    cubics = legvander(np.linspace(-1, 1, count), 3)[:, 1:] * np.sqrt([3, 5, 7])
    squares = (leading[:, order[can_bend]] @ cubics) ** 2
    if squares.max(initial=0) < CLEAR**2:
        return np.zeros(0, np.int64)
    return np.flatnonzero(can_bend)[np.argsort(-squares.sum(axis=(0, 2)))[:_COLUMNS]]


def _residuals(chain: CurveChain, level: CurveFit) -> Floats:
    return (chain.targets - probabilities(level.logits)) * chain.weights
