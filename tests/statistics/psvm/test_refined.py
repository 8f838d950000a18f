import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from sdr_spark import FitWarning, fit_arrays
from sdr_spark._statistics.psvm.losses import SmoothedHinge
from sdr_spark._statistics.psvm.newton import Descent
from sdr_spark._statistics.psvm.problem import Expansion
from sdr_spark.datasets import make_arrays, true_basis
from sdr_spark.metrics import subspace_distance
from tests.statistics.oracles import gradients, smooth_step, smooth_step_slope


def test_the_loss_is_the_integral_of_the_papers_step():
    shortfalls = np.linspace(-2, 2, 17)
    value, slope, curvature = SmoothedHinge(0.8)(shortfalls)
    integrals = [quad(lambda g: smooth_step(g / 0.8), -0.8, end)[0] for end in shortfalls]
    assert_allclose(value, integrals, atol=1e-7)
    assert_allclose(slope, smooth_step(shortfalls / 0.8), atol=1e-14)
    assert_allclose(curvature, smooth_step_slope(shortfalls / 0.8) / 0.8, atol=1e-14)


@pytest.mark.parametrize("bandwidth", [None, 0.3, 0.02])
@pytest.mark.parametrize("model", ["II", "III"])
def test_ends_at_the_minimiser_of_the_smoothed_objective(model, bandwidth):
    X, y = make_arrays(model, 12_000, 5, seed=1)
    weights = np.random.default_rng(0).uniform(0.5, 2, len(y))
    options = {"bandwidth": bandwidth, "tol": 1e-9, "max_driver_rows": 1000}
    reduction = fit_arrays(X, y, 1, sample_weight=weights, **options)
    assert reduction.converged
    assert np.abs(list(gradients(reduction, X, y, weights))).max() < 1e-9


def test_the_default_tolerance_leaves_far_less_than_the_sampling_error():
    X, y = make_arrays("I", 400_000, 10, seed=2)
    default, tight = fit_arrays(X, y, 2), fit_arrays(X, y, 2, tol=1e-9, seed=1)
    assert default.num_passes == 2
    assert (np.abs(default.basis - tight.basis) < 0.05 * tight.basis_errors).all()


def test_a_category_that_the_pilot_hardly_sees_is_not_left_to_its_forecast():
    X, y = make_arrays("I", 400_000, 4, seed=5)
    X[:, 3] = np.arange(len(y)) % 500 == 0
    options = {"k": 2, "num_slices": 4, "max_driver_rows": 2000}
    default, tight = (fit_arrays(X, y + 2 * X[:, 3], tol=tol, **options) for tol in (0.003, 1e-9))
    assert (np.abs(default.basis - tight.basis) < 0.05 * tight.basis_errors).all()


def test_default_accuracy_on_the_papers_models():
    """benchmarks/accuracy.py measures each model closely."""
    ratios, distances = [], {"I": 0.054, "II": 0.071, "III": 0.097, "IV": 0.081}
    for place, (model, usual) in enumerate(distances.items()):
        for run in range(4):
            basis = fit_arrays(*make_arrays(model, 30_000, 10, seed=[place, run]), 2).basis
            ratios.append(subspace_distance(basis, true_basis(10)) / usual)
    # One distance varies by a fifth, so this is three standard errors of the mean.
    assert np.mean(ratios) < 1.15


@pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")
@pytest.mark.parametrize("size", [1e2, 1e4, 1e8])
def test_gross_outliers_cost_few_passes(size):
    X, y = make_arrays("I", 60_000, 6, seed=3)
    generator = np.random.default_rng(3)
    X[:, 2:] = np.exp(2 * X[:, 2:])
    X[generator.integers(len(X), size=20), generator.integers(6, size=20)] = size
    reduction = fit_arrays(X, y, 2, max_driver_rows=10_000)
    assert reduction.converged
    assert reduction.num_passes <= 8
    assert np.abs(list(gradients(reduction, X, y, np.ones(len(y))))).max() < 1e-4


@pytest.mark.parametrize("corner", [1e-6, 0.2, 0.8])
def test_one_failed_step_finds_a_corner_wherever_it_lies(corner):
    def expansion(t):
        slope = np.array([0, -1.0 if t < corner else 1e3])
        return Expansion(max(corner - t, 1e3 * (t - corner)), slope, np.eye(2), 0 * slope)

    descent = Descent(np.zeros(2), bandwidth=1, tol=1e-3)
    assert descent.report(expansion(0))
    assert not descent.report(expansion(descent.theta[1]))
    assert 0.7 * corner < descent.theta[1] < 1.01 * corner


def test_a_slope_with_no_row_in_the_band_is_not_convergence():
    descent = Descent(np.zeros(2), bandwidth=1, tol=1e-3)
    descent.report(Expansion(1.0, np.array([0, 0.1]), np.diag([1.0, 0]), np.zeros(2)))
    assert not descent.done


def test_a_fit_cut_short_warns_and_says_so():
    X, y = make_arrays("I", 10_000, 10, seed=4)
    with pytest.warns(FitWarning, match="did not converge in 1 step.*max_iter"):
        reduction = fit_arrays(X, y, 2, max_iter=1, max_driver_rows=200)
    assert not reduction.converged
    assert "NOT CONVERGED" in reduction.summary()


def test_flights_give_one_direction_led_by_the_departure_delay(flights):
    reduction = fit_arrays(*flights)
    leader = reduction.importances.argmax()
    assert reduction.k == 1
    assert reduction.num_passes <= 4
    assert reduction.feature_names[leader] == "dep_delay"
    assert reduction.basis[leader, 0] > 0
