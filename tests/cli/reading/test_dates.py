import re
from datetime import datetime

import pyarrow as pa
import pytest
from pyspark.sql import functions as F

from sdr_spark._cli.layout.kinds import CellOptions, Kind
from sdr_spark._cli.reading.bulk.columns import count_kinds
from sdr_spark._cli.reading.date_orders import settle_orders
from sdr_spark._cli.reading.instants import instant
from sdr_spark.errors import InputError

SPELLINGS = {
    "2024-12-31T00:00": [
        *("2024-12-31", "2024/12/31", "2024.12.31", "31/12/2024", "31.12.2024", "31. 12. 2024"),
        *("31-12-24", "31-Dec-2024", "31-DEC-24", "31DEC2024", "31st December 2024", "2024-Dec-31"),
        *("Dec 31, 2024", "Dec. 31 2024", "Tuesday, December 31st, 2024", " 2024-12-31\xa0"),
        *("31/12/2024 12:00 AM", "2024-12-30T19:00-05"),
    ],
    "1969-08-01T00:00": ["1/8/69", "August 1, 1969", "1969-8-1"],
    "2068-02-29T12:05": ["29/02/68 12:05 p.m."],
    # An hour that the clocks of New York skipped.
    "2024-03-10T02:30": ["2024-03-10 02:30:00", "10.03.2024 2:30", "10MAR2024:02:30:00"],
    "2024-12-31T18:30:05": [
        *("2024-12-31T18:30:05", "2024-12-31T18:30:05Z", "2024-12-31 18:30:05 UTC"),
        *("2024-12-31T19:30:05+01:00", "2025-01-01 00:00:05 +0530", "31/12/2024, 6:30:05\u202fPM"),
        *("Tue, 31 Dec 2024 18:30:05 GMT", "Dec 31, 2024 at 8:30:05pm GMT+2"),
    ],
    "2024-12-31T18:30:05.250": ["2024-12-31 18:30:05.25", "2024-12-31T18:30:05,250000000Z"],
}
IMPOSSIBLE = ["2023-02-29", "31/04/2024", "2024-12-31 25:00", "1/1/24 13:00 AM", "1/1/24 1:00 CST"]
OTHER = ["123-45-6789", "10.0.0.1", "Mar-2018", "12:30", "market 1 2024", "1 2 2024"]


def frame_of(spark, **columns):
    rows = list(zip(*columns.values(), strict=True))
    return spark.createDataFrame(rows, ", ".join(f"{name} string" for name in columns)).coalesce(1)


@pytest.mark.portable
def test_each_spelling_gives_its_instant_whatever_the_sessions_zone(spark):
    expected = dict.fromkeys(IMPOSSIBLE + OTHER)
    for iso, cells in SPELLINGS.items():
        expected |= dict.fromkeys(cells, datetime.fromisoformat(f"{iso}+00:00").timestamp())
    zone = spark.conf.get("spark.sql.session.timeZone")
    spark.conf.set("spark.sql.session.timeZone", "America/New_York")
    try:
        seconds = F.unix_micros(instant("cell", "dmy")) / 1e6
        assert dict(frame_of(spark, cell=expected).select("cell", seconds).collect()) == expected
    finally:
        spark.conf.set("spark.sql.session.timeZone", zone)


def test_the_tally_knows_the_same_spellings():
    dates = [cell for cells in SPELLINGS.values() for cell in cells] + IMPOSSIBLE
    counts = count_kinds([pa.array(dates), pa.array(OTHER)], ())
    assert sorted(count[:2] for count in counts) == [(0, Kind.DATE), (1, Kind.WORD)]


def test_each_column_has_the_order_that_its_cells_prove(spark):
    frame = frame_of(
        spark,
        a=["01/02/2024", "31/12/2024"],
        b=["12/31/24", "NA"],
        c=["99-12-31", "01-02-03"],
        d=["2024-01-02", "1 Feb 2024"],
        e=["24-12-31", None],
    )
    orders = settle_orders(frame, CellOptions(), {}, "")
    assert orders.by_column == {"a": "dmy", "b": "mdy", "c": "ymd", "e": "dmy"}
    assert "Read '24-12-31' in column 'e' as day, month, year" in " ".join(orders.notes)
    assert re.findall("two-digit years of column '(.)'", " ".join(orders.notes)) == list("bce")


def test_an_ambiguous_column_follows_the_others_and_says_so(spark):
    orders = settle_orders(frame_of(spark, a=["1/2/2024"], b=["1/13/2024"]), CellOptions(), {}, "")
    assert orders.by_column == {"a": "mdy", "b": "mdy"}
    assert "'1/2/2024' in column 'a' as month, day, year" in orders.notes[0]


@pytest.mark.parametrize(
    ("cells", "fitted", "message"),
    [
        (["01/02/2024"], {}, "'01/02/2024'.*--date-order dmy or --date-order mdy"),
        (["13/01/2024", "01/13/2024"], {}, "both '13/01/2024' and '01/13/2024'"),
        (["2024-01-01", "2023-02-29"], {}, "'2023-02-29', which is not a date"),
        (["01/13/2024"], {"a": "dmy"}, "'01/13/2024'.*as the fit read.*--date-order"),
    ],
)
def test_what_could_be_misread_is_refused(spark, cells, fitted, message):
    with pytest.raises(InputError, match=message):
        settle_orders(frame_of(spark, a=cells), CellOptions(), fitted, "")
