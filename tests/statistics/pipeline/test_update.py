import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sdr_spark import FitWarning, InputError, Reduction, fit_arrays
from sdr_spark.datasets import make_arrays, true_basis
from sdr_spark.metrics import subspace_distance
from tests.raw_tables import COLUMNS, raw_table

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")
X, Y = make_arrays("II", 12_000, 6)


def in_batches(X, y, ends, weights=None, **options):
    weights = np.ones(len(y)) if weights is None else weights
    first, *others = np.split(np.arange(len(y)), ends)
    found = fit_arrays(X[first], y[first], 2, sample_weight=weights[first], **options)
    for rows in others:
        found = found.update(X[rows], y[rows], sample_weight=weights[rows])
    return found


@pytest.mark.parametrize(
    ("y", "splits"),
    [(Y, [0, 1, 3]), (Y > 1, [0.3, 0.6]), (np.digitize(Y, [0, 2]).astype(str), None)],
    ids=["sliced", "weighted", "multiclass"],
)
def test_least_squares_agrees_with_one_fit_to_rounding(y, splits):
    """With columns that drift, lie far from zero, or are constant at first, and a single row."""
    order, weights = np.arange(len(y)), 1.0 + np.arange(len(y)) % 4
    moving = np.column_stack([X + 1e4 * np.eye(6)[2], X[:, 0] ** 2 + order / 3000, order // 5000])
    options = {"loss": "least_squares", "splits": splits, "cost": 50, "max_driver_rows": 2000}
    found = in_batches(moving, y, [1000, 1001, 6000], weights, **options)
    whole = fit_arrays(moving, y, 2, sample_weight=weights, **options)
    assert found.num_rows == whole.num_rows
    for field in "mean", "scale", "coefficients", "intercepts", "eigenvalues":
        assert_allclose(getattr(found, field), getattr(whole, field), atol=1e-9, err_msg=field)
    assert_allclose(np.abs(found.basis), np.abs(whole.basis), atol=1e-7)


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge", "logistic", "quantile", "expectile"])
def test_ten_batches_give_nearly_the_answer_and_the_errors_of_one_fit(loss):
    found = in_batches(X, Y, 10, loss=loss, num_slices=5)
    whole = fit_arrays(X, Y, 2, loss=loss, splits=found.splits)
    error = subspace_distance(whole.basis, true_basis(6))
    assert subspace_distance(found.basis, whole.basis) < error / 3
    assert np.mean(found.basis_errors[2:] / whole.basis_errors[2:]) == pytest.approx(1, abs=0.15)
    assert found.cost == pytest.approx(whole.cost, rel=0.1)


def test_a_few_new_rows_leave_the_findings_as_they_were():
    before = fit_arrays(X[:-3], Y[:-3], 2)
    after = before.update(X[-3:], Y[-3:])
    assert after.warnings == ()
    assert_allclose(after.basis, before.basis, atol=0.005)
    assert_allclose(after.explained, before.explained)
    assert_allclose(after.p_values, before.p_values, atol=0.1)


def test_a_stored_model_updates_alike_and_does_not_grow():
    before = fit_arrays(X[:1000], Y[:1000], 2)
    text = json.dumps(before.to_dict())
    after = Reduction.from_dict(json.loads(text)).update(X[1000:], Y[1000:])
    assert after == before.update(X[1000:], Y[1000:])
    assert json.dumps(before.to_dict()) == text
    assert len(json.dumps(after.to_dict())) < 1.01 * len(text)


def test_a_raw_table_keeps_its_encoding_and_its_chosen_columns():
    first, second = raw_table(), raw_table(seed=1)
    options = {"categorical": ["code"], "handle_invalid": "impute", "max_columns": 3}
    before = fit_arrays(first[COLUMNS], first["y"], 1, **options)
    after = before.update(second[list(before.selection)], second["y"])
    assert (after.encoding, after.selection) == (before.encoding, before.selection)
    assert after.basis_errors[0, 0] < 0.85 * before.basis_errors[0, 0]
    assert np.corrcoef(after.transform(second).T, before.transform(second).T)[0, 1] > 0.995


def test_new_levels_are_warned_of_and_do_not_count_as_the_reference():
    generator = np.random.default_rng(0)
    codes = generator.choice(3, (8000, 1), p=[0.6, 0.2, 0.2])
    rows, y = np.hstack([X[:8000, :1], codes]), X[:8000, 0] + codes[:, 0] + X[:8000, 1]
    before = fit_arrays(rows[:4000], y[:4000], 1, categorical=[1], loss="expectile")
    rows[4000:, 1] = 9
    with pytest.warns(FitWarning, match=r"never saw: 100% in 'x\[1\]'"):
        after = before.update(rows[4000:], y[4000:])
    assert_allclose(after.coefficients[4], before.coefficients[4], atol=0.06)


def test_a_label_that_has_left_its_cut_points_is_warned_of():
    before = fit_arrays(X[:4000], Y[:4000])
    assert before.update(X[4000:5000], Y[4000:5000]).warnings == ()
    with pytest.warns(FitWarning, match="label has drifted"):
        after = before.update(X[4000:5000], Y[4000:5000] + 2)
    assert list(after.splits) == list(before.splits)


def test_a_feature_that_has_broken_is_warned_of():
    before = fit_arrays(X[:4000], Y[:4000], handle_invalid="impute")
    for factor, message in (np.nan, "gaps that the fit never saw: 100% in"), (1000, "ones in"):
        with pytest.warns(FitWarning, match=rf"{message} 'x\[0\]'"):
            before.update(X[4000:5000] * [factor, 1, 1, 1, 1, 1], Y[4000:5000])


def test_a_batch_with_no_usable_row_changes_nothing():
    before = fit_arrays(X, Y, handle_invalid="skip")
    coded = fit_arrays(X.round(), Y, categorical=[0])
    assert all(one.update(X[:0], Y[:0]) is one for one in (before, coded))
    with pytest.warns(FitWarning, match="Nothing was updated"):
        assert before.update(X[:2], [np.nan, np.nan]) is before


def test_what_cannot_be_updated_says_why():
    rows, y = X[:500], Y[:500]
    times = np.column_stack([1e9 + 1e7 * rows[:, 0], 1e9 + 1e7 * rows[:, 0] + rows[:, 1]])
    for before, new, message in [
        (replace(fit_arrays(rows, y), sums=None), (rows, y), "too old"),
        (
            fit_arrays(rows, y, method="exact"),
            (rows, y),
            'does not keep the sums.*or use method="refined"',
        ),
        (fit_arrays(rows, y > 0), (rows, 2 * (y > 0)), "classes that the fit did not have: 2"),
        (fit_arrays(rows, y), (rows, y.astype(str)), "is text, but was a number"),
        (fit_arrays(times, y), (times, y), r"'x\[1\]' differs too little"),
    ]:
        with pytest.raises(InputError, match=message):
            before.update(*new)


@pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")
@pytest.mark.parametrize("threshold", [0, 2])
def test_a_batch_of_one_class_leaves_what_is_explained(threshold):
    X = np.random.default_rng(0).normal(size=(14_000, 4))
    y = X[:, 0] + 0.5 * X[:, 3] > threshold
    before, rows = fit_arrays(X[:8000, :3], y[:8000], 1), 8000 + np.flatnonzero(~y[8000:])
    assert before.update(X[rows, :3], y[rows]).explained == before.explained


def said(reduction, words):
    return sum(words in warning for warning in reduction.warnings)


@pytest.mark.parametrize("method", ["auto", "refined", "ridge"])
def test_noise_is_still_called_noise_after_an_update(method):
    generator = np.random.default_rng(0)
    X, y = generator.normal(size=(200, 80)), generator.normal(size=200)
    before = fit_arrays(X[:150], y[:150], method=method)
    with pytest.warns(FitWarning, match="the basis is noise"):
        after = before.update(X[150:], y[150:])
    assert said(after, "the basis is noise") == 1
    assert said(after, "tested only in the first fit") == (after.method == "ridge")


def test_what_held_out_rows_found_stays_until_new_ones_can_judge():
    generator = np.random.default_rng(0)
    X = generator.normal(size=(9000, 4))
    y = X[:, 0] ** 2 + X[:, 1] + 0.2 * generator.normal(size=9000)
    before = fit_arrays(X[:4000], y[:4000], k=1)
    assert said(before, "missed a direction") == 1
    assert before.additive_gain > 0.1
    small = before.update(X[4000:4010], y[4000:4010]).update(X[4010:4020], y[4010:4020])
    assert (small.warnings, small.additive_gain) == (before.warnings, before.additive_gain)
    # These rows have the same slices, and nothing that the first direction could miss.
    straight = np.sort(y[4020:])[np.argsort(np.argsort(X[4020:, 1]))]
    large = small.update(X[4020:], straight)
    assert (said(large, "missed a direction"), large.additive_gain) == (0, None)


@pytest.mark.parametrize("method", ["refined", "ridge"])
def test_warnings_about_the_earlier_rows_last_through_stored_updates(method):
    rows = np.column_stack([X[:3000], Y[:3000]])
    rows[:60, 1], rows[70, 2] = -999, np.nan
    after = fit_arrays(rows[:2000], Y[:2000], method=method, handle_invalid="skip")
    for batch in slice(2000, 2500), slice(2500, 3000):
        stored = Reduction.from_dict(json.loads(json.dumps(after.to_dict())))
        after = stored.update(rows[batch], Y[batch])
        assert [said(after, words) for words in ("-999 in", "a leak", "Skipped 1 ")] == [1, 1, 1]


@pytest.mark.parametrize("method", ["refined", "ridge"])
def test_a_warning_goes_when_new_rows_undo_its_cause(method):
    rows = X[:3000].copy()
    rows[:2000, 5] = 0
    before = fit_arrays(rows[:1500], Y[:1500], method=method)
    drifted = before.update(rows[1500:2000], Y[1500:2000] + 5)
    assert [said(drifted, words) for words in ("as constant", "drifted")] == [1, 1]
    after = drifted.update(rows[2000:], Y[2000:3000])
    assert [said(after, words) for words in ("as constant", "drifted")] == [0, 0]


def test_a_column_that_was_not_chosen_is_not_called_constant():
    before = fit_arrays(X[:3000], Y[:3000], max_columns=2)
    assert before.update(X[3000:4000], Y[3000:4000]).warnings == ()
