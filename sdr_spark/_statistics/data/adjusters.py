"""Columns to allow for: they become features ahead of all others, and then leave the result.

A category gets a feature for every level, and a number gets ramps over its whole range. So their
effects may bend, but are taken to add up.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations, islice
from typing import Any

import numpy as np

from sdr_spark._statistics.data.first_pass import survey_table
from sdr_spark._statistics.data.moments import Whitening
from sdr_spark._statistics.data.roles import Columns
from sdr_spark._statistics.encoding.census import Census, take_census
from sdr_spark._statistics.encoding.columns import Column, Encoding
from sdr_spark._statistics.encoding.features import Encoder
from sdr_spark._statistics.encoding.knots import place_knots
from sdr_spark._statistics.encoding.positions import Positions
from sdr_spark._statistics.estimate import BY_FEATURE, Estimate
from sdr_spark._statistics.interface.job import Job
from sdr_spark._statistics.numerics.matrices import (
    Floats,
    Integers,
    as_dense,
    beside,
    centred_product,
)
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.rows.scan import Scan
from sdr_spark._statistics.validation.curve_link import CLEAR
from sdr_spark._statistics.validation.dimension import as_shares, count_significant
from sdr_spark._statistics.validation.held_out import by_group, hold_out, z_statistic
from sdr_spark._wording import listed
from sdr_spark.errors import InputError

_MOST_FEATURES = 1000
# More ramps than features get, on fewer rows each: what they miss passes for signal, while their
# noise only costs a few degrees of freedom.
_MOST_RAMPS, _ROWS_FOR_RAMP, _LEAST_ROWS = 32, 10, 3
_CHECKED_ROWS, _CHECKED_PAIRS, _BINS = 10_000, 45, 6


def encode_adjusters(scan: Scan, columns: Columns) -> Columns:
    """One pass learns their levels and knots. Later passes find features in their place."""
    asked = columns.adjusters
    if asked is None:
        return columns
    asked = replace(asked, kernel="additive")
    if (census := take_census(scan, asked, _adjusters_as_features, "columns to allow for")) is None:
        return columns
    encoding = replace(asked, columns=tuple(_encoded(asked, census)))
    encoding.require_valid_text()
    most = min(_MOST_FEATURES, census.num_rows // 2)
    is_sketched = any(own and not own.rows.is_whole for own in census.levels)
    if is_sketched or len(encoding.feature_names) - len(encoding.level_spans) > most:
        raise InputError(
            f"The columns to allow for, {listed(asked.names, 8)}, have too many levels: they may "
            f"make at most {most:,} features here. Merge levels. If a column only marks related "
            "rows, as a customer's ID does, give it as the group."
        )
    scan.recode(partial(_recoded, Encoder(encoding)))
    return replace(columns, adjusters=encoding)


def with_adjusters(job: Job) -> Job:
    """The job whose first features are the adjusters. It takes a pass."""
    columns, adjusters = job.columns, job.columns.adjusters
    if adjusters is None:
        return job
    if columns.inputs.described:
        inputs = replace(columns.inputs, columns=(*adjusters.columns, *columns.inputs.columns))
    else:
        inputs = Encoding.plain(Positions("", len(adjusters.feature_names) + len(columns.features)))
    job.scan.recode(_joined)
    joint = replace(columns, inputs=inputs)
    survey = survey_table(job.scan, joint, job.options, "moments with the columns to allow for")
    survey = replace(survey, invalid_counts=job.survey.invalid_counts)
    return replace(job, columns=joint, survey=survey, unadjusted=job)


def adjusters_rank(job: Job, whitening: Whitening) -> int:
    """The whitening is triangular, so the adjusters have its first so many coordinates."""
    return int(np.searchsorted(whitening.kept, job.num_adjusters))


def without_adjusters(estimate: Estimate, job: Job) -> Estimate:
    """From an estimate for all of the job's features."""
    if job.unadjusted is None or job.columns.adjusters is None:
        return estimate
    features, count = job.num_adjusters, len(job.columns.adjusters.columns)
    own: dict[str, Any] = {
        name: getattr(estimate, name)[features:]
        for name in BY_FEATURE
        if getattr(estimate, name) is not None
    }
    for name in "candidate_matrix", "candidate_errors":
        own[name] = getattr(estimate, name)[features:, features:]
    inputs = job.unadjusted.columns.inputs
    inputs = inputs.using(estimate.selection) if estimate.selection else inputs
    own["eigenvalues"] = estimate.eigenvalues[: len(own["mean"])]
    own["importances"] = as_shares(own["importances"])
    return replace(
        estimate,
        **own,
        coefficients=np.asarray(estimate.coefficients)[:, features:],
        column_importances=as_shares(estimate.column_importances[count:]),
        column_p_values=estimate.column_p_values[count:],
        feature_names=inputs.feature_names,
        encoding=None if inputs.is_plain else inputs,
    )


