import numpy as np
import pytest
from numpy.testing import assert_allclose

from sdr_spark import FitWarning, fit_arrays
from sdr_spark._statistics.psvm import exact
from sdr_spark.datasets import make_arrays
from tests.statistics.oracles import minima, objectives

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")

BUDGETS = pytest.mark.parametrize("budget", [40_000, 100], ids=["held", "streamed"])


def assert_minimal(X, y, weights=None, **options):
    reduction = fit_arrays(X, y, 1, sample_weight=weights, method="exact", **options)
    found, least = objectives(reduction, X, y, weights), minima(reduction, X, y, weights)
    assert reduction.converged
    assert_allclose(found, least, rtol=1e-6)
    assert (1 - least / found).max() <= reduction.optimality_gap + 1e-10
    return reduction


@BUDGETS
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("model", ["I", "II", "III", "IV"])
def test_reaches_the_objective_of_clarabel(model, weighted, budget):
    X, y = make_arrays(model, 2000, 5, seed=1)
    X = X @ np.triu(np.ones((5, 5))) + 3
    weights = np.random.default_rng(0).exponential(size=len(y)) if weighted else None
    assert_minimal(X, y, weights, num_slices=5, max_driver_rows=budget)


@BUDGETS
@pytest.mark.parametrize("cost", [1e-3, 1, 1e6])
def test_reaches_the_objective_at_any_cost(cost, budget):
    X, y = make_arrays("I", 1500, 4, seed=2)
    assert_minimal(X, y, num_slices=4, cost=cost, max_driver_rows=budget)


@BUDGETS
def test_class_against_class_reaches_the_objective(budget):
    X, y = make_arrays("I", 1500, 4, seed=3)
    names = np.array(["low", "middle", "high"])[np.digitize(y, [-0.5, 0.5])]
    assert assert_minimal(X, names, max_driver_rows=budget).family == "multiclass"


@BUDGETS
def test_a_zero_minimiser_is_exact_and_reported(budget):
    X, y = make_arrays("IV", 3000, 5, seed=4)
    reduction = assert_minimal(X, y, splits=[0.05, 0.6, 0.95], max_driver_rows=budget)
    assert reduction.coefficients.any(axis=1).tolist() == [False, True, False]
    assert any("ψ = 0 is the minimiser for 2 of 3" in note for note in reduction.warnings)


@BUDGETS
@pytest.mark.parametrize(("levels", "width"), [(2, 3), (2, 12), (5, 5)])
def test_heavy_ties_on_the_margin(levels, width, budget):
    generator = np.random.default_rng(5)
    X = generator.integers(levels, size=(4000, width)).astype(float)
    y = X[:, 0] + X[:, 1] + generator.integers(3, size=len(X))
    assert_minimal(X, y, num_slices=5, max_driver_rows=budget)


@BUDGETS
def test_one_binary_feature_decides_and_the_rest_is_noise(budget):
    generator = np.random.default_rng(6)
    X = np.column_stack([generator.integers(2, size=3000), generator.normal(size=(3000, 3))])
    y = (generator.random(3000) < 0.15 + 0.7 * X[:, 0]) * 1.0
    assert_minimal(X, y, num_slices=4, max_driver_rows=budget)


@BUDGETS
def test_separable_classes(budget):
    X, _ = make_arrays("I", 2000, 4, seed=7)
    assert_minimal(X, X[:, 0] > X[:, 1], num_slices=3, max_driver_rows=budget)


@BUDGETS
def test_gross_outliers(budget):
    X, y = make_arrays("I", 3000, 4, seed=8)
    X[:6] *= 1e3
    assert_minimal(X, y, num_slices=4, max_driver_rows=budget)


@BUDGETS
def test_rare_categories_leave_most_rows_on_the_margin(budget):
    generator = np.random.default_rng(10)
    X = np.column_stack([generator.random((5000, 2)) < 0.002, generator.normal(size=(5000, 2))])
    y = np.round(X[:, 0] + generator.normal(size=5000))
    assert_minimal(X, y, num_slices=4, max_driver_rows=budget)


@BUDGETS
def test_weights_that_span_twenty_orders_of_magnitude(budget):
    generator = np.random.default_rng(11)
    X = np.maximum(generator.normal(size=(4000, 3)) - 1.5, 0)
    y = np.round(X[:, 0] + X[:, 2] + 0.1 * generator.normal(size=4000))
    assert_minimal(X, y, generator.exponential(size=4000) ** 5, max_driver_rows=budget)


def test_flights_with_a_small_budget_match_clarabel(flights):
    X, y = (part.to_numpy(dtype=float)[::80] for part in flights)
    assert_minimal((X - X.mean(axis=0)) / X.std(axis=0), y, num_slices=4, max_driver_rows=300)


def test_standard_errors_belong_to_the_answer_and_cost_a_pass_only_if_a_rival_wins(monkeypatch):
    X, y = make_arrays("I", 6000, 4, seed=12)
    options = {"method": "exact", "num_slices": 3, "max_driver_rows": 3000}
    usual = fit_arrays(X, y, 2, **options)
    solve_near = exact._solve_near

    def misjudged(*arguments):
        trials = solve_near(*arguments)
        return {r: trial._replace(solved=2 * trial.solved) for r, trial in trials.items()}

    monkeypatch.setattr(exact, "_solve_near", misjudged)
    found = fit_arrays(X, y, 2, **options)
    assert found.num_passes == usual.num_passes + 1
    assert_allclose(found.basis_errors, usual.basis_errors, rtol=1e-10)


def test_an_unfinished_fit_warns_and_bounds_its_gap(monkeypatch):
    monkeypatch.setattr(exact, "_MAX_ROUNDS", 1)
    monkeypatch.setattr(exact, "_capacity", lambda *_: 2)
    X, y = make_arrays("I", 2000, 5, seed=9)
    with pytest.warns(FitWarning, match="did not converge"):
        reduction = fit_arrays(X, y, 1, method="exact", num_slices=3)
    excess = (1 - minima(reduction, X, y) / objectives(reduction, X, y)).max()
    assert not reduction.converged
    assert 1e-6 < excess <= reduction.optimality_gap
