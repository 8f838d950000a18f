"""summary.json, a stored format: keys may be added, but none is ever removed or given a new sense.

docs/reference/command-line.md describes the keys.
"""

import json
from collections.abc import Sequence
from typing import Any

from sdr_spark import Reduction, __version__
from sdr_spark._cli.commands.roles import Training
from sdr_spark._result.curves import curves_of
from sdr_spark._result.labels import concordances, serving_direction
from sdr_spark._result.outline import ends, has_loadings
from sdr_spark._result.reduction import _strict as strict
from sdr_spark._result.sentences import describe_omitted
from sdr_spark._statistics.encoding.positions import MOST_LISTED
from sdr_spark._statistics.estimate import gives

FORMAT_VERSION = 1
# Only a method that never gave one of these may leave it out.
_OPTIONAL = (
    "basis_errors",
    "eigenvalues",
    "importances",
    "p_values",
    "column_importances",
    "column_p_values",
)
# Past these sizes, which only the ridge method reaches, the model alone holds the long lists.
_MOST_NUMBERS = 2**18
_BY_FEATURE = ("features", "basis", "basis_errors", "mean", "scale", "importances", "p_values")
_BY_COLUMN = ("columns", "column_importances", "column_p_values", "explained_alone")
_DIRECTIONS_WITH_ENDS, _AT_AN_END = 32, 10


def summary_json(reduction: Reduction, training: Training, notes: Sequence[str]) -> str:
    r, too_long = reduction, _too_long(reduction)
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "sdr_spark_version": __version__,
        "label": r.label_name,
        "weight": training.columns.get("weightCol"),
        "group": r.group_name,
        "num_features": len(r.feature_names),
        "features": r.feature_names,
        "method": r.method,
        "kernel": r.kernel,
        "family": r.family,
        "k": r.k,
        "basis": r.basis,
        "basis_errors": r.basis_errors,
        "mean": r.mean,
        "scale": r.scale,
        "eigenvalues": r.eigenvalues[: r.k] if "basis" in too_long else r.eigenvalues,
        "explained": r.explained,
        "additive_gain": r.additive_gain,
        "redundant": r.redundant,
        "strongest": _strongest(r) if has_loadings(r) else [],
        "importances": r.importances,
        "p_values": r.p_values,
        "columns": r.columns,
        "column_importances": r.column_importances,
        "column_p_values": r.column_p_values,
        "explained_alone": r.explained_alone,
        "label_correlations": r.label_correlations,
        "splits": r.splits,
        "classes": r.classes,
        "rows_used": r.num_rows,
        "rows_skipped": r.num_skipped,
        "missing_by_column": dict(r.invalid_counts),
        "columns_left_out": dict(training.left_out),
        "passes": r.num_passes,
        "converged": r.converged,
        "warnings": r.warnings,
        "notes": [*notes, *describe_omitted(r)],
    }
    if r.ridge is not None:
        summary["ridge"] = r.ridge
    if r.label_names:
        summary["labels"] = _labels(r)
    if r.event_name is not None:
        summary["event"] = r.event_name
        summary["concordance"] = concordances(r)
        summary["survival"], summary["survival_times"] = r.survival, r.survival_times
    if r.adjust_names:
        summary["adjust"] = r.adjust_names
    if r.kernel == "additive":
        summary["curves"] = _curves(r)
    lacking = [key for key in _OPTIONAL if not gives(r, key)]
    if keys := ", ".join(key for key in too_long if key not in lacking):
        summary["notes"].append(f"Left out for their length, and held by the model: {keys}.")
    kept = {key: strict(own) for key, own in summary.items() if key not in (*lacking, *too_long)}
    return json.dumps(kept, indent=2, allow_nan=False) + "\n"


def _too_long(r: Reduction) -> list[str]:
    keys: list[str] = []
    if len(r.feature_names) > MOST_LISTED or r.basis.size > _MOST_NUMBERS:
        keys += _BY_FEATURE
    if len(r.columns) > MOST_LISTED:
        keys += _BY_COLUMN
    if len(r.classes) * r.k > _MOST_NUMBERS:
        keys.append("label_correlations")
    if sum(curve.heights.size for curve in curves_of(r).values()) > _MOST_NUMBERS:
        keys.append("curves")
    return keys


def _labels(r: Reduction) -> list[dict[str, Any]]:
    assert r.label_weights is not None
    assert r.explained_by_label is not None
    return [
        {
            "name": name,
            "classes": r.label_classes[place],
            "weight": strict(r.label_weights[place]),
            "explained": strict(r.explained_by_label[place]),
            "direction": None if (best := serving_direction(r, place)) is None else best + 1,
        }
        for place, name in enumerate(r.label_names)
    ]


def _curves(r: Reduction) -> list[dict[str, Any]]:
    has_errors = r.curve_errors is not None
    return [
        {
            "column": curve.column.name,
            "kind": curve.column.kind,
            "knots": curve.column.knots,
            "heights": strict(curve.heights),
            "errors": strict(curve.errors) if has_errors else None,
            "gap": strict(curve.gap),
            "gap_errors": strict(curve.gap_errors) if has_errors else None,
        }
        for curve in curves_of(r).values()
    ]


def _strongest(r: Reduction) -> list[dict[str, Any]]:
    return [
        {
            end: [{"feature": x.name, "position": x.position, "loading": x.value} for x in side]
            for end, side in both._asdict().items()
        }
        for both in ends(r, _DIRECTIONS_WITH_ENDS, _AT_AN_END)
    ]
