"""Ordinary awkward data, in the forms in which Spark holds it."""

import re

import numpy as np
import pytest
from pyspark.ml.feature import OneHotEncoder, StringIndexer, VectorAssembler
from pyspark.sql import functions as F

from sdr_spark import FitWarning, PrincipalSVM, fit_arrays
from tests.ml.support import (
    DISTRIBUTED,
    FEATURES,
    NUM_ROWS,
    assert_same_fit,
    collect_vectors,
    setting,
    vector,
)


def fit(frame, k=2, **params):
    return PrincipalSVM(k=k, **params).fit(frame).reduction


def test_vectors_give_the_result_of_memory(model, in_memory):
    assert_same_fit(model.reduction, in_memory)


def test_arrays_give_the_result_of_memory(table, in_memory):
    assert_same_fit(fit(table.withColumn("features", F.array(*FEATURES))), in_memory)


@pytest.mark.portable
def test_names_may_hold_dots_spaces_and_quotes(table, rows, in_memory):
    names = ["wind.speed", " air time ", "it's `c`", "cost ${usd}"]
    frame = table.select(*FEATURES, "label").toDF(*names, "arr. delay")
    estimator = PrincipalSVM(k=2, featuresCols=names, labelCol="arr. delay", outputCol="sdr.x y")
    model = estimator.fit(frame)
    assert model.reduction.feature_names == tuple(names)
    assert_same_fit(model.reduction, in_memory)
    projected = model.transform(frame.limit(3))
    assert projected.columns == [*frame.columns, "sdr.x y"]
    expected = in_memory.transform(rows[:3])
    np.testing.assert_allclose(collect_vectors(projected, "`sdr.x y`"), expected, atol=1e-8)


def test_columns_are_found_in_another_letter_case(table, in_memory):
    assert_same_fit(fit(table, featuresCols=["A", "b", "C", "d"], labelCol="LABEL"), in_memory)


@pytest.mark.parametrize("ansi", ["true", "false"])
def test_every_type_of_number_is_read(spark, table, ansi):
    kinds = {"a": "decimal(20, 3)", "b": "bigint", "c": "tinyint", "d": "float"}
    numbers = [f"CAST(10 * {name} AS {kind}) AS {name}" for name, kind in kinds.items()]
    with setting(spark, "spark.sql.ansi.enabled", ansi):
        frame = table.selectExpr(*numbers, "row % 2 = 0 AS e", "CAST(label AS decimal(9, 2)) AS y")
        model = PrincipalSVM(k=2, featuresCols=[*kinds, "e"], labelCol="y").fit(frame)
        projected = collect_vectors(model.transform(frame.limit(3)))
        rows = frame.toPandas().astype(float)
    expected = fit_arrays(rows.drop(columns="y"), rows["y"], k=2)
    assert_same_fit(model.reduction, expected)
    np.testing.assert_allclose(projected, expected.transform(rows[:3]), atol=1e-8)


@pytest.mark.parametrize(
    ("label", "classes"),
    [
        ("CAST(sign AS tinyint)", (-1, 1)),
        ("IF(sign > 0, 1, 0)", (0, 1)),
        ("sign > 0", (0, 1)),
        ("IF(sign > 0, 'yes', '')", ("", "yes")),
    ],
)
def test_every_spelling_of_two_classes_gives_one_result(table, rows, label, classes):
    found = fit(table.withColumn("label", F.expr(label)), numSlices=3)
    assert found.classes == classes
    assert_same_fit(found, fit_arrays(rows[FEATURES], rows["sign"], k=2, num_slices=3))


@pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")
@pytest.mark.parametrize(
    ("column", "sql"),
    [
        pytest.param("label", "IF(label > 1.5, label, 0)", id="mostly zeros"),
        pytest.param("label", "sign(round(label))", id="three values"),
        pytest.param("label", "int(label > 3.8)", id="rare positives"),
        pytest.param("d", "IF(row = 7, 1e6, d)", id="gross outlier"),
    ],
)
def test_lopsided_data_gives_the_result_and_the_warnings_of_memory(plain_table, column, sql):
    frame = plain_table.withColumn(column, F.expr(sql).cast("double"))
    found, rows = fit(frame, k=1, featuresCols=FEATURES), frame.toPandas()
    expected = fit_arrays(rows[FEATURES], rows["label"], k=1)
    assert_same_fit(found, expected)
    # What a missed direction would gain is measured on each engine's own pilot.
    ours, theirs = (re.sub(r"further \d+%", "", str(one.warnings)) for one in (found, expected))
    assert ours == theirs


