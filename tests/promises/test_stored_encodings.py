"""What a release stored in format 2 opens whole, scores the same and updates the same."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sdr_spark import PrincipalSVMModel, Reduction, load_reduction
from sdr_spark._cli.main import main
from sdr_spark.report import render_report
from tests.ml.support import collect_vectors
from tests.promises.record import RAW_COLUMNS, RAW_FITS

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")


def read_json(path):
    return json.loads(path.read_text())


def unpickle(path):
    return pickle.loads(path.read_bytes())


@pytest.fixture
def scores(encoded):
    return read_json(encoded / "scores.json")


@pytest.fixture
def later(encoded):
    """With new levels, rare ones, and gaps."""
    return pd.read_parquet(encoded / "later.parquet")


@pytest.fixture
def frame(spark, encoded):
    return spark.read.parquet(str(encoded / "later.parquet"))


@pytest.mark.parametrize("name", RAW_FITS)
def test_a_reduction_opens_from_its_dict_and_from_its_pickle(encoded, scores, later, name):
    stored = read_json(encoded / f"{name}.json")
    assert stored["format_version"] == 2
    for reduction in Reduction.from_dict(stored), unpickle(encoded / f"{name}.pickle"):
        again = json.loads(json.dumps(reduction.to_dict()))
        assert {key: again[key] for key in stored} == stored
        assert_allclose(reduction.transform(later), scores[name], atol=1e-10)
        assert "city" in reduction.summary()
    assert "city" in render_report(reduction)


@pytest.mark.parametrize("name", ["imputed", "skipped", "chosen"])
def test_a_reduction_updates_as_it_did(encoded, scores, later, name):
    stored = read_json(encoded / f"{name}.json")
    for before in Reduction.from_dict(stored), unpickle(encoded / f"{name}.pickle"):
        after = before.update(later, later["y"])
        assert_allclose(after.transform(later), scores[f"{name}, updated"], atol=1e-6)


@pytest.mark.parametrize("name", RAW_FITS)
def test_a_reduction_scores_on_spark(encoded, scores, frame, name):
    model = PrincipalSVMModel(Reduction.from_dict(read_json(encoded / f"{name}.json")))
    if name == "skipped":
        model.setHandleInvalid("skip")
    expected = [row for row in scores[name] if not np.isnan(row).any()]
    assert_allclose(collect_vectors(model.transform(frame)), expected, atol=1e-9)


def test_a_saved_or_pickled_model_scores_and_updates_on_spark(encoded, scores, later, frame):
    model = PrincipalSVMModel.load(str(encoded / "model"))
    pickled = unpickle(encoded / "model.pickle")
    assert model.reduction == pickled.reduction == load_reduction(encoded / "model")
    assert model.getCategoricalCols() == ["code"]
    assert pickled.reduction.transform(pickled.sample[0]).shape == (300, 2)
    assert_allclose(model.reduction.transform(later), scores["model"], atol=1e-9)
    for own in model, pickled:
        assert_allclose(collect_vectors(own.transform(frame), "z"), scores["model"], atol=1e-9)
    updated = model.update(frame).reduction
    assert_allclose(updated.transform(later), scores["model, updated"], atol=1e-6)


def test_a_pickled_transformer_scores_and_takes_further_rows(encoded, scores, later):
    transformer, X = unpickle(encoded / "transformer.pickle"), later[RAW_COLUMNS]
    assert transformer.get_params()["categorical"] == ["code"]
    assert_allclose(transformer.transform(X), scores["imputed"], atol=1e-10)
    transformer.partial_fit(X, later["y"])
    assert_allclose(transformer.transform(X), scores["imputed, updated"], atol=1e-6)


@pytest.mark.usefixtures("spark")
def test_the_command_reads_a_later_file_as_the_old_fit_read_its_own(encoded, scores, tmp_path):
    paths = f"--model={encoded / 'command'}", f"--output={tmp_path / 'scored.csv'}"
    assert main(["transform", str(encoded / "later.csv"), *paths]) == 0
    scored = pd.read_csv(tmp_path / "scored.csv")
    assert_allclose(scored[["sdr_1", "sdr_2"]], scores["command"], atol=1e-9)


def test_the_old_summary_describes_the_old_model_as_it_opens_today(encoded):
    summary = read_json(encoded / "command" / "summary.json")
    reduction = load_reduction(encoded / "command")
    assert summary["features"] == list(reduction.feature_names)
    assert summary["columns"] == list(reduction.columns)
    opened = reduction.to_dict()
    for key in "basis", "basis_errors", "mean", "explained", "column_importances", "p_values":
        assert summary[key] == opened[key], key


def test_an_update_keeps_the_warnings_of_a_release_that_did_not_record_their_kind(encoded, later):
    before = unpickle(encoded / "imputed.pickle")
    (of_id,) = (warning for warning in before.warnings if "as in an ID" in warning)
    once = before.update(later, later["y"])
    assert once.update(later, later["y"]).warnings.count(of_id) == 1
