"""Names for features that have none, made on demand since there may be millions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

MOST_LISTED = 4096  # features that get an object each


@dataclass(frozen=True, eq=False)
class Positions(Sequence[str]):
    """These are the names `stem[0]`, `stem[1]`, ... They compare equal to a tuple of those."""

    stem: str
    width: int

    def __len__(self) -> int:
        return self.width

    def __getitem__(self, place: Any) -> Any:
        chosen = range(self.width)[place]
        if isinstance(chosen, range):
            return tuple(f"{self.stem}[{j}]" for j in chosen)
        return f"{self.stem}[{chosen}]"

    def __iter__(self) -> Iterator[str]:
        return (f"{self.stem}[{j}]" for j in range(self.width))

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Positions):
            return vars(self) == vars(other)
        return isinstance(other, tuple) and len(other) == self.width and other == tuple(self)

    def __hash__(self) -> int:
        return hash((self.stem, self.width))


@dataclass(frozen=True, eq=False)
class Taken(Sequence[str]):
    """These are the names at `places`, each looked up on demand."""

    names: Sequence[str]
    places: Sequence[int]

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, place: Any) -> Any:
        return self.names[self.places[place]]
