"""Choosing the rule for one plain label, and its cut points or class weights."""

from __future__ import annotations

from dataclasses import replace
from math import comb

import numpy as np

from sdr_spark._statistics.data.first_pass import Survey
from sdr_spark._statistics.data.roles import Columns
from sdr_spark._statistics.labels.checks import check_classes
from sdr_spark._statistics.labels.rule import (
    Multiclass,
    OneAgainstRest,
    Regressing,
    Rule,
    Sliced,
    Weighted,
)
from sdr_spark._statistics.labels.text_labels import refuse_quantities
from sdr_spark._statistics.numerics.histogram import cap_ties, quantiles
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.rows.blocks import MAX_CLASSES
from sdr_spark._wording import shorten
from sdr_spark.errors import InputError

_ROWS_FOR_CODE = 4  # whole numbers that repeat less than this are a quantity, and not codes
_NORMAL_MAD = 1.4826  # a normal variable's standard deviation over its median deviation


def choose_family(num_values: int, columns: Columns, options: Options) -> str:
    if options.family != "auto":
        return options.family
    is_nominal = columns.text_label or columns.nominal_label
    return "weighted" if num_values == 2 else "multiclass" if is_nominal else "sliced"


def count_machines(num_values: int, columns: Columns, options: Options) -> int:
    """Return the most there can be. `num_values` may stop just above the limit on classes."""
    family = choose_family(num_values, columns, options)
    if not options.declared.has_machines:  # what it holds, it holds for each slice
        if family != "sliced":
            return max(num_values, 1)
        return len(options.splits) + 1 if options.splits else options.num_slices
    if family == "multiclass":
        return max(comb(num_values, 2), 1)
    if options.splits:
        return len(options.splits)
    if family == "weighted":
        return options.num_slices
    num_slices = options.num_slices
    if num_values <= MAX_CLASSES and not options.regresses:
        num_slices = min(num_slices, num_values)
    return max(num_slices - 1, 1)


def choose_rule(survey: Survey, columns: Columns, options: Options, notes: list[str]) -> Rule:
    values, label = survey.label_values, columns.label
    if len(values) == 1:
        raise InputError(
            f"The label {label!r} is constant: it is "
            f"{survey.label_names.get(values[0], float(values[0]))!r} in every usable row. "
            "Choose a label that varies."
        )
    family = choose_family(len(values), columns, options)
    if options.regresses and (family != "sliced" or columns.text_label):
        raise InputError(
            f'loss="{options.loss}" regresses a numeric label, and {label!r} is taken as classes. '
            'Choose another loss, or give numbers and family="sliced".'
        )
    if options.regresses:
        return _regressing(survey, label, options)
    if family == "sliced":
        if columns.text_label:
            refuse_quantities(label, survey.label_names.values())
            raise InputError(
                f"The label {label!r} is text, which has no order to slice. "
                'Cast it to a number, or use family="auto".'
            )
        return Sliced(_cut_points(survey, label, options, notes))
    return _for_classes(survey, label, family, options, notes)


def _for_classes(
    survey: Survey, label: str, family: str, options: Options, notes: list[str]
) -> Rule:
    values = survey.label_values
    if len(values) > MAX_CLASSES and options.family != "multiclass":
        _doubt_classes(survey, label, notes)
    if family == "weighted" and len(values) > 2:
        raise InputError(
            f"The label {label!r} has {len(values):,} or more values, and the weighted family "
            'takes at most 2 classes. Use family="auto".'
        )
    check_classes(len(values), survey.num_rows, label, options)
    classes = tuple(sorted(values.tolist(), key=lambda code: survey.label_names.get(code, code)))
    if options.splits is not None and not options.declared.has_machines:
        raise InputError(
            f"{options.declared} takes each class of {label!r} as a slice, where splits has no "
            'meaning. Leave splits unset, or for cut points give numbers and family="sliced".'
        )
    if family == "weighted" and not options.declared.pairs_classes:
        return OneAgainstRest(classes)
    if family == "weighted":
        positive_share = survey.label_weights[values == classes[1]][0] / survey.label_weights.sum()
        return Weighted(_class_weights(positive_share, options), classes)
    if options.splits is not None:
        raise InputError(
            f"The label {label!r} is fitted class against class, where splits has no meaning. "
            "Leave splits unset, or choose another family."
        )
    return (Multiclass if options.declared.pairs_classes else OneAgainstRest)(classes)


