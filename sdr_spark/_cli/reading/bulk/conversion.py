"""A chunk of cells as a fit's columns, after a check that it holds what was expected."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa

from sdr_spark._cli.layout.kinds import Content, Expected, Kind, content_of
from sdr_spark._cli.reading.bulk.columns import (
    PLAIN_KINDS,
    checked_numbers,
    count_kinds,
    plain_numbers,
)

_SIGN = "the rows differ from the first ones"


class SchemaMismatch(Exception):
    """What the first rows showed does not hold for all."""

    def __str__(self) -> str:
        return _SIGN


def is_schema_mismatch(error: Exception) -> bool:
    """Spark hands on only the text of a worker's exception."""
    return f"{SchemaMismatch.__name__}: {_SIGN}" in str(error)


@dataclass(frozen=True)
class Conversion:
    names: tuple[str, ...]  # of the columns to give
    numbers: frozenset[str]  # those of them to give as doubles
    decimal: str
    missing: Sequence[str]
    expected: Mapping[str, Expected]  # empty if every row has been tallied

    def apply(self, cells: Mapping[str, pa.Array]) -> list[pa.Array]:
        castable = {name for name, own in self.expected.items() if own.allows(PLAIN_KINDS)}
        if not self.expected and self.decimal == ".":
            castable = set(self.numbers)
        plain = {name: plain_numbers(cells[name], self.missing) for name in castable}
        self._check({name: cells[name] for name in self.expected if plain.get(name) is None})

        def converted(name: str) -> pa.Array:
            if name not in self.numbers:
                return cells[name]
            if plain.get(name) is not None:
                return plain[name]
            return checked_numbers(cells[name], self.decimal, self.missing)

        return list(map(converted, self.names))

    def _check(self, cells: Mapping[str, pa.Array]) -> None:
        names = list(cells)
        found: dict[str, dict[Kind, int]] = defaultdict(dict)
        for position, kind, count, *_ in count_kinds(list(cells.values()), self.missing):
            found[names[position]][Kind(kind)] = count
        for name, counts in found.items():
            expected = self.expected[name]
            is_alike = content_of(counts) in (Content.EMPTY, expected.content)
            if not (is_alike and counts.keys() <= expected.kinds):
                raise SchemaMismatch
