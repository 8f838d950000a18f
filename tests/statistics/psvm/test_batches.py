"""The naive method and the paper's schedule, each against a transcription of the equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sdr_spark import FitWarning, fit_arrays
from sdr_spark._statistics.psvm.naive import Dealer
from sdr_spark._statistics.rows.blocks import POSITION_BITS
from sdr_spark.datasets import make_arrays, true_basis
from sdr_spark.metrics import subspace_distance
from tests.statistics.oracles import machines, smooth_step, smooth_step_slope, solve

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")


def batch_numbers(n, batches, seed=0):
    return Dealer(batches, 1, seed, np.array([0]), np.array([0])).batches(np.arange(n))


def papers_iterates(X, signs, class_weights, first_batch, batches, steps):
    n, p = X.shape
    m = n / batches
    cost = 2 * m ** (2 / 3)
    theta = np.append(*solve(X[first_batch], signs[first_batch], class_weights[first_batch], cost))
    X_hat = np.column_stack([X - X.mean(axis=0), -np.ones(n)])
    penalty = np.pad(np.cov(X.T, bias=True), (0, 1))
    for B in range(1, steps + 1):
        h = max(10 * (p / n) ** 0.5, 10 * (p / m) ** (2.0 ** (B - 2)), 0.3)
        g = 1 - signs * (X_hat @ theta)
        H, H_prime = smooth_step(g / h), smooth_step_slope(g / h)
        U = X_hat.T @ (X_hat * (class_weights * H_prime / h)[:, None]) / n
        V = X_hat.T @ (class_weights * signs * (H + H_prime / h)) / n
        theta = np.linalg.solve(U + 2 / cost * penalty, V)
    return theta


@pytest.mark.parametrize("steps", [1, 2, 3])
@pytest.mark.parametrize("model", ["I", "III"])
def test_the_papers_schedule_follows_its_equations_step_by_step(model, steps):
    X, y = make_arrays(model, 6000, 4, seed=1)
    X = X @ np.triu(np.ones((4, 4))) + 2
    options = {"num_batches": 6, "num_slices": 5, "max_iter": steps if steps < 3 else None}
    r = fit_arrays(X, y, 2, schedule="paper", standardization=False, **options)
    first = batch_numbers(len(y), 6) == 0
    expected = np.array([papers_iterates(X, *sides, first, 6, steps) for sides in machines(r, y)])
    psis = expected[:, :-1]
    assert_allclose(np.column_stack([r.coefficients, r.intercepts]), expected, atol=1e-5)
    assert subspace_distance(r.basis, np.linalg.eigh(psis.T @ psis)[1][:, -2:]) < 1e-4


def test_the_papers_class_weights_are_evenly_spaced():
    X, y = make_arrays("IV", 3000, 4)
    splits = fit_arrays(X, y, 1, schedule="paper", num_slices=5).splits
    assert_allclose(splits, np.arange(1, 6) / 6)


def test_the_papers_schedule_warns_where_it_diverges():
    X, y = make_arrays("I", 30_000, 30, seed=2)
    with pytest.warns(FitWarning, match="diverged"):
        reduction = fit_arrays(X, y, 2, schedule="paper", num_batches=500, num_slices=5)
    assert not reduction.converged
    assert subspace_distance(reduction.basis, true_basis(30)) > 0.3


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("model", ["I", "III"])
def test_naive_averages_the_candidate_matrices_of_exact_batch_fits(model, weighted):
    X, y = make_arrays(model, 1502, 4, seed=3)
    weights = np.random.default_rng(3).uniform(0.5, 2, len(y)) if weighted else np.ones(len(y))
    r = fit_arrays(X, y, 2, sample_weight=weights, method="naive", num_batches=5, num_slices=4)
    batches = [batch_numbers(len(y), 5) == batch for batch in range(5)]
    psis = np.array(
        [
            solve(X[rows], signs[rows], by_class[rows], r.cost, weights[rows])[0]
            for signs, by_class in machines(r, y)
            for rows in batches
        ]
    )
    assert r.cost == pytest.approx(2 * (1502 / 5) ** (2 / 3))
    assert_allclose(r.candidate_matrix, psis.T @ psis / 5, atol=1e-4)


def test_batches_are_even_and_do_not_depend_on_the_partitions():
    sizes = np.array([7, 500, 1, 495])
    partitions = np.array([0, 2, 3, 9])
    ids = np.concatenate(
        [(part << POSITION_BITS) + np.arange(n) for part, n in zip(partitions, sizes, strict=True)]
    )
    dealt = Dealer(10, 1, 0, partitions, np.cumsum(sizes) - sizes).batches(ids)
    assert dealt.tolist() == batch_numbers(1003, 10).tolist()
    assert set(np.bincount(dealt)) == {100, 101}
    assert (dealt != batch_numbers(1003, 10, seed=1)).mean() > 0.8


@pytest.mark.parametrize("budget", [40_000, 1000])
def test_naive_on_sorted_rows_is_as_accurate_as_on_shuffled_rows(budget):
    X, y = make_arrays("I", 20_000, 6, seed=4)
    options = {"method": "naive", "num_batches": 20, "num_slices": 5, "max_driver_rows": budget}
    shuffled, ordered = (
        fit_arrays(X[rows], y[rows], 2, **options).basis for rows in (slice(None), np.argsort(y))
    )
    # The ratio of their two errors would depend on the luck of the deal.
    error = subspace_distance(shuffled, true_basis(6))
    assert 4 / 3 * subspace_distance(ordered, shuffled) < error < 0.12


def test_batches_may_lack_a_class_or_hold_a_constant_column():
    X, _ = make_arrays("I", 6000, 4, seed=5)
    X[:, 3] = np.arange(6000) < 5
    with pytest.warns(FitWarning, match="one class was missing"):
        r = fit_arrays(X, X[:, 0] > 2.1, 1, method="naive", num_batches=60, num_slices=3)
    assert r.importances.argmax() == 0
