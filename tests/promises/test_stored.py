"""What a release stored opens whole, and scores the same."""

import json
import pickle
import shutil

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pyspark.ml import Pipeline, PipelineModel

from sdr_spark import InputError, PrincipalSVM, Reduction, load_reduction
from sdr_spark._cli.main import main
from sdr_spark.datasets import make_arrays
from sdr_spark.report import render_report
from tests.promises.conftest import RELEASES
from tests.promises.record import FEATURES

(FIRST,) = (folder for folder in RELEASES if folder.name == "e87f887")


def unpickle(release, name):
    return pickle.loads((release / f"{name}.pickle").read_bytes())


def default_method(release):
    """A stored stage keeps the default of its own release."""
    return "refined" if release.name in ("e87f887", "3207cb4") else "auto"


def on_spark(spark, model, scores):
    return [
        row.z for row in model.transform(spark.createDataFrame(scores["rows"], FEATURES)).collect()
    ]


@pytest.mark.parametrize("method", ["refined", "exact", "naive", "curved"])
def test_a_reduction_opens_from_its_dict_and_from_its_pickle(release, scores, method):
    if method not in scores:
        pytest.skip("the release did not have this method")
    stored = json.loads((release / f"{method}.json").read_text())
    assert stored["format_version"] == 1
    for reduction in Reduction.from_dict(stored), unpickle(release, method):
        again = json.loads(json.dumps(reduction.to_dict()))
        assert all(again[key] == stored[key] for key in stored.keys() - {"format_version"})
        assert_allclose(reduction.transform(scores["rows"]), scores[method])
        assert not reduction.basis.flags.writeable
        assert reduction.summary().startswith("2 directions")
    assert method in render_report(reduction)


@pytest.mark.parametrize("release", [FIRST], ids=[FIRST.name])
def test_a_model_from_before_updates_says_so_and_has_an_answer_for_each_column(release, scores):
    reduction = unpickle(release, "refined")
    assert reduction.columns == reduction.feature_names
    assert list(reduction.column_p_values) == list(reduction.p_values)
    with pytest.raises(InputError, match="too old to be updated"):
        reduction.update(scores["rows"], [0] * len(scores["rows"]))


@pytest.mark.parametrize("release", sorted(set(RELEASES) - {FIRST}), ids=lambda path: path.name)
def test_a_model_with_sums_updates_as_it_did(release, scores):
    before = Reduction.from_dict(json.loads((release / "updatable.json").read_text()))
    later = pd.DataFrame(scores["later"], columns=[*FEATURES, "y"])
    after = before.update(later, later["y"])
    assert_allclose(after.transform(scores["rows"]), scores["updated"], atol=1e-6)


def test_a_pickled_estimator_has_its_settings_and_all_of_todays_params(release):
    stage = unpickle(release, "estimator")
    fresh = PrincipalSVM(featuresCols=FEATURES, labelCol="y", outputCol="z", k=2, numSlices=4)
    assert (
        stage.explainParams() == fresh._setDefault(method=default_method(release)).explainParams()
    )
    assert stage.copy({stage.k: 1}).getK() == 1


def test_a_pickled_model_scores_and_can_be_saved(spark, release, scores, tmp_path):
    model = unpickle(release, "model")
    assert_allclose(on_spark(spark, model, scores), scores["model"])
    assert len(model.sample[0]) == 600
    model.save(str(tmp_path / "model"))
    assert load_reduction(tmp_path / "model") == model.reduction


@pytest.mark.parametrize("name", ["pipeline-model", "command"])
def test_a_saved_folder_scores_without_spark(release, scores, name):
    assert_allclose(load_reduction(release / name).transform(scores["rows"]), scores[name])


def test_a_saved_pipeline_model_scores(spark, release, scores):
    model = PipelineModel.load(str(release / "pipeline-model"))
    assert_allclose(on_spark(spark, model, scores), scores["pipeline-model"])


def test_a_saved_pipeline_fits(spark, release):
    X, y = make_arrays("I", 600, 3)
    frame = spark.createDataFrame(pd.DataFrame(X, columns=FEATURES).assign(y=y))
    pipeline = Pipeline.load(str(release / "pipeline"))
    assert pipeline.getStages()[-1].getMethod() == default_method(release)
    reduction = pipeline.fit(frame).stages[-1].reduction
    assert (reduction.k, len(reduction.splits)) == (2, 3)


@pytest.mark.usefixtures("spark")
def test_the_command_scores_with_its_old_output_and_can_replace_it(release, scores, tmp_path):
    folder = str(shutil.copytree(release / "command", tmp_path / "fit"))
    rows, scored = str(tmp_path / "rows.csv"), str(tmp_path / "scored.csv")
    pd.DataFrame(scores["rows"], columns=FEATURES).to_csv(rows, index=False)
    assert main(["transform", rows, "--model", folder, "--output", scored]) == 0
    assert_allclose(pd.read_csv(scored)[["sdr_1", "sdr_2"]], scores["command"])
    assert main(["fit", rows, "--label=a", "--features=b", "--output", folder, "--overwrite"]) == 0
    before, now = (
        json.loads((own / "summary.json").read_text())
        for own in (release / "command", tmp_path / "fit")
    )
    assert {key: type(now.get(key, ...)) for key in before} == {
        key: type(value) for key, value in before.items()
    }
