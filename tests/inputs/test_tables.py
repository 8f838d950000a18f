"""Tables and columns of pandas, polars and Arrow, as features, labels and weights."""

from dataclasses import replace
from datetime import date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sdr_spark import FitWarning, InputError, fit_arrays
from sdr_spark._presentation.points import draw_points
from sdr_spark.datasets import make_arrays
from sdr_spark.report import render_report

FEATURES, Y = make_arrays("I", 600, 3)
X = pd.DataFrame(FEATURES, columns=["a", "b", "c"])
GRADES = [None, *np.where(Y > 0, "high", "low")[1:].tolist()]
POSTCODES = np.resize([10115, 20095, 80331], len(X))

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")


def polars():
    return pytest.importorskip("polars")


TABLES = {
    "Table": lambda table: pa.concat_tables([table[:1], table[1:]]),
    "RecordBatch": lambda table: table.to_batches()[0],
    "polars": lambda table: polars().from_arrow(table),
    "polars as Arrow": lambda table: pa.table(polars().from_arrow(table)),
}


@pytest.fixture(params=TABLES)
def build(request):
    return lambda columns: TABLES[request.param](pa.table(columns))


@pytest.fixture(scope="module")
def reduction():
    return fit_arrays(X, Y, 1)


@pytest.fixture(scope="module")
def read(reduction):
    """The numbers that `transform` sees in the column `name`."""
    identity = replace(reduction, mean=np.zeros(1), basis=np.ones((1, 1)))
    return lambda table, name="a": replace(identity, feature_names=(name,)).transform(table)[:, 0]


def test_a_table_gives_the_fit_the_scores_and_the_points_of_pandas(build, reduction):
    assert fit_arrays(build(X), Y, 1) == reduction
    wider = build(X[["c", "b", "a"]].assign(note="text"))
    assert_allclose(reduction.transform(wider), reduction.transform(X))
    found = draw_points(reduction, wider, build({"y": Y})["y"], 50, 0)
    expected = draw_points(reduction, X, Y, 50, 0)
    assert_allclose(found.projection, expected.projection)
    assert_array_equal(found.labels, expected.labels)


def test_a_report_is_made_from_arrow(reduction):
    assert "distance correlation" in render_report(reduction, pa.table(X), pa.array(Y))


@pytest.mark.parametrize(
    "label",
    [
        pa.array(Y, mask=np.arange(len(Y)) == 0),
        pa.array([None, *(Y[1:] > 0).tolist()]),
        pa.array(GRADES),
        pa.array(GRADES).dictionary_encode(),
    ],
    ids=lambda label: str(label.type),
)
def test_a_column_serves_as_label_and_as_weights(build, label):
    weights, options = 1 + np.arange(len(X)) % 3, {"handle_invalid": "skip", "num_slices": 3}
    expected = fit_arrays(X, label.to_pylist(), 1, sample_weight=weights, **options)
    assert expected.num_skipped == 1
    shuffled = X.set_axis(X.index[::-1])  # such a column has no index to disagree with
    table = build({"y": label, "w": weights})
    for y in (table["y"], build({"y": label})):
        assert fit_arrays(shuffled, y, 1, sample_weight=table["w"], **options) == expected


@pytest.mark.parametrize(
    ("value", "number"),
    [(3, 3), (True, 1), (Decimal("1.25"), 1.25), (date(1970, 1, 11), 10), (None, np.nan)],
)
def test_a_null_is_missing(build, read, value, number):
    assert_array_equal(read(build({"a": [value, None]})), [number, np.nan])


@pytest.mark.parametrize("value", [datetime(1970, 1, 1, 0, 0, 2), timedelta(seconds=2)])
def test_a_polars_time_counts_its_own_unit_and_other_times_are_refused(read, value):
    table = pa.table({"a": [value, None]})
    for refused in (table, table.to_pandas()):
        with pytest.raises(InputError, match="'a' must hold numbers"):
            read(refused)
    assert_array_equal(read(polars().from_arrow(table)), [2e6, np.nan])


