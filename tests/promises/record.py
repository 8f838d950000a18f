"""Record what a release offers and stores: python -m tests.promises.record FOLDER

The folders in tests/promises/releases stand for users' programs and files. Never change one.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from pyspark.ml import Pipeline
from pyspark.ml.feature import VectorAssembler
from pyspark.sql import SparkSession

from sdr_spark import PrincipalSVM, fit_arrays
from sdr_spark._cli.main import main as command
from sdr_spark.datasets import make_arrays
from tests.promises.interface import describe

FEATURES = ["a", "b", "c"]


def record(spark, folder):
    X, y = make_arrays("I", 600, 3)
    grade = np.array(["low", "mid", "élevé"])[np.digitize(y, [-0.5, 0.5])]
    table = pd.DataFrame(X * [1, 10, 0.1] + 5, columns=FEATURES).assign(y=y, grade=grade)
    frame = spark.createDataFrame(table)
    scores = {"rows": table[FEATURES][:3].to_numpy().tolist()}

    def store(name, value):
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value, 4))

    def on_spark(model):
        return [row.z.tolist() for row in model.transform(frame.limit(3)).collect()]

    for method, label in ("refined", "y"), ("exact", "grade"), ("naive", "y"):
        reduction = fit_arrays(table[FEATURES], table[label], 2, method=method, num_slices=4)
        (folder / f"{method}.json").write_text(json.dumps(reduction.to_dict()) + "\n")
        store(method, reduction)
        scores[method] = reduction.transform(scores["rows"]).tolist()

    stage = PrincipalSVM(featuresCols=FEATURES, labelCol="y", outputCol="z", k=2, numSlices=4)
    model = stage.fit(frame)
    store("estimator", stage)
    store("model", model)
    scores["model"] = on_spark(model)

    assembler = VectorAssembler(inputCols=FEATURES, outputCol="features")
    pipeline = Pipeline(stages=[assembler, stage.copy().setFeaturesCols(None)])
    pipeline.save(str(folder / "pipeline"))
    fitted = pipeline.fit(frame)
    fitted.save(str(folder / "pipeline-model"))
    scores["pipeline-model"] = on_spark(fitted)

    table.to_csv(source := folder / "table.csv", index=False)
    command(["fit", str(source), "--label=y", "--k=2", f"--output={folder / 'command'}"])
    source.unlink()
    summary = json.loads((folder / "command" / "summary.json").read_text())
    scores["command"] = ((np.array(scores["rows"]) - summary["mean"]) @ summary["basis"]).tolist()

    (folder / "scores.json").write_text(json.dumps(scores) + "\n")
    lines = json.dumps(describe()).replace(', "sdr_spark.', ',\n"sdr_spark.')
    (folder / "interface.json").write_text(lines + "\n")
    for file in folder.glob("pipeline*/**/.*.crc"):
        file.unlink()


if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve()
    target.mkdir(parents=True)
    record(SparkSession.builder.master("local[2]").getOrCreate(), target)
