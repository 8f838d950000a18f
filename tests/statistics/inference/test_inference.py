"""Standard errors, tests and the choice of k, against Monte Carlo."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sdr_spark import FitWarning, fit_arrays
from sdr_spark.datasets import MODELS, make_arrays

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")

# The features are Z @ MIXING. The label depends on the first two, and all are correlated.
MIXING = np.linalg.cholesky(0.7 ** np.abs(np.subtract.outer(range(8), range(8)))).T


def repeat(model, runs, n=5000, weights=None, **options):
    samples = (make_arrays(model, n, 8, seed=seed) for seed in range(runs))
    return [fit_arrays(Z @ MIXING, y, 2, sample_weight=weights, **options) for Z, y in samples]


@pytest.fixture(
    scope="module",
    params=[
        {"model": "I", "num_slices": 5},
        {"model": "IV", "num_slices": 4, "n": 10_000},
        {"model": "II", "num_slices": 4, "weights": np.resize([1, 1, 1, 5], 5000)},
        {"model": "II", "num_slices": 4, "standardization": False},
    ],
    ids=["sliced", "binary", "weighted rows", "raw"],
)
def fits(request):
    return repeat(runs=120, **request.param)


def test_intervals_for_the_basis_cover(fits):
    covered = [np.abs(fit.basis[2:]) < 1.96 * fit.basis_errors[2:] for fit in fits]
    assert 0.92 <= np.mean(covered) <= 0.98


def test_standard_errors_match_the_spread_over_samples(fits):
    bases = np.array([fit.basis * np.sign((fit.basis * fits[0].basis).sum(axis=0)) for fit in fits])
    matrices = np.array([fit.candidate_matrix for fit in fits])
    # A deviation from 120 runs is itself uncertain by 6.5%.
    assert_allclose(np.mean([f.basis_errors for f in fits], axis=0), bases.std(axis=0), rtol=0.25)
    errors = np.mean([fit.candidate_errors for fit in fits], axis=0)
    assert_allclose(errors[:2], matrices.std(axis=0)[:2], rtol=0.25)


def test_the_feature_test_holds_its_level_and_finds_the_true_features(fits):
    p_values = np.array([fit.p_values for fit in fits])
    assert 0.03 <= (p_values[:, 2:] < 0.05).mean() <= 0.07
    assert p_values[:, :2].max() < 1e-4


def test_intervals_of_the_exact_method_cover():
    fits = repeat("I", 60, method="exact", num_slices=4)
    covered = [np.abs(fit.basis[2:]) < 1.96 * fit.basis_errors[2:] for fit in fits]
    assert 0.92 <= np.mean(covered) <= 0.98


def test_intervals_of_the_naive_method_allow_for_the_bias_of_small_batches():
    fits = repeat("III", 60, method="naive", num_slices=4, num_batches=50)
    loadings = [np.abs(fit.basis[2:]) < 1.96 * fit.basis_errors[2:] for fit in fits]
    entries = [np.abs(f.candidate_matrix[:2, 2:]) < 1.96 * f.candidate_errors[:2, 2:] for f in fits]
    assert 0.92 <= np.mean(loadings) <= 0.98
    assert 0.92 <= np.mean(entries) <= 0.98


def test_importances_are_shares_of_the_variance_for_independent_features():
    X, _ = make_arrays("I", 30_000, 4)
    y = 2 * X[:, 0] + X[:, 1] + np.random.default_rng(1).normal(size=len(X))
    importances = fit_arrays(X * [1e3, 1e-3, 1, 1], y, 1).importances
    assert_allclose(importances, [0.8, 0.2, 0, 0], atol=0.01)


@pytest.mark.parametrize("model", MODELS)
def test_the_default_k_is_two_for_the_papers_models(model):
    assert {fit_arrays(*make_arrays(model, 30_000, 10, seed=seed)).k for seed in range(5)} == {2}


def test_the_default_k_is_one_for_a_linear_label():
    for seed in range(10):
        Z, _ = make_arrays("I", 10_000, 7, seed=seed)
        assert fit_arrays(Z[:, :-1], Z[:, 0] + Z[:, -1]).k == 1


@pytest.mark.parametrize("label", [lambda Z: Z[:, -1], lambda Z: Z[:, 0] ** 2 + Z[:, -1]])
def test_noise_and_symmetric_dependence_draw_the_warning(label):
    samples = (make_arrays("I", 3000, 7, seed=seed)[0] for seed in range(40))
    fits = [fit_arrays(Z[:, :-1], label(Z)) for Z in samples]
    warned = [fit for fit in fits if any("noise" in w and "symmetric" in w for w in fit.warnings)]
    assert len(warned) >= 38
    assert all(fit.k == 1 and (fit.p_values == 1).all() for fit in warned)


def test_the_rank_test_holds_its_level():
    samples = (make_arrays("I", 2000, 7, seed=seed)[0] for seed in range(200))
    fits = (fit_arrays(Z[:, :-1], Z[:, 0] + Z[:, -1], num_slices=4) for Z in samples)
    assert 0.04 <= np.mean([fit.evidence[1].p_value < 0.1 for fit in fits]) <= 0.16


def test_the_criteria_differ_where_directions_are_significant_but_tiny(flights):
    X, y = (part[::8] for part in flights)
    auto, by_test, by_ratio = (
        fit_arrays(X, y, k_criterion=name) for name in ("auto", "rank_test", "ridge_ratio")
    )
    assert auto.k == by_ratio.k == 1 < by_test.k
    shares = auto.eigenvalues / auto.eigenvalues.sum() + np.log(len(y)) / len(y)
    assert_allclose([e.ridge_ratio for e in auto.evidence[:-1]], (shares[1:] / shares[:-1])[:8])


def test_a_k_above_what_the_data_supports_warns():
    with pytest.warns(FitWarning, match="Only 2 of the 3 directions"):
        fit_arrays(*make_arrays("I", 10_000, 6), 3)
