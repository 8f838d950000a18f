import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pyspark.ml.linalg import Vectors

from sdr_spark import PrincipalSVMModel, __version__, fit_arrays, load_reduction

FEATURES = ["size", "age.years", "rooms in all"]


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.portable
def test_the_result_is_that_of_the_library(fitted, houses):
    table = pd.read_csv(houses).dropna()
    expected = fit_arrays(table[FEATURES], table["price"], k=1)
    assert fitted.summary["features"] == FEATURES
    assert_allclose(fitted.summary["basis"], expected.basis, rtol=1e-6)
    assert load_reduction(fitted.folder).basis.tolist() == fitted.summary["basis"]
    assert "age.years" in (fitted.folder / "report.html").read_text()


def test_what_was_left_out_is_said_and_counted(fitted):
    summary = fitted.summary
    assert (summary["rows_used"], summary["rows_skipped"]) == (197, 3)
    assert summary["missing_by_column"] == {"size": 2, "price": 2}
    assert list(summary["columns_left_out"]) == ["city"]
    assert "Columns left out: 'city' (text" in fitted.run.stdout
    assert "2 in 'size', 2 in 'price'" in fitted.run.stdout


def test_the_summary_says_how_much_the_directions_explain(fitted):
    assert fitted.summary["explained"] == load_reduction(fitted.folder).to_dict()["explained"]
    assert len(fitted.summary["explained"]) == fitted.summary["k"]


def test_the_model_is_stored_as_spark_would_store_it(spark, fitted, tmp_path):
    def stored(folder):
        metadata = json.loads(spark.read.text(str(folder / "metadata")).first()[0])
        return {**metadata, "timestamp": 0}, spark.read.parquet(str(folder / "data")).collect()

    PrincipalSVMModel.load(str(fitted.folder / "model")).save(str(tmp_path / "again"))
    assert stored(fitted.folder / "model") == stored(tmp_path / "again")


def test_each_pass_is_shown(fitted):
    shown = re.findall(r"^pass (\d+): ", fitted.run.stderr, re.MULTILINE)
    assert shown == [str(i + 1) for i in range(fitted.summary["passes"])] != []


def test_a_summary_of_format_1_still_means_the_same(fitted, houses):
    stored = json.loads((houses.parent / "summary-format-1.json").read_text())
    current = fitted.summary
    assert current["sdr_spark_version"] == __version__
    for key, value in stored.items():
        assert type(current[key]) is type(value), key
    for key in ("basis", "basis_errors", "eigenvalues", "importances", "p_values", "splits"):
        assert np.shape(current[key]) == np.shape(stored[key]), key
    facts = ["format_version", "label", "features", "k", "rows_used", "missing_by_column"]
    assert [current[key] for key in facts] == [stored[key] for key in facts]
    assert_allclose([current["mean"], current["scale"]], [stored["mean"], stored["scale"]])
    # The estimate may improve between releases; its units and its sign may not change.
    change = (np.array(current["basis"]) - stored["basis"])[:, 0] * stored["scale"]
    assert np.abs(change).max() < 0.1


def test_a_spreadsheets_export_gives_the_result_of_the_clean_file(
    sdr_spark, fitted, houses, old_output, tmp_path
):
    table = pd.read_csv(houses).rename(columns={"price": " PRICE "})
    text = table.to_csv(sep=";", decimal=",", na_rep="N/A", lineterminator="\r\n")
    (tmp_path / "export.csv").write_bytes(f"Häuser\r\n\r\n{text};;;;;\r\n".encode("cp1252"))
    arguments = "--label", "price", "--k", 1, "--output", old_output, "--overwrite"
    run = sdr_spark("fit", tmp_path / "export.csv", *arguments)
    assert run.status == 0, run.stderr
    summary = summary_in(old_output)
    assert (summary["label"], summary["rows_skipped"]) == ("PRICE", 3)
    assert_allclose(summary["basis"], fitted.summary["basis"], rtol=1e-9)
    assert "Windows-1252" in " ".join(summary["notes"])