def _doubt_classes(survey: Survey, label: str, notes: list[str]) -> None:
    """Many classes whose names are numbers may be a quantity, unless they are whole and repeat."""
    names = survey.label_names.values()
    are_whole = bool(names) and all(name.isdecimal() for name in names)
    if not are_whole or survey.num_rows < _ROWS_FOR_CODE * len(names):
        refuse_quantities(label, names)
        return
    notes.append(
        f"The label {label!r} is text that holds whole numbers, and was taken as {len(names):,} "
        "classes in no order. If it is a quantity, cast it to a number."
    )


def _regressing(survey: Survey, label: str, options: Options) -> Rule:
    levels = np.unique(options.splits or np.arange(1, options.num_slices) / options.num_slices)
    if not 0 < levels[0] <= levels[-1] < 1:
        raise InputError(
            f'For loss="{options.loss}", splits are levels and must lie strictly between 0 and 1, '
            f"but are {options.splits}."
        )
    values, weights = survey.label_values, survey.label_weights

    def median(numbers: Floats, weights: Floats) -> float:
        order = np.argsort(numbers)
        shares = np.cumsum(weights[order]) / weights.sum()
        return float(numbers[order][np.searchsorted(shares, 0.5 - 1e-12)])

    centre = median(values, weights)
    # Ties at the centre would make the median deviation zero.
    scale = _NORMAL_MAD * median(np.abs(values - centre), weights * (values != centre))
    cut_points = _cut_points(survey, label, replace(options, splits=None), [])
    return Regressing(levels, cut_points, centre, scale)


def _class_weights(positive_share: float, options: Options) -> Floats:
    if options.splits is not None:
        if not all(0 < split < 1 for split in options.splits):
            raise InputError(
                "For a label of two classes, splits are class weights and must lie strictly "
                f'between 0 and 1, but are {options.splits}. For cut points use family="sliced".'
            )
        return np.unique(options.splits)
    grid = np.arange(1, options.num_slices + 1) / (options.num_slices + 1)
    if options.schedule == "paper":
        return grid
    # A machine separates where P(positive | x) = π, so centre the grid's odds on the prior's.
    return grid * positive_share / (grid * positive_share + (1 - grid) * (1 - positive_share))


def _cut_points(survey: Survey, label: str, options: Options, notes: list[str]) -> Floats:
    values, weights, slices = survey.label_values, survey.label_weights, options.num_slices
    if options.splits is not None:
        return _usable_cuts(np.unique(options.splits), survey, label, notes)
    if len(values) <= slices:
        cuts = values[:-1]
    else:
        cuts = quantiles(values, cap_ties(weights, slices), np.arange(1, slices) / slices)
        cuts = np.unique(np.minimum(cuts, values[-2]))
    if len(cuts) < slices - 1:
        notes.append(
            f"The label {label!r} has too few distinct values for {slices} slices, "
            f"so {len(cuts) + 1} were used."
        )
    elif weights.max() > 2 * weights.sum() / slices:
        notes.append(
            f"The label {label!r} is {values[np.argmax(weights)]:g} in "
            f"{weights.max() / weights.sum():.0%} of rows. Tied quantiles were set aside: that "
            "value fills one slice, and the other cut points divide the remaining rows."
        )
    return cuts


def _usable_cuts(cuts: Floats, survey: Survey, label: str, notes: list[str]) -> Floats:
    # A bin of the histogram stands for its largest value, so the least label may lie lower.
    low = min(survey.label_values[0], survey.sample.labels.min())
    high = survey.label_values[-1]
    inside = (low <= cuts) & (cuts < high)
    if not inside.any():
        raise InputError(
            f"No value of splits divides the label {label!r}, which runs from {low:g} to "
            f"{high:g}. Give cut points in that range."
        )
    if not inside.all():
        notes.append(
            f"The splits {shorten(f'{cut:g}' for cut in cuts[~inside])} were set aside: "
            f"the label {label!r} runs from {low:g} to {high:g}."
        )
    return cuts[inside]
