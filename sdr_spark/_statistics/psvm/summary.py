"""All that some rows say of one machine, in whitened coordinates and without the penalty."""

from __future__ import annotations

from dataclasses import dataclass, replace

from numpy.random import default_rng

from sdr_spark._statistics.numerics.matrices import Floats, packed, unpacked
from sdr_spark._statistics.psvm.evaluation import Evaluation, Replicates
from sdr_spark._statistics.psvm.problem import Expansion
from sdr_spark._statistics.psvm.replicates import KEPT_REPLICATES, fold


@dataclass(frozen=True)
class Summary:
    """The loss to second order at `theta`, and its noise."""

    theta: Floats
    gradient: Floats
    triangle: Floats  # of the curvature
    noise: Replicates

    @staticmethod
    def of(evaluation: Evaluation) -> Summary:
        """In the precision of the pass."""
        found, noise, kind = evaluation.expansion(), evaluation.replicates(), evaluation.dtype
        noise = noise._replace(score=noise.score.astype(kind), spread=noise.spread.astype(kind))
        return Summary(evaluation.theta, found.gradient, packed(found.hessian.astype(kind)), noise)

    def expansion(self, theta: Floats) -> Expansion:
        """Up to a constant."""
        hessian = unpacked(self.triangle).astype(float, copy=False)
        return Expansion(0, self.gradient, hessian, 0 * theta).moved(theta - self.theta)

    def carried(self, theta: Floats, change: Floats, share: float) -> Summary:
        """In coordinates where a row is row @ change, and with only `share` of the weight."""
        own, (score, spread, shares, powers) = change.astype(self.triangle.dtype), self.noise
        noise = Replicates(
            share * score @ change,
            share * spread @ change[:-1, :-1],
            share * shares,
            powers * [share**2, share**4],
        )
        triangle = share * packed(own.T @ unpacked(self.triangle) @ own)
        return Summary(theta, share * self.gradient @ change, triangle, noise)

    def folded(self, seed: int | None) -> Summary:
        """With fewer replicates, in random order if there is a `seed`."""
        order = slice(None) if seed is None else default_rng(seed).permutation(KEPT_REPLICATES)
        score, spread, shares = (fold(part)[order] for part in self.noise[:3])
        return replace(self, noise=Replicates(score, spread, shares, self.noise.powers))
