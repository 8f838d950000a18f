import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sdr_spark import fit_arrays
from sdr_spark._statistics.diagnostics.repeats import count_copies
from sdr_spark._statistics.rows.blocks import Block

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")


def copies_in(X, y, times=1, pilot=40_000):
    rows = np.random.default_rng(1).permutation(np.repeat(np.arange(len(y)), times))
    some = rows[:pilot]
    return count_copies(Block(X[some], y[some].astype(float), np.ones(len(some)), some), len(rows))


def test_a_bad_join_draws_a_warning_unless_its_copies_are_a_group():
    table = np.repeat(np.random.default_rng(0).normal(size=(400, 7)), 5, axis=0)
    X, y = table[:, 1:], table[:, 0]
    (warning,) = (text for text in fit_arrays(X, y).warnings if "repeat" in text)
    assert "about 5 times" in warning
    assert "groupCol" in warning
    assert "repeat" not in str(fit_arrays(X, y, groups=np.arange(2000) // 5).warnings)


@pytest.mark.parametrize("times", [1, 2, 5])
@pytest.mark.parametrize("kind", ["numbers", "two classes", "few values", "heaped"])
def test_copies_are_counted_in_a_table_larger_than_the_pilot(kind, times):
    table = np.random.default_rng(0).normal(size=(30_000, 6))
    X, y = table[:, 1:], table[:, 0] + table[:, 1]
    X, y = {
        "numbers": (X, y),
        "two classes": (X, y > 0),
        "few values": ((X > 0) * 1.0, y),
        "heaped": (np.exp(X).round(), np.exp(y).round(1)),
    }[kind]
    assert copies_in(X, y, times, pilot=10_000) == pytest.approx(times - 1, rel=0.25)


def test_a_join_that_copies_some_rows_is_found():
    table = np.random.default_rng(0).normal(size=(2000, 3))
    times = np.where(np.arange(2000) < 400, 4, 1)
    assert copies_in(table[:, 1:], table[:, 0], times) == pytest.approx(1.5, rel=0.1)


@pytest.mark.parametrize("label", ["noise", "rare", "nearly determined", "determined"])
@pytest.mark.parametrize("form", ["codes", "one-hot", "sparse", "twice"])
def test_columns_of_few_values_explain_their_repeats(form, label):
    generator = np.random.default_rng(0)
    codes, draws = generator.integers(8, size=(5000, 3)), generator.random(5000)
    hot = pd.get_dummies(pd.DataFrame(codes).astype(str)).to_numpy(float)
    X = {
        "codes": codes * 1.0,
        "one-hot": hot,
        "sparse": sparse.csr_array(hot),
        "twice": np.column_stack([codes, codes[:, :2] / 3]),
    }[form]
    y = {
        "noise": draws < 0.5,
        "rare": draws < 0.02,
        "nearly determined": (codes.sum(axis=1) > 10) ^ (draws < 0.02),
        "determined": codes.sum(axis=1),
    }[label]
    assert copies_in(X, y) == 0


def test_one_row_that_comes_often_is_no_join():
    table = np.random.default_rng(0).normal(size=(3000, 4))
    table[:1000], table[1000:1050] = 0, table[1050:1100]
    assert copies_in(table[:, 1:], table[:, 0]) == 0


def test_a_million_sparse_columns_are_checked():
    generator = np.random.default_rng(0)
    places = np.arange(3000) // 10, generator.integers(10**6, size=3000)
    X = sparse.csr_array((generator.random(3000), places), shape=(300, 10**6))
    y = generator.integers(2, size=300)
    assert [copies_in(X, y), copies_in(X, y, 3)] == [0, 2]
