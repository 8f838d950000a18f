import json
import shutil
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet
from pyspark.ml import PipelineModel
from pyspark.ml.feature import Normalizer

from sdr_spark import InputError, PrincipalSVM, PrincipalSVMModel, __version__, load_reduction
from sdr_spark._result import saved as stored_form

LOADERS = [
    pytest.param(lambda path: PrincipalSVMModel.load(str(path)).reduction, id="Spark"),
    pytest.param(load_reduction, id="no JVM"),
]


def params(stage):
    return stage.uid, {p.name: (v, stage.isSet(p)) for p, v in stage.extractParamMap().items()}


@pytest.fixture(scope="module")
def saved(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "model [1] {é} 100%"
    model.save(str(path))
    return path


@pytest.fixture
def copy(saved, tmp_path):
    """Without Hadoop's own checksums, as on an object store."""
    return shutil.copytree(saved, tmp_path / "copy", ignore=shutil.ignore_patterns(".*.crc"))


def part(path, folder):
    (file,) = (path / folder).glob("part-*")
    return file


def edit_metadata(path, old, new):
    file = part(path, "metadata")
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def test_an_estimator_keeps_its_params(spark, tmp_path):
    estimator = PrincipalSVM(featuresCols=["é", "a\nb"], splits=[0.1], cost=1e-7, seed=2**70)
    estimator.save(tmp_path.as_uri())
    assert params(PrincipalSVM.load(tmp_path.as_uri())) == params(estimator)


@pytest.mark.portable
def test_a_model_keeps_its_params_and_every_digit(model, saved):
    loaded = PrincipalSVMModel.load(str(saved))
    assert params(loaded) == params(model)
    assert loaded.reduction == load_reduction(saved) == model.reduction
    assert load_reduction(saved.as_uri()) == model.reduction


def test_a_model_is_json_alone_with_a_version_and_no_training_rows(model, saved):
    assert sorted(entry.name for entry in saved.iterdir()) == ["data", "metadata"]
    assert json.loads(part(saved, "metadata").read_text())["formatVersion"] == 1
    (row,) = parquet.read_table(pa.BufferReader(part(saved, "data").read_bytes())).to_pylist()
    assert json.loads(row["json"])["basis"] == model.reduction.basis.tolist()
    assert repr(float(model.sample[0][0, 0])) not in row["json"]


def test_a_large_model_is_saved_in_pieces(spark, in_memory, tmp_path):
    large = replace(in_memory, candidate_matrix=np.random.default_rng(0).normal(size=(350, 350)))
    PrincipalSVMModel(large).save(str(tmp_path))
    assert parquet.read_metadata(part(tmp_path, "data")).num_rows > 1
    assert PrincipalSVMModel.load(str(tmp_path)).reduction == load_reduction(tmp_path) == large


@pytest.mark.portable
def test_a_saved_model_is_replaced_only_on_request(model, copy):
    other = PrincipalSVMModel(replace(model.reduction, label_name="other"))
    with pytest.raises(InputError, match=r"already exists.*overwrite\(\)"):
        other.save(str(copy))
    assert load_reduction(copy) == model.reduction
    other.write().overwrite().save(str(copy))
    assert load_reduction(copy) == other.reduction


@pytest.mark.parametrize("folder", ["data", "metadata"])
def test_a_refused_save_writes_nothing(model, tmp_path, folder):
    (tmp_path / folder).mkdir()
    with pytest.raises(InputError, match="already exists"):
        model.save(str(tmp_path))
    assert [entry.name for entry in tmp_path.rglob("*")] == [folder]


@pytest.mark.parametrize("leftover", ["model", "stages/0_old"])
def test_what_an_earlier_save_left_in_the_folder_is_not_loaded(model, copy, leftover):
    shutil.copytree(copy, copy / leftover)
    edit_metadata(copy / leftover, '"k": 2', '"k": 1')
    assert load_reduction(copy) == model.reduction


def change_a_digit(path):
    (row,) = parquet.read_table(part(path, "data")).to_pylist()
    row["json"] = row["json"].replace("7", "1", 1)
    schema = pa.schema({"piece": pa.int32(), "json": pa.string()})
    parquet.write_table(pa.Table.from_pylist([row], schema), part(path, "data"))


def truncate(file):
    file.write_bytes(file.read_bytes()[:200])


DAMAGE = {
    "no data folder": lambda path: shutil.rmtree(path / "data"),
    "no data file": lambda path: part(path, "data").unlink(),
    "short data": lambda path: truncate(part(path, "data")),
    "changed data": change_a_digit,
    "no metadata folder": lambda path: shutil.rmtree(path / "metadata"),
    "no metadata file": lambda path: part(path, "metadata").unlink(),
    "short metadata": lambda path: truncate(part(path, "metadata")),
    "changed Param": lambda path: edit_metadata(path, '"k": 2', '"k": 1'),
    "no version": lambda path: edit_metadata(path, "formatVersion", "x"),
}


@pytest.mark.parametrize("load", LOADERS)
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_model_is_refused(copy, damage, load):
    DAMAGE[damage](copy)
    with pytest.raises(InputError, match="is damaged"):
        load(copy)


@pytest.mark.parametrize("load", LOADERS)
def test_a_newer_format_asks_for_an_upgrade(copy, load):
    edit_metadata(copy, '"formatVersion": 1', '"formatVersion": 99')
    edit_metadata(copy, f'"sdrSparkVersion": "{__version__}"', '"sdrSparkVersion": "7.1.0"')
    with pytest.raises(InputError, match="sdr_spark 7.1.0, in format 99, which is newer.*Upgrade"):
        load(copy)


def test_a_param_of_a_newer_release_asks_for_an_upgrade(model, copy):
    stage = json.loads(part(copy, "metadata").read_text())
    stage["paramMap"]["dropout"] = 0.5
    part(copy, "metadata").write_text(stored_form.encode(stage, model.reduction)[0])
    edit_metadata(copy, f'"sdrSparkVersion": "{__version__}", ', "")
    with pytest.raises(InputError, match="newer release, with the Param 'dropout'. Upgrade"):
        PrincipalSVMModel.load(str(copy))


@pytest.mark.parametrize("load", LOADERS)
def test_a_wrong_path_is_refused(spark, tmp_path, load):
    with pytest.raises(InputError, match="nowhere is not a saved model"):
        load(tmp_path / "nowhere")


def test_a_file_system_that_only_spark_has_is_pointed_to_spark():
    with pytest.raises(InputError, match="without Spark.*PrincipalSVMModel.load"):
        load_reduction("dbfs:/models/delay")


def test_a_model_is_not_loaded_as_an_estimator(saved):
    with pytest.raises(InputError, match="holds a sdr_spark.PrincipalSVMModel, not"):
        PrincipalSVM.load(str(saved))


def test_a_pipeline_that_changes_the_features_is_not_scored_without_spark(model, tmp_path):
    path = tmp_path / "pipeline"
    PipelineModel([Normalizer(inputCol="raw", outputCol="features"), model]).save(str(path))
    with pytest.raises(InputError, match="Normalizer comes before the model") as caught:
        load_reduction(path)
    stage = str(caught.value).rpartition(" give ")[2].removesuffix(".")
    assert load_reduction(stage) == model.reduction
