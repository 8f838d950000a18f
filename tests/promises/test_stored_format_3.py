"""What a release stored in format 3 opens whole, scores the same and updates the same."""

import json
import pickle

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sdr_spark import PrincipalSVMModel, Reduction, load_reduction
from sdr_spark.report import render_report
from tests.ml.support import collect_vectors
from tests.promises.conftest import RELEASES
from tests.promises.record_format_3 import COLUMNS, FITS, as_frame

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")

NAMES = [*FITS, "wide"]


@pytest.fixture(
    params=[release for release in RELEASES if (release / "format-3").exists()],
    ids=lambda release: release.name,
)
def folder(request):
    return request.param / "format-3"


@pytest.fixture
def scores(folder):
    return json.loads((folder / "scores.json").read_text())


def later_rows(folder, name):
    if name == "wide":
        return sparse.load_npz(folder / "later-words.npz")
    return pd.read_parquet(folder / "later.parquet")


def unpickle(folder, name):
    return pickle.loads((folder / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", NAMES)
def test_a_reduction_opens_from_its_dict_and_from_its_pickle(folder, scores, name):
    stored = json.loads((folder / f"{name}.json").read_text())
    assert stored["format_version"] == 3
    for reduction in Reduction.from_dict(stored), unpickle(folder, name):
        again = json.loads(json.dumps(reduction.to_dict()))
        assert {key: again[key] for key in stored} == stored
        assert_allclose(reduction.transform(later_rows(folder, name)), scores[name], atol=1e-12)
        assert not reduction.basis.flags.writeable
        assert reduction.summary().startswith("2 directions")
    assert reduction.method in render_report(reduction)


@pytest.mark.parametrize("name", NAMES)
def test_a_saved_model_scores_without_spark(folder, scores, name):
    found = load_reduction(folder / f"{name}-model").transform(later_rows(folder, name))
    assert_allclose(found, scores[f"{name}-model"], atol=1e-6)


@pytest.mark.parametrize("name", ["additive", "rbf", "wide"])  # each scores by another route
def test_a_saved_model_scores_on_spark(spark, folder, scores, name):
    if name == "wide":
        words = later_rows(folder, name)
        frame = as_frame(spark, words, ["cards"] * words.shape[0])
    else:
        frame = spark.read.parquet(str(folder / "later.parquet"))
    scored = PrincipalSVMModel.load(str(folder / f"{name}-model")).transform(frame)
    assert_allclose(collect_vectors(scored, "z"), scores[f"{name}-model"], atol=1e-6)


@pytest.mark.parametrize("name", ["ridge", "additive", "rbf"])
def test_a_model_with_sums_updates_as_it_did(folder, scores, name):
    later = later_rows(folder, name)
    updated = unpickle(folder, name).update(later, later["y"])
    assert_allclose(updated.transform(later), scores[f"{name}, updated"], atol=1e-5)


def test_a_pickled_transformer_scores(folder, scores):
    found = unpickle(folder, "transformer").transform(later_rows(folder, "rbf")[COLUMNS])
    assert_allclose(found, scores["transformer"], atol=1e-6)


def test_the_output_of_the_command_scores(folder, scores):
    found = load_reduction(folder / "command").transform(later_rows(folder, "event"))
    assert_allclose(found, scores["command"], atol=1e-9)
