"""An input as Spark reads it, and its columns by name."""

import difflib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import DataType

from sdr_spark._cli.layout.spelling import fold
from sdr_spark._cli.reading.bulk.passes import Lines
from sdr_spark._ml.columns import Schema
from sdr_spark._result.sql import quoted
from sdr_spark._wording import listed
from sdr_spark.errors import InputError


@dataclass(frozen=True)
class Table:
    frame: DataFrame
    paths: tuple[str, ...] = ()  # real paths of what is read, which no output may replace
    untyped: bool = False  # the format has no schema, so its strings may be numbers
    delimiter: str | None = None  # set for delimited text
    checked: DataFrame | None = None  # `frame` and a last column: the row's text, if malformed
    notes: tuple[str, ...] = ()  # what was assumed, for the user to see
    lines: tuple[Lines, ...] = ()  # the same rows, if Arrow may be able to parse them
    is_large: bool = False  # `lines` are worth starting Python workers for

    def type_of(self, name: str) -> DataType:
        return self.frame.schema[name].dataType

    def without_workers(self) -> "Table":
        """The table for a command that must run where the workers have no Python."""
        return replace(self, lines=(), is_large=False) if self.is_large else self

    def with_fields(self, names: Sequence[str]) -> "Table":
        """The table with a column for each name, such as `m.a`, that only a struct's field has."""
        schema, columns = Schema(self.frame), set(map(fold, self.frame.columns))
        fields = []
        for name in names:
            if fold(name) not in columns:
                with suppress(InputError):  # `find` says so, in the command's words
                    fields.append(schema.find(name, "").column.alias(name))
        return replace(self, frame=self.frame.select("*", *fields)) if fields else self

    def find(self, name: str, role: str) -> str:
        """The column that `name` means: the same name, or else the same but for case or spaces."""
        columns = self.frame.columns
        matches = [c for c in columns if c == name] or [c for c in columns if fold(c) == fold(name)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(
                f"The {role} {name!r} could be any of {listed(matches)}. Give its exact name."
            )
        folded = {fold(c): c for c in columns}
        close = difflib.get_close_matches(fold(name), folded, n=1)
        message = f"The {role} {name!r} is not in the input."
        if close:
            message += f" Did you mean {folded[close[0]]!r}?"
        message += f" The columns are {listed(columns)}."
        if self.delimiter and not close:
            message += " If those are not the names, pass --header-line, --delimiter or --encoding."
        raise InputError(message)


def column(name: str) -> Column:
    """The column with this literal name, whatever dots or backticks it holds."""
    return F.col(quoted(name))
