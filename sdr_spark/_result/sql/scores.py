"""Each direction as a sum of one term for each column."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sdr_spark._result.sql.databases import DuckDb, MySql, Postgres, Sqlite
from sdr_spark._result.sql.dialect import Ansi, Dialect
from sdr_spark._result.sql.levels import Source, by_level, has_level
from sdr_spark._result.sql.spark import SPARK
from sdr_spark._result.sql.warehouses import BigQuery, Snowflake, Trino, TSql
from sdr_spark._statistics.encoding.columns import Column
from sdr_spark._statistics.encoding.ramps import curve_points
from sdr_spark._statistics.estimate import Estimate, encoding_of
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark.errors import InputError

DIALECTS = {
    "spark": SPARK,
    "ansi": Ansi(),
    "sqlite": Sqlite(),
    "postgres": Postgres(),
    "mysql": MySql(),
    "duckdb": DuckDb(),
    "bigquery": BigQuery(),
    "snowflake": Snowflake(),
    "trino": Trino(),
    "tsql": TSql(),
}


def to_sql(reduction: Estimate, dialect: str) -> list[str]:
    if dialect not in DIALECTS:
        raise InputError(f"dialect must be one of {', '.join(DIALECTS)}, but is {dialect!r}.")
    sql, encoding = DIALECTS[dialect], encoding_of(reduction)
    sources = {
        c.name: Source(sql.identifier(c.name), "any" if sql.tells_types else _held(c))
        for c in encoding.columns
        if c.used
    }
    return list(map(added, terms(reduction, sources, sql, encoding.imputes)))


def terms(
    reduction: Estimate, sources: dict[str, Source], sql: Dialect, imputes: bool
) -> list[list[str]]:
    """For each direction, what each column adds. That is null for a gap that is not imputed."""
    encoding = encoding_of(reduction)
    return [
        [
            (_of_level if column.is_category else _of_number)(
                column, sources[column.name], reduction.mean[span], direction[span], sql, imputes
            )
            for column, span in zip(encoding.columns, encoding.spans, strict=True)
            if column.used
        ]
        for direction in reduction.basis.T
    ]


def added(terms: Sequence[str]) -> str:
    """Long sums are split in halves, since parsers limit an expression's depth."""
    if len(terms) <= 16:
        return " + ".join(terms)
    return f"({added(terms[: len(terms) // 2])}) + ({added(terms[len(terms) // 2 :])})"


def _held(column: Column) -> str:
    return ("number" if column.is_coded else "text") if column.is_category else column.kind


def _of_number(
    column: Column, source: Source, mean: Floats, loadings: Floats, sql: Dialect, imputes: bool
) -> str:
    low, high = (column.knots[0], column.knots[-1]) if column.knots else (mean[0], mean[0])
    if column.kind == "time" and source.holds != "number":
        value = sql.as_days(source.sql)
    elif source.holds == "any" and -0.001 < low <= high < 1.001:  # others cannot have been booleans
        value = sql.as_flag(source.sql)
    else:
        value = sql.as_number(source.sql)

    def added_by(value: str) -> str:
        term, gap = (_curve if column.knots else _line)(column, value, mean, loadings, sql)
        return _unless_missing(sql.is_finite(value), term, sql.number(gap) if imputes else None)

    return sql.applied(added_by, value) if column.knots else added_by(value)


def _line(
    column: Column, value: str, mean: Floats, loadings: Floats, sql: Dialect
) -> tuple[str, float]:
    """What a value adds, and what a gap does."""
    term = f"({value} - {sql.number(mean[0])}) * {sql.number(loadings[0])}"
    gap = 0.0 if column.fill is None else (column.fill - mean[0]) * loadings[0]
    if column.has_gap:
        term += f" - {sql.number(mean[1] * loadings[1])}"
        gap += (1 - mean[1]) * loadings[1]
    return term, gap


def _curve(
    column: Column, value: str, mean: Floats, loadings: Floats, sql: Dialect
) -> tuple[str, float]:
    """The same for ramps."""
    knots, number = column.knots, sql.number
    heights = curve_points(column, mean) @ loadings
    cases = [f"WHEN {value} <= {number(knots[0])} THEN {number(heights[0])}"]
    cases += [
        f"WHEN {value} < {number(high)} THEN {number(height)} "
        f"+ ({value} - {number(low)}) / {number(high - low)} * {number(rise)}"
        for (low, high), height, rise in zip(pairwise(knots), heights, loadings, strict=False)
        if low < high
    ]
    gap = 0.0 if column.fill is None else heights[-1]
    return f"CASE {' '.join(cases)} ELSE {number(heights[len(knots) - 1])} END", gap


def _of_level(
    column: Column, source: Source, mean: Floats, loadings: Floats, sql: Dialect, imputes: bool
) -> str:
    """A level's loading is its score, since it is measured from the average row."""
    scores = [*map(sql.number, loadings), sql.number(0)]
    by_frequency = np.argsort(-mean[: len(column.levels)], kind="stable")
    levels = (*(column.levels[i] for i in by_frequency), *column.rare)
    values = {level: scores[column.places[level]] for level in levels}
    term = by_level(column, source, sql, values, scores[column.place_of_others])
    gap = scores[-1 - column.has_gap] if imputes else None
    return _unless_missing(has_level(column, source, sql), term, gap)


def _unless_missing(is_there: str, term: str, gap: str | None) -> str:
    return f"CASE WHEN {is_there} THEN {term}{'' if gap is None else f' ELSE {gap}'} END"
