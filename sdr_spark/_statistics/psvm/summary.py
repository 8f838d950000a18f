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
    triangle: Floats  # the curvature, packed
    noise: Replicates

    @staticmethod
    def of(evaluation: Evaluation) -> Summary:
        """Summarise a pass, with the large arrays in the precision that it used."""
        dtype = evaluation.dtype
        expansion = evaluation.expansion()
        noise = evaluation.replicates()
        noise = noise._replace(score=noise.score.astype(dtype), spread=noise.spread.astype(dtype))
        triangle = packed(expansion.hessian.astype(dtype))
        return Summary(evaluation.theta, expansion.gradient, triangle, noise)

    def expansion(self, theta: Floats) -> Expansion:
        """Return the quadratic expanded at `theta`, up to a constant."""
        hessian = unpacked(self.triangle).astype(float, copy=False)
        return Expansion(0, self.gradient, hessian, drift=0 * theta).moved(theta - self.theta)

    def transformed(self, theta: Floats, change: Floats, share: float) -> Summary:
        """Return the summary in an update's coordinates, in which a row is row @ `change`.

        There its θ is `theta`, and its rows have only `share` of the weight.
        """
        noise = Replicates(
            share * self.noise.score @ change,
            share * self.noise.spread @ change[:-1, :-1],
            share * self.noise.share,
            self.noise.powers * [share**2, share**4],
        )
        rounded = change.astype(self.triangle.dtype)  # so that the curvature keeps its precision
        triangle = share * packed(rounded.T @ unpacked(self.triangle) @ rounded)
        return Summary(theta, share * self.gradient @ change, triangle, noise)

    def folded(self, seed: int | None) -> Summary:
        """Return the summary with fewer replicates, in random order if there is a `seed`."""
        order = slice(None) if seed is None else default_rng(seed).permutation(KEPT_REPLICATES)
        noise = Replicates(
            fold(self.noise.score)[order],
            fold(self.noise.spread)[order],
            fold(self.noise.share)[order],
            self.noise.powers,
        )
        return replace(self, noise=noise)
