"""Every release, under every PySpark, loads the models in tests/fixtures."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from sdr_spark import PrincipalSVMModel
from tests.ml.support import collect_vectors

FIXTURES = Path(__file__).parents[1] / "fixtures"
SCORE_WITHOUT_SPARK = """
import sys
sys.modules["pyspark"] = sys.modules["py4j"] = None
import pandas
from sdr_spark import load_reduction
reduction, rows = load_reduction("model"), pandas.read_json("scored.json").iloc[:, ::-1]
array = rows[list(reduction.feature_names)].to_numpy()
print([reduction.transform(rows).tolist(), reduction.transform(array).tolist()])
"""


@pytest.fixture(params=["format-1-pyspark-3.5", "format-1-pyspark-4.3"])
def folder(request):
    return FIXTURES / request.param


@pytest.fixture
def scored(folder):
    return json.loads((folder / "scored.json").read_text())


@pytest.mark.portable
def test_an_old_model_gives_on_spark_what_it_gave_then(spark, flights_path, folder, scored):
    model = PrincipalSVMModel.load(str(folder / "model"))
    assert (model.getNumSlices(), model.reduction.num_rows) == (5, 325_724)
    assert "dep_delay" in model.summary()
    projected = model.transform(spark.read.parquet(str(flights_path)).limit(3))
    np.testing.assert_allclose(collect_vectors(projected, "z"), [row["z"] for row in scored])


def test_an_old_model_scores_pandas_and_numpy_rows_without_pyspark(folder, scored):
    printed = subprocess.check_output([sys.executable, "-c", SCORE_WITHOUT_SPARK], cwd=folder)
    np.testing.assert_allclose(json.loads(printed), [[row["z"] for row in scored]] * 2)
