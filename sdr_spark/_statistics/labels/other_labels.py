"""Choosing the rule for any label: a plain one, several, or a time to an event."""

from __future__ import annotations

from collections.abc import Sequence

from sdr_spark._statistics.data.first_pass import Survey, each_label
from sdr_spark._statistics.data.roles import Columns
from sdr_spark._statistics.labels import choice
from sdr_spark._statistics.labels.censored import Censored, LifeTable
from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.labels.several import OneLabel, Several
from sdr_spark._statistics.options import Options
from sdr_spark._wording import shorten
from sdr_spark.errors import InputError

_EVENTS = 50  # in an interval, at least, where there are so many


def choose_any_rule(survey: Survey, columns: Columns, options: Options, notes: list[str]) -> Rule:
    if columns.event is not None:
        return _censored(survey, columns, options)
    if not columns.labels:
        return choice.choose_rule(survey, columns, options, notes)
    total = survey.moments.weight
    return Several(
        [
            OneLabel(
                choice.choose_rule(own, names, options, notes), place, *own.histograms[0], total
            )
            for place, (own, names) in enumerate(each_label(survey, columns))
        ]
    )


def count_machines(num_values: Sequence[int], columns: Columns, options: Options) -> int:
    """At most, from each label's count of values."""
    if columns.event is not None:
        return options.num_slices
    pairs = zip(num_values, columns.by_label, strict=True)
    return sum(choice.count_machines(count, own, options) for count, own in pairs)


def count_classes(num_values: Sequence[int], columns: Columns, options: Options) -> int:
    """Of the label that has most, if any is fitted class against class."""
    pairs = zip(num_values, columns.by_label, strict=False)
    return max(n * (choice.choose_family(n, own, options) == "multiclass") for n, own in pairs)


def check_labels(survey: Survey, columns: Columns) -> None:
    """What must hold before any label is looked at."""
    if columns.event is None:
        for label, (values, _) in zip(columns.labels, survey.histograms, strict=False):
            if not len(values):
                raise InputError(f"The label {label.name!r} has no usable value. Leave it out.")
        return
    (events, _), (censored, _), (odd, _) = survey.histograms
    if len(odd):
        raise InputError(
            f"The event column {columns.event!r} must be 1 where the event came and 0 where the "
            f"row was censored, but holds {shorten((f'{value:g}' for value in odd[:4]), 3)}. "
            "Recode it. With several kinds of event, code the one of interest as 1."
        )
    if not len(events):
        raise InputError(
            f"There is no event: {columns.event!r} is 0 in every usable row. It must be 1 where "
            "the event came, and 0 where the row was censored."
        )
    if (least := min([events[0], *censored[:1]])) < 0:
        raise InputError(
            f"The time {columns.label!r} is negative in some rows, such as {least:g}. Measure it "
            "from when each row came at risk, and correct or remove those rows."
        )


def _censored(survey: Survey, columns: Columns, options: Options) -> Rule:
    table = LifeTable.of(*survey.histograms[:2])
    events = round(survey.num_rows * table.events.sum() / survey.moments.weight)
    count = max(min(events // _EVENTS, options.num_slices), min(options.k or 1, options.num_slices))
    if not len(cut_points := table.cut_points(count)):
        raise InputError(
            f"No row is still at risk after any event, so there is nothing to compare: every "
            f"event of {columns.event!r} comes at the last time in {columns.label!r}. Check both."
        )
    return Censored(table, cut_points)
