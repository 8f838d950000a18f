from collections import Counter
from itertools import product

import pytest
from pyspark.sql import functions as F

from sdr_spark._cli.layout.kinds import CellOptions, Kind
from sdr_spark._cli.reading.cells import filled
from sdr_spark._cli.reading.table import Table
from sdr_spark._cli.reading.tally import _kind, tally_cells
from sdr_spark.errors import InputError


def table_of(spark, cells):
    return Table(spark.createDataFrame([[c] for c in cells], "x string").coalesce(1), untyped=True)


def test_the_shortcut_for_plain_numbers_changes_no_cells_kind(spark):
    wholes = ["", "0", "7", "007", "12", "999", "1234", "9" * 15, "9" * 16]
    fractions = ["", *(m + digits for m in ".," for digits in ("", "5", "50", "500", "5000"))]
    parts = product(["", "-", "+", " "], wholes, fractions, ["", "e3", "\n", "x"])
    table = table_of(spark, [None, "NA", "Total", *map("".join, parts)])
    options = CellOptions(missing=("na", "-999", "12.50"))
    kinds = table.frame.select(filled(F.col("x"), options.missing).alias("x"))
    expected = Counter(kind for (kind,) in kinds.select(_kind(F.col("x"))).collect())
    tallies = tally_cells(table, [], options).tallies["x"]
    assert {kind: tally.count for kind, tally in tallies.items()} == expected
    assert tallies[Kind.MISSING].count > 2


def test_a_plain_number_is_quoted_when_it_is_the_odd_one(spark):
    cells = tally_cells(table_of(spark, ["10,25", "11,25", "12.75"]), [], CellOptions())
    with pytest.raises(InputError, match="holds '12.75', but the table's decimal mark is ','"):
        cells.numbers("x", "")
