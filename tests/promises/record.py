"""Record what a release offers and stores: python -m tests.promises.record FOLDER

The folders in tests/promises/releases stand for users' programs and files. Never change one.
Record with .venv-oldest, since an old NumPy cannot open the pickles of a new one.
"""

import json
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
from sdr_spark.sklearn import PrincipalSVMTransformer
from tests.promises.interface import describe
from tests.promises.record_format_3 import record_format_3
from tests.promises.storing import store, write_json

FEATURES = ["a", "b", "c"]
RAW_COLUMNS = ["x", "gappy", "city", "code", "day", "moment", "id"]
# Fits of the raw table. The tight tolerance leaves an update no room to depend on its solver.
RAW_FITS = {
    "imputed": {"handle_invalid": "impute"},
    "skipped": {"handle_invalid": "skip", "loss": "logistic"},
    "chosen": {"handle_invalid": "impute", "max_columns": 3},
    "curved": {"handle_invalid": "impute", "method": "curved"},
}


def record(spark, folder):
    X, y = make_arrays("I", 600, 3)
    grade = np.array(["low", "mid", "élevé"])[np.digitize(y, [-0.5, 0.5])]
    table = pd.DataFrame(X * [1, 10, 0.1] + 5, columns=FEATURES).assign(y=y, grade=grade)
    frame = spark.createDataFrame(table)
    scores = {"rows": table[FEATURES][:3].to_numpy().tolist()}

    def on_spark(model):
        return [row.z.tolist() for row in model.transform(frame.limit(3)).collect()]

    for method, label in ("refined", "y"), ("exact", "grade"), ("naive", "y"), ("curved", "y"):
        reduction = fit_arrays(table[FEATURES], table[label], 2, method=method, num_slices=4)
        write_json(folder / f"{method}.json", reduction.to_dict())
        store(folder, method, reduction)
        scores[method] = reduction.transform(scores["rows"]).tolist()

    stage = PrincipalSVM(featuresCols=FEATURES, labelCol="y", outputCol="z", k=2, numSlices=4)
    model = stage.fit(frame)
    store(folder, "estimator", stage)
    store(folder, "model", model)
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

    later = table[:60].assign(a=table["a"] + 0.5)
    tight = fit_arrays(table[FEATURES], table["y"], 2, num_slices=4, tol=1e-8)
    write_json(folder / "updatable.json", tight.to_dict())
    scores["later"] = later[[*FEATURES, "y"]].round(3).to_numpy().tolist()
    X, y = np.hsplit(np.array(scores["later"]), [3])
    scores["updated"] = tight.update(X, y[:, 0]).transform(scores["rows"]).tolist()

    write_json(folder / "scores.json", scores)
    lines = json.dumps(describe()).replace(', "sdr_spark.', ',\n"sdr_spark.')
    (folder / "interface.json").write_text(lines + "\n")


def record_encoded(spark, folder):
    """Format 2. The rows to score are stored too, so that no test depends on how they are made."""
    folder.mkdir()
    table, later = raw_rows(300, seed=0), raw_rows(40, seed=1)
    later.loc[8:10, "city"], later.loc[10:12, "code"], later.loc[13, "x"] = "new", 99, np.nan
    for name, rows in ("table", table), ("later", later):
        rows.to_parquet(folder / f"{name}.parquet", coerce_timestamps="us")
    X, y, scores = table[RAW_COLUMNS], table["y"], {}
    shared = {"categorical": ["code"], "num_slices": 3, "tol": 1e-8}

    for name, options in RAW_FITS.items():
        reduction = fit_arrays(X, y, 2, **shared, **options)
        write_json(folder / f"{name}.json", reduction.to_dict())
        store(folder, name, reduction)
        scores[name] = reduction.transform(later)
        if reduction.sums is not None:
            scores[f"{name}, updated"] = reduction.update(later, later["y"]).transform(later)

    transformer = PrincipalSVMTransformer(2, handle_invalid="impute", **shared).fit(X, y)
    store(folder, "transformer", transformer)

    stage = PrincipalSVM(featuresCols=RAW_COLUMNS, categoricalCols=["code"], labelCol="y", k=2)
    stage.setParams(outputCol="z", handleInvalid="impute", numSlices=3, tol=1e-8)
    model = stage.fit(spark.read.parquet(str(folder / "table.parquet")))
    model.save(str(folder / "model"))
    store(folder, "model", model)
    frame = spark.read.parquet(str(folder / "later.parquet"))
    for name, own in ("model", model), ("model, updated", model.update(frame)):
        scores[name] = np.array([row.z for row in own.transform(frame).collect()])

    # The later days could be months, and "?" is a gap: the model's reading.json must settle both.
    later = later.assign(day=[pd.Timestamp(2024, 1 + i % 12, 3) for i in range(len(later))])
    for name, rows in ("table", table), ("later", later[:15]):
        rows = rows.drop(columns="moment").assign(day=pd.to_datetime(rows["day"]))
        rows.to_csv(folder / f"{name}.csv", index=False, date_format="%m/%d/%Y", na_rep="?")
    fitted, scored = folder / "command", folder / "scored.csv"
    flags = ["--label=y", "--k=2", "--num-slices=3"]
    flags += ["--all-columns", "--categorical=code", "--missing=?"]
    command(["fit", str(folder / "table.csv"), *flags, f"--output={fitted}"])
    command(["transform", str(folder / "later.csv"), f"--model={fitted}", f"--output={scored}"])
    scores["command"] = pd.read_csv(scored)[["sdr_1", "sdr_2"]].to_numpy()

    write_json(folder / "scores.json", {name: own.tolist() for name, own in scores.items()})
    for file in *folder.glob("table.*"), *folder.glob("*scored.csv*"):
        file.unlink()


def raw_rows(count, seed):
    """Text with rare levels, codes, dates, time stamps, an ID, and gaps in most of them."""
    generator = np.random.default_rng(seed)
    x, other, noise = generator.normal(size=(3, count)).round(3)
    city, code, hours = generator.integers([[3], [3], [8000]], size=(3, count))
    moment = pd.Series(pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(hours, "h"))
    values = [
        x,
        np.where(other > 1, np.nan, other),
        np.array(["O'Hare", "Köln", "東京"], dtype=object)[city],
        np.array([7, 300, -2])[code],
        moment[::-1].dt.date.to_numpy(),
        moment,
        [f"row {seed} {i}" for i in range(count)],
    ]
    rows = pd.DataFrame(dict(zip(RAW_COLUMNS, values, strict=True)))
    rows["y"] = ((x + city) * (1 + (code == 1)) + hours / 4000 + noise / 2).round(3)
    rows.loc[:6, "city"] = ["rare 1", "rare 1", "rare 2", "rare 3", None, None, None]
    rows.loc[6:9, ["day", "moment"]] = None
    return rows


def trim(folder):
    """No release reads these back, and a report's pictures outweigh all the rest."""
    for file in folder.rglob(".*.crc"):
        if "command" not in file.relative_to(folder).parts:  # whose receipt lists them
            file.unlink()
    for file in folder.rglob("report.html"):
        file.write_text("")


if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve()
    target.mkdir(parents=True)
    session = SparkSession.builder.master("local[2]").getOrCreate()
    record(session, target)
    record_encoded(session, target / "encoded")
    record_format_3(session, target / "format-3")
    trim(target)
