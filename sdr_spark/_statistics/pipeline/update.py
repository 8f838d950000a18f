"""Taking further rows into a fit, without the earlier ones.

Each method that can do so keeps sums in their place.
The encoding, the chosen columns, the cut points and k stay as they were.
"""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sdr_spark._statistics.data.first_pass import NoRowsError, Survey, survey_table
from sdr_spark._statistics.data.moments import MOST_COVARIANCES
from sdr_spark._statistics.data.roles import Columns
from sdr_spark._statistics.diagnostics import cautions, refusals
from sdr_spark._statistics.encoding.census import Census, take_census
from sdr_spark._statistics.encoding.columns import Encoding
from sdr_spark._statistics.encoding.features import Encoder
from sdr_spark._statistics.estimate import Estimate, has_plain_label, method_of
from sdr_spark._statistics.inference.earlier import moments_of, rule_of
from sdr_spark._statistics.interface.job import Job
from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.methods import METHODS
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.pipeline.fit import Fit, deliver
from sdr_spark._statistics.rows.blocks import Engine, text_code
from sdr_spark._statistics.rows.scan import Scan
from sdr_spark._statistics.validation.marginals import carry_marginals
from sdr_spark._wording import callers_level, listed, shorten
from sdr_spark.errors import FitWarning, InputError

_DRIFT = 0.2  # the share of the new rows that would have to change slice, beyond chance
_FAR = 10
_UNSEEN = 0.05  # of the new rows


def require_sums(estimate: Estimate) -> Mapping[str, Any]:
    if estimate.sums is not None:
        return estimate.sums
    if not has_plain_label(estimate):
        raise InputError(
            "A fit with several labels, an event or columns to allow for does not keep the sums "
            "that an update needs. Fit again on all the rows."
        )
    if not (method := method_of(estimate)).updates:
        raise InputError(
            f"A fit by {method} does not keep the sums that an update needs. Fit again on all the "
            f"rows, or use {refusals.either(other for other in METHODS if other.updates)}."
        )
    if len(estimate.mean) > MOST_COVARIANCES:
        raise InputError(
            f"A model of more than {MOST_COVARIANCES:,} features cannot be updated, as it has no "
            "covariance matrix. Fit again on all the rows."
        )
    if estimate.candidate_matrix is None:
        raise InputError("The model is a slim copy, which has no sums. Update the whole one.")
    raise InputError(
        "The model is too old to be updated: its release kept no sums of the rows. Fit once "
        "more on all of them."
    )


def options_of(estimate: Estimate) -> Options:
    settings = require_sums(estimate)["settings"]
    return Options(
        method=estimate.method,
        k=estimate.k,
        kernel=estimate.kernel,
        loss=estimate.loss,
        standardization=estimate.standardization,
        **settings,
    )


def update(engine: Engine, columns: Columns, before: Estimate, options: Options) -> Fit | None:
    """None if there is no usable row."""
    sums, scan, inputs = require_sums(before), Scan(engine), columns.inputs
    if (columns.group is None) != (before.group_name is None):
        had = f"the groups of {before.group_name!r}" if before.group_name else "no groups"
        raise InputError(f"The fit had {had}. Give the new rows the same, or fit again on all.")
    notes: list[str] = []
    if inputs.needs_census:
        if (census := take_census(scan, inputs)) is not None:
            _note_unseen(census, inputs, notes)
        scan.recode(Encoder(inputs, before.mean, spreads_new_levels=True))
    try:
        new = survey_table(scan, columns, options)
    except NoRowsError as error:
        if error.num_skipped:
            warnings.warn(f"Nothing was updated. {error}", FitWarning, stacklevel=callers_level())
        return None
    cautions.note_skipped(new, notes)
    _note_far_numbers(new, before, inputs, notes)
    rule = rule_of(before, sums)
    _check_label(new, rule, columns)
    survey = _joined(before, sums, new)
    _note_drift(new, rule, sums["first_shares"], notes)
    found = method_of(before).update(Job(scan, columns, survey, options, notes), before, rule, sums)
    pilot = None if found.explained is None else survey.sample
    return deliver(carry_marginals(_in_keeping(found, before, survey), before, pilot), survey)


