"""What a fit refuses before it solves anything, and what it warns of along the way."""

from __future__ import annotations

import numpy as np

from sdr_spark._statistics.machines.problem import Problem
from sdr_spark._statistics.machines.rules import Rule
from sdr_spark._statistics.methods.solution import Solution
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.survey.first_pass import Columns, Survey, describe_counts
from sdr_spark._statistics.survey.label_order import looks_like_codes
from sdr_spark._statistics.survey.leaks import find_leaks
from sdr_spark._statistics.survey.moments import Whitening
from sdr_spark._wording import listed, shorten
from sdr_spark.errors import InputError

_FEW_ROWS = 4


def check_request(columns: Columns, options: Options) -> None:
    """Refuse what can be refused before a row is read."""
    options.check_together()
    width = len(columns.inputs.columns)
    sliced = options.family != "multiclass" and not (columns.text_label or columns.nominal_label)
    machines = len(options.splits) if options.splits else options.num_slices - 1
    options.check_width(width, machines if sliced else 1)
    if options.k is not None and options.k > width and not columns.inputs.needs_census:
        raise InputError(f"k={options.k} is more than the {width} features. Use k={width} or less.")


def check_capacity(whitening: Whitening, rule: Rule, columns: Columns, options: Options) -> None:
    machines, k = len(rule.splits), options.k or 1
    options.check_width(whitening.rank, machines)
    if k > whitening.rank:
        raise InputError(
            f"k={k} is more than the {whitening.rank} features that vary independently. "
            f"Use k={whitening.rank} or less."
        )
    if k > machines and options.method != "curved":
        raise InputError(
            f"k={k} is more than the label {columns.label!r} can give: it makes {machines} "
            f"binary problems, of one direction each. Use k={machines} or less, or more slices "
            f"({options.spell('num_slices')} or splits) if the label has values enough."
        )


def note_skipped(survey: Survey, notes: list[str]) -> None:
    if survey.num_skipped:
        notes.append(
            f"Skipped {survey.num_skipped:,} of the rows for null, NaN or infinity: "
            f"{describe_counts(survey.invalid_counts)}."
        )


def note_codes(
    survey: Survey,
    whitening: Whitening,
    rule: Rule,
    columns: Columns,
    options: Options,
    notes: list[str],
) -> None:
    is_guess = options.family == "auto" and options.splits is None
    if is_guess and rule.family == "sliced" and looks_like_codes(survey, whitening):
        notes.append(
            f"The label {columns.label!r} was sliced as a quantity, but its order seems to mean "
            "nothing: rows with neighbouring values are no more alike than any others. If the "
            'values are codes, use family="multiclass".'
        )


def note_leaks(survey: Survey, rule: Rule, columns: Columns, notes: list[str]) -> None:
    sample = survey.sample
    if leaks := find_leaks(
        columns.inputs, sample.features, rule.groups(sample.labels), rule.targets
    ):
        notes.append(
            f"The label {columns.label!r} is almost determined by one column alone: "
            f"{listed(leaks, 8)}. If that was made from the label, or is not known before it, it "
            "is a leak: leave it out."
        )


def note_few_rows(problem: Problem, notes: list[str]) -> None:
    if problem.num_rows < _FEW_ROWS * problem.whitening.rank:
        notes.append(
            f"There are fewer than {_FEW_ROWS} rows for each feature. The p-values allow for that, "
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
