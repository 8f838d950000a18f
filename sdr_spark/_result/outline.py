"""The lines that a summary, a report or a picture shows: columns, with levels beneath them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sdr_spark._statistics.estimate import Estimate, encoding_of
from sdr_spark._statistics.rows.matrices import Floats
from sdr_spark._wording import listed, plural


@dataclass(frozen=True)
class Line:
    name: str
    importance: float | None  # None beneath a column
    p_value: float | None
    loadings: Floats | None = None  # (k,)
    errors: Floats | None = None

    @property
    def is_column(self) -> bool:
        return self.importance is not None


def outline(r: Estimate, most_levels: int) -> list[list[Line]]:
    """The lines of each column, the most important first.

    A number's loadings are per standard deviation, and a level's or a gap's for a row that has it.
    """
    encoding = encoding_of(r)
    groups = []
    for j in np.argsort(-r.column_importances, kind="stable"):
        if r.selection and not encoding.columns[j].used:
            continue
        column, span = encoding.columns[j], encoding.spans[j]
        features = list(range(span.start, span.stop))
        parts = dict(zip(features, column.parts, strict=True))
        own: tuple[Floats, ...] = ()
        if column.used and not column.is_category:
            own = tuple(a[features[0]] * r.scale[features[0]] for a in (r.basis, r.basis_errors))
            del features[0]
        features.sort(key=lambda i: -r.importances[i])
        lines = [Line(column.name, r.column_importances[j], r.column_p_values[j], *own)]
        if column.used:
            lines += [
                Line(parts[i][1:], None, r.p_values[i], r.basis[i], r.basis_errors[i])
                for i in features[:most_levels]
            ]
            if len(features) > most_levels:
                lines.append(Line(f"and {len(features) - most_levels:,} more", None, None))
        groups.append(lines)
    return groups


def describe_selection(r: Estimate) -> str:
    return (
        f"{len(r.selection):,} of {plural(len(r.columns), 'column')} were chosen, in this order: "
        f"{listed(r.selection, 50)}. They were chosen for their signal, so their own p-values are "
        "too small and their errors somewhat so. The directions' p-values allow for the search."
    )


def noun(r: Estimate) -> str:
    """What the lines are of."""
    return "feature" if r.columns == r.feature_names else "column"


def units(r: Estimate) -> str:
    text = "Loadings are per standard deviation of the feature, ± one standard error."
    if noun(r) == "column":
        text += " A level's is how far it moves a row from the average."
    return text
