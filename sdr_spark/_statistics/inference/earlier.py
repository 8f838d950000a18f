"""The sums that a model keeps of its rows, and what they say in an update's coordinates.

The keys are a stored format. Arrays are in the whitened coordinates of their own fit, which follow
from the covariance and the kept features.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdr_spark._statistics.data.first_pass import Survey
from sdr_spark._statistics.data.moments import Moments, Whitening
from sdr_spark._statistics.estimate import Estimate, method_of
from sdr_spark._statistics.inference.clusters import Clusters
from sdr_spark._statistics.inference.score_tests import (
    PilotMeans,
    ScoreTests,
    SliceSums,
)
from sdr_spark._statistics.labels.rule import (
    Multiclass,
    OneAgainstRest,
    Regressing,
    Rule,
    Sliced,
    Weighted,
)
from sdr_spark._statistics.numerics.matrices import Floats, packed, unpacked
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.psvm.losses import LOSSES
from sdr_spark._statistics.psvm.problem import Problem
from sdr_spark._statistics.psvm.replicates import fold
from sdr_spark._statistics.psvm.summary import Summary
from sdr_spark._statistics.psvm.sums import Replicates
from sdr_spark._statistics.rows.blocks import class_codes
from sdr_spark._wording import listed
from sdr_spark.errors import InputError

_SETTINGS = ("cost", "bandwidth", "max_iter", "tol", "max_driver_rows", "seed", "handle_invalid")
_ROWS_TO_ASSESS, _GROUPS_TO_ASSESS = 2000, 30  # with fewer, the earlier figure is the better one


def retain(
    options: Options,
    moments: Moments,
    summaries: Sequence[Summary],
    by_slice: SliceSums,
    scores: ScoreTests,
    clusters: Clusters | None,
    earlier: Earlier | None,
) -> dict[str, Any] | None:
    if not summaries:
        return None
    problem, leverage = scores.problem, scores.leverage
    rule, whitening = problem.rule, problem.whitening
    # Only least squares owes its answer to the curvature's last digits.
    precision = float if LOSSES[options.loss].is_quadratic else np.float32
    noises = [summary.noise for summary in summaries]
    own = np.zeros((4, len(moments.mean)))
    own[:, whitening.loaded] = scores.pilot.own
    directions = leverage.directions.astype(np.float32)
    return {
        **retain_moments(
            options, moments, by_slice.powers[0] if earlier is None else earlier.first_shares
        ),
        "kept": whitening.kept.astype(np.int64),
        "cut_points": rule.cut_points if isinstance(rule, Regressing) else None,
        "label_units": np.array([rule.centre, rule.unit]) if rule.regresses else None,
        "thetas": np.array([summary.theta for summary in summaries]),
        "gradients": np.array([summary.gradient for summary in summaries]),
        "curvatures": [summary.triangle.astype(precision, copy=False) for summary in summaries],
        "pulls": np.array([noise.score for noise in noises], np.float32),
        "spreads": np.array([noise.spread for noise in noises], np.float32),
        "shares": np.array([noise.share for noise in noises], np.float32),
        "powers": np.array([noise.powers for noise in noises]),
        "group_powers": by_slice.powers,
        "group_features": by_slice.features,
        "loads": packed(directions * leverage.loads.astype(np.float32) @ directions.T),
        "pilot_groups": np.array(scores.pilot[:2]),
        "pilot_features": own,
        **({} if clusters is None else _of_groups(clusters, by_slice)),
    }


def retain_moments(options: Options, moments: Moments, first_shares: Floats) -> dict[str, Any]:
    """What every method that updates keeps."""
    return {
        "settings": {name: getattr(options, name) for name in _SETTINGS},
        "weight": moments.weight,
        "scatter": packed(moments.scatter),
        "first_shares": first_shares,
    }


def _of_groups(clusters: Clusters, by_slice: SliceSums) -> dict[str, Any]:
    return {
        "clusters": dict(vars(clusters)),
        "slice_noise": fold(by_slice.replicates).astype(np.float32),
    }


def moments_of(estimate: Estimate, sums: Mapping[str, Any]) -> Moments:
    return Moments(sums["weight"], estimate.mean, unpacked(sums["scatter"]))


def rule_of(estimate: Estimate, sums: Mapping[str, Any]) -> Rule:
    codes = class_codes(estimate.classes)
    if sums.get("cut_points") is not None:
        return Regressing(estimate.splits, sums["cut_points"], *sums["label_units"])
    if estimate.family == "sliced":
        return Sliced(estimate.splits)
    if not method_of(estimate).pairs_classes:
        return OneAgainstRest(codes)
    is_pairs = estimate.family == "multiclass"
    return Multiclass(codes) if is_pairs else Weighted(estimate.splits, codes)


@dataclass(frozen=True)
class Earlier:
    """The earlier rows' part in each sum or mean over all rows."""

    num_rows: int
    first_shares: Floats  # of the slices or classes, when they were cut
    summaries: Sequence[Summary]
    by_slice: SliceSums
    moments: tuple[float, Floats, Floats]  # for the leverage
    means: tuple[float, PilotMeans]  # for the score tests
    clusters: Clusters | None

    def is_like(self, new: Survey, rule: Rule) -> bool:
        """Whether the new rows can stand for all, in measuring what the directions explain."""
        rows, shares = new.sample, self.first_shares
        own = np.bincount(rule.slices(rows.labels), rows.weights, len(shares)) / rows.weights.sum()
        is_thin = (own < shares / 2) & (shares * len(rows) >= 20)
        count = len(rows) if rows.groups is None else len(np.unique(rows.groups))
        is_ample = len(rows) >= min(_ROWS_TO_ASSESS, self.num_rows) and count >= _GROUPS_TO_ASSESS
        return is_ample and not is_thin.any()

    @staticmethod
    def of(
        estimate: Estimate, sums: Mapping[str, Any], problem: Problem, whole: Moments
    ) -> Earlier:
        moments, new = moments_of(estimate, sums), problem.whitening
        old = _whitening(estimate, sums, moments)
        change, back = _change(old, moments, new), _change(new, whole, old)
        share, rows = moments.weight / whole.weight, estimate.num_rows / problem.num_rows
        machines = zip(sums["thetas"], sums["gradients"], sums["curvatures"], strict=True)
        noises = map(Replicates, sums["pulls"], sums["spreads"], sums["shares"], sums["powers"])
        summaries = [
            Summary(theta, gradient, triangle, noise).carried(back @ theta, change, share)
            for (theta, gradient, triangle), noise in zip(machines, noises, strict=True)
        ]
        # These hold powers of weight over mean weight, as their classes list, and the mean moved.
        ratio, turn = share / rows, change[:-1, :-1]
        powers = rows * sums["group_powers"] * ratio ** np.c_[[1, 2, 4, 6]]
        spread, weight = rows * ratio**2 * sums["pilot_groups"]
        own = rows * sums["pilot_features"][:, new.loaded] * ratio ** np.c_[[1, 2, 4, 2]]
        second = change[:, :-1].T @ change[:, :-1]
        noise = share * sums["slice_noise"] @ change if "slice_noise" in sums else None
        return Earlier(
            estimate.num_rows,
            sums["first_shares"],
            summaries,
            SliceSums(powers, share * sums["group_features"] @ change, noise),
            (share, share * second, share * turn.T @ unpacked(sums["loads"]) @ turn),
            (rows, PilotMeans(spread, weight, own)),
            Clusters(**sums["clusters"]) if "clusters" in sums else None,
        )


def _whitening(estimate: Estimate, sums: Mapping[str, Any], moments: Moments) -> Whitening:
    whitening = Whitening.of(moments, aside=~np.isin(np.arange(len(moments.mean)), sums["kept"]))
    if whitening.dependent.any():
        names = (estimate.feature_names[j] for j in np.flatnonzero(whitening.dependent).tolist())
        raise InputError(
            f"The model cannot be updated: {listed(names, 8)} differs too little from other "
            "features for sums to tell them apart. Fit again, on the difference in its place."
        )
    return whitening


def _change(first: Whitening, moments: Moments, second: Whitening) -> Floats:
    """For the rows of `moments`: (z, -1) by the first whitening @ this is that by the second."""
    change = np.zeros((first.rank + 1, second.rank + 1))
    change[:-1, :-1] = first.factor(moments) @ second.matrix
    change[-1] = np.append((second.mean - first.mean) @ second.matrix, 1)
    return change
