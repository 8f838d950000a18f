"""A column's values as the estimator and the model take them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import DataType, StringType, StructField

from sdr_spark._cli.reading.bulk.conversion import Conversion
from sdr_spark._cli.reading.bulk.passes import convert_lines
from sdr_spark._cli.reading.cells import Cells
from sdr_spark._cli.reading.table import Table, column
from sdr_spark._ml.columns import Vectors, is_number, is_vector
from sdr_spark.errors import InputError


@dataclass(frozen=True)
class Values:
    column: Column  # made from the table's one column of the same name
    are_parsed_numbers: bool = False


def select(table: Table, cells: Cells, values: Mapping[str, Values]) -> DataFrame:
    frame = table.frame
    if cells.in_bulk:
        numbers = frozenset(name for name, own in values.items() if own.are_parsed_numbers)
        expected = {name: cells.expected(name) for name in cells.tallies if cells.is_guess}
        conversion = Conversion(
            tuple(values), numbers, cells.decimal, cells.options.missing, expected
        )
        frame = convert_lines(table.lines, conversion)
    return frame.select(*(own.column.alias(name) for name, own in values.items()))


def type_name(kind: DataType) -> str:
    return "text" if isinstance(kind, StringType) else kind.simpleString().split("<")[0]


def numeric_values(table: Table, cells: Cells, name: str, remedy: str = "") -> Values:
    """`remedy` ends the message if the column does not hold numbers."""
    if name in cells.tallies:
        return Values(cells.numbers(name, remedy), are_parsed_numbers=True)
    kind = table.type_of(name)
    if not is_number(kind):
        raise InputError(
            f"Column {name!r} is of type {type_name(kind)}, not a number. Convert it first{remedy}."
        )
    return Values(column(name))


def label_values(cells: Cells, name: str, as_classes: bool) -> Values:
    """A label that a typed format calls text is not tallied, and stays text."""
    if name not in cells.tallies:
        return Values(column(name))
    if cells.is_empty(name):
        raise InputError(f"The label {name!r} is missing in every row. Choose another --label.")
    if cells.is_numeric(name) and not (as_classes and cells.has_word(name)):
        remedy = ", or --family multiclass if the label's values are classes"
        return Values(cells.numbers(name, remedy), are_parsed_numbers=True)
    cells.check_decoded(name)
    return Values(cells.text(name))


def refuse_missing(frame: DataFrame, names: Sequence[str]) -> None:
    (counts,) = frame.select(*(F.count_if(_is_missing(frame.schema[n])) for n in names)).collect()
    if missing := [f"{n!r} ({c:,})" for n, c in zip(names, counts, strict=True) if c]:
        raise InputError(
            f"Values are missing or infinite in {', '.join(missing)}. "
            "Fill them in, or run without --refuse-missing."
        )


def _is_missing(field: StructField) -> Column:
    value = column(field.name)
    if is_vector(field.dataType):
        return value.isNull() | F.exists(Vectors(field).as_array(), _is_not_finite)
    return _is_not_finite(value.cast("double")) if is_number(field.dataType) else value.isNull()


def _is_not_finite(number: Column) -> Column:
    # Spark orders NaN above infinity.
    return number.isNull() | (F.abs(number) >= float("inf"))
