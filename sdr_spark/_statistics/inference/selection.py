"""The few columns that keep most of a signal: forward selection, then a round of exchanges.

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


class _Offer(NamedTuple):
    is_clear: bool  # of noise, for the best of so many columns
    gain: float  # less what noise would add to it, here and on other rows
    column: int


def select_columns(
    psis: Coefficients, factor: Floats, spans: Sequence[slice], most: int, k: int | None
) -> list[int]:
    """In the order of entry. `factor` (rank, p) has each standardised feature, whitened.

    A column that cannot be told from noise enters only to make up k dimensions.
    """
    count = k or int((psis.eigenvalues >= MIN_SHARE * psis.eigenvalues.sum()).sum())
    mix = psis.left[:, : min(count, psis.rank)].T
    variances = ((mix @ psis.noise) ** 2).sum(axis=0).mean(axis=1)
    search = _Search(mix @ psis.values, np.maximum(variances, 1e-300), factor, spans)
    chosen: list[int] = []
    while len(chosen) < most and (best := search.best_addition(chosen)):
        if not best.is_clear and search.span(chosen).shape[1] >= (k or 1):
            break
        chosen.append(best.column)
    for place in range(len(chosen) - 1):  # an early column may have stood in for later ones
        best = search.best_addition(chosen[:place] + chosen[place + 1 :])
        chosen[place] = chosen[place] if best is None else best.column
    return chosen


@dataclass(frozen=True)
class _Search:
    signal: Floats  # (directions, rank)
    variances: Floats  # of each direction's noise, along one dimension
    factor: Floats
    spans: Sequence[slice]

    def span(self, columns: list[int]) -> Floats:
        parts = (self.factor[:, self.spans[j]] for j in columns)
        return orthonormal(np.hstack([self.factor[:, :0], *parts]))

    def best_addition(self, chosen: list[int]) -> _Offer | None:
        known = self.span(chosen)
        rest, offers = self.factor - known @ (known.T @ self.factor), []
        for j, span in enumerate(self.spans):
            if j not in chosen and (own := orthonormal(rest[:, span])).size:
                gains = ((self.signal @ own) ** 2).sum(axis=1)
                bound = chdtri(own.shape[1] * len(gains), LEVEL / len(self.spans))
                gain = (gains - 2 * own.shape[1] * self.variances).sum()
                offers.append(_Offer(bool((gains / self.variances).sum() > bound), gain, j))
        return max(offers, key=lambda offer: offer[:2], default=None)
