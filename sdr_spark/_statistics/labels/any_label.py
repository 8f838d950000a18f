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
from sdr_spark.errors import InputError

_EVENTS = 50  # in an interval, at least, where there are so many


def choose_any_rule(survey: Survey, columns: Columns, options: Options, notes: list[str]) -> Rule:
    if columns.event is not None:
        return _censored(survey, columns, options)
    if not columns.labels:
        return choice.choose_rule(survey, columns, options, notes)
    labels = []
    for place, (its_survey, its_columns) in enumerate(each_label(survey, columns)):
        rule = choice.choose_rule(its_survey, its_columns, options, notes)
        labels.append(OneLabel(rule, place, *its_survey.histograms[0], survey.moments.weight))
    return Several(labels)


def count_machines(num_values: Sequence[int], columns: Columns, options: Options) -> int:
    """Return the most there can be, from each label's count of values."""
    if columns.event is not None:
        return options.num_slices
    pairs = zip(num_values, columns.by_label, strict=True)
    return sum(choice.count_machines(count, label, options) for count, label in pairs)


def count_classes(num_values: Sequence[int], columns: Columns, options: Options) -> int:
    """Return the most classes of any label that is fitted class against class, or else 0."""
    pairs = zip(num_values, columns.by_label, strict=False)
    families = ((n, choice.choose_family(n, label, options)) for n, label in pairs)
    return max((n for n, family in families if family == "multiclass"), default=0)


def _censored(survey: Survey, columns: Columns, options: Options) -> Rule:
    table = LifeTable.of(*survey.histograms[:2])
    events = round(survey.num_rows * table.events.sum() / survey.moments.weight)
    count = min(max(events // _EVENTS, options.k or 1), options.num_slices)
    if not len(cut_points := table.cut_points(count)):
        raise InputError(
            f"No row is still at risk after any event, so there is nothing to compare: every "
            f"event of {columns.event!r} comes at the last time in {columns.label!r}. Check both."
        )
    return Censored(table, cut_points)
