"""Which columns of the input a fit uses, and the table that the estimator is given."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame

from sdr_spark._cli.reading.cells import Cells
from sdr_spark._cli.reading.kinds import CellOptions
from sdr_spark._cli.reading.table import Table, column
from sdr_spark._cli.reading.tally import guess_cells, tally_cells
from sdr_spark._cli.reading.values import Values, label_values, numeric_values, select, type_name
from sdr_spark._ml.columns import is_number, is_vector
from sdr_spark._wording import listed
from sdr_spark.errors import InputError

# What R, pandas and Spark call a column of row numbers.
_UNNAMED = re.compile(r"_c\d+|Unnamed: \d+|__index_level_\d+__|\.\.\.\d+")


@dataclass(frozen=True)
class Roles:
    """The columns as the user named them. Without `features`, all numeric columns serve."""

    label: str
    features: Sequence[str] = ()
    exclude: Sequence[str] = ()
    weight: str | None = None
    label_is_classes: bool = False
    keep_totals: bool = False


@dataclass(frozen=True)
class Training:
    frame: DataFrame
    columns: Mapping[str, Any]  # the Params that name the frame's columns
    left_out: Mapping[str, str]  # column: reason
    notes: tuple[str, ...]  # what was assumed in reading


def guess(table: Table, roles: Roles, options: CellOptions) -> Training | None:
    """As `prepare`, from a large file's first rows. Reading the frame may raise a Surprise."""
    if cells := guess_cells(table, options):
        with suppress(InputError):  # all rows may settle it, and else give the message its counts
            return prepare(table, roles, options, cells)
    return None


def prepare(
    table: Table, roles: Roles, options: CellOptions, cells: Cells | None = None
) -> Training:
    label = table.find(roles.label, "label")
    weights = [table.find(roles.weight, "weight")] if roles.weight else []
    features = [table.find(name, "feature") for name in roles.features]
    excluded = [table.find(name, "excluded column") for name in roles.exclude]
    _check_distinct([label, *weights, *features])

    cells = cells or tally_cells(table, [*features, *weights], options)
    if table.delimiter and not roles.keep_totals:
        cells.refuse_totals(table.frame.columns[0])
    left_out: dict[str, str] = {}
    if not features:
        features, left_out = _numeric_columns(table, cells, [label, *weights], excluded)

    columns: dict[str, Any] = {"labelCol": label, "weightCol": next(iter(weights), None)}
    if len(features) == 1 and is_vector(table.type_of(features[0])):
        columns["featuresCol"] = features[0]
        values = {features[0]: Values(column(features[0]))}
    else:
        columns["featuresCols"] = features
        remedy = ", or leave the column out" + ("" if roles.features else " with --exclude")
        values = {name: numeric_values(table, cells, name, remedy) for name in features}
    values |= {name: numeric_values(table, cells, name) for name in weights}
    values[label] = label_values(cells, label, roles.label_is_classes)
    frame = select(table, cells, values)
    return Training(frame, columns, left_out, (*table.notes, *cells.notes(list(values))))


def _check_distinct(names: list[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise InputError(
                f"Column {name!r} is named twice in --label, --weight and --features. Name it once."
            )


def _numeric_columns(
    table: Table, cells: Cells, reserved: Sequence[str], excluded: Sequence[str]
) -> tuple[list[str], dict[str, str]]:
    """The numeric columns but the `reserved`, and the reason for leaving out each other one."""
    has_names = not all(map(_UNNAMED.fullmatch, table.frame.columns))
    names, left_out = [], {}
    for field in table.frame.schema:
        name = field.name
        if name in reserved:
            continue
        if name in excluded:
            left_out[name] = "excluded"
        elif has_names and _UNNAMED.fullmatch(name):
            left_out[name] = "unnamed"
        elif is_number(field.dataType) or (name in cells.tallies and cells.is_numeric(name)):
            names.append(name)
        elif name not in cells.tallies:
            left_out[name] = type_name(field.dataType)
        elif cells.is_empty(name):
            left_out[name] = "empty"
        else:
            left_out[name] = f"text, such as {cells.word_in(name)[:24]!r}"
    if not names:
        raise InputError(
            f"No numeric column is left to use as a feature. The columns are "
            f"{listed(table.frame.columns)}. Name the features, or one vector column, "
            "with --features."
        )
    return names, left_out
