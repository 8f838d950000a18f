"""Text, codes, dates and gaps, from a fit to the scores of a later file."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sdr_spark import fit_arrays, load_reduction
from sdr_spark._cli.commands.roles import Roles, prepare
from sdr_spark._cli.layout.kinds import CellOptions
from sdr_spark._cli.reading.sources import Source, read_table
from sdr_spark.errors import InputError
from tests.raw_tables import spelled_table

COLUMNS = ["id", "x", "shop", "agent", "grade", "day"]


@pytest.fixture(scope="module")
def table():
    generator, rows = np.random.default_rng(0), 300
    table = pd.DataFrame(
        {
            "id": [f"row {i}" for i in range(rows)],
            "x": generator.normal(size=rows).round(2),
            "shop": generator.choice(["=north", "south", "Köln, Süd", None], rows),
            "agent": generator.choice(["007", "7", "12"], rows),
            "grade": generator.integers(1, 4, rows),
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(rows), "D"),
        }
    )
    signal = table["x"] + (table["agent"] == "007") + table.index / 100 + (table["grade"] == 2)
    table["y"] = (signal + generator.normal(size=rows) / 2).round(3)
    table.loc[::5, "x"] = table.loc[3, "day"] = table.loc[1, "y"] = None
    return table


@pytest.fixture(scope="module")
def source(table, tmp_path_factory):
    path = tmp_path_factory.mktemp("raw") / "sales.csv"
    table.to_csv(path, index=False, date_format="%m/%d/%Y", na_rep="?")
    return path


@pytest.fixture(scope="module")
def model(sdr_spark, source):
    flags = "--label=y", "--k=1", "--all-columns", "--categorical=agent,GRADE", "--missing=?"
    run = sdr_spark("fit", source, *flags, "--output", source.parent / "out")
    assert run.status == 0, run.stderr
    assert "--all-columns" not in run.stderr
    return source.parent / "out"


@pytest.mark.portable
@pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")
def test_all_columns_gives_the_librarys_fit_of_the_typed_table(table, model):
    expected = fit_arrays(
        table[COLUMNS], table["y"], k=1, categorical=["grade"], handle_invalid="impute"
    )
    summary = json.loads((model / "summary.json").read_text())
    assert (summary["columns"], summary["rows_used"]) == (COLUMNS, 299)
    assert summary["features"] == list(expected.feature_names)
    assert_allclose(summary["mean"], expected.mean)
    assert_allclose(summary["column_importances"], expected.column_importances, atol=1e-4)
    assert len(summary["column_p_values"]) == len(COLUMNS)


@pytest.mark.portable
def test_a_later_file_is_read_as_the_fit_read_the_first(sdr_spark, model, tmp_path):
    """It lacks the ID, its days could be months, and its codes could be numbers."""
    (tmp_path / "later.csv").write_text(
        "x,shop,agent,grade,day\n?,=north,007,2.0,02/03/2024\n1,west,7,X,?\n1,,12,3,12/01/2024\n"
    )
    typed = {
        "x": [None, 1, 1],
        "shop": ["=north", "west", None],
        "agent": ["007", "7", "12"],
        "grade": [2, 99, 3],
        "day": pd.to_datetime(["2024-02-03", None, "2024-12-01"]),
    }
    paths = "--model", model / "model", "--output", tmp_path / "scores.csv"
    run = sdr_spark("transform", tmp_path / "later.csv", *paths)
    assert "the fit did not see, in 'shop' (1)\n" in run.stdout, run.stderr
    written = pd.read_csv(tmp_path / "scores.csv", dtype={"agent": str})
    assert_allclose(written[["sdr_1"]], load_reduction(model).transform(pd.DataFrame(typed)))
    assert written.loc[0, ["shop", "agent"]].tolist() == ["'=north", "007"]


@pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")
def test_the_text_and_times_of_a_typed_file_have_the_librarys_kinds(sdr_spark, tmp_path):
    table, source = spelled_table(300)[["amount", "zip", "instant", "y"]], tmp_path / "t.parquet"
    table.to_parquet(source, coerce_timestamps="us")
    flags = "--label=y", "--k=1", "--all-columns", "--categorical=instant"
    run = sdr_spark("fit", source, *flags, "--output", tmp_path / "out")
    assert "fractions: 'amount'. If one holds codes, name it in --categorical" in run.stderr
    paths = "--model", tmp_path / "out", "--output", tmp_path / "scores.csv"
    run = sdr_spark("transform", source, *paths)
    assert (run.status, "did not see" in run.stdout) == (0, False), run.stderr
    y = table.pop("y")
    expected = fit_arrays(table, y, 1, categorical=["instant"], handle_invalid="impute")
    scores = pd.read_csv(tmp_path / "scores.csv")[["sdr_1"]]
    assert_allclose(scores, expected.transform(table), atol=1e-6)


def test_numbers_in_place_of_the_fits_dates_are_refused(sdr_spark, model, tmp_path):
    (tmp_path / "t.json").write_text('{"x":1,"shop":"a","agent":"7","grade":1,"day":1704067200}')
    run = sdr_spark("transform", tmp_path / "t.json", "--model", model, "--output", tmp_path / "o")
    assert "'day' is of type bigint, but held dates in the fit" in run.stderr


def test_without_the_flag_the_terminal_and_the_report_say_what_was_lost(
    sdr_spark, source, tmp_path
):
    flags = "--label=y", "--k=1", "--missing=?"
    run = sdr_spark("fit", source, *flags, "--output", tmp_path / "out")
    for text in (run.stderr, (tmp_path / "out" / "report.html").read_text("utf-8")):
        assert "Left out 3 of 6 columns" in text
        assert "Skipped 60 of the 299 rows that have a label (20%)" in text
        assert "--all-columns" in text


def test_a_table_with_no_complete_row_is_refused_with_the_flag_that_helps(sdr_spark, tmp_path):
    (tmp_path / "t.csv").write_text("a,b,y\n1,,1\n,2,2\n")
    run = sdr_spark("fit", tmp_path / "t.csv", "--label=y", "--output", tmp_path / "out")
    assert run.status == 2
    assert "--all-columns" in run.stderr


@pytest.fixture
def read(spark, tmp_path):
    def read(text, name="t.csv", options=None, **roles):
        (tmp_path / name).write_text(text)
        table = read_table(spark, Source(str(tmp_path / name)), ["y"])
        return prepare(table, Roles("y", **roles), options or CellOptions()).frame

    return read


def test_named_text_and_dates_are_features_in_json_too(read):
    text = '{"t":" a","d":"01.02.2024","z":1,"y":1}\n{"t":"NA","d":null,"z":1,"y":2}'
    frame = read(text, "t.json", CellOptions(date_order="dmy"), features=["t", "d"])
    assert frame.columns == ["t", "d", "y"]
    rows = frame.selectExpr("t", "unix_seconds(d)").collect()
    assert list(map(tuple, rows)) == [(" a", 1706745600), (None, None)]


@pytest.mark.parametrize("roles", [{"features": ["x"]}, {"all_columns": True}])
def test_numbers_with_a_stray_word_become_a_category_only_when_asked(read, roles):
    text = "x,y\n1,1\n2,2\noops,3\n"
    with pytest.raises(InputError, match="'oops', which is not a number.*--categorical"):
        read(text, **roles)
    assert [row.x for row in read(text, categorical=["x"], **roles).collect()] == ["1", "2", "oops"]
