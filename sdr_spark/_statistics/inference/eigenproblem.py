"""The candidate matrix's eigenvectors, and their standard errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sdr_spark._statistics.data.moments import Whitening
from sdr_spark._statistics.inference.candidate_noise import Coefficients, NoisyCandidate
from sdr_spark._statistics.inference.noise import basis_noise
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.psvm.candidate import decompose


@dataclass(frozen=True)
class Eigenproblem:
    """M's eigenvectors, in whitened coordinates or without standardization in the features'."""

    back: Floats  # from those coordinates to loadings
    psis: Coefficients
    spread: Floats | None  # the noise in Σ̂ψ, unless the coordinates are free of Σ̂
    eigenvalues: Floats
    vectors: Floats

    @staticmethod
    def of(candidate: NoisyCandidate, whitening: Whitening, standardization: bool) -> Eigenproblem:
        matrix, loaded = whitening.loadings, whitening.loaded
        if standardization:
            _, values, vectors = decompose(candidate.factor)
            return Eigenproblem(matrix, candidate.psis, candidate.spread, values, vectors)
        _, values, vectors = decompose((candidate.factor @ matrix.T)[:, loaded])
        back = np.eye(len(matrix))[:, loaded]
        return Eigenproblem(back, candidate.psis.mapped(matrix[loaded]), None, values, vectors)

    def basis(self, k: int) -> Floats:
        return self.back @ self.vectors[:, :k]

    def errors(self, k: int) -> Floats:
        """Return the basis's standard errors. They include any bias from the ψ's eigenvectors."""
        noises = (basis_noise(self.psis, self.spread, j) @ self.back.T for j in range(k))
        scatter = np.column_stack([np.linalg.norm(noise, axis=0) for noise in noises])
        unbiased = self.psis.vectors[:, :k]
        aligned = unbiased * np.sign((unbiased * self.vectors[:, :k]).sum(axis=0))
        return np.hypot(scatter, self.basis(k) - self.back @ aligned)
