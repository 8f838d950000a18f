"""The ridge method: held-out rows choose the ridge, the scaling and k. All rows give the answer.

`ridge.eigenproblem` states what is maximised.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from sdr_spark._statistics.data.moments import Moments
from sdr_spark._statistics.diagnostics import cautions, refusals
from sdr_spark._statistics.diagnostics.screening import note_constant
from sdr_spark._statistics.encoding.columns import Column
from sdr_spark._statistics.estimate import Estimate, Evidence, HeldOut
from sdr_spark._statistics.inference.directions import leading_signs
from sdr_spark._statistics.inference.earlier import retain_moments
from sdr_spark._statistics.interface.job import Job
from sdr_spark._statistics.labels.other_labels import choose_any_rule
from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.labels.several import NO_WEIGHT, Several
from sdr_spark._statistics.numerics.matrices import Floats, as_dense
from sdr_spark._statistics.ridge.dense import ByMoments
from sdr_spark._statistics.ridge.eigenproblem import Solved, units
from sdr_spark._statistics.ridge.explained import explained_by_curves
from sdr_spark._statistics.ridge.folds import note_too_few
from sdr_spark._statistics.ridge.rbf import WIDTH_TESTS, permutation_importances
from sdr_spark._statistics.ridge.selection import Outcome, select
from sdr_spark._statistics.ridge.totals import Totals, gather
from sdr_spark._statistics.ridge.validation import Validation
from sdr_spark._statistics.rows.blocks import add
from sdr_spark._statistics.validation import dimension
from sdr_spark._wording import plural

_CANDIDATES = 32  # directions, if k is unset


def fit(job: Job) -> Estimate:
    options, notes = job.options, job.notes
    own = replace(job.unadjusted or job, options=options)  # the default may have chosen since
    survey, columns = own.survey, own.columns
    note_constant(survey.moments.scale, columns, notes)
    rule = choose_any_rule(survey, columns, options, notes)
    varying = int(np.count_nonzero(survey.moments.scale))
    refusals.check_size(survey.num_rows, varying, rule, columns, options)
    refusals.check_slice_sums(survey.num_rows, survey.sample.features, rule, options)
    refusals.check_conditioning(rule, job.num_adjusters, columns, options)
    cautions.note_leaks(survey, rule, columns, notes)
    most = min(rule.num_directions, options.declared.limits.most_directions(varying))
    count = min(options.k + 1 if options.k else _CANDIDATES, most)
    totals, outcome = select(job, rule, count)
    is_real, searched = np.ones(1, bool), WIDTH_TESTS if columns.inputs.landmarks else 1
    if isinstance(rule, Several):
        is_real = _validation(outcome, count).label_p_values() < dimension.LEVEL
        if is_real.any() and not is_real.all():
            rule = Several(rule.labels, np.where(is_real, 1, NO_WEIGHT))
            searched *= len(is_real)
            totals, outcome = select(job, rule, count)
    (choice, solve, history, converged), validation = outcome, _validation(outcome, count)
    if not converged:
        notes.append(
            f"The directions still gained on held-out rows after "
            f"{plural(len(history) + 1, 'round')}. Raise {options.spell('max_iter')}."
        )

    if columns.is_plain_label:
        by_label = validation.explained(rule, range(1, count + 1))[None]
    else:
        by_label = explained_by_curves(rule, choice.trained, validation) * is_real[:, None]
    gains = np.diff(by_label.mean(axis=0), prepend=0)
    evidence = validation.evidence(gains, survey.num_rows, searched)
    k, significant = dimension.choose_k(evidence, options), dimension.count_significant(evidence)
    if options.k is None and options.k_criterion == "auto":
        k = max([k, *dimension.of_weight_in_the_rest(gains[:significant])])
    dimension.note_noise(evidence, k, options, notes, columns.is_plain_label)
    is_short = significant < (options.k or count)
    folds = [trained.fold for trained in choice.trained]
    note_too_few(job, rule, folds, significant + 1 if is_short else None)
    if options.k is None and k == _CANDIDATES < most:
        notes.append(f"With k unset, at most {k} directions are tried. Set k to get more.")
    by_label[:, significant:] = by_label[:, [significant - 1]] if significant else 0
    found, covariance = solve(k)
    solved = _normalised(
        own, found._replace(vectors=found.vectors[job.num_adjusters :]), covariance
    )
    labels = np.concatenate([fold.rows.labels for fold in folds])
    weights = np.concatenate([fold.rows.weights for fold in folds])
    return replace(
        _estimate(own, rule, totals, solved, evidence),
        ridge=choice.ridge,
        standardization=choice.standardises,
        explained=by_label[:, :k].mean(axis=0),
        explained_by_label=by_label[:, :k] if columns.labels else None,
        label_weights=_label_weights(rule, solved) * is_real if columns.labels else None,
        history=history,
        converged=converged,
        held_out=HeldOut(validation.aligned(solved.mixes), labels, weights),
    )


def update(job: Job, before: Estimate, rule: Rule, sums: Mapping[str, Any]) -> Estimate:
    """Exact, at the ridge and the scaling of the first fit, whose held-out figures stay."""
    assert before.ridge is not None
    moments, new = job.survey.moments, gather(job, rule, [])[0].totals
    totals = add(new, Totals(sums["slice_weights"], sums["slice_sums"]))
    solver = ByMoments(rule, moments, totals, units(moments.scale, before.standardization))
    solved = _normalised(job, *solver.solve(before.ridge, before.k))
    found = _estimate(job, rule, totals, solved, before.evidence, sums["first_shares"])
    if before.encoding and before.encoding.landmarks:  # only the new rows could be permuted
        old = before.num_rows / job.survey.num_rows
        mixed = old * before.column_importances + (1 - old) * found.column_importances
        found = replace(found, column_importances=dimension.as_shares(mixed))
    return replace(found, ridge=before.ridge)


def _validation(outcome: Outcome, count: int) -> Validation:
    return Validation([own.scored(outcome.choice.ridge, count) for own in outcome.choice.trained])


def _label_weights(rule: Rule, solved: Solved) -> Floats:
    """Each label's share of the directions' eigenvalues."""
    owners = np.repeat(np.arange(len(rule.labels)), [own.targets.shape[1] for own in rule.labels])
    return dimension.as_shares(np.bincount(owners, solved.mixes**2 @ solved.values).astype(float))


def _normalised(job: Job, solved: Solved, covariance: Floats) -> Solved:
    """By Gram and Schmidt: each score less its part in the earlier ones, with variance 1."""
    (values, vectors, mixes), moments = solved, job.survey.moments
    if job.options.k and not values.all():
        most = max(int(np.count_nonzero(values)), 1)
        refusals.check_k(most, job.options, "directions in which the slices' means differ")
    factor = np.linalg.cholesky(covariance + 1e-12 * np.eye(len(values)))
    basis = solve_triangular(factor, vectors.T, lower=True).T
    for span in job.columns.inputs.level_spans:  # each level is measured from the average row
        basis[span] -= moments.mean[span] @ basis[span]
    signs = leading_signs(basis * moments.scale[:, None])
    return Solved(values, basis * signs + 0.0, mixes * signs)


def _estimate(
    job: Job,
    rule: Rule,
    totals: Totals,
    solved: Solved,
    evidence: tuple[Evidence, ...],
    first_shares: Floats | None = None,
) -> Estimate:
    (values, basis, _), moments, inputs = solved, job.survey.moments, job.columns.inputs
    importances = dimension.as_shares((basis * moments.scale[:, None]) ** 2 @ values)
    by_column = importances if inputs.is_plain else _by_column(job, basis * np.sqrt(values))
    sums = None
    if moments.has_covariance and job.columns.is_plain_label:
        shares = totals.shares if first_shares is None else first_shares
        sums = retain_moments(job.options, moments, shares)
        sums |= {"slice_weights": totals.weights, "slice_sums": as_dense(totals.sums)}
    return replace(
        job.estimate(rule, basis, evidence),
        eigenvalues=np.pad(values, (0, len(basis) - len(values))),
        importances=importances,
        column_importances=by_column,
        sums=sums,
    )


def _by_column(job: Job, weighted: Floats) -> Floats:
    """Importances, from the directions scaled by the roots of their eigenvalues."""
    inputs, moments, pilot = job.columns.inputs, job.survey.moments, job.survey.sample
    if inputs.landmarks:
        return dimension.as_shares(permutation_importances(inputs, pilot, weighted))

    def importance(column: Column, span: slice) -> float:
        if column.num_numbers <= 1:
            return float(((weighted[span] * moments.scale[span, None]) ** 2).sum())
        # Ramps rise together, so it is their sum's variance that counts.
        own = (
            moments
            if moments.has_covariance
            else Moments.of(pilot.features[:, span], pilot.weights)
        )
        covariance = (own.scatter[span, span] if own is moments else own.scatter) / own.weight
        return float(np.vdot(weighted[span], covariance @ weighted[span]))

    return dimension.as_shares(np.array(list(map(importance, inputs.columns, inputs.spans))))
