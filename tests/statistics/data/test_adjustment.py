"""Columns to allow for."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from benchmarks.labels import NULLS, simulate
from sdr_spark import InputError, fit_arrays
from sdr_spark._statistics.ridge import selection
from sdr_spark.metrics import subspace_distance

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")
both_methods = pytest.mark.parametrize("method", ["refined", "ridge"])
RANDOM = np.random.default_rng(0)
W, NOISE = RANDOM.normal(size=(2, 2000))
X = RANDOM.normal(size=(2000, 4)) + np.outer(W, [0, 0, 1, 0])
Y = X[:, 0] + 2 * W + NOISE / 2
LEVELS = np.digitize(W, [-1, 0, 1])
WITH_GAPS = np.column_stack([np.where(X[:, 3] + W > 0.5, np.nan, Y), X[:, 1] + NOISE])


@pytest.mark.parametrize("options", [{"loss": "least_squares", "cost": 1e9}, {"ridge": 1e-9}])
def test_least_squares_is_frisch_and_waughs(options):
    y, dummies = Y > 0, np.eye(4)[LEVELS]
    residuals = X - dummies @ np.linalg.lstsq(dummies, X, rcond=None)[0]
    expected = np.linalg.lstsq(residuals, y, rcond=None)[0]
    splits = {"splits": [0.5]} if "cost" in options else {}
    found = fit_arrays(X, y, 1, adjust=LEVELS.astype(str), **options, **splits)
    assert subspace_distance(found.basis, expected[:, None]) < 1e-5


def test_the_iterative_ridge_agrees_with_the_dense_one(monkeypatch):
    def fitted(X):
        return fit_arrays(X, WITH_GAPS, 2, adjust=W, ridge=0.01, tol=1e-9, max_iter=6).basis

    expected = fitted(X)
    monkeypatch.setattr(selection, "_DENSE", 0)
    monkeypatch.setattr("sdr_spark._statistics.data.moments.MOST_COVARIANCES", 2)
    assert_allclose(fitted(sparse.csr_array(X)), expected, atol=1e-3)


@both_methods
@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("a curved adjuster", 300),
        ("a category", 2000),
        ("a label with gaps by x₅ and an adjuster", 2000),
        ("times of an adjuster", 15_000),
    ],
)
def test_a_label_of_the_adjusters_alone_gives_no_finding(name, rows, method):
    assert simulate(NULLS[name], rows, method, 0).evidence[0].p_value > 0.01


@both_methods
def test_what_decides_a_labels_gaps_stays_out_of_the_directions(method):
    found = fit_arrays(X, WITH_GAPS, adjust=W, method=method)
    assert found.k == 2
    assert subspace_distance(found.basis, np.eye(4, 2)) < 0.25


def test_the_evidence_stops_at_the_features_without_standardization():
    found = fit_arrays(X, Y, adjust=W, standardization=False)
    assert len(found.evidence) == 4
    assert subspace_distance(found.basis, np.eye(4, 1)) < 0.1


def test_the_default_records_the_method_that_it_chose():
    assert fit_arrays(X[:16], Y[:16], adjust=W[:16]).method == "ridge"


def test_warnings_name_the_column_and_not_its_ramps():
    assert fit_arrays(X, Y, adjust=W).warnings == ()
    (warning,) = fit_arrays(X, Y, adjust=pd.DataFrame({"w": W, "copy": W})).warnings
    assert warning.endswith("of earlier features: 'copy'.")


def test_an_adjuster_may_have_the_name_that_an_unnamed_label_gets():
    assert fit_arrays(X, Y, adjust=pd.Series(W, name="y")).adjust_names == ("y",)


@pytest.mark.parametrize(
    ("adjust", "message"),
    [
        (np.arange(2000).astype(str), "too many levels"),
        (X, "determine every feature"),
        ("w", "must hold the values"),
        (["w", "v"], "not their names"),
    ],
)
def test_what_cannot_be_allowed_for_is_refused(adjust, message):
    with pytest.raises(InputError, match=message):
        fit_arrays(X, Y, adjust=adjust)
