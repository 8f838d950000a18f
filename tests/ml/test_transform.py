from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from chispa import assert_df_equality
from pyspark.ml import PipelineModel
from pyspark.ml.functions import array_to_vector
from pyspark.ml.linalg import Vectors, VectorUDT
from pyspark.sql import functions as F

from sdr_spark import FitWarning, InputError, PrincipalSVMModel
from tests.ml.support import FEATURES, collect_vectors, setting, vector

FORMS = ["columns", "array", "vector"]
GOOD, BAD = [0, 5], [1, 2, 3, 4]


class Case:
    """A model of a given width, and rows of which those in BAD cannot be projected."""

    def __init__(self, spark, folder, template, width, offset):
        generator = np.random.default_rng(width)
        self.names = [f"x{j}" for j in range(width)]
        basis = generator.normal(size=(width, 2))
        basis[0] = 0  # a missing value counts even where its loading is zero
        self.reduction = replace(
            template,
            basis=basis,
            mean=generator.normal(size=width) + offset,
            scale=np.ones(width),
            feature_names=tuple(self.names),
        )
        self.X = generator.normal(size=(6, width)) + offset
        self.X[BAD, [0, 0, 1, 1]] = np.nan, np.inf, -np.inf, np.nan
        pd.DataFrame(self.X, columns=self.names).assign(row=range(6)).to_parquet(folder / "rows")
        self._frame = spark.read.parquet(str(folder / "rows"))  # NaN has become null

    def transform(self, form, mode, rows=None):
        model = PrincipalSVMModel(self.reduction).setHandleInvalid(mode)
        frame = self._frame if rows is None else self._frame.where(F.col("row").isin(rows))
        if form == "columns":
            return model.setFeaturesCols(self.names).transform(frame)
        array = f"array({', '.join(self.names)})"
        if form == "array":
            features = F.expr(array)
        else:
            features = array_to_vector(F.expr(f"transform({array}, x -> nvl(x, double('nan')))"))
        return model.transform(frame.withColumn("features", F.when(F.col("row") != 4, features)))


@pytest.fixture(
    scope="module",
    params=[
        pytest.param((3, 0), id="narrow"),
        pytest.param((70, 0), id="wide", marks=pytest.mark.portable),
        pytest.param((3, 1e9), id="far from zero"),
    ],
)
def case(request, spark, tmp_path_factory, in_memory):
    return Case(spark, tmp_path_factory.mktemp("case"), in_memory, *request.param)


@pytest.mark.parametrize("ansi", ["true", "false"])
@pytest.mark.parametrize("form", FORMS)
def test_keep_projects_complete_rows_and_gives_null_for_the_others(spark, case, form, ansi):
    with setting(spark, "spark.sql.ansi.enabled", ansi):
        found = dict(case.transform(form, "keep").select("row", "sdrFeatures").collect())
    assert [row for row, value in found.items() if value is None] == BAD
    expected = case.reduction.transform(case.X[GOOD])
    np.testing.assert_allclose([found[row].toArray() for row in GOOD], expected, atol=1e-12)


@pytest.mark.parametrize("form", FORMS)
def test_skip_leaves_out_incomplete_rows(case, form):
    assert [row.row for row in case.transform(form, "skip").select("row").collect()] == GOOD


@pytest.mark.parametrize("form", FORMS)
def test_error_names_the_remedy(case, form):
    with pytest.raises(Exception, match="null, NaN or infinity in '.*set handleInvalid"):
        case.transform(form, "error", rows=[0, 4]).collect()


@pytest.mark.parametrize("form", FORMS)
def test_no_row_goes_through_python(case, form, capsys):
    case.transform(form, "error").explain()
    plan = capsys.readouterr().out
    assert "FileScan" in plan
    assert not any(node in plan for node in ("Python", "InArrow", "InPandas", "ExistingRDD"))


@pytest.mark.portable
@pytest.mark.parametrize("offset", [0, 1e12], ids=["near zero", "far from zero"])
def test_sparse_vectors_stay_sparse_and_keep_their_digits(spark, in_memory, offset, monkeypatch):
    monkeypatch.delattr("sdr_spark._ml.columns.vector_to_array")  # which makes a row dense
    width, generator = 300, np.random.default_rng(0)
    mean, basis = generator.random(width), generator.normal(size=(width, 2))
    mean[[7, 8]] += offset, offset / 1e9
    names = tuple(f"x{j}" for j in range(width))
    reduction = replace(
        in_memory, basis=basis, mean=mean, scale=np.ones(width), feature_names=names
    )
    far = {7: offset + 1, 8: offset / 1e9 - 1}
    entries = [{0: 2.0, **far, 299: -1.0}, {7: far[7]}, {}]
    good = [Vectors.sparse(width, row) for row in entries]
    good.append(Vectors.dense(good[0].toArray()))
    bad = [Vectors.sparse(width, {**far, 9: x}) for x in (np.nan, np.inf)]
    rows = [*good, *bad, None, Vectors.sparse(width + 1, {width: 1.0})]
    frame = spark.createDataFrame(list(enumerate(rows)), ["row", "features"]).coalesce(1)
    model = PrincipalSVMModel(reduction).setHandleInvalid("keep")

    projected = model.transform(frame.where("row < 7"))
    found = [row.sdrFeatures for row in projected.collect()]
    assert found[4:] == [None] * 3
    expected = (np.array([row.toArray() for row in good]) - mean) @ basis
    np.testing.assert_allclose([row.toArray() for row in found[:4]], expected, rtol=1e-11)
    with pytest.raises(Exception, match="has size 301, but .* fitted on 300"):
        model.transform(frame).collect()


