"""What `prepare` gives a method."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sdr_spark._statistics.data.first_pass import Survey
from sdr_spark._statistics.data.moments import Whitening
from sdr_spark._statistics.data.roles import Columns
from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.numerics.matrices import Integers
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.rows.scan import Scan


class Table(NamedTuple):
    """A table's columns, and what the first pass found in them."""

    columns: Columns
    survey: Survey


class Occurring(NamedTuple):
    """The features of a very wide table that are not zero in every row. A job has only those."""

    places: Integers
    names: Sequence[str]  # of all the features


@dataclass(frozen=True)
class Job:
    """A table that has been read once and checked, and the method that will run on it.

    A method allows for adjusters by taking them as features. So in `columns`, `survey` and
    `whitening`, and in the rows of every pass, they stand ahead of the user's features.
    """

    scan: Scan
    options: Options  # which name one method, never "auto"
    rule: Rule
    columns: Columns
    survey: Survey
    whitening: Whitening | None  # None for a method that takes more features than can be whitened
    unadjusted: Table  # the user's features alone, of which the result speaks
    occurring: Occurring | None = None
    tested_by: Options | None = None  # of a second method, which gives the features' p-values
    warnings: tuple[str, ...] = ()
    lasting_warnings: tuple[str, ...] = ()  # those of them that further rows cannot undo
    # In an update the pilot holds only new rows, and those may be few or unlike the others.
    pilot_is_representative: bool = True

    @property
    def num_adjusters(self) -> int:
        """The number of features that the adjusters make."""
        return len(self.columns.features) - len(self.unadjusted.columns.features)
