"""SIR, SAVE, directional regression and pHd, against statsmodels and their definitions."""

import json
import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.linalg import subspace_angles
from statsmodels.regression.dimred import PHD, SAVE, SIR

from sdr_spark import InputError, Reduction, fit_arrays
from sdr_spark.datasets import make_arrays
from sdr_spark.sklearn import PrincipalSVMTransformer

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")

METHODS = ("sir", "save", "dr", "phd")
each_method = pytest.mark.parametrize("method", METHODS)
Z, Y = make_arrays("II", 600, 5)
X = Z @ np.random.default_rng(1).normal(size=(5, 5)) + np.arange(5)
NOISE = np.random.default_rng(2).normal(size=600)
GRADES = np.array(list("abc"))[np.digitize(Y, [0, 3])]


def assert_same_directions(found, expected):
    for one, other in zip(found.T, expected.T, strict=False):
        assert subspace_angles(one[:, None], other[:, None])[0] < 1e-6


@pytest.mark.parametrize("max_driver_rows", [100, 40_000])
@pytest.mark.parametrize(
    ("method", "peer", "as_ours"),
    [
        ("sir", SIR, lambda values: values),
        ("save", SAVE, lambda values: values / 60),
        ("phd", PHD, lambda values: (values * 600 / 599) ** 2 / Y.var()),
    ],
)
def test_directions_and_eigenvalues_are_those_of_statsmodels(
    method, peer, as_ours, max_driver_rows
):
    expected = peer(Y, X).fit(slice_n=60)
    found = fit_arrays(X, Y, 3, method=method, max_driver_rows=max_driver_rows)
    assert_same_directions(found.basis, expected.params)
    assert_allclose(found.eigenvalues, as_ours(expected.eigs))
    assert_allclose(np.cov(found.transform(X).T, ddof=0), np.eye(3), atol=1e-9)
    assert found.num_passes == (2 if max_driver_rows < len(Y) else 1)


def test_directional_regression_is_its_definition_over_all_pairs_of_rows():
    root = np.linalg.inv(np.linalg.cholesky(np.cov(X.T, ddof=0))).T
    candidate = np.zeros((5, 5))
    for one, other in product([X[grade == GRADES] @ root for grade in "abc"], repeat=2):
        steps = (one[:, None] - other).reshape(-1, 5)
        excess = 2 * np.eye(5) - steps.T @ steps / len(steps)
        candidate += len(steps) / len(X) ** 2 * excess @ excess
    found = fit_arrays(X, GRADES, 3, method="dr")
    assert_same_directions(found.basis, root @ np.linalg.eigh(candidate)[1][:, ::-1])
    assert_allclose(found.candidate_matrix, root @ candidate @ root.T)


def test_phd_takes_two_classes_as_zero_and_one():
    found = fit_arrays(X, np.where(Y > 1, "yes", "no"), 2, method="phd")
    assert_same_directions(found.basis, PHD(1.0 * (Y > 1), X).fit().params)


@pytest.mark.parametrize("method", ["sir", "dr", "phd"])
def test_whole_weights_are_repeated_rows(method):
    counts = np.arange(600) % 3
    found = fit_arrays(X, Y, 2, method=method, sample_weight=counts)
    expected = fit_arrays(X.repeat(counts, axis=0), Y.repeat(counts), 2, method=method)
    assert_allclose(found.basis, expected.basis)
    assert_allclose(found.eigenvalues, expected.eigenvalues)


def test_save_weighs_rows_but_counts_them_for_its_degrees_of_freedom():
    weights = 1 + np.arange(600) % 3
    root = np.linalg.inv(np.linalg.cholesky(np.cov(X.T, fweights=weights, ddof=0))).T
    candidate = np.zeros((5, 5))
    for rows in (grade == GRADES for grade in "abc"):
        covariance = np.cov((X[rows] @ root).T, fweights=weights[rows], ddof=0)
        excess = np.eye(5) - covariance * rows.sum() / (rows.sum() - 1)
        candidate += weights[rows].sum() / weights.sum() * excess @ excess
    found = fit_arrays(X, GRADES, 1, method="save", sample_weight=weights)
    assert_allclose(found.candidate_matrix, root @ candidate @ root.T)