@pytest.mark.classic
def test_an_indexed_label_is_taken_as_classes(table):
    indexed = StringIndexer(inputCol="grade", outputCol="index").fit(table).transform(table)
    found = fit(indexed, labelCol="index")
    assert (found.family, found.classes) == ("multiclass", (0, 1, 2))


@pytest.mark.classic
def test_sparse_and_dense_vectors_mix_and_what_is_redundant_is_set_aside_by_name(table):
    ramps = [f"GREATEST({name} - {j}, 0) AS {name}" for j, name in enumerate(FEATURES)]
    frame = table.selectExpr("label", "row % 3 AS shop", "0 AS zero", *ramps)
    encoder = OneHotEncoder(inputCol="shop", outputCol="is", dropLast=False).fit(frame)
    assembler = VectorAssembler(inputCols=["zero", *FEATURES, "twin", "is"], outputCol="features")
    frame = assembler.transform(encoder.transform(frame).withColumn("twin", F.col("a")))
    vectors, labels = zip(*frame.select("features", "label").collect(), strict=True)
    assert {type(v).__name__ for v in vectors} == {"SparseVector", "DenseVector"}
    X = np.array([v.toArray() for v in vectors])

    with pytest.warns(FitWarning):
        model, expected = PrincipalSVM(k=1).fit(frame), fit_arrays(X, labels, k=1)
    assert_same_fit(model.reduction, expected)
    constant, dependent = model.reduction.warnings[:2]
    assert "'zero'" in constant
    assert "'twin', 'is_2'" in dependent
    projected = collect_vectors(model.transform(frame.limit(20)))
    np.testing.assert_allclose(projected, expected.transform(X[:20]), atol=1e-8)


@pytest.mark.parametrize("mode", ["skip", "keep"])
def test_incomplete_rows_are_left_out_of_every_pass_and_counted(table, rows, mode):
    frame = table.withColumns(
        {
            "features": F.when(
                F.col("row") % 100 != 0, vector(F.expr("IF(row = 1, double('nan'), a)"), *"bcd")
            ),
            "grade": F.expr("IF(row % 100 = 2, NULL, grade)"),
        }
    )
    kept = rows[~(rows["row"] % 100).isin([0, 2]) & (rows["row"] != 1)]
    with pytest.warns(FitWarning, match="Skipped 121 "):
        found = fit(frame, labelCol="grade", handleInvalid=mode, tol=1e-5, **DISTRIBUTED)
    assert found.invalid_counts == (("features", 61), ("grade", 60))
    assert_same_fit(found, fit_arrays(kept[FEATURES], kept["grade"], k=2, tol=1e-5), 1e-5)


@pytest.mark.portable
def test_a_plan_that_gives_other_rows_at_each_reading_is_read_once(table):
    # rand() and sample() fix their seeds when the plan is made. Java's generator does not.
    draw = "double(reflect('java.lang.Math', 'random'))"
    frame = table.sample(0.9).selectExpr("a", "rand() AS b", f"{draw} AS c").where(f"{draw} < 0.9")
    frame = frame.withColumn("label", F.col("c") + 0.1 * F.randn())
    found = fit(frame, k=1, featuresCols=["a", "b", "c"], **DISTRIBUTED)
    assert found.num_passes > 1
    assert 0.75 * NUM_ROWS < found.num_rows < 0.87 * NUM_ROWS
    assert found.importances[2] > 0.99


def test_a_fit_that_did_not_converge_warns_at_the_callers_line(table):
    with pytest.warns(FitWarning, match="converge") as caught:
        model = PrincipalSVM(k=2, maxIter=1, tol=1e-12, **DISTRIBUTED).fit(table)
    assert not model.reduction.converged
    assert {w.filename for w in caught if w.category is FitWarning} == {__file__}