def note_interactions(job: Job, estimate: Estimate, notes: list[str]) -> None:
    """A first direction that varies with two adjusters jointly may only stand in for them."""
    adjusters, pilot = job.columns.adjusters, job.survey.sample
    if adjusters is None or len(adjusters.columns) < 2 or not count_significant(estimate.evidence):
        return
    count = min(len(pilot), _CHECKED_ROWS)
    first, second = hold_out(pilot, count // 2, count - count // 2)
    rows = Block.join([first, second])
    design = np.column_stack([as_dense(rows.adjusters), np.ones(len(rows))])
    scores = centred_product(rows.features, estimate.mean, estimate.scale, estimate.basis[:, 0])
    scores -= design @ np.linalg.lstsq(design.T @ design, design.T @ scores, rcond=1e-12)[0]
    bins = {
        column.name: _bins(column, design[:, span])
        for column, span in zip(adjusters.columns, adjusters.spans, strict=True)
    }
    for names in islice(combinations(bins, 2), _CHECKED_PAIRS):
        pairs = [bins[name] for name in names]
        cells = np.unique(pairs, axis=1, return_inverse=True)[1].ravel()
        sums = np.bincount(cells[: len(first)], scores[: len(first)], cells.max() + 1)
        products = (sums[cells] * scores)[len(first) :]
        if z_statistic(by_group(products, second.groups)) > CLEAR:
            notes.append(
                f"Direction 1 varies with {listed(names)} together, beyond the sum of their "
                "effects. Only that sum was allowed for, so the direction may stand in for their "
                "interaction. To allow for that too, add a column that joins the two."
            )
            return


def _encoded(asked: Encoding, census: Census) -> Iterator[Column]:
    numbers = max(sum(not column.is_category for column in asked.columns), 1)
    count = min(2 * census.num_rows ** (1 / 3), census.num_rows / _ROWS_FOR_RAMP / numbers)
    count = int(np.clip(min(count, _MOST_FEATURES / 2 / numbers), 1, _MOST_RAMPS))
    for j, column in enumerate(asked.columns):
        column = replace(column, has_gap=asked.imputes and bool(census.gaps[j]))
        levels, histogram = census.levels[j], census.numbers[j]
        if levels is not None:
            own = tuple(sorted(levels.rows.by_level()))
            yield replace(column, levels=own, has_pool=not (own or column.has_gap))
        elif histogram is None:
            yield replace(column, knots=(0.0, 0.0), fill=0.0)
        else:
            values, weights = histogram.bins()
            rows = weights * census.num_rows / census.weight
            inner = place_knots(values, rows, count, _LEAST_ROWS)[1:-1]
            knots = tuple(np.r_[values[0], inner, values[-1]].tolist())
            yield replace(column, knots=knots, fill=float(census.means.values[j]))


def _bins(column: Column, features: Floats) -> Integers:
    if column.is_category:
        return features.argmax(axis=1)
    risen = features[:, : column.num_numbers].sum(axis=1)
    return np.searchsorted(np.quantile(risen, np.arange(1, _BINS) / _BINS), risen)


def _adjusters_as_features(block: Block) -> Block:
    return replace(block, features=block.adjusters, texts=block.adjuster_texts, adjusters=None)


def _recoded(encoder: Encoder, blocks: Iterable[Block]) -> Iterator[Block]:
    for block in blocks:
        features = encoder.features(block.adjusters, block.adjuster_texts)
        yield replace(block, adjusters=features, adjuster_texts={})


def _joined(blocks: Iterable[Block]) -> Iterator[Block]:
    for block in blocks:
        features = beside(block.adjusters, block.features)
        yield from replace(block, features=features, adjusters=None).pieces()
