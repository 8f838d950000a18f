"""Arrow's reading of large files is Spark's own, or else it is not used."""

import gzip
import random
from dataclasses import replace
from functools import cache
from itertools import product

import pyarrow as pa
import pytest

from sdr_spark._cli.commands.roles import Roles, guess, prepare
from sdr_spark._cli.layout.kinds import CellOptions
from sdr_spark._cli.layout.sniffing import Layout
from sdr_spark._cli.reading.bulk.conversion import Conversion, SchemaMismatch
from sdr_spark._cli.reading.bulk.parsing import Irregular, parse
from sdr_spark._cli.reading.bulk.passes import Lines, tally_head, tally_on_driver, tally_on_workers
from sdr_spark._cli.reading.cells import Cells
from sdr_spark._cli.reading.delimited import read_delimited
from sdr_spark._cli.reading.sources import LARGE_BYTES, Source, read_table
from sdr_spark._cli.reading.tally import tally_cells
from sdr_spark._wording import MISSING_WORDS

LAYOUT = Layout("utf-8", ",", '"', False, ("a", "b"), 2, header=("a", "b"), titles=(("Title",),))


def parsed(line, layout=LAYOUT):
    chunks = parse([pa.record_batch([pa.array([line])], ["line"])], layout)
    return [tuple(row.values()) for chunk in chunks for row in pa.table(chunk).to_pylist()]


def in_bulk(spark, path):
    return replace(read_table(spark, Source(str(path)), ["y"]), is_large=True)


@pytest.mark.parametrize(
    "layout",
    [LAYOUT, replace(LAYOUT, delimiter="\t", encoding="cp1252"), replace(LAYOUT, escape="")],
    ids=["commas", "tabs in a code page", "no quotes"],
)
def test_any_line_that_arrow_accepts_has_the_cells_that_spark_finds(spark, tmp_path, layout):
    choose = random.Random(0)
    pieces = ['"', '""', " ", " ", "\t", ",", "a", "b", "1", "€", "\\", "#", "\xa0", "Title"]

    def cell():
        text = "".join(choose.choices(pieces, k=choose.randrange(4)))
        return choose.choice(["{}", '"{}"', ' "{}"  ']).format(text)

    lines, rows = [], []
    for _ in range(1500):
        cells = [cell() for _ in range(choose.choice([1, 2, 2, 2, 2, 3]))]
        line = layout.delimiter.join(cells).encode(layout.encoding)
        try:
            rows += [(*row, None) for row in parsed(line, layout)]
        except Irregular:
            continue
        lines.append(line)
    assert 400 < len(rows) < len(lines) < 1200
    (tmp_path / "t.csv").write_bytes(b"\n".join(lines))
    found = read_delimited(spark, [str(tmp_path / "t.csv")], layout, False, {}).collect()
    assert list(map(tuple, found)) == rows


@pytest.mark.parametrize("line", [b'"1"2,3', b'1,"2', b"1", b"1,2,3", b'1,5" pipe', b"1,\0002"])
def test_a_doubtful_line_is_not_parsed(line):
    with pytest.raises(Irregular):
        parsed(line)


def test_a_cell_beyond_the_named_columns_is_not_dropped():
    assert parsed(b"1,2,", replace(LAYOUT, width=3)) == [("1", "2")]
    with pytest.raises(Irregular):
        parsed(b"1,2,3", replace(LAYOUT, width=3))


def test_every_spelling_is_tallied_as_spark_tallies_it(spark, tmp_path):
    wholes = ["", "0", "007", "12", "1234", "1 234", "1,234", "1.234", "12,34,567", "9" * 16]
    fractions = ["", *(mark + digits for mark in ".," for digits in ("", "5", "500"))]
    parts = product(["", "-", "+", "−", " "], wholes, fractions, ["", "e3", "E-3", "x"])
    cells = ["NA", "-999", "Total", "TRUE", "-inf", "\ufffd", *map("".join, parts)]
    (tmp_path / "t.csv").write_text("x;y\n" + "".join(f'"{cell}";1\n' for cell in cells), "utf-8")
    table, options = in_bulk(spark, tmp_path / "t.csv"), CellOptions(missing=("na", "-999"))
    on_workers = tally_on_workers(table.lines, "xy", options.missing)
    assert on_workers == tally_on_driver(table.lines, "xy", options.missing)
    for name, tallies in tally_cells(table.without_workers(), [], options).tallies.items():
        ours = {kind: (tally.count, tally.bare) for kind, tally in on_workers[name].items()}
        assert ours == {kind: (tally.count, tally.bare) for kind, tally in tallies.items()}


@pytest.mark.portable
def test_files_of_several_layouts_give_their_numbers(spark, tmp_path):
    (tmp_path / "a.csv").write_bytes(
        '\ufeffa.b,c,d,y\r\n+1.5,"1,200.5",true, Zoë \r\nNA,−3e+2,FALSE,\r\n,,,\r\n'.encode()
    )
    second = "Title\ny;d;c;a.b\n€;;-Inf;1e999\nb;null;1 000;#N/A\nb;True;;.5\n"
    (tmp_path / "b.csv.gz").write_bytes(gzip.compress(second.encode("cp1252")))
    frame = prepare(in_bulk(spark, tmp_path), Roles(["y"]), CellOptions()).frame
    assert list(map(tuple, frame.collect())) == [
        (1.5, 1200.5, 1, "Zoë"),
        (None, -300, 0, None),
        (float("inf"), float("-inf"), None, "€"),
        (None, 1000, None, "b"),
        (0.5, None, 1, "b"),
    ]


