"""The pilot's optimiser, beside SciPy's on an objective that is written out afresh."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.optimize import approx_fprime, minimize

from sdr_spark import fit_arrays
from sdr_spark._statistics.curved import optimiser, tuning
from sdr_spark._statistics.curved.sample import Sample

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")


def pilot_of(monkeypatch, X, y):
    made, of = [], Sample.of
    monkeypatch.setattr(Sample, "of", lambda *arguments: made.append(of(*arguments)) or made[-1])
    fit_arrays(X, y, 1, method="curved", num_slices=3, max_iter=1)
    return made[-1]


def objective_near(pilot, model):
    """Of a change in the directions (k, rank) and the coefficients, flat."""
    (weights, targets), (rank, k) = pilot.outcomes, model.directions.shape
    whitened, basis = pilot.project(np.eye(rank)).astype(float), model.curves.basis

    def objective(change):
        directions = model.directions + change[: k * rank].reshape(k, rank).T
        coefficients = model.curves.coefficients + change[k * rank :].reshape(len(targets), -1)
        points = 3 * np.arcsinh((directions.T @ whitened - basis.origin) / 3)
        squares = ((points - basis.centres[..., None]) ** 2).sum(axis=1) / basis.widths[
            :, None
        ] ** 2
        terms = np.vstack([np.exp(-squares / 2), points, np.ones(len(weights))])
        logits, span = coefficients @ terms, np.linalg.qr(directions)[0]
        penalty = np.vdot(span, pilot.prior @ span) + np.vdot(model.curves.ridges, coefficients**2)
        return (np.logaddexp(0, logits) - targets * logits).sum(axis=0) @ weights + penalty / 2

    return objective


@pytest.fixture
def skewed(monkeypatch):
    generator = np.random.default_rng(0)
    X = np.column_stack([generator.exponential(size=(1200, 4)), generator.random(1200) < 0.05])
    y = np.sin(X[:, 0] - X[:, 1]) + np.sqrt(X[:, 2]) + X[:, 4] + 0.3 * generator.normal(size=1200)
    return pilot_of(monkeypatch, X, y)


@pytest.mark.parametrize("k", [1, 2])
def test_the_score_is_minus_the_objectives_gradient(skewed, k):
    point = optimiser.Point(skewed, skewed.model(np.random.default_rng(k).normal(size=(5, k))))
    objective, zero = objective_near(skewed, point.model), np.zeros(len(point.score))
    assert point.objective == pytest.approx(objective(zero), rel=1e-5)
    assert_allclose(point.score, -approx_fprime(zero, objective, 1e-7), rtol=1e-3, atol=0.01)


def test_a_poor_start_ends_where_another_solver_finds_nothing_to_gain(skewed, monkeypatch):
    monkeypatch.setattr(tuning, "TOLERANCE", 1e-4)
    monkeypatch.setattr(tuning, "MOST_STEPS", 40)
    span = np.ones((5, 1))
    start, model = skewed.model(span), optimiser.minimise(skewed, span, None, placings=1)
    outside, objective = null_space(span.T), objective_near(skewed, model)
    zero = np.zeros(5 + model.curves.coefficients.size)
    best = minimize(lambda free: objective(np.append(outside @ free[:4], free[4:])), zero[1:])
    assert objective_near(skewed, start)(zero) - objective(zero) > 100
    assert objective(zero) - best.fun < 0.05
