"""The passes over the lines: to tally the first or all of them, and to convert them for a fit."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial, reduce

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from sdr_spark._cli.layout.sniffing import Layout
from sdr_spark._cli.reading.bulk.columns import Count, count_kinds
from sdr_spark._cli.reading.bulk.conversion import Conversion, Surprise
from sdr_spark._cli.reading.bulk.parsing import Irregular, can_parse, parse
from sdr_spark._cli.reading.kinds import Kind, Tallies, Tally
from sdr_spark._cli.reading.table import Lines
from sdr_spark._engines.spark.batching import short_arrow_batches
from sdr_spark._engines.spark.session import is_classic

Batches = Iterator[pa.RecordBatch]

_HEAD_LINES, _HEAD_CELLS = 20_000, 1_000_000
_COUNTS = "position long, kind long, count long, example string"
_COUNT_TYPES = (pa.int64(), pa.int64(), pa.int64(), pa.string())
_IRREGULAR: Count = (-1, 0, 0, None)


def read_lines(spark: SparkSession, urls: Mapping[Layout, list[str]]) -> tuple[Lines, ...]:
    """Nothing, unless Arrow can parse all the layouts."""
    if not all(map(can_parse, urls)):
        return ()
    if is_classic(spark):
        from sdr_spark._engines.spark.classic import _include_shipped_wheel

        _include_shipped_wheel(spark.sparkContext)
    # Spark does not decode a line, so the cast gives the file's own bytes.
    line = F.col("value").cast("binary")
    return tuple(Lines(spark.read.text(urls[layout]).select(line), layout) for layout in urls)


def tally_head(lines: Lines, names: Sequence[str], missing: Sequence[str]) -> Tallies | None:
    """None if the lines are for Spark's reader after all."""
    rows = lines.frame.head(min(_HEAD_LINES, _HEAD_CELLS // len(names)))
    batch = pa.record_batch([pa.array([bytes(row[0]) for row in rows], pa.binary())], ["line"])
    return _tallies(names, _count(missing, names, lines.layout, iter([batch])))


def tally_lines(
    lines: Sequence[Lines], names: Sequence[str], missing: Sequence[str]
) -> Tallies | None:
    """None if the lines are for Spark's reader after all."""
    try:
        with short_arrow_batches(lines[0].frame.sparkSession, len(names)):
            rows = _mapped(lines, partial(_send_counts, missing, names), _COUNTS).collect()
    except Exception as error:  # its class differs with the kind of session
        if "No module named" not in str(error):
            raise
        return None  # the fit says how to give the workers what they lack
    return _tallies(names, _added(map(tuple, rows)))


def convert_lines(lines: Sequence[Lines], conversion: Conversion) -> DataFrame:
    types = ("double" if name in conversion.numbers else "string" for name in conversion.names)
    schema = ", ".join(f"c{i} {kind}" for i, kind in enumerate(types))
    return _mapped(lines, partial(_convert, conversion), schema).toDF(*conversion.names)


def _mapped(
    lines: Sequence[Lines], work: Callable[[Layout, Batches], Batches], schema: str
) -> DataFrame:
    frames = (own.frame.mapInArrow(partial(work, own.layout), schema) for own in lines)
    return reduce(lambda a, b: a.union(b), frames)


def _count(
    missing: Sequence[str], names: Sequence[str], layout: Layout, lines: Batches
) -> list[Count]:
    chunks = ([cells[name] for name in names] for cells in parse(lines, layout))
    try:
        return _added(count for chunk in chunks for count in count_kinds(chunk, missing))
    except Irregular:  # raised, it would have Spark try the task again
        return [_IRREGULAR]


def _send_counts(
    missing: Sequence[str], names: Sequence[str], layout: Layout, lines: Batches
) -> Batches:
    if counts := _count(missing, names, layout, lines):
        columns = list(map(pa.array, zip(*counts, strict=True), _COUNT_TYPES))
        yield pa.record_batch(columns, [field.split()[0] for field in _COUNTS.split(",")])


def _added(counts: Iterable[Count]) -> list[Count]:
    """One count for each column and kind, in order."""
    totals: dict[tuple[int, int], Count] = {}
    for position, kind, count, example in counts:
        *_, so_far, least = totals.get((position, kind), (0, 0, 0, example))
        least = example and least and min(example, least)
        totals[position, kind] = position, kind, so_far + count, least
    return [totals[key] for key in sorted(totals)]


def _tallies(names: Sequence[str], counts: Sequence[Count]) -> Tallies | None:
    if not counts or _IRREGULAR in counts:
        return None
    tallies: dict[str, dict[Kind, Tally]] = {name: {} for name in names}
    for position, kind, count, example in counts:
        tallies[names[position]][Kind(kind)] = Tally(count, example)
    return tallies


def _convert(conversion: Conversion, layout: Layout, lines: Batches) -> Batches:
    try:
        for cells in parse(lines, layout):
            columns = conversion.apply(cells)
            yield pa.record_batch(columns, [f"c{i}" for i in range(len(columns))])
    except Irregular as error:
        raise Surprise from error