@each_method
def test_sparse_rows_far_columns_and_groups_leave_the_directions_alone(method):
    rare = sparse.random(600, 30, 0.02, random_state=0).toarray()
    rows = np.column_stack([Z[:, :2].round(3), rare])
    expected = fit_arrays(rows, Y, 2, method=method, num_slices=3)
    rows[:, 0] += 1e7
    others = {"groups": np.arange(600) // 6, "max_driver_rows": 300, "num_slices": 3}
    found = fit_arrays(sparse.csr_array(rows), Y, 2, method=method, **others)
    assert_allclose(found.basis, expected.basis, atol=1e-6)
    assert found.num_passes == 2


@each_method
def test_slices_of_one_row_or_none_give_numbers(method):
    top = np.sort(Y)[-2]
    found = fit_arrays(X, Y, 2, method=method, splits=[0, 1e-9, top])
    assert np.isfinite([*found.basis.flat, *found.eigenvalues, *found.explained]).all()
    assert np.isfinite([entry.p_value for entry in found.evidence]).all()


@each_method
def test_the_two_directions_of_model_one_are_found(method):
    rows, label = make_arrays("I", 3000, 5)
    found = fit_arrays(rows, label, method=method)
    assert found.k == 2
    assert found.importances[:2].sum() > 0.95
    assert_allclose(found.explained[-1], fit_arrays(rows, label, 2).explained[-1], atol=0.05)


@pytest.mark.parametrize("method", ["save", "dr", "phd"])
def test_second_moments_see_a_symmetric_dependence(method):
    found = fit_arrays(Z, Z[:, 0] ** 2 + NOISE / 2, method=method)
    assert (found.k, found.warnings) == (1, ())
    assert found.basis[0, 0] > 0.9


@pytest.mark.parametrize(
    ("method", "power", "advice"), [("sir", 2, "symmetric"), ("phd", 1, "sir")]
)
def test_random_directions_are_noise_though_they_overlap_the_true_one(method, power, advice):
    rows = np.random.default_rng(0).normal(size=(3000, 4))
    found = fit_arrays(rows[:, :3], rows[:, 0] ** power + rows[:, 3] / 2, method=method)
    (warning,) = found.warnings
    assert "the basis is noise" in warning
    assert advice in warning
    assert found.explained.tolist() == [0]


@pytest.mark.parametrize("max_driver_rows", [300, 40_000])
def test_a_label_drawn_by_group_is_noise_once_the_groups_are_given(max_driver_rows):
    groups, random = np.arange(600) // 15, np.random.default_rng(0)
    rows = random.normal(size=(40, 20))[groups] + 0.1 * random.normal(size=(600, 20))
    without, given = (
        fit_arrays(rows, NOISE[groups], 1, method="dr", groups=own, max_driver_rows=max_driver_rows)
        for own in (None, groups)
    )
    assert without.evidence[0].p_value < 0.01 < given.evidence[0].p_value


def test_two_groups_cannot_give_overwhelming_evidence():
    found = fit_arrays(Z, Z[:, 0] + NOISE, 1, method="dr", groups=np.arange(600) % 2)
    assert found.evidence[0].p_value > 1e-4


@each_method
def test_a_model_of_a_raw_table_is_saved_but_not_updated(method):
    table = pd.DataFrame({"size": Z[:, 0], "kind": GRADES, "other": Z[:, 2]})
    label = (GRADES == "b") * (2 + Z[:, 0]) + NOISE / 4
    transformer = PrincipalSVMTransformer(k=2, method=method).fit(table, label)
    found = transformer.reduction_
    assert_allclose(found.mean[1:4] @ found.basis[1:4], 0, atol=1e-12)
    assert found.column_importances.argmin() == 2
    stored = Reduction.from_dict(json.loads(json.dumps(found.to_dict(), allow_nan=False)))
    assert stored == pickle.loads(pickle.dumps(found)) == found
    assert_array_equal(stored.slim().transform(table), transformer.transform(table))
    assert f'method="{method}" does not estimate them: standard errors' in found.summary()
    with pytest.raises(InputError, match=f'method="{method}" does not keep the sums'):
        found.update(table, label)


@pytest.mark.parametrize(
    ("method", "label", "options", "message"),
    [
        ("phd", GRADES, {}, 'method="phd" needs a numeric label or two classes'),
        ("sir", Y > 0, {"k": 2}, 'Use k=1 or less, or method="save" or method="dr"'),
        ("sir", Y, {"k": 3, "num_slices": 3}, "Use k=2 or less.*raise num_slices"),
        ("sir", Y, {"k": 2, "splits": [0, 1e-9]}, "Use k=1 or less"),
        ("save", Y > 0, {"splits": [0.5]}, "splits has no meaning"),
        ("save", Y, {"standardization": False}, "cannot take standardization=False"),
        ("dr", Y, {"cost": 1}, "cannot take cost=1"),
        ("dr", Y, {"loss": "logistic"}, 'cannot take loss="logistic"'),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(method, label, options, message):
    with pytest.raises(InputError, match=message):
        fit_arrays(X, label, method=method, **options)


def test_too_many_slices_of_a_wide_table_are_refused_before_the_pass():
    rows = np.random.default_rng(0).normal(size=(730, 720))
    with pytest.raises(InputError, match="at most 96 slices: lower num_slices"):
        fit_arrays(rows, np.arange(730), method="save", num_slices=100)
