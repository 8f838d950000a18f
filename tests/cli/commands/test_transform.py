import gzip
import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from sdr_spark import PrincipalSVMModel, load_reduction


@pytest.fixture
def transform(sdr_spark, fitted, tmp_path):
    def transform(text, output, *arguments):
        source, target = tmp_path / "in.csv", tmp_path / output
        source.write_text(text, encoding="utf-8")
        return sdr_spark(
            "transform", source, "--model", fitted.folder, "--output", target, *arguments
        )

    return transform


def scores(summary, X):
    return (np.array(X, dtype=float) - summary["mean"]) @ np.ravel(summary["basis"])


@pytest.mark.portable
def test_columns_are_matched_by_name_and_every_row_is_kept(transform, fitted, houses, tmp_path):
    table = pd.read_csv(houses)
    rearranged = table[table.columns[::-1]].rename(columns=str.upper)
    run = transform(rearranged.to_csv(index=False), "scores.csv")
    assert "Wrote 200 rows" in run.stdout
    assert "empty in 2 row(s)" in run.stdout
    written = pd.read_csv(tmp_path / "scores.csv")
    assert_allclose(written.pop("sdr_1"), scores(fitted.summary, table[fitted.summary["features"]]))
    assert_frame_equal(written, rearranged)


def test_fields_of_a_struct_are_found(sdr_spark, fitted, tmp_path):
    names = ["m.a", "m.n.b", "c"]
    reduction = replace(load_reduction(fitted.folder), feature_names=tuple(names))
    PrincipalSVMModel(reduction).setFeaturesCols(names).save(str(tmp_path / "model"))
    source, target = tmp_path / "in.json", tmp_path / "out.json"
    source.write_text('{"m": {"a": 900, "n": {"b": "12.5"}}, "c": 4}')
    run = sdr_spark("transform", source, "--model", tmp_path / "model", "--output", target)
    assert run.status == 0, run.stderr
    written = pd.read_json(target, lines=True)
    assert sorted(written) == ["c", "m", "sdr_1"]
    assert_allclose(written["sdr_1"], scores(fitted.summary, [[900, 12.5, 4]]))


def test_a_warning_is_one_plain_line(sdr_spark, fitted, tmp_path):
    names = [*fitted.summary["features"][:2], "other"]
    model = PrincipalSVMModel(load_reduction(fitted.folder)).setFeaturesCols(names)
    model.save(str(tmp_path / "model"))
    source, target = tmp_path / "in.csv", tmp_path / "out.csv"
    source.write_text(f"{','.join(names)}\n900,12,4\n")
    run = sdr_spark("transform", source, "--model", tmp_path / "model", "--output", target)
    assert (run.status, run.stderr.count("\n")) == (0, 1)
    assert run.stderr.startswith("sdr-spark: warning: Only some names")


def test_a_typed_output_has_numbers_where_that_alters_no_value(transform, fitted, tmp_path):
    text = "zip;size;age.years;rooms in all;sold\n01067;1.200,5;40;3;TRUE\n8001;900;12,5;4;false\n"
    assert transform(text, "scores.parquet").status == 0
    written = pd.read_parquet(tmp_path / "scores.parquet")
    assert_allclose(written.pop("sdr_1"), scores(fitted.summary, [[1200.5, 40, 3], [900, 12.5, 4]]))
    assert written.to_numpy().tolist() == [
        ["01067", 1200.5, 40, 3, True],
        ["8001", 900, 12.5, 4, False],
    ]


def test_text_stays_text_and_a_formula_is_defused_unless_asked(transform, tmp_path):
    text = 'note,size,age.years,rooms in all\n=1+1,1,-2,3\n"a,""b""\nc\\",1,-2,3\n'
    run = transform(text, "scores.tsv.gz")
    assert "--keep-formulas" in run.stderr
    written = gzip.decompress((tmp_path / "scores.tsv.gz").read_bytes())
    table = pd.read_csv(io.BytesIO(written), sep="\t")
    assert table["note"].tolist() == ["'=1+1", 'a,"b"\nc\\']
    assert table["age.years"].tolist() == [-2, -2]

    assert transform(text, "scores.tsv.gz", "--keep-formulas", "--overwrite").status == 0
    assert pd.read_csv(tmp_path / "scores.tsv.gz", sep="\t")["note"][0] == "=1+1"


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("size,age.years\n1,2\n", ["out"], "feature 'rooms in all' is not in the input"),
        ("size,age.years,rooms in all\n1,2,few\n", ["out"], "'rooms in all' holds 'few'"),
        ("size,age.years,rooms in all\n1,,3\n", ["out", "--refuse-missing"], "'age.years' (1)"),
        ("size,age.years,rooms in all,SDR_1\n1,2,3,4\n", ["out"], "another --prefix"),
        ("size,age.years,rooms in all\n1,2,3\n", ["in.csv", "--overwrite"], "this run reads"),
        ("size,age.years,rooms in all\n1,2,3\n", ["out.xlsx"], "Cannot write .xlsx"),
    ],
)
def test_a_mistake_is_refused_and_nothing_is_written(transform, tmp_path, text, arguments, message):
    run = transform(text, *arguments)
    assert run.status == 2
    assert message in run.stderr
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("in.csv", text)]


def test_the_model_is_not_replaced_by_the_scores(sdr_spark, houses, old_output):
    run = sdr_spark(
        "transform", houses, "--model", old_output, "--output", old_output, "--overwrite"
    )
    assert run.status == 2
    assert "which this run reads" in run.stderr


def test_a_damaged_model_is_a_plain_error(sdr_spark, houses, old_output, tmp_path):
    for file in (old_output / "model" / "data").glob("part-*"):
        file.write_bytes(file.read_bytes()[:100])
    run = sdr_spark("transform", houses, "--model", old_output, "--output", tmp_path / "scores")
    assert (run.status, run.stderr.count("\n")) == (2, 1)
    assert "is damaged" in run.stderr
