"""The passes over the lines: to tally the first or all of them, and to convert them for a fit."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import pyarrow as pa
from pyspark.sql import DataFrame, Row, SparkSession
from pyspark.sql import functions as F

from sdr_spark._cli.layout.decoding import Head
from sdr_spark._cli.layout.kinds import Kind, Tallies, Tally
from sdr_spark._cli.layout.sniffing import Layout
from sdr_spark._cli.reading.bulk.columns import Count, count_kinds
from sdr_spark._cli.reading.bulk.conversion import Conversion, SchemaMismatch
from sdr_spark._cli.reading.bulk.parsing import Irregular, can_parse, parse
from sdr_spark._engines.spark.batching import short_arrow_batches
from sdr_spark._engines.spark.session import include_shipped_wheel, is_classic
from sdr_spark._engines.worker_version import VersionChecked

Batches = Iterator[pa.RecordBatch]

_HEAD_BYTES = 1 << 22
_DRIVER_BYTES, _DRIVER_LINES = 1 << 25, 200_000
_COUNTS = "position long, kind long, count long, bare boolean, example string"
_COUNT_TYPES = (pa.int64(), pa.int64(), pa.int64(), pa.bool_(), pa.string())
_IRREGULAR: Count = (-1, 0, 0, False, None)


@dataclass(frozen=True)
class Lines:
    """Delimited files of one layout, unparsed."""

    frame: DataFrame  # one column, of bytes
    layout: Layout
    length: int  # of a usual line, in bytes


def read_lines(
    spark: SparkSession, urls: Mapping[Layout, list[str]], head: Head
) -> tuple[Lines, ...]:
    """Nothing, unless Arrow can parse all the layouts."""
    if not all(map(can_parse, urls)):
        return ()
    length = len(head.data) // len(head.data.splitlines())
    # Spark does not decode a line, so the cast gives the file's own bytes.
    line = F.col("value").cast("binary")
    return tuple(Lines(spark.read.text(urls[own]).select(line), own, length) for own in urls)


def tally_head(lines: Lines, names: Sequence[str], missing: Sequence[str]) -> Tallies | None:
    """None if the lines are for Spark's reader after all."""
    rows = lines.frame.head(min(_HEAD_BYTES // lines.length, _DRIVER_LINES))
    return _tallies(names, _count(missing, names, lines.layout, _as_batches(rows)))


def tally_on_driver(
    lines: Sequence[Lines], names: Sequence[str], missing: Sequence[str]
) -> Tallies | None:
    """None if the lines are too many, or for Spark's reader after all."""
    counts = []
    for own in lines:
        limit = min(_DRIVER_BYTES // own.length, _DRIVER_LINES)
        if len(rows := own.frame.head(limit)) == limit:
            return None
        counts += _count(missing, names, own.layout, _as_batches(rows))
    return _tallies(names, _added(counts))


def tally_on_workers(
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
    if is_classic(spark := lines[0].frame.sparkSession):
        include_shipped_wheel(spark.sparkContext)
    frames = []
    for own in lines:
        frames.append(own.frame.mapInArrow(VersionChecked(partial(work, own.layout)), schema))
    return reduce(lambda a, b: a.union(b), frames)


def _as_batches(rows: Sequence[Row]) -> Batches:
    yield pa.record_batch([pa.array([bytes(row[0]) for row in rows], pa.binary())], ["line"])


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
    for position, kind, count, bare, example in counts:
        *_, so_far, all_bare, least = totals.get((position, kind), (0, 0, 0, True, example))
        least = example and least and min(example, least)
        totals[position, kind] = position, kind, so_far + count, all_bare and bare, least
    return [totals[key] for key in sorted(totals)]


def _tallies(names: Sequence[str], counts: Sequence[Count]) -> Tallies | None:
    if not counts or _IRREGULAR in counts:
        return None
    tallies: dict[str, dict[Kind, Tally]] = {name: {} for name in names}
    for position, kind, count, bare, example in counts:
        tallies[names[position]][Kind(kind)] = Tally(count, bare, example)
    return tallies


def _convert(conversion: Conversion, layout: Layout, lines: Batches) -> Batches:
    try:
        for cells in parse(lines, layout):
            columns = conversion.apply(cells)
            yield pa.record_batch(columns, [f"c{i}" for i in range(len(columns))])
    except Irregular as error:
        raise SchemaMismatch from error
