"""Have Spark read delimited text in a sniffed layout. Every cell stays a string."""

from collections.abc import Mapping, Sequence

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StringType, StructField, StructType

from sdr_spark._cli.layout.decoding import java_charset, latin1_repairs
from sdr_spark._cli.layout.skipping import IGNORED, JOINT, header_is_data_like, keys_to_skip
from sdr_spark._cli.layout.sniffing import Layout
from sdr_spark._cli.reading.table import column

MALFORMED = "__sdr_malformed"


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
    settings = {
        "sep": layout.delimiter.replace("\\", "\\\\"),
        "encoding": java_charset(layout.encoding),
        "quote": '"' if layout.escape else "",
        "escape": layout.escape or '"',
        "header": str(header_is_data_like(layout)),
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
    joined = F.array_join(F.array(*cells), JOINT, "")
    key = F.regexp_replace(F.regexp_replace(joined, IGNORED, ""), f"(?<!{JOINT}){JOINT}+$", "")

    malformed = F.concat_ws("", *cells[len(layout.names) :]) != ""
    if not ragged:
        malformed |= F.col(MALFORMED).isNotNull()
    if wide_characters and not layout.multiline:
        malformed |= joined.contains("\n")
    text = F.coalesce(F.col(MALFORMED), F.translate(joined, JOINT, layout.delimiter))
    # Two cells clear nearly every row, which spares it the making of its whole key.
    is_data = ~key.isin(keys_to_skip(layout, slice(len(slots))))
    for place in {0, len(layout.names) - 1}:
        known = keys_to_skip(layout, slice(place, place + 1))
        own = F.regexp_replace(F.coalesce(cells[place], F.lit("")), IGNORED, "")
        is_data = ~own.isin(known) | is_data
    return raw.where(is_data).select(
        *(cell.alias(name) for cell, name in zip(cells, layout.names, strict=False)),
        *(column(name) for name in raw.columns if name not in schema.names),
        F.when(malformed, text).alias(MALFORMED),
    )
