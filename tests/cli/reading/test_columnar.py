import pandas as pd
import pytest

from sdr_spark._cli.reading.sources import Source, read_table
from sdr_spark.errors import InputError


def read(spark, folder, parts):
    for name, columns in parts.items():
        (folder / name).parent.mkdir(exist_ok=True)
        pd.DataFrame(columns).to_parquet(folder / name, index=False)
    return read_table(spark, Source(str(folder)), [])


def test_numbers_of_different_types_are_read_as_the_widest(spark, tmp_path):
    small = {"n": pd.Series([3], dtype="int32"), "x": pd.Series([0.5], dtype="float32")}
    parts = {
        "day=1/a.parquet": {"n": [2**60 + 1], "x": [2**24 + 1], "v": [[1]]},
        "day=last/a.parquet": {**small, "v": [[1.5]], "extra": ["b"]},
    }
    table = read(spark, tmp_path, parts)
    assert [row.asDict() for row in table.frame.orderBy("day").collect()] == [
        {"n": 2**60 + 1, "x": 2**24 + 1, "v": [1], "day": "1", "extra": None},
        {"n": 3, "x": 0.5, "v": [1.5], "day": "last", "extra": "b"},
    ]
    assert "'n', 'x', 'v'" in table.notes[0]


def test_types_that_nothing_unites_are_refused_with_the_column_and_files(spark, tmp_path):
    with pytest.raises(InputError, match="'x' is bigint in .*a.parquet but string in .*b.parquet"):
        read(spark, tmp_path, {"a.parquet": {"x": [1]}, "b.parquet": {"x": ["one"]}})


def test_an_output_that_lacks_a_part_is_not_read(spark, tmp_path):
    (tmp_path / "_SDR_SPARK").write_text('["_SUCCESS", "a.parquet", "b.parquet"]')
    with pytest.raises(InputError, match="incomplete output.*lacks b.parquet"):
        read(spark, tmp_path, {"a.parquet": {"x": [1]}})
