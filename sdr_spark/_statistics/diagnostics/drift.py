"""How an update's rows differ from those of the fit."""

from __future__ import annotations

import numpy as np

from sdr_spark._statistics.data.first_pass import Survey
from sdr_spark._statistics.encoding.census import Census
from sdr_spark._statistics.encoding.columns import Encoding
from sdr_spark._statistics.estimate import Estimate
from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._wording import listed, shorten

_UNSEEN = 0.05  # of the new rows
_FAR = 10  # standard deviations, which no ordinary change of a population reaches
_FAR_ON_RAMP = 0.75  # of its height
_DRIFT = 0.2  # the share of the new rows that would have to change slice, beyond chance


def describe_unseen(census: Census, inputs: Encoding) -> list[str]:
    """Warn of many levels or gaps that the encoding has no feature for."""
    levels = {c.name: census.share_unknown(j, c) for j, c in enumerate(inputs.columns)}
    gaps = {
        column.name: count / census.num_rows
        for column, count in zip(inputs.columns, census.gaps, strict=True)
        if inputs.imputes and column.used and not column.has_gap
    }
    notes = []
    for what, shares in ("levels", levels), ("gaps", gaps):
        many = [f"{share:.0%} in {name!r}" for name, share in shares.items() if share > _UNSEEN]
        if many:
            notes.append(
                f"Many of the new rows have {what} that the fit never saw: {shorten(many)}. They "
                f"count as average rows. To learn those {what}, fit again."
            )
    return notes


def describe_far_numbers(new: Survey, before: Estimate, inputs: Encoding) -> list[str]:
    """Warn of numbers far from the earlier ones. Times are left out, since they always move on."""
    moments = new.moments
    shifts = np.abs(moments.mean - before.mean)
    if inputs.kernel == "linear":
        distances = np.sqrt(np.diag(moments.scatter) / moments.weight + shifts**2)
        is_far = (distances > _FAR * before.scale) & (before.scale > 0)
        how_far = f"over {_FAR} standard deviations"
    else:  # ramps are bounded, so see whether most rows passed a knot
        is_far, how_far = shifts > _FAR_ON_RAMP + 2 / new.num_rows, "far"
    names = [
        column.name
        for column, span in zip(inputs.columns, inputs.spans, strict=True)
        if column.used and column.kind == "number" and is_far[span][: column.num_numbers].any()
    ]
    if not names:
        return []
    return [
        f"The new rows lie {how_far} from the earlier ones in "
        f"{listed(names, 8)}. If the unit or the meaning has changed, keep the earlier model."
    ]


def describe_label_drift(new: Survey, rule: Rule, first_shares: Floats) -> list[str]:
    """Warn if the slices' shares are far from those that they had when they were cut."""
    weights = np.bincount(rule.slices(new.label_values), new.label_weights, len(first_shares))
    moved = np.abs(weights / weights.sum() - first_shares).sum() / 2
    if moved <= _DRIFT + np.sqrt(len(first_shares) / new.num_rows):
        return []
    what = "class" if rule.classes else "slice"
    return [
        f"The label has drifted: {moved:.0%} of the new rows would have to change {what} to "
        "match the first fit, whose splits stay as they were. If that lasts, fit again."
    ]
