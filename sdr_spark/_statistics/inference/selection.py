"""The few columns that keep most of the ψ's: forward selection, then a round of exchanges.

In whitened coordinates the machines' objective is nearly round about its minimiser, so the best ψ
within some columns is its projection on their span. No row is read.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from sdr_spark._statistics.inference.candidate_noise import Coefficients
from sdr_spark._statistics.numerics.matrices import Floats, orthonormal
from sdr_spark._statistics.validation.dimension import LEVEL, MIN_SHARE


class _Addition(NamedTuple):
    """What one more column would add to the squared length of the projected ψ's."""

    is_significant: bool  # after Bonferroni's correction for the number of columns
    gain: float  # less twice what noise would add, as in Mallows's Cp
    column: int


def select_columns(
    psis: Coefficients, factor: Floats, spans: Sequence[slice], most: int, k: int | None
) -> list[int]:
    """Return at most `most` columns, in the order of their entry.

    `factor` (rank, p) has each standardised feature, whitened, and `spans` each column's features.
    A column that cannot be told from noise enters only to make up k dimensions.
    """
    count = k or int((psis.eigenvalues >= MIN_SHARE * psis.eigenvalues.sum()).sum())
    mix = psis.left[:, : min(count, psis.rank)].T  # from the machines to the leading directions
    variances = ((mix @ psis.noise) ** 2).sum(axis=0).mean(axis=1)
    search = _Search(mix @ psis.values, np.maximum(variances, 1e-300), factor, spans)
    chosen: list[int] = []
    while len(chosen) < most:
        best = search.best_addition(chosen)
        if best is None:
            break
        if not best.is_significant and search.span(chosen).shape[1] >= (k or 1):
            break
        chosen.append(best.column)
    for place in range(len(chosen) - 1):  # an early column may have stood in for later ones
        best = search.best_addition(chosen[:place] + chosen[place + 1 :])
        if best is not None:
            chosen[place] = best.column
    return chosen


@dataclass(frozen=True)
class _Search:
    directions: Floats  # (count, rank), each as long as its singular value
    variances: Floats  # of each direction's noise, along one dimension
    factor: Floats
    spans: Sequence[slice]

    def span(self, columns: list[int]) -> Floats:
        """Return an orthonormal basis of these columns' features, in whitened coordinates."""
        parts = (self.factor[:, self.spans[j]] for j in columns)
        return orthonormal(np.hstack([self.factor[:, :0], *parts]))

    def best_addition(self, chosen: list[int]) -> _Addition | None:
        """Return the column of most gain, significant ones first, or None if none adds anything."""
        known = self.span(chosen)
        residuals = self.factor - known @ (known.T @ self.factor)
        additions = []
        for j, span in enumerate(self.spans):
            if j in chosen:
                continue
            new_space = orthonormal(residuals[:, span])
            if not new_space.size:
                continue
            dimension = new_space.shape[1]
            gains = ((self.directions @ new_space) ** 2).sum(axis=1)
            critical_value = chdtri(dimension * len(gains), LEVEL / len(self.spans))
            is_significant = bool((gains / self.variances).sum() > critical_value)
            gain = (gains - 2 * dimension * self.variances).sum()
            additions.append(_Addition(is_significant, gain, j))
        return max(additions, key=lambda added: (added.is_significant, added.gain), default=None)
