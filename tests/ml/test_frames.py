"""Fields of structs, and pandas-on-Spark frames."""

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F

from sdr_spark import InputError, PrincipalSVM, PrincipalSVMModel, fit_arrays
from tests.ml.support import FEATURES, assert_same_fit, collect_vectors, setting


@pytest.fixture(scope="module")
def nested(table):
    inner = F.struct("c", F.col("d").alias("d.${x}"), "label").alias("n")
    return table.select(F.struct("a", "b", inner, "weight", "features").alias("m"))


@pytest.mark.portable
@pytest.mark.parametrize(
    "features",
    [{"featuresCols": ["m.a", "M.B", "m.n.c", "m.n.d.${x}"]}, {"featuresCol": "m.features"}],
    ids=["columns", "vector"],
)
def test_fields_of_structs_serve_in_every_role(nested, rows, features):
    model = PrincipalSVM(k=2, labelCol="m.n.label", weightCol="m.weight", **features).fit(nested)
    expected = fit_arrays(rows[FEATURES], rows["label"], 2, sample_weight=rows["weight"])
    assert_same_fit(model.reduction, expected)
    projected = model.transform(nested.limit(3))
    assert projected.columns == ["m", "sdrFeatures"]
    np.testing.assert_allclose(collect_vectors(projected), expected.transform(rows[:3]), atol=1e-8)


def test_a_column_wins_over_a_field_of_the_same_name(nested, rows, in_memory):
    model = PrincipalSVMModel(in_memory).setFeaturesCols(["m.a", "m.b", "m.n.c", "m.n.d.${x}"])
    projected = model.transform(nested.limit(3).withColumn("m.a", F.lit(7)))
    expected = in_memory.transform(rows[:3].assign(a=7))
    np.testing.assert_allclose(collect_vectors(projected), expected)


@pytest.mark.parametrize(
    ("extra", "name", "message"),
    [
        ("x", "m", "Name its fields, such as 'm.a'"),
        ("x", "m.wieght", "Did you mean 'm.weight'"),
        ("x", "m.n.label", "is also in featuresCols"),
        ("m", "m.a", "2 columns named 'm'"),
    ],
)
def test_a_mistake_in_a_field_is_named(nested, extra, name, message):
    frame = nested.select("m", F.lit(1).alias(extra))
    with pytest.raises(InputError, match=message):
        PrincipalSVM(featuresCols=[name], labelCol="m.n.label").fit(frame)


@pytest.fixture
def pandas_on_spark(spark, rows):
    """A frame with categories and a named index, and the same in pandas."""
    import pyspark.pandas as ps

    local = rows[:400].set_index("row")[FEATURES]
    local["grade"] = pd.Categorical([None, *np.digitize(rows["label"][1:400], [-0.5, 0.5]) * 10])
    local["code"] = pd.Categorical(np.resize([10115, 20095], 400))
    with setting(spark, "spark.sql.ansi.enabled", "false"):  # Spark 4.0 asks for this
        yield ps.from_pandas(local), local


@pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")
def test_a_pandas_on_spark_frame_gives_the_result_of_pandas(pandas_on_spark):
    frame, local = pandas_on_spark
    model = PrincipalSVM(featuresCols=FEATURES, labelCol="grade", handleInvalid="skip").fit(frame)
    expected = fit_arrays(local[FEATURES], local["grade"], handle_invalid="skip")
    assert_same_fit(model.reduction, expected)
    assert model.reduction.classes == (0, 10, 20)
    projected = model.transform(frame)
    assert projected.columns == ["row", *local.columns, "sdrFeatures"]
    assert projected.first()[:7] == (0, *local.iloc[0, :4], None, 10115)
    np.testing.assert_allclose(collect_vectors(projected), expected.transform(local), atol=1e-8)


@pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")
def test_a_pandas_on_spark_category_has_the_levels_of_pandas(pandas_on_spark):
    frame, local = pandas_on_spark
    names = ["b", "grade", "code"]
    model = PrincipalSVM(featuresCols=names, labelCol="a", handleInvalid="impute").fit(frame)
    expected = fit_arrays(local[names], local["a"], handle_invalid="impute")
    assert model.reduction.feature_names == expected.feature_names
    assert_same_fit(model.reduction, expected)


def test_what_pandas_on_spark_cannot_be_used_for_is_refused(pandas_on_spark, in_memory):
    frame, local = pandas_on_spark
    for call in (
        lambda: fit_arrays(frame[FEATURES], frame["a"]),
        lambda: fit_arrays(local[FEATURES], frame["a"]),
        lambda: in_memory.transform(frame),
    ):
        with pytest.raises(InputError, match="pandas-on-Spark.*PrincipalSVM.*to_pandas"):
            call()
