"""Sparse rows, single precision and a sampled curvature leave the answer as it is."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sdr_spark import fit_arrays
from sdr_spark.datasets import make_arrays
from tests.statistics.oracles import gradients

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")


def table(n, levels):
    """Two numbers, a time stamp, a second one soon after it, and a skewed category."""
    generator = np.random.default_rng(0)
    Z, y = make_arrays("I", n, 4)
    chances = 1 / np.arange(1, levels + 1)
    codes = generator.choice(levels, n, p=chances / chances.sum())
    start = (1.7e9 + 3e7 * Z[:, 2]).round()
    numbers = np.column_stack([Z[:, :2], start, start + (60 * Z[:, 3]).round()])
    one_hot = sparse.csr_matrix((np.ones(n), (np.arange(n), codes)))
    return sparse.hstack([numbers, one_hot], format="csr"), y + Z[:, 3] + (codes == 3)


@pytest.mark.parametrize("max_driver_rows", [1000, 5000])
@pytest.mark.parametrize("method", ["refined", "exact", "naive"])
def test_a_sparse_matrix_gives_the_result_of_the_dense_one(method, max_driver_rows):
    X, y = table(3000, 45)
    options = {"method": method, "num_slices": 3, "max_driver_rows": max_driver_rows, "tol": 1e-7}
    kept, filled = (fit_arrays(rows, y, 1, **options) for rows in (X, X.toarray()))
    assert_allclose(kept.transform(X), filled.transform(X.toarray()), atol=1e-4)
    assert_allclose(kept.p_values, filled.p_values, atol=1e-3)
    assert_allclose(kept.basis_errors, filled.basis_errors, rtol=1e-2)
    assert kept.warnings == filled.warnings


@pytest.mark.parametrize("form", [sparse.coo_matrix, sparse.csc_array, sparse.csr_matrix])
def test_gaps_in_a_sparse_matrix_are_counted_and_it_is_left_as_it_was(form):
    X, y = table(2000, 45)
    X[5, 0], X[5, 1], X[9, 1] = np.nan, np.inf, np.nan
    given = form(X)
    before = given.toarray()
    found = fit_arrays(given, y, 1, handle_invalid="skip", num_slices=3)
    assert found.invalid_counts == (("x[0]", 1), ("x[1]", 2))
    assert np.flatnonzero(np.isnan(found.transform(given))).tolist() == [5, 9]
    np.testing.assert_array_equal(given.toarray(), before)


def test_a_sparse_matrix_is_never_made_dense():
    X, y = table(100_000, 300)
    tracemalloc.start()
    fit_arrays(X, y, 1, num_slices=3).transform(X)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * np.prod(X.shape) / 3


@pytest.mark.parametrize("levels", [30, 80], ids=["dense", "sparse"])
def test_a_sampled_curvature_leaves_the_answer_and_its_errors(levels):
    X, y = table(100_000, levels)
    X = X[:, [0, 1, 2, *range(4, 3 + levels)]]
    default, tight = (fit_arrays(X, y, 2, num_slices=3, tol=tol) for tol in (0.003, 1e-8))
    assert np.abs(list(gradients(tight, X.toarray(), y, np.ones(len(y))))).max() < 1e-8
    assert (np.abs(default.basis - tight.basis) < 0.2 * tight.basis_errors).all()
    held = fit_arrays(X, y, 2, num_slices=3, max_driver_rows=len(y))
    assert_allclose(default.basis_errors, held.basis_errors, rtol=0.15)
