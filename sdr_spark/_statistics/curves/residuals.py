"""Looking for what is left in the residuals of fitted curves."""

from __future__ import annotations

import numpy as np

from sdr_spark._statistics.numerics.matrices import Floats


def outside(whitened: Floats, span: Floats) -> Floats:
    """The rows less their part in `span`. Those of high leverage are shrunk, or they decide."""
    rest = (whitened - (whitened @ span) @ span.T).astype(np.float32)
    lengths = np.einsum("ij,ij->i", rest, rest)
    rest /= np.sqrt(np.maximum(lengths / (3 * np.median(lengths) + 1e-9), 1))[:, None]
    return rest - np.full(len(rest), 1 / len(rest), np.float32) @ rest


def contrasts(residuals: Floats, count: int) -> Floats:
    """The residuals' leading principal components. For slices, these are level and spread."""
    axes = np.linalg.eigh(residuals @ residuals.T)[1][:, ::-1]
    return axes[:, :count].T @ residuals


def principal_hessian(rest: Floats, contrast: Floats) -> Floats:
    """The principal Hessian direction, which sees symmetric dependence such as y = x²."""
    values, vectors = np.linalg.eigh((rest.T * (contrast - contrast.mean())) @ rest)
    return vectors[:, np.abs(values).argmax()].astype(float)
