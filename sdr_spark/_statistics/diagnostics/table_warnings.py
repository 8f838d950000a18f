"""Warnings about the rows and the label, which hold whatever the method finds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sdr_spark._statistics.data.first_pass import Survey, describe_counts, each_label
from sdr_spark._statistics.data.moments import Whitening
from sdr_spark._statistics.data.roles import Columns
from sdr_spark._statistics.diagnostics import sentinels
from sdr_spark._statistics.diagnostics.label_order import looks_like_codes
from sdr_spark._statistics.diagnostics.leaks import find_leaks
from sdr_spark._statistics.diagnostics.repeats import count_copies
from sdr_spark._statistics.encoding.census import Census
from sdr_spark._statistics.encoding.positions import MOST_LISTED
from sdr_spark._statistics.encoding.ramps import without_kernel
from sdr_spark._statistics.labels.rule import Rule, Sliced
from sdr_spark._statistics.options import MAX_SLICES, Options
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._wording import listed, shorten


def describe_skipped(survey: Survey) -> list[str]:
    if not survey.num_skipped:
        return []
    return [
        f"Skipped {survey.num_skipped:,} of the rows for null, NaN or infinity: "
        f"{describe_counts(survey.invalid_counts)}."
    ]


def describe_repeats(survey: Survey, columns: Columns, options: Options) -> list[str]:
    """Warn of whole rows that repeat, unless groups allow for that."""
    rows = replace(
        survey.sample,
        features=without_kernel(columns.inputs, survey.sample.features)[1],
        labels=survey.sample.label_keys,
    )
    if columns.group is None and (copies := count_copies(rows, survey.num_rows)):
        return [
            "Whole rows repeat far more than the columns' values explain, as after a bad join: a "
            f"row occurs about {round(1 + copies):,} times. Copies are taken as independent, so "
            "the errors and p-values are too small, and noise can pass for a direction. Drop the "
            f"copies, or give what identifies them as {_spell_group(options)}."
        ]
    return []


def describe_related(census: Census, columns: Columns, options: Options) -> list[str]:
    """Warn of an ID that was set aside, if it looks like a column of groups."""
    if columns.group is not None:
        return []
    if names := [
        column.name
        for column, levels in zip(columns.inputs.columns, census.levels, strict=True)
        if levels and not column.used and levels.labels.are_alike(_has_classes(columns, options))
    ]:
        return [
            f"Values of {listed(names, 8)} repeat, and rows that share one have like labels. Rows "
            "are taken as independent, so the errors and p-values may be too small, and noise can "
            f"pass for a direction. Give that column as {_spell_group(options)}."
        ]
    return []


def _has_classes(columns: Columns, options: Options) -> bool:
    return columns.text_label or columns.nominal_label or options.family == "multiclass"


def _spell_group(options: Options) -> str:
    return "groupCol" if options.camel_case else "groups= (groupCol on Spark)"


def describe_sentinels(survey: Survey, columns: Columns, options: Options) -> list[str]:
    """Warn of values such as -999 that seem to stand for a gap."""
    rows = survey.sample[: sentinels.ROWS]
    found: list[tuple[str, str]] = []
    if len(columns.features) <= MOST_LISTED:
        found += sentinels.find_sentinels(*without_kernel(columns.inputs, rows.features))
    for its_survey, its_columns in each_label(replace(survey, sample=rows), columns):
        if not _has_classes(its_columns, options):
            values = sentinels.sentinels_among(its_survey.sample.labels)
            found += [(its_columns.label, value) for value in values]
    if found:
        return [
            "Many rows hold one value that lies far from all the others, and can decide the "
            f"directions: {shorten(f'{value} in {name!r}' for name, value in found)}. If it stands "
            f'for a missing value, make it null and set {options.spell("handle_invalid")}="impute".'
        ]
    return []


def describe_codes(
    survey: Survey, whitening: Whitening, rule: Rule, columns: Columns, options: Options
) -> list[str]:
    """Warn of a numeric label whose order seems to mean nothing."""
    if options.family != "auto" or options.splits is not None:
        return []
    remedy = "make it text or a category" if columns.labels else 'use family="multiclass"'
    notes = []
    for (its_survey, its_columns), its_rule in _by_label(survey, rule, columns):
        is_sliced = its_rule.family == "sliced" and len(its_survey.sample)
        if is_sliced and looks_like_codes(its_survey, whitening):
            notes.append(
                f"The label {its_columns.label!r} was sliced as a quantity, but its order seems to "
                "mean nothing: rows with neighbouring values are no more alike than any others. If "
                f"the values are codes, {remedy}."
            )
    return notes


def describe_leaks(survey: Survey, rule: Rule, columns: Columns) -> list[str]:
    """Warn of a column that alone almost determines a label."""
    notes = []
    for name, sample, its_rule in _outcomes(survey, rule, columns):
        is_too_large = its_rule.num_slices > MAX_SLICES + 1 or len(columns.features) > MOST_LISTED
        if is_too_large or not sample:
            continue
        encoding, features = without_kernel(columns.inputs, sample.features)
        if leaks := find_leaks(
            encoding, features, its_rule.slices(sample.labels), its_rule.targets
        ):
            notes.append(
                f"{name} is almost determined by one column alone: "
                f"{listed(leaks, 8)}. If that was made from the label, or is not known before it, "
                "it is a leak: leave it out."
            )
    return notes


def _outcomes(survey: Survey, rule: Rule, columns: Columns) -> Iterator[tuple[str, Block, Rule]]:
    """Yield each label and any event column: its name, the rows that have it, and its slices."""
    for (its_survey, its_columns), its_rule in _by_label(survey, rule, columns):
        yield f"The label {its_columns.label!r}", its_survey.sample, its_rule.alone
    if columns.event is not None:
        rows = replace(survey.sample, labels=np.isfinite(survey.sample.labels[:, 0]) * 1.0)
        yield f"The event column {columns.event!r}", rows, Sliced(np.zeros(1))


def _by_label(
    survey: Survey, rule: Rule, columns: Columns
) -> Iterator[tuple[tuple[Survey, Columns], Rule]]:
    return zip(each_label(survey, columns), rule.labels, strict=True)
