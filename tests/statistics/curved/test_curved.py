import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit
from scipy.stats import spearmanr

from benchmarks.real_tables import bases, score
from benchmarks.simulations import SIMULATIONS, distance, simulate, true_k
from sdr_spark import FitWarning, InputError, Reduction, fit_arrays
from sdr_spark._statistics.curved import passes
from sdr_spark._statistics.curves.basis import RadialBasis
from sdr_spark.datasets import MODELS
from sdr_spark.metrics import subspace_distance

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")


def curved(X, y, k=None, **options):
    return fit_arrays(X, y, k, method="curved", **{"num_slices": 5, **options})


def test_the_slopes_of_the_basis_are_its_derivatives():
    generator = np.random.default_rng(0)
    points = generator.standard_t(3, size=(2, 200))
    basis = RadialBasis.place(points, 8)
    coefficients, weights = generator.normal(size=(3, basis.size)), generator.normal(size=200)
    steps = 0.01 * np.eye(2)[..., None]
    changes = np.array([basis.terms(points + h) - basis.terms(points - h) for h in steps]) / 0.02
    terms = basis.terms(points)
    assert_allclose(basis.slopes(coefficients, terms), coefficients @ changes, atol=2e-3)
    assert_allclose(basis.weigh_slopes(weights, terms), changes @ weights, atol=5e-3)


@pytest.mark.parametrize("name", SIMULATIONS)
def test_the_subspace_and_its_dimension_are_found_unasked(name):
    X, y = simulate(name, 20_000, 6, seed=1)
    found = curved(X, y)
    assert (found.k, found.converged) == (true_k(name), True)
    assert distance(name, X, found.basis) < 0.1
    assert_allclose(np.cov(found.transform(X).T, bias=True), np.eye(found.k), atol=1e-9)
    assert Reduction.from_dict(found.to_dict()) == found


def test_it_is_well_ahead_of_the_linear_machines_on_the_papers_models():
    def error(name, method):
        X, y = simulate(name, 10_000, 10, seed=2)
        return distance(name, X, fit_arrays(X, y, 2, method=method).basis)

    assert np.mean([error(name, "curved") / error(name, "refined") for name in MODELS]) < 0.7


def test_a_logistic_model_gets_the_errors_of_its_likelihood():
    generator = np.random.default_rng(0)
    X = generator.normal(size=(30_000, 5))
    chances = expit(2 * X[:, 0])
    found = curved(X, generator.random(len(X)) < chances, 1)
    information = 4 * np.mean(chances * (1 - chances))
    assert found.eigenvalues[0] == pytest.approx(information, rel=0.05)
    assert_allclose(found.basis_errors[1:, 0], (len(X) * information) ** -0.5, rtol=0.1)


def test_intervals_for_many_idle_features_cover_and_their_p_values_are_uniform():
    fits = [
        curved(*simulate("bent features", 8000, 30, seed), 2, num_slices=3) for seed in range(4)
    ]
    z = np.ravel([found.basis[2:] / found.basis_errors[2:] for found in fits])
    assert 0.85 < np.sqrt(np.mean(z**2)) < 1.15  # three standard errors
    assert 0.4 < np.mean([found.p_values[2:] for found in fits]) < 0.6


def test_noise_gives_no_direction():
    X, y = simulate("I", 2000, 6, seed=0)
    fits = [curved(X, np.random.default_rng(seed).permutation(y)) for seed in range(10)]
    noise = [found for found in fits if "the basis is noise" in " ".join(found.warnings)]
    assert len(noise) >= 9  # the level is 1%
    assert not any(found.explained.any() for found in noise)


def test_the_pilot_does_not_decide_the_answer():
    X, y = simulate("bent features", 300_000, 6, seed=3)
    one, other = (curved(X, y, 2, max_driver_rows=10_000, seed=seed) for seed in (0, 1))
    error = distance("bent features", X, one.basis)
    assert error < 0.025
    assert subspace_distance(one.basis, other.basis, np.cov(X.T)) < error
    assert one.num_passes <= 5


@pytest.mark.parametrize(("second", "k", "is_tied"), [(1, 1, True), (0.8, 1, False), (1, 2, False)])
def test_optima_that_tie_draw_a_warning(second, k, is_tied):
    generator = np.random.default_rng(10)
    X = generator.normal(size=(10_000, 4))
    y = np.cos(2 * X[:, :2]) @ [1, second] + 0.5 * generator.normal(size=len(X))
    told = " ".join(curved(X, y, k).warnings)
    assert bool(re.search(r"up to (8\d|90) degrees from these, fit about", told)) == is_tied


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_the_order_of_a_small_tables_rows_does_not_break_a_tie(form):
    generator = np.random.default_rng(11)
    X = generator.poisson(3, size=(3000, 3)).astype(float)  # many rows are alike
    y, weights = ((X - 3) ** 2).sum(axis=1) > 7, generator.integers(1, 3, len(X))
    one, other = (
        curved(form(X[rows]), y[rows], 1, sample_weight=weights[rows])
        for rows in (np.arange(len(X)), generator.permutation(len(X)))
    )
    assert_allclose(one.basis, other.basis, atol=1e-12)
    assert_allclose(one.basis_errors, other.basis_errors, rtol=1e-9)


