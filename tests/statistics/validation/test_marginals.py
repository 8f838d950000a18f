"""What each column tells alone, and which way each direction runs."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from sdr_spark import fit_arrays
from sdr_spark._statistics.validation import marginals

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")

X = np.random.default_rng(0).normal(size=(6000, 4))
NOISE = np.random.default_rng(1).normal(size=6000)


def entropy(chance):
    return stats.bernoulli.entropy(chance)


def test_each_kind_of_column_removes_the_log_loss_that_theory_gives():
    flag = X[:, 0] > -1.3  # nine rows in ten
    y = stats.norm.cdf(NOISE) < np.where(flag, 0.1, 0.9)
    table = pd.DataFrame(
        {
            "flag": flag * 1.0,
            "level": np.where(flag, "a", "b"),
            "gap": np.where(flag, X[:, 1], np.nan),
            "curve": np.where(flag, X[:, 2] / 10, 3 * np.sign(X[:, 2])),
            "idle": X[:, 3],
        }
    )
    found = fit_arrays(table, y, handle_invalid="impute").explained_alone
    assert_allclose(found[:4], 1 - entropy(0.1) / entropy(y.mean()), atol=0.04)
    assert found[4] < 0.003


@pytest.mark.parametrize("options", [{}, {"loss": "quantile"}, {"splits": [1.0]}])
def test_the_only_useful_column_explains_as_much_as_the_direction(options):
    found = fit_arrays(X, X[:, 0] + NOISE, k=1, **options)
    assert_allclose(found.explained_alone, [found.explained[0], 0, 0, 0], atol=0.025)


def test_many_levels_earn_nothing_by_chance_and_little_is_lost_to_them():
    rng = np.random.default_rng(2)
    idle, useful = rng.integers(150, size=(2, 6000))
    y = stats.norm.cdf(NOISE) < np.where(useful % 2, 0.1, 0.9)
    found = fit_arrays(pd.DataFrame({"idle": idle, "useful": useful}).astype(str), y)
    assert found.explained_alone[0] < 0.003
    assert found.explained_alone[1] == pytest.approx(1 - entropy(0.1) / entropy(0.5), abs=0.06)


def test_a_column_that_only_tells_groups_apart_explains_nothing_of_other_groups():
    groups = np.arange(6000) % 100
    table = pd.DataFrame({"school": groups.astype(str), "x": X[:, 0]})
    assert fit_arrays(table, NOISE[groups]).explained_alone[0] > 0.8
    assert fit_arrays(table, NOISE[groups], groups=groups).explained_alone[0] < 0.01


def test_weights_count():
    y, weights = np.where(X[:, 3] > 0, X[:, 0], X[:, 1]), np.where(X[:, 3] > 0, 1, 1e-4)
    found = fit_arrays(X, y, k=1, sample_weight=weights)
    assert found.explained_alone[0] > 0.8 > 0.01 > found.explained_alone[1]
    assert found.label_correlations[0, 0] > 0.99


def test_sparse_rows_give_what_dense_ones_do():
    rows, y = np.where(X > 1.5, X, 0), X[:, 0] + NOISE
    dense, thin = fit_arrays(rows, y, k=1), fit_arrays(sparse.csr_array(rows), y, k=1)
    assert_allclose(thin.explained_alone, dense.explained_alone)


def test_too_many_columns_are_not_measured(monkeypatch):
    monkeypatch.setattr(marginals, "MOST_COLUMNS", 3)
    found = fit_arrays(X, X[:, 0])
    assert np.isnan(found.explained_alone).all()
    assert "tells alone is left out" in " ".join(found.summary().split())


def test_correlations_are_spearmans_and_for_a_class_the_rank_biserial():
    y = NOISE - X[:, 0]
    found = fit_arrays(X, y, k=1)
    assert_allclose(found.label_correlations, [[stats.spearmanr(found.transform(X), y)[0]]])
    found = fit_arrays(X, y > 3, k=1)
    scores = found.transform(X)[:, 0]
    area = (scores[y > 3, None] > scores[y <= 3]).mean()
    assert_allclose(found.label_correlations[:, 0], [1 - 2 * area, 2 * area - 1])


def test_an_update_measures_again_only_on_enough_rows_and_columns_that_it_reads():
    rows = np.column_stack([X[:, 0], X[:, 0] + X[:, 1]])
    first = fit_arrays(rows[:3000], (X[:, 0] + NOISE)[:3000], k=1, max_columns=1)
    few = first.update(rows[3000:3050], X[3000:3050, 0])
    assert_array_equal(few.explained_alone, first.explained_alone)
    assert_array_equal(few.label_correlations, first.label_correlations)
    many = first.update(rows[3000:], 1.4 * X[3000:, 0])
    assert many.explained_alone[0] > 0.8
    assert many.explained_alone[1] == first.explained_alone[1] > 0.05
    older = replace(first, explained_alone=None, label_correlations=None)
    assert "alone" not in older.summary()
    assert older.update(rows[3000:3050], X[3000:3050, 0]).explained_alone is None