@pytest.mark.parametrize("kind", [object, "Int64", "Float32", "category", "int64[pyarrow]"])
def test_a_pandas_null_is_missing(read, kind):
    table = pd.DataFrame({"a": pd.Series([3, pd.NA], dtype="Int64").astype(kind)})
    for rows in (table, table.to_numpy(), table.to_numpy().tolist()):
        assert_array_equal(read(rows), [3, np.nan])


@pytest.mark.parametrize(
    "table",
    [
        lambda: X.assign(code=pd.Categorical(POSTCODES)),
        lambda: pa.table(X.assign(code=pd.Categorical(POSTCODES))),
        lambda: polars().DataFrame(X.assign(code=pd.Categorical(POSTCODES.astype(str)))),
        lambda: (
            polars()
            .DataFrame(X.assign(code=POSTCODES.astype(str)))
            .cast({"code": polars().Enum(["80331", "20095", "10115"])})
        ),
    ],
    ids=["pandas", "Arrow", "Categorical", "Enum"],
)
def test_a_category_is_its_levels_to_a_fit_and_its_values_to_a_model_of_numbers(read, table):
    found = fit_arrays(table(), Y)
    assert found.feature_names[-3:] == ("code=10115", "code=20095", "code=80331")
    assert_array_equal(found.basis, fit_arrays(X.assign(code=POSTCODES), Y, categorical=[3]).basis)
    assert_array_equal(read(table(), "code"), POSTCODES)


def test_a_category_of_numbers_in_arrow_is_a_label_of_classes():
    label = pa.array(np.digitize(Y, [-0.5, 0.5])).dictionary_encode()
    assert fit_arrays(X, label).classes == (0, 1, 2)


def test_an_arrow_dictionary_within_pandas_is_a_label_of_classes():
    label = pd.Series(pd.arrays.ArrowExtensionArray(pa.array(GRADES).dictionary_encode()))
    assert fit_arrays(X, label, handle_invalid="skip").classes == ("high", "low")


def test_transform_finds_a_field_of_a_struct_unless_a_column_has_its_name(build, read):
    nested = {"m": [{"n": {"a": 1}}, None]}
    assert_array_equal(read(build(nested), "m.n.a"), [1, np.nan])
    assert_array_equal(read(build({**nested, "m.n.a": [5, 6]}), "m.n.a"), [5, 6])


@pytest.mark.parametrize(
    "bins",
    [pd.qcut(Y, 3), pd.cut(pd.Series(Y), [-1, 0, 1, 9]), pd.arrays.IntervalArray(pd.qcut(Y, 3))],
    ids=["qcut", "cut with rows outside", "plain intervals"],
)
def test_bins_are_classes_named_by_their_text(bins):
    categories = pd.Categorical(bins)
    texts = categories.rename_categories(str)
    found = fit_arrays(X, bins, handle_invalid="skip")
    assert found == fit_arrays(X, texts, handle_invalid="skip")
    drawn = draw_points(found, X, bins, len(X), 0).labels.astype(int)
    assert [found.classes[place] for place in drawn] == list(texts.dropna())


@pytest.mark.parametrize(("count", "family"), [(4, "sliced"), (50, "auto")])
def test_bins_are_sliced_in_their_order_on_request_or_when_many(count, family):
    bins = pd.qcut(Y, count)
    found = fit_arrays(X, bins, family=family)
    assert found == fit_arrays(X, bins.codes, family="sliced")
    assert_array_equal(draw_points(found, X, bins, len(X), 0).labels, bins.codes)


def test_a_table_with_only_some_of_the_positions_as_names_draws_a_warning():
    with pytest.warns(FitWarning, match=r"takes 'z' for 'x\[2\]'"):
        fit_arrays(FEATURES, Y).transform(X.set_axis(["x[0]", "x[1]", "z"], axis=1))


def test_a_lazy_frame_is_refused():
    with pytest.raises(InputError, match="LazyFrame.*collect"):
        fit_arrays(polars().DataFrame(X).lazy(), Y)


def test_a_category_of_two_numbers_is_as_good_as_its_indicator():
    a, b, noise = np.random.default_rng(0).normal(size=(3, 300))
    plain = pd.DataFrame({"a": a, "code": np.where(b > 0, 10115, 80331)})
    y = a + (b > 0) + noise
    assert fit_arrays(plain.astype({"code": "category"}), y) == fit_arrays(plain, y)