def test_a_catalog_table_with_a_vector_a_text_label_and_weights(sdr_spark, spark, houses, tmp_path):
    table = pd.read_csv(houses).dropna()
    X, weights = table[FEATURES].to_numpy(), table["rooms in all"].to_numpy(float)
    labels = np.where(table["price"] > 2, "dear", "cheap")
    rows = zip(map(Vectors.dense, X), labels.tolist(), weights.tolist(), strict=True)
    spark.createDataFrame(rows, ["v", "band", "w"]).write.saveAsTable("cli_houses")
    try:
        columns = "--label", "band", "--features", "v", "--weight", "w"
        statistics = "--method", "exact", "--k", 1, "--num-slices", 3, "--no-standardization"
        run = sdr_spark("fit", "cli_houses", *columns, *statistics, "--output", tmp_path / "out")
        assert run.status == 0, run.stderr
        arguments = "--model", tmp_path / "out", "--output", tmp_path / "scores.parquet"
        assert sdr_spark("transform", "cli_houses", *arguments).status == 0
    finally:
        spark.sql("DROP TABLE cli_houses")
    expected = fit_arrays(
        X, labels, sample_weight=weights, method="exact", k=1, num_slices=3, standardization=False
    )
    summary = summary_in(tmp_path / "out")
    assert (summary["classes"], summary["weight"]) == (["cheap", "dear"], "w")
    assert_allclose(summary["basis"], expected.basis, rtol=1e-5)
    scores = pd.read_parquet(tmp_path / "scores.parquet", columns=["sdr_1"])["sdr_1"]
    assert_allclose(sorted(scores), sorted((X - summary["mean"]) @ np.ravel(summary["basis"])))


@pytest.mark.classic
def test_input_and_output_may_be_on_a_hadoop_file_system(
    sdr_spark, spark, fitted, houses, old_output, tmp_path
):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "houses.csv").write_bytes(houses.read_bytes())
    mount = "fs.viewfs.mounttable.cli.link./shared"
    spark.conf.set(mount, tmp_path.as_uri())
    try:
        root = "viewfs://cli/shared"
        arguments = f"{root}/in/*.csv", "--label", "price", "--exclude", "size", "--overwrite"
        assert "which this run reads" in sdr_spark("fit", *arguments, "--output", root).stderr
        run = sdr_spark("fit", *arguments, "--output", f"{root}/out")
        assert run.status == 0, run.stderr
        model = PrincipalSVMModel.load(f"{root}/out/model")
    finally:
        spark.conf.unset(mount)
    assert list(model.reduction.feature_names) == FEATURES[1:]
    assert summary_in(old_output)["columns_left_out"]["size"] == "excluded"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--label", "prize"], "'prize' is not in the input. Did you mean 'price'"),
        (["--categorical", "price"], "--categorical is for features"),
        (["--features", "size,PRICE"], "'price' is named twice"),
        (["--refuse-missing"], r"missing or infinite in 'size' \(2\), 'price' \(2\)"),
        (["--k", "4"], "--k 4 is more than the 3 features"),
        (["--num-slices", "1"], "--num-slices must be a whole number"),
        (["--k", "two"], "--k: invalid int value"),
        (["--format", "table"], "Spark could not use"),
    ],
)
def test_a_mistake_gets_status_2_and_one_message_and_leaves_the_old_output(
    sdr_spark, houses, fitted, old_output, contents, arguments, message
):
    usual = "--label", "price", "--output", old_output, "--overwrite"
    run = sdr_spark("fit", houses, *usual, *arguments)
    (said,) = (line for line in run.stderr.splitlines() if not line.startswith("pass "))
    assert run.status == 2
    assert re.match(f"sdr-spark: error: .*{message}", said)
    assert contents(old_output) == contents(fitted.folder)


def test_an_existing_output_is_refused_before_the_fit(sdr_spark, houses, old_output):
    run = sdr_spark("fit", houses, "--label", "price", "--output", old_output)
    assert (run.status, run.stdout) == (2, "")
    assert re.fullmatch("sdr-spark: error: .* Pass --overwrite to replace it.\n", run.stderr)


def test_an_output_that_holds_the_input_is_refused_also_through_a_link(
    sdr_spark, houses, old_output, tmp_path
):
    (old_output / "houses.csv").write_bytes(houses.read_bytes())
    (tmp_path / "link.csv").symlink_to(old_output / "houses.csv")
    arguments = "--label", "price", "--output", old_output, "--overwrite"
    run = sdr_spark("fit", tmp_path / "link.csv", *arguments)
    assert run.status == 2
    assert "which this run reads" in run.stderr


def test_a_label_with_a_unit_in_every_cell_is_refused_for_that(sdr_spark, tmp_path):
    (tmp_path / "t.csv").write_text("x,price\n" + "".join(f"{i % 7},{i} EUR\n" for i in range(50)))
    run = sdr_spark("fit", tmp_path / "t.csv", "--label", "price", "--output", tmp_path / "out")
    assert run.status == 2
    assert "'price' is text that holds numbers with the unit 'EUR'" in run.stderr
