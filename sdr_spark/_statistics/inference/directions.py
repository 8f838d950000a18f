"""From a signal to the directions, in the features' own units and with their standard errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdr_spark._statistics.data.moments import Whitening
from sdr_spark._statistics.estimate import Evidence
from sdr_spark._statistics.inference.candidate_noise import (
    Coefficients,
    NoisyCandidate,
    decompose,
    times,
)
from sdr_spark._statistics.inference.importance import (
    column_importances,
    importances,
    partial_loadings,
)
from sdr_spark._statistics.inference.noise import basis_noise, candidate_errors
from sdr_spark._statistics.inference.testing import Tests
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.validation.dimension import (
    as_shares,
    count_significant,
    weigh_evidence,
)


@dataclass(frozen=True)
class Directions:
    """The fields of an Estimate that follow from the signal."""

    basis: Floats
    basis_errors: Floats
    eigenvalues: Floats
    candidate_matrix: Floats
    candidate_errors: Floats
    importances: Floats
    p_values: Floats
    column_importances: Floats
    column_p_values: Floats
    evidence: tuple[Evidence, ...]


def find_evidence(
    signal: NoisyCandidate, tests: Tests, solved: Eigenproblem
) -> tuple[Evidence, ...]:
    most = min(*signal.psis.values.shape, tests.num_coordinates)
    evidence = tests.confirm(signal.evidence) or weigh_evidence(
        as_shares(signal.psis.eigenvalues)[:most],
        solved.eigenvalues,
        lambda k: tests.rank_p_value(k - 1),
        tests.problem.num_rows,
    )
    return tuple(replace(e, p_value=min(tests.searched * e.p_value, 1.0)) for e in evidence)


def find_directions(
    signal: NoisyCandidate,
    tests: Tests,
    solved: Eigenproblem,
    matrix: Floats,
    evidence: tuple[Evidence, ...],
    k: int,
    spaces: Sequence[Floats] | None,
) -> Directions:
    """`matrix` maps whitened directions to loadings.

    `spaces` has what is each column's own, unless the columns are the features.
    """
    psis = signal.psis
    candidate, errors = _candidate(signal, matrix)
    basis = oriented(solved.basis(k), matrix)
    significant = min(k, count_significant(evidence))
    shares, p_values = importances(psis, matrix, k), tests.feature_p_values(significant)
    return Directions(
        basis=basis,
        basis_errors=solved.errors(k),
        eigenvalues=np.pad(solved.eigenvalues, (0, len(matrix) - len(solved.eigenvalues))),
        candidate_matrix=candidate,
        candidate_errors=errors,
        importances=shares,
        p_values=p_values,
        column_importances=column_importances(psis, spaces, k) if spaces else shares,
        column_p_values=tests.column_p_values(significant, spaces, p_values)
        if spaces
        else p_values,
        evidence=evidence,
    )


def oriented(basis: Floats, whitening: Floats) -> Floats:
    """The feature most important to a direction loads positively."""
    return basis * leading_signs(partial_loadings(basis, whitening)) + 0.0


def leading_signs(loadings: Floats) -> Floats:
    """Of each column's largest entry."""
    sizes = np.abs(loadings)
    leaders = (sizes >= (1 - 1e-6) * sizes.max(axis=0)).argmax(axis=0)  # two levels tie
    return np.where(loadings[leaders, np.arange(len(leaders))] < 0, -1.0, 1.0)


@dataclass(frozen=True)
class Eigenproblem:
    """M's eigenvectors in coordinates of their own, which `back` maps to the features."""

    back: Floats
    psis: Coefficients
    spread: Floats | None  # unless the coordinates are free of Σ̂
    eigenvalues: Floats
    vectors: Floats

    @staticmethod
    def of(signal: NoisyCandidate, whitening: Whitening, standardization: bool) -> Eigenproblem:
        matrix, kept = whitening.loadings, whitening.loaded
        if standardization:
            _, values, vectors = decompose(signal.factor)
            return Eigenproblem(matrix, signal.psis, signal.spread, values, vectors)
        _, values, vectors = decompose((signal.factor @ matrix.T)[:, kept])
        back = np.eye(len(matrix))[:, kept]
        return Eigenproblem(back, signal.psis.mapped(matrix[kept]), None, values, vectors)

    def basis(self, k: int) -> Floats:
        return self.back @ self.vectors[:, :k]

    def errors(self, k: int) -> Floats:
        noises = (basis_noise(self.psis, self.spread, j) @ self.back.T for j in range(k))
        scatter = np.column_stack([np.linalg.norm(noise, axis=0) for noise in noises])
        unbiased = self.psis.vectors[:, :k]
        aligned = unbiased * np.sign((unbiased * self.vectors[:, :k]).sum(axis=0))
        return np.hypot(scatter, self.basis(k) - self.back @ aligned)


def _candidate(signal: NoisyCandidate, whitening: Floats) -> tuple[Floats, Floats]:
    """M and its standard errors."""
    factor, psis = signal.factor @ whitening.T, signal.psis.values @ whitening.T
    scatter = candidate_errors(psis, times(signal.psis.noise, whitening.T))
    candidate = factor.T @ factor
    return candidate, np.hypot(scatter, candidate - psis.T @ psis, out=scatter)
