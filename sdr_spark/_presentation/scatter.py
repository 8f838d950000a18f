"""Rows drawn against their label: which are in sight, their colours, and the marks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from numpy.typing import NDArray

from sdr_spark._presentation.figure import BLUE, GREY, LITERAL, ORANGE, drawable
from sdr_spark._presentation.points import Points, class_names
from sdr_spark._result.reduction import Reduction
from sdr_spark._statistics.estimate import method_of
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._wording import plural, shorten

_CLASS_COLOURS = (
    BLUE, ORANGE, "#009e73", "#cc79a7", "#e6b400", "#56b4e9", "#6f42c1", "#8c564b", "#222222",
)  # fmt: skip
_DOTS: dict[str, Any] = {"s": 9, "alpha": 0.6, "linewidths": 0}


@dataclass(frozen=True)
class _Group:
    name: str
    colour: str
    rows: NDArray[np.bool_]


@dataclass(frozen=True)
class View:
    """The points that are in sight, on at most two directions."""

    projection: Floats
    labels: Floats
    label_name: str
    groups: list[_Group]  # empty for a numeric label
    note: str
    classes: list[str]  # the names that `labels` are places among
    events: NDArray[np.bool_] | None = None  # if the labels are times: whether each is an event's

    @staticmethod
    def of(reduction: Reduction, points: Points) -> View:
        projection, labels = points.projection[:, :2], points.labels
        events = None
        if reduction.event_name is not None:
            labels, events = labels[:, 0], labels[:, 1] == 1
        if reduction.classes:
            # Judged within its class, so that a rare class far from the rest stays in sight.
            near = np.zeros(len(labels), dtype=bool)
            for place in np.unique(labels):
                near |= _within(projection, projection[labels == place])
        else:
            table = np.column_stack([projection, labels])
            near = _within(table, table)
        note = plural(int(near.sum()), "held-out row" if points.is_held_out else "row")
        if not near.all():
            note += f"; {plural(int((~near).sum()), 'far outlier')} not shown"
        note += f".{caveats(reduction, points)}"
        groups = _group(reduction, labels[near]) if reduction.classes else []
        (label_name,) = drawable([reduction.label_name])
        names, events = class_names(reduction), None if events is None else events[near]
        return View(projection[near], labels[near], label_name, groups, note, names, events)


def caveats(reduction: Reduction, points: Points) -> str:
    """Sentences for a footnote, each after a space."""
    text = ""
    if points.replaces_given:
        text = " They stand in for the training rows given, whose scores are too good."
    elif method_of(reduction).can_overfit and reduction.held_out is None:
        text = " Any that took part in the fit look better than new rows would."
    if reduction.adjust_names:
        text += f" The picture does not allow for {shorten(drawable(reduction.adjust_names), 3)}."
    return text


def _within(table: Floats, reference: Floats) -> NDArray[np.bool_]:
    """The rows that lie within twice the width of the reference's central 90%, in each column."""
    near = np.ones(len(table), dtype=bool)
    for values, bulk in zip(table.T, reference.T, strict=True):
        # Ties at the median count once, or a label of 95% zeros would lose all its other values.
        median = np.median(bulk)
        bulk = np.sort(np.append(bulk[bulk != median], median))
        tail = -(-len(bulk) // 20) if len(bulk) >= 10 else 0
        low, high = min(bulk[tail], median), max(bulk[-1 - tail], median)
        near &= (values >= low - 2 * (high - low)) & (values <= high + 2 * (high - low))
    return near


def _group(reduction: Reduction, labels: Floats) -> list[_Group]:
    """The commonest classes in their own order and colours, and all others as one."""
    places, counts = np.unique(labels[labels >= 0].astype(int), return_counts=True)
    places = np.sort(places[np.argsort(-counts, kind="stable")[: len(_CLASS_COLOURS)]])
    names = class_names(reduction)
    groups = [
        _Group(name, colour, labels == place)
        for place, name, colour in zip(
            places, drawable(names[place] for place in places), _CLASS_COLOURS, strict=False
        )
    ]
    others = ~np.isin(labels, places)
    return [*groups, _Group("(other classes)", GREY, others)] if others.any() else groups


def draw_trend(axes: Axes, view: View, direction: int) -> None:
    position = view.projection[:, direction]
    axes.scatter(position, view.labels, color=BLUE, **{**_DOTS, "alpha": 0.3})
    axes.set_ylabel(view.label_name, **LITERAL)
    if len(position) >= 200:
        parts = np.array_split(np.argsort(position), min(len(position) // 50, 20))
        medians = np.array([[np.median(position[i]), np.median(view.labels[i])] for i in parts])
        axes.plot(*medians.T, color=ORANGE, linewidth=1.8)


def draw_histograms(axes: Axes, view: View, direction: int) -> None:
    position = view.projection[:, direction]
    edges = np.histogram_bin_edges(position, int(np.clip(len(position) ** 0.5, 5, 40)))
    for group in view.groups:
        shares = np.histogram(position[group.rows], edges)[0] / group.rows.sum()
        axes.stairs(shares, edges, color=group.colour, fill=True, alpha=0.2)
        axes.stairs(shares, edges, color=group.colour, linewidth=1.3)
    axes.set_ylabel("share of the class")


def draw_coloured(axes: Any, view: View, *coordinates: Floats, **style: Any) -> None:
    """A scatter plot, on flat or 3D axes, with the label as colour."""
    colouring: dict[str, Any]
    if view.groups:
        colours, sizes = np.empty(len(view.labels), dtype=object), np.zeros(len(view.labels))
        for group in view.groups:
            colours[group.rows], sizes[group.rows] = group.colour, group.rows.mean()
        # Rare classes go on top. Common ones stay mixed, so that none hides another.
        mixed = np.random.default_rng(0).random(len(sizes))
        order = np.lexsort([mixed, -np.minimum(sizes, 0.05)])
        coordinates = tuple(values[order] for values in coordinates)
        colouring = {"c": list(colours[order])}
    else:
        low, high = np.quantile(view.labels, [0.02, 0.98])
        limits = {"vmin": low, "vmax": high} if low < high else {}
        colouring = {"c": view.labels, "cmap": "viridis", **limits}
    axes.scatter(*coordinates, **colouring, **_DOTS, **style)
    axes.set(xlabel="direction 1", ylabel="direction 2")


def add_legend(axes: Axes, view: View) -> None:
    # Named afterwards, because a legend drops an entry whose name starts with an underscore.
    legend = axes.legend(
        [Patch(color=group.colour) for group in view.groups],
        ["class"] * len(view.groups),
        loc="upper left",
        bbox_to_anchor=(1.02, 1),
        frameon=False,
        fontsize=9,
        title=view.label_name,
        alignment="left",
    )
    legend.get_title().set(**LITERAL)
    for text, group in zip(legend.get_texts(), view.groups, strict=True):
        text.set(text=group.name, **LITERAL)
