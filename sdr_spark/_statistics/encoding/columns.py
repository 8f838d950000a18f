"""How each input column becomes features. These fields are a stored format."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdr_spark._statistics.encoding.landmarks import Landmarks
from sdr_spark._statistics.encoding.positions import MOST_LISTED
from sdr_spark._statistics.encoding.spelling import (
    BOOLEANS,
    as_code,
    as_instant,
    is_long,
    level_name,
    other_precision,
)
from sdr_spark.errors import InputError

# Knots are spelled at the least detail that tells them apart. Each step of detail adds a digit to
# a number, or takes a time to the next of these units.
_MOST_DETAIL = 13  # 17 digits, which tell any two doubles apart
# NumPy's name for the unit, and the microseconds to which a time is first rounded:
_TIME_UNITS = (("D", 60_000_000), ("m", 60_000_000), ("s", 1_000_000), ("ms", 1000), ("us", 1))
_SHORT_SPAN = 100  # days. Knots within such a span show the time of day
_MOST_DAYS = 1e7  # from 1970. A time further off is spelled as a number
_MICROSECONDS_PER_DAY = 864e8


@dataclass(frozen=True)
class Column:
    """This describes how one input column becomes features.

    They are, in order: the number, its ramps or its levels; the pool of rare levels; the gap.
    """

    name: str
    kind: str = "number"  #: or "time", in days since 1970, or "category"
    levels: tuple[str, ...] = ()  #: those that have a feature each
    has_pool: bool = False  #: whether a feature stands for the rare levels
    rare: tuple[str, ...] = ()  #: none if too many to list: then all other levels are in the pool
    has_gap: bool = False  #: whether a feature marks a missing value
    fill: float | None = None  #: what stands in for a missing number; None for the feature's mean
    is_coded: bool = False  #: whether the levels are numbers, spelled by `level_name`
    labels: tuple[str, ...] = ()  #: what the codes 0, 1, ... stand for, if that is known
    used: bool = True  #: whether `transform` reads it
    knots: tuple[float, ...] = ()  #: with a kernel, a number has a ramp between each two of these
    quantiles: tuple[float, ...] = ()  #: with a kernel, evenly spaced ones, for pictures

    @property
    def is_category(self) -> bool:
        return self.kind == "category"

    @property
    def num_numbers(self) -> int:
        """The number of features that hold its value: 1, or one for each ramp. A category has 0."""
        return 0 if self.is_category else max(len(self.knots) - 1, 1)

    def spell(self, value: float) -> str:
        """Return a number or time as text, in just enough detail to tell the knots apart."""
        return self._spell(value, self._detail)

    @cached_property
    def _detail(self) -> int:
        is_short = self.kind == "time" and self.knots[-1] - self.knots[0] <= _SHORT_SPAN
        for detail in range(1 if is_short else 0, _MOST_DETAIL):
            if len({self._spell(knot, detail) for knot in self.knots}) == len(set(self.knots)):
                return detail
        return _MOST_DETAIL

    def _spell(self, value: float, detail: int) -> str:
        if self.kind == "time" and abs(value) < _MOST_DAYS:
            unit, step = _TIME_UNITS[min(detail, len(_TIME_UNITS) - 1)]
            # Days as a float are a little off the time that they stand for.
            time = np.datetime64(round(value * _MICROSECONDS_PER_DAY / step) * step, "us")
            return str(time.astype(f"M8[{unit}]"))
        if 1000 <= abs(value) < 1e15:  # whole digits read better than an exponent
            return np.format_float_positional(value, detail, trim="-")
        return f"{value:.{4 + detail}g}"

    @property
    def parts(self) -> list[str]:
        """The suffix that each of its features adds to its name. A plain number's is empty."""
        if self.is_category:
            meanings = {str(code): label for code, label in enumerate(self.labels)}
            parts = [f"={meanings.get(level, level)}" for level in self.levels]
        elif self.num_numbers > 1:
            parts = [f" ({low} to {high})" for low, high in pairwise(map(self.spell, self.knots))]
        else:
            parts = [""]
        if self.has_pool:
            parts.append(" (rare)")
        if self.has_gap:
            parts.append(" (missing)")
        return parts

    @cached_property
    def places(self) -> Mapping[str, int]:
        """The index of each known level's feature, counted within the column."""
        pooled = dict.fromkeys(self.rare, len(self.levels))
        return pooled | {level: place for place, level in enumerate(self.levels)}

    def level_of(self, text: str) -> str:
        """Return the level that a text stands for.

        Among codes, "1.0" and "True" are the level "1". Among times, only the instant counts.
        """
        if text in self.places:
            return text
        if self.reads_codes and (code := _read_code(text)):
            key = level_name(float(code)) if self.rounds_codes else code
            return self.by_code.get(key, code)
        if self.by_instant and (instant := as_instant(text)) is not None:
            return self.by_instant.get(instant, text)
        return text

    @cached_property
    def by_code(self) -> Mapping[str, str]:
        """The levels that a number can stand for, keyed by that number's `level_name`."""
        if self.reads_codes and not self.is_coded:
            return {BOOLEANS[level.lower()]: level for level in self.places}
        exact = {level: level for level in self.places if as_code(level) == level}
        if not self.is_coded:
            return exact
        return {other_precision(level): level for level in exact} | exact

    @cached_property
    def by_instant(self) -> Mapping[int, str]:
        """The levels by nanoseconds since 1970. It is empty unless all are distinct times."""
        levels: dict[int, str] = {}
        for level in self.places:
            if (instant := as_instant(level)) is None or instant in levels:
                return {}
            levels[instant] = level
        return levels

    @cached_property
    def reads_codes(self) -> bool:
        """Whether text counts as the number that it holds: if levels are codes, or booleans."""
        words = {level.lower() for level in self.places}
        are_booleans = 0 < len(self.places) == len(words & BOOLEANS.keys())
        return self.is_coded or are_booleans

    @cached_property
    def rounds_codes(self) -> bool:
        """Whether its long codes are all doubles. Then they were rounded before the fit."""
        long = [code for code in self.by_code if is_long(code)]
        return self.is_coded and bool(long) and all(float(code) == int(code) for code in long)

    @property
    def needs_all_digits(self) -> bool:
        """Whether it has codes that doubles would confuse."""
        return not self.rounds_codes and any(map(is_long, self.by_code))

    @property
    def takes_numbers(self) -> bool:
        """Whether numbers can spell its levels. They cannot spell "007"."""
        return self.reads_codes or all(level in self.by_code for level in self.levels)

    @property
    def place_of_others(self) -> int:
        """The index of the feature for a level that is not in `places`, or -1 if there is none."""
        return len(self.levels) if self.has_pool and not self.rare else -1


