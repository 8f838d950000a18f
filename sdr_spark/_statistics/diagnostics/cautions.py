"""What a fit warns of along the way."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sdr_spark._statistics.data.first_pass import Survey, describe_counts, each_label
from sdr_spark._statistics.data.moments import Whitening
from sdr_spark._statistics.data.roles import Columns
from sdr_spark._statistics.diagnostics import sentinels
from sdr_spark._statistics.diagnostics.frequencies import look_like_counts, p_value_as_counts
from sdr_spark._statistics.diagnostics.label_order import looks_like_codes
from sdr_spark._statistics.diagnostics.leaks import find_leaks
from sdr_spark._statistics.diagnostics.repeats import count_copies
from sdr_spark._statistics.encoding.census import Census
from sdr_spark._statistics.encoding.positions import MOST_LISTED
from sdr_spark._statistics.encoding.ramps import without_kernel
from sdr_spark._statistics.estimate import Estimate
from sdr_spark._statistics.inference.solution import Solution
from sdr_spark._statistics.labels.censored import Censored
from sdr_spark._statistics.labels.rule import Rule, Sliced
from sdr_spark._statistics.labels.several import OneLabel
from sdr_spark._statistics.options import MAX_SLICES, Options
from sdr_spark._statistics.psvm.problem import Problem
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.validation.dimension import LEVEL
from sdr_spark._wording import listed, shorten

FEW_ROWS = 4


def note_skipped(survey: Survey, notes: list[str]) -> None:
    if survey.num_skipped:
        notes.append(
            f"Skipped {survey.num_skipped:,} of the rows for null, NaN or infinity: "
            f"{describe_counts(survey.invalid_counts)}."
        )


def note_repeats(survey: Survey, columns: Columns, options: Options, notes: list[str]) -> None:
    rows = replace(
        survey.sample,
        features=without_kernel(columns.inputs, survey.sample.features)[1],
        labels=survey.sample.label_keys,
    )
    if columns.group is None and (copies := count_copies(rows, survey.num_rows)):
        notes.append(
            "Whole rows repeat far more than the columns' values explain, as after a bad join: a "
            f"row occurs about {round(1 + copies):,} times. Copies are taken as independent, so "
            "the errors and p-values are too small, and noise can pass for a direction. Drop the "
            f"copies, or give what identifies them as {_spell_group(options)}."
        )


def note_related(census: Census, columns: Columns, options: Options, notes: list[str]) -> None:
    if columns.group is not None:
        return
    if names := [
        column.name
        for column, levels in zip(columns.inputs.columns, census.levels, strict=True)
        if levels and not column.used and levels.labels.are_alike(_has_classes(columns, options))
    ]:
        notes.append(
            f"Values of {listed(names, 8)} repeat, and rows that share one have like labels. Rows "
            "are taken as independent, so the errors and p-values may be too small, and noise can "
            f"pass for a direction. Give that column as {_spell_group(options)}."
        )


def _has_classes(columns: Columns, options: Options) -> bool:
    return columns.text_label or columns.nominal_label or options.family == "multiclass"


def _spell_group(options: Options) -> str:
    return "groupCol" if options.camel_case else "groups= (groupCol on Spark)"


def note_sentinels(survey: Survey, columns: Columns, options: Options, notes: list[str]) -> None:
    rows = survey.sample[: sentinels.ROWS]
    found: list[tuple[str, str]] = []
    if len(columns.features) <= MOST_LISTED:
        found += sentinels.find_sentinels(*without_kernel(columns.inputs, rows.features))
    for own, names in each_label(replace(survey, sample=rows), columns):
        if not _has_classes(names, options):
            found += [(names.label, x) for x in sentinels.sentinels_among(own.sample.labels)]
    if found:
        notes.append(
            "Many rows hold one value that lies far from all the others, and can decide the "
            f"directions: {shorten(f'{value} in {name!r}' for name, value in found)}. If it stands "
            f'for a missing value, make it null and set {options.spell("handle_invalid")}="impute".'
        )


def note_counts(survey: Survey, estimate: Estimate, columns: Columns, notes: list[str]) -> None:
    is_noise = bool(estimate.evidence) and estimate.evidence[0].p_value >= LEVEL
    if (
        is_noise
        and columns.is_plain_label
        and look_like_counts(survey.sample)
        and p_value_as_counts(survey.sample, bool(estimate.classes)) < LEVEL
    ):
        notes.append(
            f"The weights in {columns.weight!r} look like counts, but a row is one observation "
            f"whatever its weight. As {survey.moments.weight:,.0f} observations these rows would "
            "show a direction. If they are counts, expand each row into that many, and fit "
            "without weights."
        )


def note_codes(
    survey: Survey,
    whitening: Whitening,
    rule: Rule,
    columns: Columns,
    options: Options,
    notes: list[str],
) -> None:
    if options.family != "auto" or options.splits is not None:
        return
    remedy = "make it text or a category" if columns.labels else 'use family="multiclass"'
    for (own, names), split in zip(each_label(survey, columns), rule.labels, strict=True):
        if split.family == "sliced" and len(own.sample) and looks_like_codes(own, whitening):
            notes.append(
                f"The label {names.label!r} was sliced as a quantity, but its order seems to mean "
                "nothing: rows with neighbouring values are no more alike than any others. If the "
                f"values are codes, {remedy}."
            )


def note_leaks(survey: Survey, rule: Rule, columns: Columns, notes: list[str]) -> None:
    for name, sample, split in _outcomes(survey, rule, columns):
        if split.num_slices > MAX_SLICES + 1 or len(columns.features) > MOST_LISTED or not sample:
            continue
        encoding, features = without_kernel(columns.inputs, sample.features)
        if leaks := find_leaks(encoding, features, split.slices(sample.labels), split.targets):
            notes.append(
                f"{name} is almost determined by one column alone: "
                f"{listed(leaks, 8)}. If that was made from the label, or is not known before it, "
                "it is a leak: leave it out."
            )


def _outcomes(survey: Survey, rule: Rule, columns: Columns) -> Iterator[tuple[str, Block, Rule]]:
    """Each label, and whether any event came: its name, the rows that have it, and its slices."""
    for (own, names), split in zip(each_label(survey, columns), rule.labels, strict=True):
        yield f"The label {names.label!r}", own.sample, _alone(split)
    if columns.event is not None:
        rows = replace(survey.sample, labels=np.isfinite(survey.sample.labels[:, 0]) * 1.0)
        yield f"The event column {columns.event!r}", rows, Sliced(np.zeros(1))


def _alone(rule: Rule) -> Rule:
    """For the labels that `each_label` gives."""
    if isinstance(rule, Censored):
        return Sliced(rule.splits)
    return rule.own if isinstance(rule, OneLabel) else rule


def note_few_rows(problem: Problem, notes: list[str]) -> None:
    if problem.num_rows < FEW_ROWS * problem.whitening.rank:
        notes.append(
            f"There are fewer than {FEW_ROWS} rows for each feature. The p-values allow for that, "
            "but the standard errors are too small. Give more rows or fewer features."
        )


def note_zero_machines(solution: Solution, notes: list[str]) -> None:
    zero = np.flatnonzero(~solution.thetas[:, :-1].any(axis=1))
    if len(zero):
        notes.append(
            f"ψ = 0 is the minimiser for {len(zero)} of {len(solution.thetas)} machines "
            f"(at index {shorten(map(str, zero))} of splits), which add nothing to the basis. "
            "That is common for the hinge on an unbalanced split; the default method avoids it."
        )
