"""A reduction as text."""

from __future__ import annotations

import textwrap

from sdr_spark._result.outline import Line, describe_selection, noun, outline, units
from sdr_spark._statistics.estimate import Estimate
from sdr_spark._wording import format_p_value, plural

_MOST_FEATURES = 15
_MOST_LEVELS = 3
_MOST_DIRECTIONS = 5


def summarise(reduction: Estimate) -> str:
    r = reduction
    skipped = f" ({r.num_skipped:,} skipped)" if r.num_skipped else ""
    loss = "" if r.loss == "hinge" else f"{r.loss} loss, "
    lines = [
        f"{plural(r.k, 'direction')} for {r.label_name!r} from "
        f"{plural(len(r.columns), noun(r))} and {r.num_rows:,} rows{skipped}",
        f"{r.method} method, {loss}{r.family} family, {plural(len(r.splits), 'machine')}, "
        f"{plural(r.num_passes, 'pass', 'passes')}, "
        + ("converged" if r.converged else "NOT CONVERGED"),
        "",
        *_directions(r),
        "",
        *_features(r),
    ]
    if r.selection:
        lines += textwrap.wrap(describe_selection(r), 100)
    if not r.standardization:
        lines.append("Shares, importances and p-values are those of a fit with standardization.")
    for warning in r.warnings:
        lines += ["", textwrap.fill(f"Warning: {warning}", 100, subsequent_indent="  ")]
    return "\n".join(lines)


def explained_cell(r: Estimate, k: int) -> list[str]:
    """None at all for an older model, whose tables lack the column."""
    if r.explained is None:
        return []
    return [f"{r.explained[k - 1]:.1%}" if k <= r.k else ""]


def eigenvalue_cell(r: Estimate, k: int, digits: int) -> str:
    """Curved machines test a further direction without adding it to their candidate matrix."""
    return "" if r.method == "curved" and k > r.k else f"{r.eigenvalues[k - 1]:.{digits}g}"


def _directions(r: Estimate) -> list[str]:
    rows = [
        [
            str(entry.k),
            eigenvalue_cell(r, entry.k, digits=4),
            f"{entry.share:.2%}",
            format_p_value(entry.p_value),
            *explained_cell(r, entry.k),
            "yes" if entry.k <= r.k else "no",
        ]
        for entry in r.evidence[: r.k + 2]
    ]
    if r.explained is None:
        return _table(["direction", "eigenvalue", "share", "p-value", "kept"], rows)
    return [
        *_table(["direction", "eigenvalue", "share", "p-value", "explained", "kept"], rows),
        "Explained is the share of the label's log loss that the directions so far remove.",
    ]


def _features(r: Estimate) -> list[str]:
    shown, groups = range(min(r.k, _MOST_DIRECTIONS)), outline(r, _MOST_LEVELS)
    rows = [
        [
            ("" if line.is_column else "  ") + _visible(line.name),
            "" if line.importance is None else f"{line.importance:.1%}",
            "" if line.p_value is None else format_p_value(line.p_value),
            *(_loading(line, d) for d in shown),
        ]
        for group in groups[:_MOST_FEATURES]
        for line in group
    ]
    header = [noun(r), "importance", "p-value", *(f"direction {d + 1}" for d in shown)]
    lines = _table(header, rows)
    if len(groups) > _MOST_FEATURES:
        lines.append(f"and {plural(len(groups) - _MOST_FEATURES, f'less important {noun(r)}')}")
    return [*lines, *textwrap.wrap(units(r), 100)]


def _visible(name: str) -> str:
    return name if name and name == name.strip() and name.isprintable() else repr(name)


def _loading(line: Line, direction: int) -> str:
    if line.loadings is None or line.errors is None:
        return ""
    return f"{round(line.loadings[direction], 4) + 0:.4f} ± {line.errors[direction]:.4f}"


def _table(header: list[str], rows: list[list[str]]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(header, *rows, strict=True))
    return [
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
        for name, *cells in [header, *rows]
    ]
