import numpy as np
import pytest
from numpy.testing import assert_allclose

from sdr_spark import InputError, fit_arrays
from sdr_spark.datasets import make_arrays
from sdr_spark.report import render_report
from tests.raw_tables import COLUMNS, raw_table

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")


@pytest.mark.parametrize(
    ("model", "method"), [("I", "refined"), ("IV", "refined"), ("II", "curved")]
)
def test_the_two_true_columns_are_chosen_among_their_correlates(model, method):
    X, y = make_arrays(model, 6000, 30)
    for j in range(2, 30):
        X[:, j] = X[:, j - 1] / 2 + X[:, j] * 0.75**0.5
    found = fit_arrays(X, y, 2, method=method, max_columns=2)
    assert sorted(found.selection) == ["x[0]", "x[1]"]
    assert not found.basis[2:].any()
    assert (found.p_values[2:] == 1).all()


def test_the_result_is_a_fit_on_the_chosen_columns_for_two_more_scans():
    X, y = make_arrays("II", 20_000, 12)
    options = {"k": 2, "max_driver_rows": 4000, "tol": 1e-5}
    found, plain = fit_arrays(X, y, max_columns=2, **options), fit_arrays(X[:, :2], y, **options)
    assert_allclose(found.basis[:2], plain.basis, atol=1e-6)
    assert found.num_passes <= fit_arrays(X, y, **options).num_passes + 2


def test_a_stand_in_gives_way_to_the_columns_that_it_stood_for():
    a, b, first, second = np.random.default_rng(0).normal(size=(4, 5000))
    found = fit_arrays(np.column_stack([a + b + 0.8 * first, a, b]), a + b + second, max_columns=2)
    assert sorted(found.selection) == ["x[1]", "x[2]"]


def test_a_category_counts_as_one_and_scoring_reads_no_other_column():
    table = raw_table()
    found = fit_arrays(table[COLUMNS], table["y"], max_columns=2, handle_invalid="impute")
    assert found.selection == ("x", "city")
    assert_allclose(found.transform(table[["city", "x"]]), found.transform(table))
    assert "moment" not in found.to_sql()[0]
    assert "in this order: 'x', 'city'" in found.summary()
    assert "in this order: &#x27;x&#x27;, &#x27;city&#x27;" in render_report(found)


def test_noise_is_not_chosen_to_fill_the_limit():
    assert len(fit_arrays(*make_arrays("II", 5000, 40), max_columns=10).selection) == 2


def test_the_best_of_many_idle_columns_is_no_finding():
    for seed in range(8):
        X = np.random.default_rng(seed).normal(size=(1000, 101))
        assert fit_arrays(X[:, 1:], X[:, 0], max_columns=3, num_slices=3).evidence[0].p_value > 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [({"method": "exact"}, "cannot take max_columns"), ({"k": 2}, "raise max_columns")],
)
def test_what_a_limit_on_columns_excludes_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit_arrays(*make_arrays("II", 500, 4), max_columns=1, **options)
