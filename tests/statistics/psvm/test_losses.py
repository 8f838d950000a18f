"""Each loss against another solver, on whitened features, where the penalty is a plain ridge."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from sklearn.linear_model import LogisticRegression, QuantileRegressor, Ridge
from sklearn.svm import LinearSVC

from sdr_spark import InputError, fit_arrays
from sdr_spark.datasets import make_arrays, true_basis
from sdr_spark.metrics import subspace_distance
from tests.statistics import oracles

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")
RAW, Y = make_arrays("I", 1500, 4)
X = np.exp(RAW / 2) * [1, 10, 1, 0.1] + [0, 0, 1000, 0]
Z = np.linalg.qr(X - X.mean(axis=0))[0] * np.sqrt(len(X))
LABELS = {"sliced": Y, "weighted": Y > 1, "multiclass": np.digitize(Y, [-0.5, 0.5])}
OPTIONS = {"tol": 1e-7, "num_slices": 4, "max_driver_rows": 500}

# The loss of a shortfall, and the other solver for cost / n.
MARGIN_LOSSES = {
    "squared_hinge": (
        lambda g: np.maximum(g, 0) ** 2,
        lambda c: LinearSVC(C=c / 2, dual=False, tol=1e-12, intercept_scaling=1e3),
    ),
    "logistic": (
        lambda g: np.logaddexp(0, g - 1),
        lambda c: LogisticRegression(C=c / 2, solver="newton-cholesky", tol=1e-12),
    ),
    "least_squares": (np.square, lambda c: Ridge(alpha=1 / c)),
}


@pytest.mark.parametrize("family", LABELS)
@pytest.mark.parametrize("loss", MARGIN_LOSSES)
def test_the_objective_is_that_of_scikit_learn(loss, family):
    (function, solver), y = MARGIN_LOSSES[loss], LABELS[family]
    found = fit_arrays(X, y, 1, loss=loss, family=family, **OPTIONS)
    assert found.converged
    for sides, psi, t in zip(
        oracles.machines(found, y), found.coefficients, found.intercepts, strict=True
    ):
        other = solver(found.cost / len(y)).fit(Z, sides[0], sample_weight=sides[1])
        theirs = np.ravel(other.coef_), -np.ravel(other.intercept_)[0]
        assert oracles.objective(X, *sides, found.cost, psi, t, loss=function) == pytest.approx(
            oracles.objective(Z, *sides, found.cost, *theirs, loss=function), rel=1e-6
        )


def regression_loss(found, level, residuals):
    if found.loss == "expectile":
        return np.where(residuals > 0, level, 1 - level) * residuals**2
    ramp = (Polynomial([1 / 2, 15 / 16, 0, -5 / 8, 0, 3 / 16])).integ(lbnd=-1)  # of the paper's H
    h = found.bandwidth
    smoothed = np.where(residuals > h, residuals, h * ramp(np.clip(residuals / h, -1, 1)))
    return smoothed - (1 - level) * residuals


@pytest.mark.parametrize("loss", ["quantile", "expectile"])
def test_the_objective_of_a_regression_is_that_of_a_general_solver(loss):
    y = 30 * Y + 500
    found = fit_arrays(X, y, 1, loss=loss, **OPTIONS)
    assert list(found.splits) == [0.25, 0.5, 0.75]

    def objective(level, margins, t):
        return np.mean(margins**2 + found.cost * regression_loss(found, level, y - margins + t))

    for level, psi, t in zip(found.splits, found.coefficients, found.intercepts, strict=True):
        other = minimize(
            lambda theta, level=level: objective(level, Z @ theta[:-1], theta[-1]) / found.cost,
            [0, 0, 0, 0, -500],
            jac="3-point",
            tol=1e-10,
        )
        ours = objective(level, (X - X.mean(axis=0)) @ psi, t)
        assert ours == pytest.approx(other.fun * found.cost, rel=1e-6)


def test_a_narrow_bandwidth_and_a_high_cost_give_quantile_regression():
    found = fit_arrays(RAW, Y, 1, loss="quantile", splits=[0.8], bandwidth=1e-3, cost=1e7, tol=1e-6)
    other = QuantileRegressor(quantile=0.8, alpha=0, solver="highs").fit(RAW, Y)
    assert_allclose(found.coefficients[0], other.coef_, atol=2e-3)


@pytest.mark.parametrize("loss", ["quantile", "expectile"])
def test_a_regression_sees_a_change_of_spread_in_any_unit(loss):
    X, noise = np.split(np.random.default_rng(0).normal(size=(20_000, 6)), [5], axis=1)
    y = X[:, 0] + np.exp(X[:, 1] / 2) * noise[:, 0]
    found, other = (fit_arrays(X, label, loss=loss) for label in (y, 1e6 + y / 1000))
    assert subspace_distance(found.basis, true_basis(5)) < 0.12
    assert_allclose(other.basis, found.basis, atol=1e-4)
    assert_allclose(other.basis_errors, found.basis_errors, rtol=0.01)


@pytest.mark.parametrize("loss", [*MARGIN_LOSSES, "quantile", "expectile"])
def test_standard_errors_are_the_scatter_of_the_loadings(loss):
    fits = [
        fit_arrays(*make_arrays("II", 3000, 8, seed=s), 2, loss=loss, num_slices=5)
        for s in range(10)
    ]
    deviates = np.array([fit.basis[2:] / fit.basis_errors[2:] for fit in fits])
    assert 0.8 < np.sqrt(np.mean(deviates**2)) < 1.2


def test_least_squares_takes_one_pass_after_the_first():
    found = fit_arrays(X, Y, 2, loss="least_squares", max_driver_rows=100)
    assert (found.num_passes, found.bandwidth) == (2, None)
    assert_allclose(found.basis, fit_arrays(X, Y, 2, loss="least_squares").basis, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "exact"}, 'method="exact" cannot take loss="quantile"'),
        ({"method": "curved"}, 'method="curved" cannot take'),
        ({"method": "naive"}, 'method="naive" cannot take'),
        ({"schedule": "paper"}, 'schedule="paper" cannot take'),
        ({"family": "multiclass"}, "regresses a numeric label"),
        ({"splits": [0.5, 2]}, "splits are levels"),
    ],
)
def test_what_cannot_take_a_loss_refuses_it(options, message):
    with pytest.raises(InputError, match=message):
        fit_arrays(X, Y, loss="quantile", **options)
