"""A DataFrame's columns: found by name, checked for type, and read as numbers."""

from __future__ import annotations

from dataclasses import dataclass
from difflib import get_close_matches

from pyspark.errors import AnalysisException
from pyspark.ml.functions import vector_to_array
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, BooleanType, DataType, NumericType, StructField

from sdr_spark._matrices import default_names
from sdr_spark._wording import listed
from sdr_spark.errors import InputError


class Schema:
    """Finds columns by their whole name, dots and all; failing that, in any letter case."""

    def __init__(self, frame: DataFrame) -> None:
        if not hasattr(frame, "sparkSession"):
            raise InputError(
                f"Expected a Spark DataFrame, but got {type(frame).__name__}. For data in memory "
                "use fit_arrays and Reduction.transform."
            )
        self._frame = frame
        self._by_case: dict[str, list[StructField]] = {}
        for field in frame.schema:
            self._by_case.setdefault(field.name.lower(), []).append(field)

    def find(self, name: str, param: str) -> StructField:
        alike = self._by_case.get(name.lower(), [])
        found = [field for field in alike if field.name == name] or alike
        if len(alike) > 1 and (len(found) > 1 or not self._is_resolved(name)):
            raise InputError(f"The input has {len(alike)} columns named {name!r}. Rename one.")
        if not found:
            names = [field.name for fields in self._by_case.values() for field in fields]
            hint = "".join(f" Did you mean {m!r}?" for m in get_close_matches(name, names, 1))
            raise InputError(
                f"The input has no column {name!r}.{hint} Add it, or set {param} from these: "
                f"{listed(names)}."
            )
        return found[0]

    def number(self, name: str, param: str) -> str:
        """SQL for the column as a double."""
        field = self.find(name, param)
        if not is_number(field.dataType):
            remedy = "Cast or encode it, or leave it out."
            if param == "featuresCols" and is_vector(field.dataType):
                remedy = "For one column that holds all the features, use featuresCol."
            raise InputError(
                f"The column {name!r} in {param} has the type {field.dataType.simpleString()}, "
                f"not a number. {remedy}"
            )
        return f"CAST({_in_sql(field.name)} AS DOUBLE)"

    def require_free(self, name: str) -> None:
        if name.lower() in self._by_case:
            raise InputError(f"The input already has a column {name!r}. Set another outputCol.")

    def _is_resolved(self, name: str) -> bool:
        """Whether this session tells the name from those that differ only in letter case."""
        try:
            return bool(self._frame.select(quoted(name)).columns)
        except AnalysisException:
            return False


@dataclass(frozen=True)
class Vectors:
    """A column of ML vectors or of arrays of numbers."""

    field: StructField

    @staticmethod
    def find(schema: Schema, name: str) -> Vectors:
        field = schema.find(name, "featuresCol")
        kind = field.dataType
        if not is_vector(kind):
            raise InputError(
                f"The column {name!r} has the type {kind.simpleString()}, but featuresCol must be "
                "a vector or an array of numbers. For plain columns use featuresCols."
            )
        return Vectors(field)

    @property
    def is_array(self) -> bool:
        return isinstance(self.field.dataType, ArrayType)

    @property
    def column(self) -> Column:
        return F.col(quoted(self.field.name))

    @property
    def size(self) -> Column:
        """-1 for null."""
        if self.is_array:
            size = F.size(self.column)
        else:
            parts = F.unwrap_udt(self.column)
            size = F.when(parts["type"] == 0, parts["size"]).otherwise(F.size(parts["values"]))
        return F.when(self.column.isNull(), -1).otherwise(size)

    def as_array(self) -> Column:
        if self.is_array:
            return self.column.cast("array<double>")
        parts = F.unwrap_udt(self.column)  # a dense vector's values are there for the taking
        kind = parts["type"]
        return F.when(kind == 1, parts["values"]).when(kind == 0, vector_to_array(self.column))

    def parts(self) -> list[Column]:
        """The form that the engines read, in which a sparse vector stays sparse."""
        if self.is_array:
            lists = [("values", self.as_array(), "double")]
        else:
            parts = F.unwrap_udt(self.column)
            lists = [("values", parts["values"], "double"), ("indices", parts["indices"], "int")]
        return [
            self.size.alias("size"),
            *(F.coalesce(c, F.array().cast(f"array<{kind}>")).alias(n) for n, c, kind in lists),
        ]

    def stated_width(self) -> int | None:
        width = self.field.metadata.get("ml_attr", {}).get("num_attrs")
        return None if width is None or width < 0 else int(width)

    def names(self, width: int) -> tuple[str, ...]:
        """The attributes' names, as VectorAssembler leaves them, or else positions."""
        positions = default_names(width, self.field.name)
        names = list(positions)
        for attributes in self.field.metadata.get("ml_attr", {}).get("attrs", {}).values():
            for attribute in attributes:
                if "name" in attribute and attribute.get("idx", width) < width:
                    names[attribute["idx"]] = attribute["name"]
        return tuple(names) if len(set(names)) == width else positions


def is_number(kind: DataType) -> bool:
    return isinstance(kind, NumericType | BooleanType)


def quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def is_vector(kind: DataType) -> bool:
    if isinstance(kind, ArrayType):
        return is_number(kind.elementType)
    return type(kind).__name__ == "VectorUDT"


def _in_sql(name: str) -> str:
    if "${" in name:  # Spark substitutes variables before it parses, inside quotes too
        return f"IDENTIFIER(string(X'{quoted(name).encode().hex()}'))"
    return quoted(name)