@dataclass(frozen=True)
class PlainColumns(Sequence[Column]):
    """These columns are all plain numbers, and too many to have an object each."""

    names: Sequence[str]

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, place: Any) -> Any:
        return Column(self.names[place])


def plain_columns(names: Sequence[str]) -> Sequence[Column]:
    """Return a column of plain numbers for each name."""
    return PlainColumns(names) if len(names) > MOST_LISTED else tuple(map(Column, names))


@dataclass(frozen=True)
class Encoding:
    """An encoding says how all the input columns become features."""

    columns: Sequence[Column]
    imputes: bool = False  #: whether a row with a gap has a score
    kernel: str = "linear"
    landmarks: Landmarks | None = None  #: whose features follow those of the columns

    @staticmethod
    def plain(names: Sequence[str]) -> Encoding:
        return Encoding(plain_columns(names))

    @staticmethod
    def from_dict(stored: Mapping[str, Any]) -> Encoding:
        landmarks = stored.get("landmarks")
        return Encoding(
            tuple(Column(**_frozen_fields(column)) for column in stored["columns"]),
            stored["imputes"],
            stored.get("kernel", "linear"),
            landmarks and Landmarks(**_frozen_fields(landmarks)),
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the stored form of the encoding.

        A linear one has none of the kernels' keys, which earlier releases would refuse.
        """
        stored = asdict(replace(self, columns=tuple(self.columns)))
        if self.kernel == "linear":
            del stored["kernel"], stored["landmarks"]
            for column in stored["columns"]:
                del column["knots"], column["quantiles"]
        return stored

    @property
    def names(self) -> Sequence[str]:
        if isinstance(self.columns, PlainColumns):
            return self.columns.names
        return tuple(column.name for column in self.columns)

    @property
    def feature_names(self) -> Sequence[str]:
        return self.names if isinstance(self.columns, PlainColumns) else self._feature_names

    @property
    def _feature_names(self) -> tuple[str, ...]:
        """The names, made distinct: a level `b` of `a` beside a column `a=b` is `a=b (2)`."""
        stems = [(column.name, column.parts) for column in self.columns]
        stems.append(("landmark", [f" {j + 1}" for j in range(self.num_landmarks)]))
        taken = {column.name for column in self.columns if not column.is_category}
        names = []
        for stem, parts in stems:
            for part in parts:
                name, copy = stem + part, 1
                while part and name in taken:
                    copy += 1
                    name = f"{stem}{part} ({copy})"
                names.append(name)
                taken.add(name)
        return tuple(names)

    @property
    def num_landmarks(self) -> int:
        return len(self.landmarks.centres) if self.landmarks else 0

    def require_valid_text(self) -> None:
        """Refuse levels that are not UTF-8. An engine hands on such bytes as lone surrogates."""
        for column in self.described:
            for level in column.places:
                if level.encode(errors="replace").decode() != level:
                    raise not_utf8(column.name, ascii(level).replace("\\udc", "\\x"))

    @cached_property
    def spans(self) -> list[slice]:
        """The slice of the features that each column makes."""
        ends = accumulate((len(column.parts) for column in self.columns), initial=0)
        return [slice(*bounds) for bounds in pairwise(ends)]

    @property
    def is_plain(self) -> bool:
        """Whether the features are just the columns as they come."""
        return not self.needs_census and all(
            column == Column(column.name) for column in self.described
        )

    @property
    def described(self) -> Sequence[Column]:
        """The columns, unless they are known to be plain numbers."""
        return () if isinstance(self.columns, PlainColumns) else self.columns

    @property
    def needs_census(self) -> bool:
        """Whether a pass must learn levels, gaps or knots before rows can be encoded."""
        has_parts = (column.is_category or column.has_gap for column in self.described)
        return self.imputes or self.kernel != "linear" or any(has_parts)

    @property
    def unused_features(self) -> NDArray[np.bool_]:
        """Whether each feature belongs to a column that `transform` does not read."""
        unused = [not column.used for column in self.columns for _ in column.parts]
        return np.array(unused + [False] * self.num_landmarks)

    def using(self, names: Collection[str]) -> Encoding:
        """Return the encoding with only the named columns marked as used."""
        columns = (replace(column, used=column.name in names) for column in self.columns)
        return replace(self, columns=tuple(columns))

    @property
    def level_spans(self) -> tuple[slice, ...]:
        """The slice of the features of each category. In every row they add up to 1."""
        if not self.described:
            return ()
        pairs = zip(self.columns, self.spans, strict=True)
        return tuple(span for column, span in pairs if column.is_category and column.parts)


def not_utf8(name: str, example: object) -> InputError:
    """Return the error for a column whose text is not UTF-8."""
    return InputError(
        f"The column {name!r} is not valid text: it holds bytes that are not UTF-8 ({example}). "
        "Read it in its own encoding, such as Latin-1, or leave it out."
    )


def _read_code(text: str) -> str | None:
    return BOOLEANS.get(text.strip(" ").lower()) or as_code(text)


def _frozen_fields(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return the stored fields with each of JSON's lists as a tuple."""
    return {key: _frozen(value) for key, value in stored.items()}


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
