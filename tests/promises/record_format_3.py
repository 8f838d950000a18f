"""What a release stores in format 3: ridge, kernels, classical methods, other labels, wide rows."""

import numpy as np
import pandas as pd
from pyspark.ml.linalg import SparseVector
from scipy import sparse

from sdr_spark import PrincipalSVM, fit_arrays
from sdr_spark._cli.main import main as command
from sdr_spark.sklearn import PrincipalSVMTransformer
from tests.promises.storing import store, write_json

COLUMNS = ["a", "b", "city"]
WIDTH = 2**13
# Each is fitted by fit_arrays and by the Spark stage. These are the stage's Params.
FITS = {
    "ridge": {"labelCol": "y", "method": "ridge"},
    "additive": {"labelCol": "y", "kernel": "additive", "tol": 1e-8},
    "rbf": {"labelCol": "y", "kernel": "rbf"},
    "sir": {"labelCol": "y", "method": "sir"},
    "labels": {"labelCols": ["y", "grade"]},
    "event": {"labelCol": "time", "eventCol": "event"},
    "adjusted": {"labelCol": "y", "adjustCols": ["site"]},
}


def record_format_3(spark, folder):
    """The rows to score are stored too, so that no test depends on how they are made."""
    folder.mkdir()
    table, later = make_rows(300, seed=0), make_rows(40, seed=1)
    later.to_parquet(folder / "later.parquet")
    frame, later_frame = spark.createDataFrame(table), spark.createDataFrame(later)
    scores = {}

    def keep(name, reduction, model, rows, spark_rows):
        write_json(folder / f"{name}.json", reduction.to_dict())
        store(folder, name, reduction)
        model.save(str(folder / f"{name}-model"))
        scores[name] = reduction.transform(rows)
        scores[f"{name}-model"] = np.array([row.z for row in model.transform(spark_rows).collect()])

    for name, params in FITS.items():
        reduction = fit_in_memory(table, params)
        stage = PrincipalSVM(featuresCols=COLUMNS, outputCol="z", k=2, numSlices=3, **params)
        keep(name, reduction, stage.fit(frame), later, later_frame)
        if reduction.sums is not None:
            scores[f"{name}, updated"] = reduction.update(later, later["y"]).transform(later)

    words, topics = make_words(200, seed=0)
    later_words, later_topics = make_words(10, seed=1)
    sparse.save_npz(folder / "later-words.npz", later_words)
    model = PrincipalSVM(outputCol="z", k=2).fit(as_frame(spark, words, topics))
    later_frame = as_frame(spark, later_words, later_topics)
    keep("wide", fit_arrays(words, topics, 2), model, later_words, later_frame)

    transformer = PrincipalSVMTransformer(2, kernel="rbf", num_slices=3)
    store(folder, "transformer", transformer.fit(table[COLUMNS], table["y"]))
    scores["transformer"] = transformer.transform(later[COLUMNS])

    table.to_csv(source := folder / "table.csv", index=False)
    flags = ["--label=time", "--event=event", "--features=a,b", "--kernel=additive", "--k=1"]
    command(["fit", str(source), *flags, f"--output={folder / 'command'}"])
    source.unlink()
    fitted, scored = folder / "command", folder / "scored.csv"
    command(["transform", str(folder / "later.parquet"), f"--model={fitted}", f"--output={scored}"])
    scores["command"] = pd.read_csv(scored)[["sdr_1"]].to_numpy()
    for file in folder.glob("*scored.csv*"):
        file.unlink()

    write_json(folder / "scores.json", {name: rows.tolist() for name, rows in scores.items()})


def fit_in_memory(table, params):
    """The same fit as the stage's with these Params."""
    options = {name: params[name] for name in ("method", "kernel", "tol") if name in params}
    if "eventCol" in params:
        options["event"] = table[params["eventCol"]]
    if "adjustCols" in params:
        options["adjust"] = table[params["adjustCols"]]
    y = table[params.get("labelCol") or params["labelCols"]]
    return fit_arrays(table[COLUMNS], y, 2, num_slices=3, **options)


def make_rows(count, seed):
    generator = np.random.default_rng(seed)
    a, b, noise = generator.normal(size=(3, count)).round(3)
    city, site = generator.integers(3, size=(2, count))
    y = (a + city) * (1 + (b > 0)) + site + noise / 2
    time, censoring = generator.exponential([np.exp(-a), np.full(count, 2)])
    return pd.DataFrame(
        {
            "a": a,
            "b": b,
            "city": np.array(["O'Hare", "Köln", "東京"], dtype=object)[city],
            "site": np.array(["north", "south", "east"], dtype=object)[site],
            "y": y.round(3),
            "grade": np.where(b + noise / 2 > 0, "high", "low").astype(object),
            "time": np.minimum(time, censoring).round(3),
            "event": (time < censoring).astype(int),
        }
    )


def make_words(count, seed):
    """Rows of six hashed words, three of which tell the topic."""
    generator = np.random.default_rng(seed)
    topics = generator.integers(3, size=count)
    telling = 10 * topics[:, None] + generator.integers(10, size=(count, 3))
    slots = 41 * np.hstack([telling, generator.integers(30, 120, size=(count, 3))])
    rows = np.repeat(np.arange(count), 6)
    words = sparse.csr_matrix((np.ones(slots.size), (rows, slots.ravel())), shape=(count, WIDTH))
    return words, np.array(["cards", "loans", "fees"], dtype=object)[topics]


def as_frame(spark, words, topics):
    vectors = [SparseVector(WIDTH, row.indices, row.data) for row in words]
    return spark.createDataFrame(list(zip(vectors, topics, strict=True)), ["features", "label"])
