"""The streaming recipe of the guide, killed and started again."""

import re
import shutil
import signal
import sys

import numpy as np
import pandas as pd
import pytest

from sdr_spark import PrincipalSVMModel, fit_arrays, load_reduction
from tests.conftest import ROOT
from tests.runtimes.support import run

# The worst moment: the batch's model is saved, and Spark has not yet noted the batch as done.
KILLED_AFTER_SAVING = """
import os, signal
from pyspark.sql import SparkSession
from sdr_spark._ml.persistence import _Writer

save = _Writer.save
_Writer.save = lambda *arguments: (save(*arguments), os.killpg(0, signal.SIGKILL))
spark = SparkSession.builder.getOrCreate()
"""


def recipe(folder):
    page = (ROOT / "docs/guide/using.md").read_text("utf-8")
    blocks = re.findall(r"```python\n(.*?)```", page, re.S)
    (code,) = (block for block in blocks if "foreachBatch" in block)
    return re.sub(r'"(?=models/|arrivals"|checkpoint")', f'"{folder}/', code)


@pytest.mark.slow
@pytest.mark.classic
def test_a_killed_stream_goes_on_and_counts_no_row_twice(spark, quick_spark, tmp_path):
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(900, 3)), columns=["a", "b", "y"])
    rows["y"] += rows["a"]
    first = fit_arrays(rows[["a", "b"]][:500], rows["y"][:500], k=1)
    PrincipalSVMModel(first).setFeaturesCols(["a", "b"]).save(str(tmp_path / "models/0"))
    (tmp_path / "arrivals").mkdir()
    rows[500:800].to_parquet(tmp_path / "arrivals/monday.parquet")

    script = KILLED_AFTER_SAVING + recipe(tmp_path)
    run(sys.executable, "-c", script, cwd=tmp_path, status=-signal.SIGKILL, **quick_spark)
    assert load_reduction(tmp_path / "models/1").num_rows == 800

    # What a kill in the middle of a save would leave, in the way of the next batch.
    shutil.copytree(tmp_path / "models/1/data", tmp_path / "models/2/data")
    rows[800:].to_parquet(tmp_path / "arrivals/tuesday.parquet")
    exec(recipe(tmp_path), {"spark": spark})
    models = [load_reduction(folder) for folder in sorted((tmp_path / "models").iterdir())]
    assert [model.num_rows for model in models] == [500, 800, 900]
    np.testing.assert_allclose(models[-1].mean, rows[["a", "b"]].mean())
