"""Taking further rows into a fit, without the earlier ones.

A method that can do so keeps sums in their place. The encoding, the chosen columns, the cut points
and k stay as they were. So an update prepares its job in a way of its own, and then solves and
finishes as a fit does.
"""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sdr_spark._statistics.data.first_pass import NoRowsError, Survey, survey_table
from sdr_spark._statistics.data.moments import MOST_COVARIANCES, Whitening
from sdr_spark._statistics.data.roles import Columns
from sdr_spark._statistics.diagnostics import drift
from sdr_spark._statistics.diagnostics.table_warnings import describe_skipped
from sdr_spark._statistics.encoding.census import take_census
from sdr_spark._statistics.encoding.features import Encoder
from sdr_spark._statistics.estimate import Estimate, has_plain_label, method_of
from sdr_spark._statistics.interface import stored
from sdr_spark._statistics.interface.job import Job, Table
from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.methods import METHODS, either
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.pipeline.finish import finish
from sdr_spark._statistics.pipeline.prepare import describe_features
from sdr_spark._statistics.pipeline.result import Fit
from sdr_spark._statistics.pipeline.solve import solve_update
from sdr_spark._statistics.rows.blocks import Block, Engine, text_code
from sdr_spark._statistics.rows.scan import Scan
from sdr_spark._statistics.validation.held_out import LEAST_GROUPS
from sdr_spark._wording import callers_level, shorten
from sdr_spark.errors import FitWarning, InputError

_ROWS_TO_ASSESS = 2000  # with fewer new rows, the earlier `explained` is the better figure
_ROWS_IN_SLICE = 20  # that must be expected, before a slice with half its share counts as thin


def update(engine: Engine, columns: Columns, before: Estimate, options: Options) -> Fit | None:
    """Return None if there is no usable row."""
    sums = require_sums(before)
    try:
        job = _prepare(Scan(engine), columns, options, before, sums)
    except NoRowsError as error:
        if error.num_skipped:
            warnings.warn(f"Nothing was updated. {error}", FitWarning, stacklevel=callers_level())
        return None
    solution = solve_update(job, before, sums)
    return finish(job, solution, before)


def options_of(estimate: Estimate) -> Options:
    return stored.stored_options(estimate, require_sums(estimate))


def require_sums(estimate: Estimate) -> Mapping[str, Any]:
    """Return what the estimate keeps for an update, or say why it has nothing."""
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
            f"rows, or use {either(other for other in METHODS if other.updates)}."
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


def _prepare(
    scan: Scan, columns: Columns, options: Options, before: Estimate, sums: Mapping[str, Any]
) -> Job:
    """Return a job whose passes and pilot see the new rows, and whose moments are of all rows."""
    if (columns.group is None) != (before.group_name is None):
        had = f"the groups of {before.group_name!r}" if before.group_name else "no groups"
        raise InputError(f"The fit had {had}. Give the new rows the same, or fit again on all.")
    inputs, of_drift = columns.inputs, []
    if inputs.needs_census:
        if (census := take_census(scan, inputs)) is not None:
            of_drift += drift.describe_unseen(census, inputs)
        scan.recode(Encoder(inputs, before.mean, spreads_new_levels=True))
    new, rule = survey_table(scan, columns, options), stored.stored_rule(before, sums)
    _check_label(new, rule, columns)
    of_drift += drift.describe_far_numbers(new, before, inputs)
    of_drift += drift.describe_label_drift(new, rule, sums["first_shares"])

    columns = replace(columns, label=before.label_name, group=before.group_name)
    survey, whitening = _joined(before, sums, new), None
    if not options.declared.is_wide:
        whitening = Whitening.of(survey.moments, inputs.level_spans, inputs.unused_features)
    job = Job(scan, options, rule, columns, survey, whitening, Table(columns, survey))
    lasting = stored.stored_lasting_warnings(before)
    return replace(
        job,
        warnings=(*of_drift, *lasting, *describe_skipped(survey), *describe_features(job)),
        lasting_warnings=lasting,
        pilot_is_representative=_is_representative(
            new.sample, rule, sums["first_shares"], before.num_rows
        ),
    )


def _joined(before: Estimate, sums: Mapping[str, Any], new: Survey) -> Survey:
    """Return the counts and moments of all rows, with the pilot of the new ones."""
    invalid = Counter(dict(before.invalid_counts)) + Counter(dict(new.invalid_counts))
    return replace(
        new,
        num_rows=before.num_rows + new.num_rows,
        num_skipped=before.num_skipped + new.num_skipped,
        invalid_counts=tuple(invalid.items()),
        moments=stored.stored_moments(before, sums) + new.moments,
        label_names={text_code(name): name for name in before.classes if isinstance(name, str)},
    )


def _is_representative(pilot: Block, rule: Rule, first_shares: Floats, earlier_rows: int) -> bool:
    """Tell whether the new rows can stand for all, in measuring what the directions explain."""
    weights = np.bincount(rule.slices(pilot.labels), pilot.weights, len(first_shares))
    is_thin = weights / pilot.weights.sum() < first_shares / 2
    is_thin &= first_shares * len(pilot) >= _ROWS_IN_SLICE
    units = len(pilot) if pilot.groups is None else len(np.unique(pilot.groups))
    is_ample = len(pilot) >= min(_ROWS_TO_ASSESS, earlier_rows) and units >= LEAST_GROUPS
    return is_ample and not is_thin.any()


def _check_label(new: Survey, rule: Rule, columns: Columns) -> None:
    if columns.text_label and not rule.classes:
        raise InputError(f"The label {columns.label!r} is text, but was a number. Cast it to one.")
    if rule.classes and (unknown := np.setdiff1d(new.label_values, rule.classes).tolist()):
        names = shorten(repr(new.label_names.get(code, code)) for code in unknown)
        raise InputError(
            f"The label {columns.label!r} has classes that the fit did not have: {names}. Leave "
            "those rows out, or fit again on all the rows."
        )
