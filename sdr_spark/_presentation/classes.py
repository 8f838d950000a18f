"""Classes too many for a legend: their names are written where their rows lie."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Rectangle
from matplotlib.transforms import Bbox

from sdr_spark._presentation.figure import BLUE, GREY, LITERAL, NotebookFigure, drawable
from sdr_spark._presentation.scatter import View
from sdr_spark._statistics.numerics.matrices import Floats, Integers

MANY_CLASSES = 15
_MOST_NAMES, _AT_AN_END = 100, 20
_CROWDED = 0.2  # of the plane's area, if most of the classes lie in less
_COLOURS = colormaps["tab10"]([0, 1, 2, 3, 4, 5, 6, 8, 9])  # without its grey
_COLOURS = np.vstack([_COLOURS, colormaps["Dark2"]([0, 3, 5]), colormaps["tab20b"]([0, 4, 16])])
_PLATE = {"facecolor": "white", "alpha": 0.8, "boxstyle": "round,pad=0.15", "linewidth": 0.8}


def class_map(view: View) -> NotebookFigure:
    """The plane of two directions, with a name at each class's median where there is room.

    A few classes often lie far out and squeeze the rest, which then get a second, enlarged panel.
    """
    places = _commonest(view, _MOST_NAMES)
    medians = np.array([np.median(view.projection[view.labels == j], axis=0) for j in places])
    own, colours = _colours_apart(medians), np.full((len(view.labels), 4), to_rgba(GREY))
    for place, colour in zip(places, own, strict=True):
        colours[view.labels == place] = colour
    order = np.argsort(np.isin(view.labels, places), kind="stable")  # grey goes beneath
    x, y = view.projection[order].T
    low, high = np.quantile(medians, [0.1, 0.9], axis=0)
    corner, sides = low - 0.2 * (high - low), 1.4 * (high - low)
    is_crowded = 0 < sides.prod() < _CROWDED * np.ptp(view.projection, axis=0).prod()

    figure = NotebookFigure(10, 10.5 if is_crowded else 7)
    panels = figure.panels(1 + is_crowded, is_stacked=True)
    for axes in panels:
        axes.scatter(x, y, c=colours[order], s=11, alpha=0.65, linewidths=0)
        axes.set(xlabel="direction 1", ylabel="direction 2")
        axes.margins(0.08)
    panels[0].set_title(view.label_name, fontsize=10, **LITERAL)
    is_enlarged = is_crowded & ((medians > corner) & (medians < corner + sides)).all(axis=1)
    if is_crowded:
        panels[0].add_patch(Rectangle(corner, *sides, fill=False, linewidth=1))
        limits = np.column_stack([corner, corner + sides])
        panels[1].set(xlim=limits[0], ylim=limits[1])
        panels[1].set_title("inside the frame", fontsize=10)
    figure.footnote(view.note + "\n.")
    figure.draw_without_rendering()  # the names' extents need the final layout

    taken: list[Bbox] = []
    names = drawable(view.classes[place] for place in places)
    for name, median, colour, panel in zip(names, medians, own, is_enlarged, strict=True):
        _write_if_room(panels[int(panel)], name, median, colour, taken)
    figure.footnote(
        f"{view.note}\n{len(taken)} of {len(view.classes):,} classes are named, each at its "
        "median, where there is room. Colours repeat."
    )
    return figure


def _write_if_room(axes: Axes, name: str, point: Floats, colour: Floats, taken: list[Bbox]) -> None:
    plate = {**_PLATE, "edgecolor": colour}
    x, y = point
    text = axes.text(x, y, name, ha="center", va="center", fontsize=8, bbox=plate, **LITERAL)
    text.set_in_layout(False)
    extent = text.get_window_extent().padded(axes.figure.dpi / 48)
    if extent.count_overlaps(taken):
        text.remove()
    else:
        taken.append(extent)


def class_ranges(view: View) -> NotebookFigure:
    """Along a single direction: a line for each of the classes at its ends, in order."""
    places = _commonest(view, _MOST_NAMES)
    spreads = np.array(
        [np.quantile(view.projection[view.labels == j, 0], [0.25, 0.5, 0.75]) for j in places]
    )
    order = np.argsort(spreads[:, 1], kind="stable")
    order = np.delete(order, slice(_AT_AN_END, -_AT_AN_END))
    (low, median, high), heights = spreads[order].T, np.arange(len(order))
    figure = NotebookFigure(7, 1.6 + 0.17 * len(order))
    (axes,) = figure.panels()
    axes.hlines(heights, low, high, color=GREY, linewidth=3)
    axes.scatter(median, heights, color=BLUE, s=16, zorder=3)
    axes.set_yticks(heights, drawable(view.classes[j] for j in places[order]), **LITERAL)
    axes.set(xlabel="direction 1", ylim=(-1, len(order)))
    axes.set_title(view.label_name, fontsize=10, **LITERAL)
    note = f"{view.note}\nEach class's median and middle half."
    if len(order) < len(view.classes):
        note += f" Of {len(view.classes):,} classes, the {len(order)} common ones nearest the ends."
    figure.footnote(note)
    return figure


def _commonest(view: View, most: int) -> Integers:
    places, counts = np.unique(view.labels[view.labels >= 0].astype(int), return_counts=True)
    return places[np.argsort(-counts, kind="stable")[:most]]


def _colours_apart(medians: Floats) -> Floats:
    """Each class takes the colour whose nearest use so far is farthest away."""
    nearest = np.full((len(medians), len(_COLOURS)), np.inf)
    chosen = []
    for j, median in enumerate(medians):
        chosen.append(colour := nearest[j].argmax())
        distances = np.linalg.norm(medians - median, axis=1)
        nearest[:, colour] = np.minimum(nearest[:, colour], distances)
    return _COLOURS[chosen]
