"""The rules that turn a label into binary problems, one for each machine."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from sdr_spark._statistics.machines.losses import LOSSES
from sdr_spark._statistics.machines.text_labels import refuse_quantities
from sdr_spark._statistics.options import MAX_CLASSES, Options
from sdr_spark._statistics.rows.matrices import Floats, Integers
from sdr_spark._statistics.survey.first_pass import Columns, Survey
from sdr_spark._wording import shorten
from sdr_spark.errors import InputError


@dataclass(frozen=True)
class Regression:
    """For machines that fit (label - centre) / scale. Slices then serve only the tests."""

    cut_points: Floats
    centre: float
    scale: float


@dataclass(frozen=True)
class Rule:
    """The label's slices or classes, called groups, and what each machine makes of them."""

    family: str
    splits: Floats  # what defines each machine, one to a row
    classes: tuple[float, ...]  # the label's values, where they are classes
    sides: Floats  # (R, groups): the side is the sign, and the class weight the size
    targets: Floats  # (groups, d): the label as indicators
    regression: Regression | None = None

    @staticmethod
    def sliced(cut_points: Floats) -> Rule:
        """PSVM: the label above a cut point against the label at or below it."""
        above = np.tri(len(cut_points) + 1, len(cut_points), -1)
        return Rule("sliced", cut_points, (), 2 * above.T - 1, above)

    @staticmethod
    def weighted(class_weights: Floats, classes: tuple[float, ...]) -> Rule:
        """WPSVM: the second class with weight 1 - π against the first with weight π."""
        second = np.tri(2, 1, -1)
        return Rule("weighted", class_weights, classes, second.T - class_weights[:, None], second)

    @staticmethod
    def multiclass(classes: tuple[float, ...]) -> Rule:
        """Each class against each earlier one. A split is the pair's two places in `classes`."""
        pairs, each = np.array(list(combinations(range(len(classes)), 2))), np.eye(len(classes))
        sides = each[pairs[:, 1]] - each[pairs[:, 0]]
        return Rule("multiclass", pairs.astype(float), classes, sides, each)

    @staticmethod
    def regressing(levels: Floats, regression: Regression) -> Rule:
        """A split is the level τ of a quantile or an expectile."""
        targets = Rule.sliced(regression.cut_points).targets
        return Rule("sliced", levels, (), np.ones((len(levels), len(targets))), targets, regression)

    @property
    def cut_points(self) -> Floats:
        return self.splits if self.regression is None else self.regression.cut_points

    @property
    def unit(self) -> float:
        """Of θᵀx, in the label's units if it is regressed."""
        return 1.0 if self.regression is None else self.regression.scale

    def aims(self, labels: Floats) -> Floats | float:
        """What a row's shortfall is measured from."""
        return 1.0 if self.regression is None else (labels - self.regression.centre) / self.unit

    def groups(self, labels: Floats) -> Integers:
        """Each row's slice or class, counted from 0."""
        if not self.classes:
            return np.searchsorted(self.cut_points, labels)
        order = np.argsort(self.classes)
        return order[np.searchsorted(self.classes, labels, sorter=order)]

    @property
    def examples(self) -> Floats:
        """A label in each group."""
        return np.array(self.classes or [*self.cut_points, np.inf])


def choose_rule(survey: Survey, columns: Columns, options: Options, notes: list[str]) -> Rule:
    values, label = survey.label_values, columns.label
    if len(values) == 1:
        raise InputError(
            f"The label {label!r} is constant: it is "
            f"{survey.label_names.get(values[0], float(values[0]))!r} in every usable row. "
            "Choose a label that varies."
        )
    family = options.family
    if family == "auto":
        nominal = columns.text_label or columns.nominal_label
        family = "weighted" if len(values) == 2 else "multiclass" if nominal else "sliced"
    regresses = LOSSES[options.loss].degree > 0
    if regresses and (family != "sliced" or columns.text_label):
        raise InputError(
            f'loss="{options.loss}" regresses a numeric label, and {label!r} is taken as classes. '
            'Choose another loss, or give numbers and family="sliced".'
        )
    if regresses:
        return _regressing(survey, label, options)
    if family == "sliced":
        if columns.text_label:
            refuse_quantities(label, survey.label_names.values())
            raise InputError(
                f"The label {label!r} is text, which has no order to slice. "
                'Cast it to a number, or use family="auto".'
            )
        return Rule.sliced(_cut_points(survey, label, options, notes))

    most = 2 if family == "weighted" else MAX_CLASSES
    if len(values) > most:
        if len(values) > MAX_CLASSES:
            refuse_quantities(label, survey.label_names.values())
        raise InputError(
            f"The label {label!r} has {len(values):,} or more values, and the {family} family "
            f"takes at most {most} classes. Merge classes, or if the label is a quantity, make "
            'it numeric and use family="sliced".'
        )
    classes = tuple(sorted(values.tolist(), key=lambda code: survey.label_names.get(code, code)))
    if family == "weighted":
        positive_share = survey.label_weights[values == classes[1]][0] / survey.label_weights.sum()
        return Rule.weighted(_class_weights(positive_share, options), classes)
    if options.splits is not None:
        raise InputError(
            f"The label {label!r} is fitted class against class, where splits has no meaning. "
            "Leave splits unset, or choose another family."
        )
    return Rule.multiclass(classes)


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
    # The median deviation, as that of a normal label. Ties at the centre would make it zero.
    scale = 1.4826 * median(np.abs(values - centre), weights * (values != centre))
    cut_points = _cut_points(survey, label, replace(options, splits=None), [])
    return Rule.regressing(levels, Regression(cut_points, centre, scale))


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
        shares = np.cumsum(_cap_ties(weights, slices))
        # The slack keeps rounding in the weights from moving a cut that falls exactly on a step.
        places = np.searchsorted(shares, np.arange(1, slices) / slices * shares[-1] * (1 - 1e-12))
        cuts = values[np.unique(np.minimum(places, len(values) - 2))]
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


def _cap_ties(weights: Floats, slices: int) -> Floats:
    """Lower the heaviest values' weights until none fills more than one slice."""
    heaviest = np.sort(weights)[::-1]
    remaining = np.cumsum(heaviest[::-1])[::-1]
    caps = remaining[:slices] / np.arange(slices, 0, -1)
    return np.minimum(weights, caps[np.argmax(heaviest[:slices] <= caps)])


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
