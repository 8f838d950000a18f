"""Have Spark read delimited text in a sniffed layout. Every cell stays a string."""

import re
from collections.abc import Mapping, Sequence

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StringType, StructField, StructType

from sdr_spark._cli.layout.decoding import java_charset, latin1_repairs
from sdr_spark._cli.layout.sniffing import Layout
from sdr_spark._cli.layout.spelling import SPACES, is_word
from sdr_spark._cli.reading.table import column

MALFORMED = "__sdr_malformed"

# What may differ between Python's and Spark's reading of the same header or title.
_IGNORED = f'[{SPACES}"\\\\\x1a]'
_JOINT = "\x1f"


def read_delimited(
    spark: SparkSession,
    paths: Sequence[str],
    layout: Layout,
    ragged: bool,
    options: Mapping[str, str],
) -> DataFrame:
    """The named columns, any partition columns, and MALFORMED: null, or the text of a bad row."""
    # One spare cell shows a row that is too long even where short rows are allowed.
    slots = [f"__sdr_cell_{i}" for i in range(layout.width + ragged)]
    wide_characters = layout.encoding.startswith(("utf-16", "utf-32"))
    # Spark can skip only a first line, so titles and headers are dropped by their content. That
    # would also drop a row equal to a header of bare numbers, which is left to Spark.
    skip_first = bool(layout.header) and not layout.titles and not any(map(is_word, layout.header))
    settings = {
        "sep": layout.delimiter.replace("\\", "\\\\"),
        "encoding": java_charset(layout.encoding),
        "quote": '"' if layout.escape else "",
        "escape": layout.escape or '"',
        "header": str(skip_first),
        # Without it Spark cuts lines at single bytes, in the middle of wide characters.
        "multiLine": str(layout.multiline or wide_characters),
        "ignoreLeadingWhiteSpace": "true",
        "ignoreTrailingWhiteSpace": "true",
        "maxColumns": str(max(20480, 2 * len(slots))),
        "mode": "PERMISSIVE",
        "columnNameOfCorruptRecord": MALFORMED,
    }
    if layout.multiline:
        # A stray quote would otherwise swallow the rows that follow it.
        settings["unescapedQuoteHandling"] = "RAISE_ERROR"
    schema = StructType([StructField(name, StringType()) for name in [*slots, MALFORMED]])
    raw = spark.read.schema(schema).options(**{**settings, **options}).csv(list(paths))

    wrong, right = latin1_repairs(layout.encoding)
    cells = [F.translate(slot, wrong, right) if wrong else F.col(slot) for slot in slots]
    joined = F.array_join(F.array(*cells), _JOINT, "")
    key = F.regexp_replace(F.regexp_replace(joined, _IGNORED, ""), f"(?<!{_JOINT}){_JOINT}+$", "")
    not_data = [(), *layout.titles, *([] if skip_first else [layout.header])]
    keys = sorted({_key(record[: len(slots)]) for record in not_data})

    malformed = F.concat_ws("", *cells[len(layout.names) :]) != ""
    if not ragged:
        malformed |= F.col(MALFORMED).isNotNull()
    if wide_characters and not layout.multiline:
        malformed |= joined.contains("\n")
    text = F.coalesce(F.col(MALFORMED), F.translate(joined, _JOINT, layout.delimiter))
    # Two cells clear nearly every row, which spares it the making of its whole key.
    is_data = ~key.isin(keys)
    for place in {0, len(layout.names) - 1}:
        known = sorted({_key(record[place : place + 1]) for record in not_data})
        own = F.regexp_replace(F.coalesce(cells[place], F.lit("")), _IGNORED, "")
        is_data = ~own.isin(known) | is_data
    return raw.where(is_data).select(
        *(cell.alias(name) for cell, name in zip(cells, layout.names, strict=False)),
        *(column(name) for name in raw.columns if name not in schema.names),
        F.when(malformed, text).alias(MALFORMED),
    )


def _key(cells: Sequence[str]) -> str:
    return re.sub(_IGNORED, "", _JOINT.join(cells)).rstrip(_JOINT)