def test_the_weaker_of_two_optima_is_passed_over_whatever_the_seed():
    generator = np.random.default_rng(9)
    X = generator.normal(size=(6000, 4))
    y = np.cos(2 * X[:, :2]) @ [0.8, 1] + 0.5 * generator.normal(size=len(X))
    for seed in range(5):
        assert subspace_distance(curved(X, y, 1, seed=seed).basis, np.eye(4, 1, -1)) < 0.1


def test_a_long_tailed_feature_is_resolved_in_its_bulk():
    generator = np.random.default_rng(12)
    Z = generator.normal(size=(8000, 4))
    y = np.sin(2 * Z[:, 0]) + 0.3 * generator.normal(size=len(Z))
    X = np.column_stack([np.sinh(1.5 * Z[:, 0]), Z[:, 1:]])
    assert abs(spearmanr(curved(X, y, 1).transform(X)[:, 0], Z[:, 0])[0]) > 0.99


def test_a_direction_beyond_k_is_reported():
    found = curved(*simulate("line and square", 5000, 4, seed=0), 1)
    assert found.evidence[1].p_value < 1e-6
    assert re.search(r"^2 +\d+\.\d+% +<0.0001 +no$", found.summary(), re.MULTILINE)


def test_a_curve_that_overshoots_does_not_hold_back_the_directions(monkeypatch):
    X, y = simulate("I", 200_000, 6, seed=3)
    usual, by = curved(X, y, 2, max_driver_rows=5000), passes.find_step

    def overshooting(*arguments):
        step = by(*arguments)
        return replace(step, curves=2.5 * step.curves)

    monkeypatch.setattr(passes, "find_step", overshooting)
    found = curved(X, y, 2, max_driver_rows=5000)
    assert subspace_distance(found.basis, usual.basis) < distance("I", X, usual.basis) / 2


def test_weights_choose_the_rows_that_count():
    X, y = simulate("square", 10_000, 4, seed=4)
    y[::2] = 2 * X[::2, 2]
    found = curved(X, y, 1, sample_weight=np.resize([0.001, 1], len(y)))
    assert distance("square", X, found.basis) < 0.06


def test_six_directions_of_classes_are_found():
    generator = np.random.default_rng(5)
    y = generator.integers(7, size=5000)
    X = generator.normal(size=(5000, 8)) + 2.5 * np.eye(7, 8, -1)[y]
    found = curved(X, y.astype(str), 6)
    assert subspace_distance(found.basis, np.eye(8, 6), np.cov(X.T)) < 0.3
    assert (np.diff(found.explained) > 0).all()


def test_a_direction_that_the_rows_do_not_support_is_marked_as_such():
    X, y = simulate("square", 5000, 5, seed=6)
    with pytest.warns(FitWarning, match="Only 1 of the 3 directions"):
        found = curved(X, y, 3)
    assert np.isnan(found.basis_errors[:, 2]).all()
    assert_allclose(np.cov(found.transform(X).T, bias=True), np.eye(3), atol=1e-6)


@pytest.mark.parametrize("standardization", [True, False])
def test_sparse_rows_with_rare_levels_and_other_units(standardization):
    X, y = simulate("line and square", 8000, 3, seed=7)
    rows = sparse.hstack([X * [1, 10, 1] + [0, 1e6, 0], sparse.eye(8000, 40)], format="csr")
    found = curved(rows, y, 2, standardization=standardization, max_driver_rows=4000)
    assert np.abs(np.corrcoef(found.transform(rows).T, X[:, 2])[-1, :2]).max() < 0.1
    assert found.p_values[:2].max() < 1e-9
    assert found.p_values[3:].min() > 0.01
    assert found.explained[1] > 0.5


@pytest.mark.parametrize("p", [1, 2])
def test_as_many_directions_as_features(p):
    X, y = simulate("line and square", 3000, 2, seed=8)
    assert curved(X[:, :p], y).k == p


@pytest.mark.parametrize(("n", "k", "message"), [(500, 9, "Use k=8 or less"), (30, 1, "needs 50")])
def test_what_is_beyond_its_limits_is_refused(n, k, message):
    with pytest.raises(InputError, match=message):
        curved(*simulate("I", n, 10, seed=0), k)


def test_on_real_tables_it_keeps_more_than_lda():
    from sklearn.datasets import load_digits

    X, y = load_digits(return_X_y=True)
    X, y = X.reshape(-1, 4, 2, 4, 2).mean(axis=(2, 4)).reshape(-1, 16), y.astype(str).astype(object)
    train, test = np.split(np.random.default_rng(0).permutation(len(y)), [1200])
    lda, linear, ours = (
        [
            score(X[train] @ b, y[train], X[test] @ b, y[test])
            for b in bases(name, X[train], y[train], 0)
        ]
        for name in ("SIR or LDA", "refined", "curved")
    )
    assert np.mean(linear) > np.mean(lda) - 0.015
    assert np.mean(ours[1:]) > np.mean(lda[1:]) + 0.02
