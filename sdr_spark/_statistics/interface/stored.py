"""What a model keeps in its `sums` for an update, whatever its method. A stored format."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from sdr_spark._statistics.data.moments import Moments
from sdr_spark._statistics.estimate import Estimate, method_of
from sdr_spark._statistics.interface.job import Job
from sdr_spark._statistics.labels.rule import (
    Multiclass,
    OneAgainstRest,
    Regressing,
    Rule,
    Sliced,
    Weighted,
)
from sdr_spark._statistics.numerics.matrices import packed, unpacked
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.rows.blocks import class_codes

_SETTINGS = ("cost", "bandwidth", "max_iter", "tol", "max_driver_rows", "seed", "handle_invalid")


def store(job: Job, held_out_warnings: Sequence[str]) -> dict[str, Any]:
    return {
        "settings": {name: getattr(job.options, name) for name in _SETTINGS},
        "weight": job.survey.moments.weight,
        "scatter": packed(job.survey.moments.scatter),
        "lasting_warnings": list(job.lasting_warnings),
        "held_out_warnings": list(held_out_warnings),
    }


def stored_options(estimate: Estimate, sums: Mapping[str, Any]) -> Options:
    return Options(
        method=estimate.method,
        k=estimate.k,
        kernel=estimate.kernel,
        loss=estimate.loss,
        standardization=estimate.standardization,
        **sums["settings"],
    )


def stored_moments(estimate: Estimate, sums: Mapping[str, Any]) -> Moments:
    return Moments(sums["weight"], estimate.mean, unpacked(sums["scatter"]))


def stored_rule(estimate: Estimate, sums: Mapping[str, Any]) -> Rule:
    codes = class_codes(estimate.classes)
    if sums.get("cut_points") is not None:
        return Regressing(estimate.splits, sums["cut_points"], *sums["label_units"])
    if estimate.family == "sliced":
        return Sliced(estimate.splits)
    if not method_of(estimate).pairs_classes:
        return OneAgainstRest(codes)
    is_pairs = estimate.family == "multiclass"
    return Multiclass(codes) if is_pairs else Weighted(estimate.splits, codes)


def stored_lasting_warnings(sums: Mapping[str, Any]) -> tuple[str, ...]:
    """Return those of the rows, the encoding and the label. Before 0.2.0 none were recorded."""
    return tuple(sums.get("lasting_warnings", ()))


def stored_held_out_warnings(sums: Mapping[str, Any]) -> tuple[str, ...]:
    """Return those that only held-out rows can renew. Before 0.2.0 none were recorded."""
    return tuple(sums.get("held_out_warnings", ()))