def test_decimal_commas_and_the_users_missing_words_are_honoured(spark, tmp_path):
    (tmp_path / "t.csv").write_text("x;y\n1.234,5;-999\n1.234;2,5\n")
    training = prepare(in_bulk(spark, tmp_path), Roles(["y"]), CellOptions(missing=("-999",)))
    assert list(map(tuple, training.frame.collect())) == [(1234.5, None), (1234, 2.5)]


@pytest.fixture(scope="module")
def conversion_after(spark):
    """The conversion of `x` that is planned from these first lines."""

    def plan(*lines):
        layout = replace(LAYOUT, delimiter=";", names=("x", "t"), header=("x", "t"))
        frame = spark.createDataFrame([(line.encode(),) for line in lines], "line binary")
        tallies = tally_head(Lines(frame, layout, 10), layout.names, MISSING_WORDS)
        cells = Cells(tallies, ";", CellOptions())
        expected = {name: cells.expected(name) for name in tallies}
        return Conversion(("x",), frozenset("x"), cells.decimal, MISSING_WORDS, expected)

    return cache(plan)


@pytest.mark.parametrize(
    ("first", "x", "t"),
    [
        *(
            ("1.5;a", x, "b")
            for x in ["oops", "1,5", "1,234", "-", "1-2", "1/2", "1.2.3", "1e", "0x1", "true"]
        ),
        *(("1.5;a", "1", t) for t in ["7", "Total", "\ufffd"]),
        ("1.5;", "1", "b"),
        ("1;a", "1.234", "b"),
        ("1,5;a", "1.5", "b"),
        ("1,5;a", "1.234", "b"),
        ("true;a", "1", "b"),
    ],
)
def test_a_later_cell_that_could_change_the_reading_is_a_schema_mismatch(
    conversion_after, first, x, t
):
    with pytest.raises(SchemaMismatch):
        conversion_after(first).apply({"x": pa.array([x]), "t": pa.array([t])})


def test_later_cells_that_change_nothing_are_converted(conversion_after):
    for x, number in {
        "-2": -2,
        "1.234": 1.234,
        "NA": None,
        " nan": None,
        "+1e3": 1000,
        "1e-2": 0.01,
    }.items():
        cells = {"x": pa.array([x, "1", None]), "t": pa.array(["b", "7", "c"])}
        assert conversion_after("1.5;a").apply(cells)[0].to_pylist() == [number, 1, None]


def test_a_late_leading_zero_is_not_lost_from_a_code(spark, tmp_path):
    (tmp_path / "t.csv").write_text("x,t,y\n" + f"7,{'a' * 2000},1\n" * 3000 + "007,a,1\n")
    training = guess(in_bulk(spark, tmp_path), Roles(["y"], categorical=["x"]), CellOptions())
    with pytest.raises(Exception, match=str(SchemaMismatch())):
        training.frame.collect()


def test_first_rows_that_hold_a_close_vote_are_no_basis_for_a_guess(spark, tmp_path):
    (tmp_path / "t.csv").write_text("x,z,y\n1,1,1\n2,a,2\n")
    assert guess(in_bulk(spark, tmp_path), Roles(["y"], exclude=["z"]), CellOptions()) is None


@pytest.fixture
def fit_large(sdr_spark, tmp_path):
    """Fits on a file of more than LARGE_BYTES, whose column `late` is empty but for `last`."""

    def fit(last):
        rows = (f"{i % 97},,{'a' * 800},{i % 97 + i % 13}\n" for i in range(LARGE_BYTES // 800))
        (tmp_path / "t.csv").write_text("x,late,text,y\n" + "".join(rows) + last)
        flags = ["--label=y", "--k=1", "--exclude=late", "--num-slices=2"]
        return sdr_spark("fit", tmp_path / "t.csv", *flags, "--output", tmp_path / "out")

    return fit


@pytest.mark.parametrize("late", ["", pytest.param("5", marks=pytest.mark.portable)])
def test_a_large_file_is_read_again_only_after_a_schema_mismatch(fit_large, late):
    run = fit_large(f"1,{late},b,2")
    assert f"{LARGE_BYTES // 800 + 1:,} rows" in run.stdout
    assert run.stdout.count("Columns left out") == 1
    assert ("Later rows differ" in run.stderr) == bool(late)


@pytest.mark.parametrize(
    ("last", "message"), [("oops,,b,1", "'x' holds 'oops'"), ("1,,b,2,3", "such as '1,,b,2,3'")]
)
def test_a_fault_in_the_last_row_of_a_large_file_is_named(fit_large, last, message):
    run = fit_large(last)
    assert run.status == 2
    assert message in run.stderr
