"""Have Spark read JSON Lines, or a JSON array of records."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import itemgetter
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from sdr_spark._cli.layout.decoding import Head, decode
from sdr_spark._cli.layout.sniffing import Layout
from sdr_spark._cli.reading.delimited import MALFORMED, read_delimited
from sdr_spark._cli.reading.table import column
from sdr_spark._engines.spark.session import is_classic
from sdr_spark.errors import InputError

# JSON escapes control characters, so these end no cell and no line.
_NO_DELIMITER, _NO_LINE_END = "\x1d", "\x1e"


@dataclass(frozen=True)
class JsonLayout:
    encoding: str
    is_array: bool  # the whole file is one array
    first_keys: tuple[str, ...]


def sniff_json(head: Head, encoding: str | None) -> JsonLayout:
    text, encoding = decode(head, encoding)
    text = text.lstrip()
    has_array_on_each_line = re.match(r".*\]\s*\n\s*\[", text)
    try:
        keys = tuple(json.JSONDecoder().raw_decode(text.lstrip("[ \t\r\n"))[0])
    except (ValueError, TypeError):
        keys = ()
    return JsonLayout(encoding, text.startswith("[") and not has_array_on_each_line, keys)


def read_json(
    spark: SparkSession,
    urls: Mapping[str, Sequence[str]],
    layout: JsonLayout,
    options: Mapping[str, str],
) -> DataFrame:
    """`urls` are listed by encoding, and `layout` is the first file's."""
    # The schema is inferred from every line, so all that PERMISSIVE lets through is "" for a
    # missing number. In an array it would also lose the records that follow.
    settings = {"columnNameOfCorruptRecord": MALFORMED, "mode": "PERMISSIVE"}
    if layout.is_array:
        settings = {"multiLine": "true", "mode": "FAILFAST"}
    if set(urls) == {"utf-8"}:
        source = list(urls["utf-8"])
    elif "basePath" in options:
        raise InputError("JSON in folders such as year=2013 must be UTF-8. Save it as UTF-8.")
    else:
        source = _decoded(spark, urls, layout.is_array)
    frame = spark.read.options(**{**settings, **options}).json(source)
    if MALFORMED in frame.columns:
        # Spark will not read the malformed text without a second column.
        lines = spark.read.schema(f"{MALFORMED} string, {MALFORMED}_ string").options(**settings)
        bad = lines.json(source).where(column(MALFORMED).isNotNull()).take(1)
        example = f", such as {bad[0][MALFORMED][:80]!r}" if bad else ""
        raise InputError(
            f"The input has lines that are not JSON records{example}. Correct or delete them. "
            "Each record needs a line of its own, unless the whole file is one array. If the "
            "text is not UTF-8, pass --encoding."
        )
    # Spark sorts the keys. The file's own order makes the result that of the same table as CSV.
    order = {key: position for position, key in enumerate(layout.first_keys)}
    return frame.select(*map(column, sorted(frame.columns, key=lambda c: order.get(c, len(order)))))


def _decoded(spark: SparkSession, urls: Mapping[str, Sequence[str]], is_array: bool) -> Any:
    """Each line, or each file of one array, as a string that Spark's JSON reader accepts.

    That reader trips on a byte-order mark and knows few code pages, so the text is read as a
    delimited file of one column.
    """
    options = {"lineSep": _NO_LINE_END, "multiLine": "true"} if is_array else {}
    frames = []
    for encoding, group in urls.items():
        layout = Layout(encoding, _NO_DELIMITER, "", False, ("text",), 1, header=(), titles=())
        frames.append(read_delimited(spark, group, layout, False, options))
    # A damaged line goes on whole, so that it is reported and not cut short.
    text = F.regexp_replace(F.coalesce(MALFORMED, "text"), "\\A\ufeff", "")
    pieces = text if is_array else F.explode(F.split(text, "[\r\n]+"))
    strings = reduce(lambda a, b: a.union(b), frames).select(pieces.alias("value"))
    if tuple(map(int, re.findall(r"\d+", spark.version)[:2])) >= (4, 2):
        return strings
    if is_classic(spark):
        return strings.rdd.map(itemgetter(0))
    raise InputError("Over Spark Connect before 4.2, JSON must be UTF-8. Save it as UTF-8.")
