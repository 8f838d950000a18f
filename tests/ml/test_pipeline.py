import doctest

import numpy as np
import pytest
from chispa import assert_df_equality
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.evaluation import RegressionEvaluator
from pyspark.ml.feature import VectorAssembler
from pyspark.ml.regression import LinearRegression
from pyspark.ml.tuning import CrossValidator, CrossValidatorModel, ParamGridBuilder
from pyspark.sql import functions as F

from sdr_spark import PrincipalSVM, fit_arrays, load_reduction
from tests.ml.support import DISTRIBUTED, FEATURES, assert_same_fit


def test_the_example_in_the_docstring_runs(spark, tmp_path):
    names = {"spark": spark, "folder": tmp_path}
    (example,) = doctest.DocTestFinder(recurse=False).find(PrincipalSVM, extraglobs=names)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.portable
def test_a_pipeline_is_saved_and_loaded_before_and_after_its_fit(plain_table, in_memory, tmp_path):
    assembler = VectorAssembler(inputCols=FEATURES, outputCol="features")
    Pipeline(stages=[assembler, PrincipalSVM(k=2)]).save(str(tmp_path / "pipeline"))
    fitted = Pipeline.load(str(tmp_path / "pipeline")).fit(plain_table)
    reduction = fitted.stages[1].reduction
    assert reduction.feature_names == tuple(FEATURES)
    assert_same_fit(reduction, in_memory)

    fitted.save(str(tmp_path / "fitted"))
    loaded, head = PipelineModel.load(str(tmp_path / "fitted")), plain_table.limit(5)
    assert_df_equality(loaded.transform(head), fitted.transform(head))
    assert load_reduction(tmp_path / "fitted") == reduction


@pytest.mark.classic
def test_parallel_cross_validation_gives_each_fit_its_own_result(table, rows, tmp_path):
    reducer = PrincipalSVM(featuresCols=FEATURES, k=3, numSlices=3, tol=1e-5, **DISTRIBUTED)
    validator = CrossValidator(
        estimator=Pipeline(stages=[reducer, LinearRegression(featuresCol="sdrFeatures")]),
        estimatorParamMaps=ParamGridBuilder().addGrid(reducer.k, [1, None]).build(),
        evaluator=RegressionEvaluator(),
        numFolds=2,
        foldCol="fold",
        parallelism=2,
        collectSubModels=True,
    )
    validated = validator.fit(table.withColumn("fold", (F.col("row") % 2).cast("int")))

    for fold, models in enumerate(validated.subModels):
        training = rows[rows["row"] % 2 != fold]
        for k, pipeline in zip([1, None], models, strict=True):
            expected = fit_arrays(training[FEATURES], training["label"], k, num_slices=3, tol=1e-5)
            assert_same_fit(pipeline.stages[0].reduction, expected, tolerance=1e-5)
    best = validated.bestModel.stages[0]
    assert best.isSet("k") == (np.argmin(validated.avgMetrics) == 0)
    assert best.getK() == best.reduction.k

    validated.write().option("persistSubModels", "false").save(str(tmp_path / "validated"))
    loaded = CrossValidatorModel.load(str(tmp_path / "validated"))
    assert loaded.bestModel.stages[0].reduction == best.reduction
    assert [list(point.values()) for point in loaded.getEstimatorParamMaps()] == [[1], [None]]
