"""The ridge method, against a dense eigensolver and closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import eigh
from scipy.special import expit

from benchmarks.wide_tables import zipf_text
from sdr_spark import FitWarning, InputError, fit_arrays
from sdr_spark._statistics.data import moments
from sdr_spark._statistics.ridge import selection
from sdr_spark.datasets import make_arrays
from sdr_spark.metrics import subspace_distance

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")


def ridge(X, y, k=None, **options):
    return fit_arrays(X, y, k, method="ridge", **options)


def table(n, p, seed=0):
    """Correlated features in mixed units, a label of two directions, and weights."""
    generator = np.random.default_rng(seed)
    Z = generator.normal(size=(n, p)) + generator.normal(size=(n, 1))
    y = Z[:, :3].sum(axis=1) / (0.5 + (Z[:, 3] + 1) ** 2) + 0.2 * generator.normal(size=n)
    return Z * generator.uniform(0.5, 3, p) + 100, y, generator.uniform(0.5, 2, n)


def by_eigensolver(X, indicators, weights, k, strength, standardization):
    joint = np.cov(X.T, indicators.T, aweights=weights, bias=True)
    S, C = joint[: X.shape[1], : X.shape[1]], joint[: X.shape[1], X.shape[1] :]
    D = np.diag(S) if standardization else np.full(len(S), np.diag(S).mean())
    values, vectors = eigh(C @ C.T, S + strength * np.diag(D))
    return values[::-1][:k], vectors[:, ::-1][:, :k], S


ROUTES = {
    "covariance": (600, 30, {}),
    "covariance, rows not held": (600, 30, {"max_driver_rows": 200}),
    "span of the rows": (60, 200, {}),
    "products with the covariance": (600, 90, {}),
    "products in passes": (600, 90, {"max_driver_rows": 200, "tol": 1e-7, "max_iter": 30}),
}


@pytest.fixture(params=ROUTES)
def route(request, monkeypatch):
    """Each way to the answer, at a size that an eigensolver can check."""
    if request.param.startswith("products"):
        monkeypatch.setattr(selection, "_DENSE", 10)
    if request.param.endswith("passes"):
        monkeypatch.setattr(moments, "MOST_COVARIANCES", 10)
    return ROUTES[request.param]


@pytest.mark.parametrize("standardization", [True, False])
@pytest.mark.parametrize("label", ["numbers", "classes"])
def test_the_directions_solve_the_eigenproblem(route, label, standardization):
    n, p, options = route
    X, y, weights = table(n, p)
    if label == "classes":
        y = np.digitize(y, [-1, -0.3, 0, 0.5]).astype(str)
    options = {**options, "standardization": standardization, "sample_weight": weights}
    found = ridge(X, y, 2, ridge=0.5, **options)
    if label == "classes":
        indicators = y[:, None] == np.unique(y)
        indicators = indicators / np.sqrt(np.average(indicators, axis=0, weights=weights))
    else:
        indicators = y[:, None] > found.splits
    values, vectors, S = by_eigensolver(X, indicators, weights, 2, 0.5, standardization)
    slack = 2e-3 if "tol" in options else 1e-7
    assert subspace_distance(found.basis, vectors) < slack
    assert subspace_distance(found.basis[:, :1], vectors[:, :1]) < slack
    assert_allclose(found.eigenvalues[:2], values, rtol=slack)
    assert_allclose(found.basis.T @ S @ found.basis, np.eye(2), atol=slack)


def test_the_chosen_ridge_and_scaling_give_the_same_fit_when_they_are_set():
    X, y, _ = table(80, 300)
    found = ridge(X, y, 1)
    again = ridge(X, y, 1, ridge=found.ridge, standardization=found.standardization)
    assert_allclose(again.basis, found.basis, atol=1e-10)


def test_held_out_rows_choose_the_scaling_that_suits_the_table():
    generator = np.random.default_rng(1)
    Z = generator.normal(size=(300, 400))
    y, few = Z[:, :5].sum(axis=1) + generator.normal(size=300), np.arange(400) < 5
    assert not ridge(Z * np.where(few, 5, 1), y, 1).standardization
    assert ridge(Z * np.where(few, 0.01, 1), y, 1).standardization


def test_few_directions_tell_many_classes_apart_rather_than_two_sharply():
    generator = np.random.default_rng(0)
    y = generator.integers(27, size=4000)
    grid = np.column_stack([y % 5, y // 5]) + 0.25 * generator.normal(size=(4000, 2))
    marks = (y[:, None] == [25, 26]) + 0.02 * generator.normal(size=(4000, 2))
    found = ridge(np.hstack([grid, marks]), y.astype(str), 2, standardization=False)
    assert found.importances[:2].sum() > 0.95


def test_a_class_that_is_all_held_out_still_gives_a_direction(route):
    X = table(*route[:2])[0]
    y, groups = np.arange(len(X)) < 3, np.arange(len(X)) // 30
    for shift in range(0, len(X), len(X) // 10):  # one of these puts it in the first fold
        found = ridge(X, np.roll(y, shift), 1, groups=groups, **route[2])
        assert found.transform(X).var() == pytest.approx(1, abs=0.01)


def test_the_order_of_a_small_tables_rows_does_not_matter():
    X, y, _ = table(120, 200)
    order = np.random.default_rng(0).permutation(len(y))
    one, other = ridge(X, y, 2), ridge(X[order], y[order], 2)
    assert_allclose(one.basis, other.basis, atol=1e-9)
    assert_allclose(one.explained, other.explained, atol=1e-5)


@pytest.mark.parametrize(("label", "passes"), [(np.sign, 1), (np.asarray, 2)])
def test_classes_take_one_pass_and_numbers_two(label, passes):
    X, y = make_arrays("I", 3000, 20)
    assert ridge(X, label(y), max_driver_rows=1000).num_passes == passes


def test_k_is_found_and_explained_is_that_of_the_true_chances():
    assert ridge(*make_arrays("I", 10_000, 20)).k == 2
    generator = np.random.default_rng(2)
    y = generator.random(20_000) < 0.5
    X = generator.normal(size=(len(y), 30)) + np.outer(2 * y - 1, np.eye(30)[0])
    loss = -np.log(expit(2 * X[:, 0] * (2 * y - 1))).mean()
    assert ridge(X, y).explained[0] == pytest.approx(1 - loss / np.log(2), abs=0.03)


@pytest.mark.parametrize("copies", [1, 6])
def test_noise_is_no_finding_though_it_fits_the_training_rows(copies):
    X = np.repeat(table(60, 300)[0], copies, axis=0)
    labels = np.repeat(np.random.default_rng(3).normal(size=(30, 60)), copies, axis=1)
    fits = [ridge(X, y, ridge=0.01) for y in labels]
    assert (
        min(
            abs(np.corrcoef(f.transform(X)[:, 0], y)[0, 1])
            for f, y in zip(fits, labels, strict=True)
        )
        > 0.7
    )
    assert sum(found.evidence[0].p_value < 0.01 for found in fits) <= 1
    assert np.mean([found.explained[0] for found in fits]) < 0.01
    held_out = [np.corrcoef(f.held_out.scores[:, 0], f.held_out.labels)[0, 1] for f in fits]
    assert np.mean(np.abs(held_out)) < 0.25


def test_a_label_of_the_group_is_no_finding(route):
    n, p, options = route
    generator, groups = np.random.default_rng(4), np.arange(n) % (n // 10)
    X = generator.normal(size=(n, p))[groups] + 0.3 * generator.normal(size=(n, p))
    y = generator.normal(size=n)[groups] + 0.1 * generator.normal(size=n)
    assert ridge(X, y, 1, **options).evidence[0].p_value < 0.01
    assert ridge(X, y, 1, groups=groups, **options).evidence[0].p_value > 0.01


def test_a_few_groups_hold_the_level_and_draw_a_warning():
    groups, p_values = np.arange(5000) // 500, []
    for generator in map(np.random.default_rng, range(60)):
        X = generator.normal(size=(10, 10))[groups] + generator.normal(size=(5000, 10))
        noise = ridge(X, generator.permutation(np.arange(10) % 2)[groups], groups=groups)
        p_values.append(noise.evidence[0].p_value)
    assert np.sum(np.less(p_values, 0.01)) <= 2
    assert any("tested on 10 held-out groups" in note for note in noise.warnings)
    assert ridge(X, X[:, 0] > 0, groups=np.arange(5000) % 10).evidence[0].p_value < 0.01


@pytest.mark.parametrize("has_a_second_column", [False, True])
def test_rows_that_match_by_chance_are_not_held_out_together(has_a_second_column):
    generator = np.random.default_rng(0)
    levels = generator.integers(300, size=900)
    y = generator.random(900) < expit(3 * generator.normal(size=300)[levels])
    X = np.column_stack([np.eye(300)[levels], *[levels % 2] * has_a_second_column])
    found = ridge(X, y)
    assert found.evidence[0].p_value < 1e-6
    assert has_a_second_column or not any("bad join" in note for note in found.warnings)


@pytest.mark.parametrize(("count", "is_found"), [(200, True), (15, False)])
def test_a_rare_class_is_found_or_said_to_be_too_rare(count, is_found):
    X, y = np.random.default_rng(0).normal(size=(100_000, 10)), np.arange(100_000) < count
    X[y, 0] += 5
    found = ridge(X, y)
    assert (found.evidence[0].p_value < 0.01) == is_found
    assert any("rests on rare classes" in note for note in found.warnings) != is_found


def test_an_update_is_the_fit_on_all_rows():
    X, y, weights = table(300, 150)
    options = {"ridge": 0.3, "splits": [-0.5, 0, 0.5]}
    whole = ridge(X, y, 2, sample_weight=weights, **options)
    found = ridge(X[:100], y[:100], 2, sample_weight=weights[:100], **options)
    for rows in slice(100, 101), slice(101, None):
        found = found.update(X[rows], y[rows], sample_weight=weights[rows])
    assert_allclose(np.abs(found.basis), np.abs(whole.basis), atol=1e-9)
    assert (found.num_rows, found.method) == (300, "ridge")


def test_the_hash_space_changes_nothing_but_the_places():
    X, y = zipf_text(3000, 2**13, classes=4)
    spread = sparse.csr_array((X.data, 500 * X.indices, X.indptr), (len(y), 2**22))
    small, large = (fit_arrays(rows, y.astype(str), 3) for rows in (X, spread))
    assert_allclose(large.basis[::500][: 2**13], small.basis, atol=1e-6)
    assert np.count_nonzero(large.basis) == np.count_nonzero(small.basis)
    assert_allclose(large.transform(spread), small.transform(X), atol=1e-4)
    assert (large.method, large.feature_names[-1]) == ("ridge", f"x[{2**22 - 1}]")
    assert large.explained[-1] > 0.5
    with pytest.raises(InputError, match="more than 4,096 features cannot be updated"):
        small.update(X, y.astype(str))


def test_thousands_of_classes():
    generator = np.random.default_rng(5)
    y = np.arange(20_000) % 5000
    X = (
        generator.normal(size=(len(y), 12))
        + np.pad(3 * generator.normal(size=(5000, 3)), [(0, 0), (0, 9)])[y]
    )
    found = fit_arrays(X, np.char.add("c", y.astype(str)))
    assert (found.method, len(found.classes), found.k) == ("ridge", 5000, 3)
    assert subspace_distance(found.basis, np.eye(12, 3)) < 0.05


def test_a_raw_table_keeps_all_its_levels_and_a_new_one_is_average():
    generator = np.random.default_rng(6)
    shop, x = np.arange(25_000) % 2500, generator.normal(size=25_000)
    effects = generator.normal(size=2500)
    X = pd.DataFrame({"shop": np.char.add("s", shop.astype(str)), "x": np.where(x > 2, np.nan, x)})
    found = ridge(
        X, effects[shop] + x + 0.3 * generator.normal(size=len(x)), 1, handle_invalid="impute"
    )
    assert len(found.feature_names) == 2502
    scores = found.transform(X[:2500].assign(x=0.0))[:, 0]
    assert abs(np.corrcoef(scores, effects)[0, 1]) > 0.95
    assert found.transform(pd.DataFrame({"shop": ["new"], "x": [0.0]}))[0, 0] == pytest.approx(
        scores.mean()
    )


class TestAuto:
    def test_it_is_refined_from_four_rows_for_each_feature(self):
        X, y = make_arrays("I", 80, 20)
        assert fit_arrays(X, y) == fit_arrays(X, y, method="refined")
        assert fit_arrays(np.hstack([X, X]), y).method == "refined"

    def test_on_fewer_it_is_ridge_and_keeps_the_tests_of_features(self):
        X, y = make_arrays("I", 150, 40)
        with pytest.warns(FitWarning, match="fewer than 4 rows for each feature, so the ridge"):
            found = fit_arrays(X, y, 1)
        assert_allclose(found.basis, ridge(X, y, 1).basis)
        assert_allclose(found.p_values, fit_arrays(X, y, 1, method="refined").p_values)
        assert found.candidate_matrix.shape == (40, 40)

    @pytest.mark.parametrize(
        ("options", "expected"),
        [
            ({"loss": "logistic"}, "refined"),
            ({"max_columns": 2}, "refined"),
            ({"ridge": 1}, "ridge"),
        ],
    )
    def test_an_option_that_only_one_takes_decides(self, options, expected):
        rows = 500 if expected == "ridge" else 50
        assert fit_arrays(*make_arrays("I", rows, 20), **options).method == expected


@pytest.mark.parametrize(
    ("width", "options", "message"),
    [
        (2001, {"method": "curved"}, r'limit is 2,000 for method="curved". Use method="ridge"\.'),
        (2001, {"max_columns": 3}, 'Use method="ridge", without max_columns=3'),
        (2**24 + 1, {}, "limit is 16,777,216"),
        (2**24, {"k": 17}, "Use k=16 or less"),
        (2**17, {"handle_invalid": "impute"}, 'Use handle_invalid="skip"'),
        (10, {"method": "exact", "ridge": 1}, 'cannot take ridge=1.0.*use method="ridge"'),
        (10, {"method": "ridge", "loss": "logistic"}, 'cannot take loss="logistic"'),
    ],
)
def test_what_is_beyond_the_limits_is_refused_with_advice_that_works(width, options, message):
    with pytest.raises(InputError, match=message):
        fit_arrays(sparse.eye(50, width, format="csr"), np.arange(50), **options)


def test_too_large_a_k_is_given_the_tightest_bound():
    with pytest.raises(InputError, match="Use k=9 or less"):
        ridge(*table(320, 400)[:2], 300)


def test_folds_do_not_share_the_chance_patterns_of_a_feature(monkeypatch):
    """Then a class's mean would differ far less between them than between random parts."""
    spreads, choose = [], selection.choose_folds

    def noting(*arguments):
        folds = choose(*arguments)
        means = [fold.rows.features[fold.rows.labels == 0].mean() for fold in folds]
        spreads.append(np.var(means, ddof=1) * 100)
        return folds

    monkeypatch.setattr(selection, "choose_folds", noting)
    for seed in range(10):
        x = np.random.default_rng(seed).normal(size=(1000, 1))
        fit_arrays(x, np.arange(1000) % 2, method="ridge")
    assert 0.5 < np.mean(spreads) < 2


def test_a_tiny_class_does_not_hide_the_directions_after_its_own():
    y = np.repeat(list("abcde"), [100, 100, 100, 100, 4])
    X = np.random.default_rng(0).normal(size=(len(y), 20))
    X[:, :5] += [8, 8, 3, 3, 30] * (y[:, None] == np.array(list("abcde")))
    assert fit_arrays(X, y, method="ridge").k == 4
