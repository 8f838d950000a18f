"""The pilot's optimiser, beside SciPy's on an objective that is written out afresh."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.optimize import approx_fprime, minimize
from scipy.special import expit

from sdr_spark import fit_arrays
from sdr_spark._statistics.curves.polish import Effort, _Pliable, _Point, settle, shape
from sdr_spark._statistics.curves.sample import Sample

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")


def pilot_of(monkeypatch, X, y):
    made, of = [], Sample.of
    monkeypatch.setattr(Sample, "of", lambda *arguments: made.append(of(*arguments)) or made[-1])
    fit_arrays(X, y, 1, method="curved", num_slices=3, max_iter=1)
    return made[-1]


def objective_near(pilot, model):
    """Of a change in the directions (k, rank) and the coefficients, flat, and in the strains."""
    (weights, targets), (rank, k) = pilot.outcomes, model.directions.shape
    whitened, bumps = pilot.project(np.eye(rank)).astype(float), model.curves.bumps

    def objective(change, straining=0):
        directions = model.directions + change[: k * rank].reshape(k, rank).T
        coefficients = model.curves.coefficients + change[k * rank :].reshape(len(targets), -1)
        points = 3 * np.arcsinh((directions.T @ whitened - bumps.origin) / 3)
        strains, offsets = bumps.strains + straining, points - bumps.centres[..., None]
        squares = ((offsets + strains @ offsets) ** 2).sum(axis=1) / bumps.widths[:, None] ** 2
        terms = np.vstack([np.exp(-squares / 2), points, np.ones(len(weights))])
        logits, span = coefficients @ terms, np.linalg.qr(directions)[0]
        penalty = np.vdot(span, pilot.prior @ span) + np.vdot(model.curves.ridges, coefficients**2)
        penalty += 10 * (strains**2).sum()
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
    point = _Point(skewed, skewed.model(np.random.default_rng(k).normal(size=(5, k))))
    objective, zero = objective_near(skewed, point.model), np.zeros(len(point.score))
    assert point.objective == pytest.approx(objective(zero), rel=1e-5)
    assert_allclose(point.score, -approx_fprime(zero, objective, 1e-7), rtol=1e-3, atol=0.01)


@pytest.mark.parametrize("k", [1, 3])
def test_so_it_is_with_strained_bumps(skewed, k):
    generator = np.random.default_rng(k)
    model = skewed.model(generator.normal(size=(5, k)))
    strains = 0.1 * generator.normal(size=model.curves.bumps.strains.shape)
    point = _Pliable(skewed, model.strained(strains))
    near, zero = objective_near(skewed, point.model), np.zeros(len(point.score))

    def objective(change):
        return near(change[: -strains.size], change[-strains.size :].reshape(strains.shape))

    assert point.objective == pytest.approx(objective(zero), rel=1e-5)
    assert_allclose(point.score, -approx_fprime(zero, objective, 1e-7), rtol=1e-3, atol=0.01)


def test_shaped_bumps_come_nearer_to_the_true_chances_along_a_ridge(monkeypatch):
    generator = np.random.default_rng(0)
    X = generator.normal(size=(10_000, 2))
    pilot = pilot_of(monkeypatch, X, generator.logistic(size=len(X)) < 3 * np.sin(3 * X[:, 0]))
    whitening, rigid = pilot.problem.whitening, settle(pilot, np.eye(2), None)
    first = pilot.project(np.linalg.inv(whitening.matrix)[:, :1])[0] * X[:, 0].std()
    truth = expit(3 * np.sin(3 * (first - first.mean() + X[:, 0].mean())))

    def error(model):
        return np.mean((np.hstack([part.chances[0] for part in pilot.fitted(model)]) - truth) ** 2)

    assert error(shape(pilot, rigid)) < 0.75 * error(rigid)


def test_a_poor_start_ends_where_another_solver_finds_nothing_to_gain(skewed):
    span = np.ones((5, 1))
    start, model = skewed.model(span), settle(skewed, span, None, Effort(1, 40, 1e-7))
    outside, objective = null_space(span.T), objective_near(skewed, model)
    zero = np.zeros(5 + model.curves.coefficients.size)
    best = minimize(lambda free: objective(np.append(outside @ free[:4], free[4:])), zero[1:])
    assert objective_near(skewed, start)(zero) - objective(zero) > 100
    assert objective(zero) - best.fun < 0.05
