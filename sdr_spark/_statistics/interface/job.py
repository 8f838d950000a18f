"""What every method is given, and the least that it gives back."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sdr_spark._statistics.data.first_pass import Survey
from sdr_spark._statistics.data.roles import Columns
from sdr_spark._statistics.estimate import Estimate, Evidence
from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.rows.scan import Scan


@dataclass(frozen=True)
class Job:
    scan: Scan
    columns: Columns
    survey: Survey
    options: Options
    notes: list[str]  # the warnings so far
    unadjusted: Job | None = None  # the same without the adjusters, if they lead the features

    @property
    def num_adjusters(self) -> int:
        """Their features."""
        return len(self.columns.features) - len((self.unadjusted or self).columns.features)

    def estimate(self, rule: Rule, basis: Floats, evidence: tuple[Evidence, ...]) -> Estimate:
        """Directions and their evidence alone. A method replaces the fields that it can give."""
        survey, inputs, (p, k) = self.survey, self.columns.inputs, basis.shape
        by_feature, by_column = (np.broadcast_to(np.nan, n) for n in (p, len(inputs.columns)))

        def named(classes: tuple[float, ...]) -> tuple[str | float, ...]:
            return tuple(survey.label_names.get(code, code) for code in classes)

        return Estimate(
            basis=basis,
            evidence=evidence,
            mean=survey.moments.mean,
            scale=survey.moments.scale,
            feature_names=self.columns.features,
            label_name=self.columns.label,
            group_name=self.columns.group,
            label_names=tuple(own.name for own in self.columns.labels),
            label_classes=tuple(named(own.classes) for own in rule.labels if own is not rule),
            event_name=self.columns.event,
            adjust_names=tuple(self.columns.adjusters.names if self.columns.adjusters else ()),
            encoding=None if inputs.is_plain else inputs,
            method=self.options.method,
            loss=self.options.loss,
            standardization=self.options.standardization,
            family=rule.family,
            splits=rule.splits,
            classes=named(rule.classes),
            num_rows=survey.num_rows,
            num_skipped=survey.num_skipped,
            invalid_counts=survey.invalid_counts,
            num_passes=self.scan.num_passes,
            warnings=tuple(self.notes),
            converged=True,
            history=(),
            eigenvalues=by_feature,
            candidate_matrix=None,
            candidate_errors=None,
            coefficients=None,
            intercepts=np.full(len(rule.splits), np.nan),
            basis_errors=np.broadcast_to(np.nan, (p, k)),
            importances=by_feature,
            p_values=by_feature,
            column_importances=by_column,
            column_p_values=by_column,
            cost=np.nan,
            bandwidth=None,
            num_batches=None,
            optimality_gap=None,
        )