@pytest.mark.portable
def test_the_output_is_one_more_column_with_named_attributes(model, table, rows):
    head = table.limit(5)
    projected = model.transform(head)
    assert_df_equality(projected.drop("sdrFeatures"), head)
    field = projected.schema[-1]
    assert (field.name, field.dataType) == ("sdrFeatures", VectorUDT())
    names = [{"idx": 0, "name": "sdrFeatures_1"}, {"idx": 1, "name": "sdrFeatures_2"}]
    assert field.metadata == {"ml_attr": {"attrs": {"numeric": names}, "num_attrs": 2}}
    expected = model.reduction.transform(rows[FEATURES][:5])
    np.testing.assert_allclose(collect_vectors(projected), expected, atol=1e-12)


def test_other_columns_may_share_a_name(model, table):
    joined = table.select("*", F.col("a").alias("b"))
    assert model.transform(joined).columns == [*joined.columns, "sdrFeatures"]


def test_a_stream_is_projected_like_a_table(spark, model, table, tmp_path):
    source = table.limit(20).select("row", "features")
    source.write.parquet(str(tmp_path / "in"))
    stream = model.transform(spark.readStream.schema(source.schema).parquet(str(tmp_path / "in")))
    writer = stream.writeStream.format("memory").queryName("projected").trigger(availableNow=True)
    writer.option("checkpointLocation", str(tmp_path / "checkpoint")).start().awaitTermination()
    assert_df_equality(spark.table("projected"), model.transform(source), ignore_nullable=True)
    spark.catalog.dropTempView("projected")


@pytest.mark.parametrize("build", [F.array, vector], ids=["array", "vector"])
@pytest.mark.parametrize("names", ["abc", "abcda"])
def test_a_row_of_another_size_is_refused_even_where_invalid_rows_are_kept(
    model, table, build, names
):
    frame = table.limit(1).withColumn("features", build(*names))
    with pytest.raises(Exception, match=f"'features' has size {len(names)}, but .* fitted on 4"):
        model.transform(frame, {model.handleInvalid: "keep"}).collect()


def with_attributes(table, names):
    attributes = [{"idx": j, "name": name} for j, name in enumerate(names)]
    metadata = {"ml_attr": {"attrs": {"numeric": attributes}, "num_attrs": len(names)}}
    return table.withMetadata("features", metadata)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("abc", "have size 3, but the model was fitted on 4"),
        ("bacd", "'b' is feature 1 of 'features', but was feature 2 in the fit"),
        ("acdz", "'c' is feature 2 of 'features', but was feature 3 in the fit"),
        ("BACD", "'B' is feature 1 of 'features', but was feature 2 in the fit"),
    ],
)
def test_vectors_assembled_otherwise_than_in_the_fit_are_refused(in_memory, table, names, message):
    with pytest.raises(InputError, match=message):
        PrincipalSVMModel(in_memory).transform(with_attributes(table, names))


def test_a_warning_at_the_callers_line_tells_when_only_some_names_match(in_memory, table):
    model = PrincipalSVMModel(in_memory)
    with pytest.warns(FitWarning, match="in 'features' .* takes 'z' for 'd'") as caught:
        PipelineModel([model]).transform(with_attributes(table, "abcz"))
    assert [w.filename for w in caught if w.category is FitWarning] == [__file__]
    with pytest.warns(FitWarning, match="in featuresCols .* takes 'row' for 'd'"):
        model.setFeaturesCols(["a", "b", "c", "row"]).transform(table)


@pytest.mark.filterwarnings("error::sdr_spark.FitWarning")
@pytest.mark.parametrize("names", ["abcd", "ABcd", "wxyz", ["a", "b", "features[2]", "v[3]"]])
def test_vectors_with_the_same_names_or_all_new_or_none_draw_no_warning(in_memory, table, names):
    PrincipalSVMModel(in_memory).transform(with_attributes(table, names))


@pytest.mark.filterwarnings("ignore:Only some names")
@pytest.mark.parametrize("names", ["dcba", "DCBA", "wxyz", "abcz"])
def test_the_columns_of_the_fit_are_matched_by_name_and_others_by_position(
    in_memory, table, rows, names
):
    frame = table.limit(3).selectExpr(*FEATURES, "a AS w", "b AS x", "c AS y", "d AS z")
    projected = PrincipalSVMModel(in_memory).setFeaturesCols(list(names)).transform(frame)
    np.testing.assert_allclose(collect_vectors(projected), in_memory.transform(rows[:3]))


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"featuresCols": ["a", "b"]}, "names 2 columns, but the model was fitted on 4"),
        ({"featuresCols": ["b", "c", "d", "row"]}, "'b' is feature 1 of featuresCols, but was"),
        ({"featuresCol": "x"}, "no column 'x'"),
        ({"outputCol": "label"}, "already has a column 'label'"),
    ],
)
def test_columns_that_do_not_fit_the_model_are_refused(in_memory, table, params, message):
    model = PrincipalSVMModel(in_memory)
    with pytest.raises(InputError, match=message):
        model.transform(table, {model.getParam(name): value for name, value in params.items()})