def _joined(before: Estimate, sums: Mapping[str, Any], new: Survey) -> Survey:
    """The counts and moments of all rows, with the sample of the new ones."""
    invalid = Counter(dict(before.invalid_counts)) + Counter(dict(new.invalid_counts))
    return replace(
        new,
        num_rows=before.num_rows + new.num_rows,
        num_skipped=before.num_skipped + new.num_skipped,
        invalid_counts=tuple(invalid.items()),
        moments=moments_of(before, sums) + new.moments,
        label_names={text_code(c): c for c in before.classes if isinstance(c, str)},
    )


def _in_keeping(found: Estimate, before: Estimate, survey: Survey) -> Estimate:
    """No direction turns round, and a column that was not read keeps its figures."""
    agreement = (found.basis * (survey.moments.scatter @ before.basis)).sum(axis=0)
    unused = before.encoding.unused_features if before.encoding else False
    return replace(
        found,
        basis=np.where(agreement < 0, -1, 1) * found.basis + 0.0,
        mean=np.where(unused, before.mean, found.mean),
        scale=np.where(unused, before.scale, found.scale),
        label_name=before.label_name,
        group_name=before.group_name,
        redundant=before.redundant if found.explained is None else found.redundant,
        explained=before.explained if found.explained is None else found.explained,
    )


def _check_label(new: Survey, rule: Rule, columns: Columns) -> None:
    if columns.text_label and not rule.classes:
        raise InputError(f"The label {columns.label!r} is text, but was a number. Cast it to one.")
    if rule.classes and (strangers := np.setdiff1d(new.label_values, rule.classes).tolist()):
        names = shorten(repr(new.label_names.get(code, code)) for code in strangers)
        raise InputError(
            f"The label {columns.label!r} has classes that the fit did not have: {names}. Leave "
            "those rows out, or fit again on all the rows."
        )


def _note_unseen(census: Census, inputs: Encoding, notes: list[str]) -> None:
    levels = {c.name: census.share_unknown(j, c) for j, c in enumerate(inputs.columns)}
    gaps = {
        column.name: count / census.num_rows
        for column, count in zip(inputs.columns, census.gaps, strict=True)
        if inputs.imputes and column.used and not column.has_gap
    }
    for what, shares in ("levels", levels), ("gaps", gaps):
        if many := [
            f"{share:.0%} in {name!r}" for name, share in shares.items() if share > _UNSEEN
        ]:
            notes.append(
                f"Many of the new rows have {what} that the fit never saw: {shorten(many)}. They "
                f"count as average rows. To learn those {what}, fit again."
            )


def _note_far_numbers(new: Survey, before: Estimate, inputs: Encoding, notes: list[str]) -> None:
    """Times are left out, since they always move on."""
    moments = new.moments
    distances = np.sqrt(
        np.diag(moments.scatter) / moments.weight + (moments.mean - before.mean) ** 2
    )
    is_far = (distances > _FAR * before.scale) & (before.scale > 0)
    how = f"over {_FAR} standard deviations"
    if inputs.kernel != "linear":  # ramps are bounded, so see whether most rows passed a knot
        is_far, how = np.abs(moments.mean - before.mean) > 0.75 + 2 / new.num_rows, "far"
    pairs = zip(inputs.columns, inputs.spans, strict=True)
    if names := [
        c.name
        for c, span in pairs
        if c.used and c.kind == "number" and is_far[span][: c.num_numbers].any()
    ]:
        notes.append(
            f"The new rows lie {how} from the earlier ones in "
            f"{listed(names, 8)}. If the unit or the meaning has changed, keep the earlier model."
        )


def _note_drift(new: Survey, rule: Rule, first_shares: Floats, notes: list[str]) -> None:
    weights = np.bincount(rule.slices(new.label_values), new.label_weights, len(first_shares))
    moved = np.abs(weights / weights.sum() - first_shares).sum() / 2
    if moved > _DRIFT + np.sqrt(len(first_shares) / new.num_rows):
        what = "class" if rule.classes else "slice"
        notes.append(
            f"The label has drifted: {moved:.0%} of the new rows would have to change {what} to "
            "match the first fit, whose splits stay as they were. If that lasts, fit again."
        )
