"""Looking for what is left in the residuals of fitted curves."""

from __future__ import annotations

import numpy as np

from sdr_spark._statistics.numerics.matrices import Floats

# A row's squared length is capped at this many times the median, or a few rows of high leverage
# would decide what is found.
_MOST_LEVERAGE = 3


def outside(whitened: Floats, span: Floats) -> Floats:
    """Return the rows less their part in `span`, centred, and with the longest ones shrunk."""
    rest = (whitened - (whitened @ span) @ span.T).astype(np.float32)
    squares = np.einsum("ij,ij->i", rest, rest)
    cap = _MOST_LEVERAGE * np.median(squares) + 1e-9
    rest /= np.sqrt(np.maximum(squares / cap, 1))[:, None]
    mean = np.full(len(rest), 1 / len(rest), np.float32) @ rest
    return rest - mean


def contrasts(residuals: Floats, count: int) -> Floats:
    """Return the residuals' leading principal components: for slices, location and spread."""
    axes = np.linalg.eigh(residuals @ residuals.T)[1][:, ::-1]
    return axes[:, :count].T @ residuals


def principal_hessian(rest: Floats, contrast: Floats) -> Floats:
    """Return the principal Hessian direction, which sees symmetric dependence such as y = x²."""
    values, vectors = np.linalg.eigh((rest.T * (contrast - contrast.mean())) @ rest)
    return vectors[:, np.abs(values).argmax()].astype(float)
