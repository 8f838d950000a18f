"""A time to an event: Kaplan-Meier curves, and the rows by whether their event came."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import PercentFormatter

from sdr_spark._presentation.figure import GREY, LITERAL, ORANGE, NotebookFigure, drawable
from sdr_spark._presentation.scatter import View
from sdr_spark._result.labels import concordances, group_names
from sdr_spark._result.reduction import Reduction
from sdr_spark._statistics.estimate import method_of
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.validation.dimension import count_significant
from sdr_spark._wording import shorten

_EVENT: dict[str, Any] = {"color": ORANGE, "s": 9, "alpha": 0.6, "linewidths": 0}
_CENSORED: dict[str, Any] = {"color": GREY, "s": 12, "marker": "+", "linewidths": 0.7}


def draw_survival(r: Reduction, times: Floats, curves: Floats) -> NotebookFigure:
    figure = NotebookFigure(7, 4.2)
    (axes,) = figure.panels()
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(curves)))
    for name, curve, colour in zip(group_names(len(curves)), curves, colours, strict=True):
        axes.step(times, curve, where="post", color=colour, linewidth=1.8, label=name)
    axes.legend(
        title="group by\ndirection 1",
        loc="upper left",
        bbox_to_anchor=(1.02, 1),
        frameon=False,
        fontsize=9,
        alignment="left",
    )
    (time,), (event,) = drawable([r.label_name]), drawable([r.event_name or ""])
    axes.set_xlabel(time, **LITERAL)
    axes.set_ylabel(f"share still without the event ({event})", **LITERAL)
    # Where events are rare, an axis from zero would hide all the curves in one line.
    fall = 1 - float(np.nanmin(curves))
    reach = min(1.1 * fall, 1) if 0 < fall < 0.5 else 1
    axes.set_ylim(1 - reach, 1 + 0.02 * reach)
    axes.margins(x=0)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    rows = "held-out" if method_of(r).can_overfit else "training"
    note = f"Kaplan-Meier curves of {rows} rows, by quantile of direction 1."
    if not count_significant(r.evidence):
        note += " That direction cannot be told from noise."
    elif np.isfinite(concordance := concordances(r)[0]):
        note += f" Concordance {concordance:.2f}."
    if r.adjust_names:
        note += f" They do not allow for {shorten(drawable(r.adjust_names), 3)}."
    figure.footnote(note)
    return figure


def draw_times(view: View) -> NotebookFigure:
    """No trend is drawn, since that of the times seen is not that of the times to the event."""
    count = view.projection.shape[1]
    figure = NotebookFigure(10 if count > 1 else 7, 4)
    panels = figure.panels(count, sharey=True)
    for direction, axes in enumerate(panels):
        draw_by_event(axes, view, view.projection[:, direction], view.labels)
        axes.set_xlabel(f"direction {direction + 1}")
    panels[0].set_ylabel(view.label_name, **LITERAL)
    add_event_legend(panels[-1])
    figure.footnote(f"{view.note} A censored row's event, if any, came later than its mark.")
    return figure


def draw_by_event(axes: Any, view: View, *coordinates: Floats, **style: Any) -> None:
    """A scatter plot, on flat or 3D axes."""
    assert view.events is not None
    for name, rows, marks in ("censored", ~view.events, _CENSORED), ("event", view.events, _EVENT):
        axes.scatter(*(values[rows] for values in coordinates), label=name, **marks, **style)


def add_event_legend(axes: Any) -> None:
    axes.legend(
        loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False, fontsize=9, markerscale=2
    )
