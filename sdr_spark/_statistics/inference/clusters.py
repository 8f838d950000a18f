"""Rows in groups: how few groups the features rest on, and a score test that allows for them.

The cluster-robust sandwich reads the noise off the groups' residuals. The fit shrinks those, the
more so the fewer groups a feature varies between: a level that is found in one group leaves none.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sdr_spark._statistics.inference.leverage import UNSEEN
from sdr_spark._statistics.inference.score_tests import ScoreTests, upper_tail
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.psvm.problem import Problem
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.validation.held_out import LEAST_GROUPS
from sdr_spark._wording import listed

_MOST_LEVERAGE = 0.1  # ten groups for each feature that varies between them
_MOST_CONCENTRATION = 0.2  # five groups


@dataclass(frozen=True)
class Clusters:
    """Sums over the groups, as the pilot shows them. Each falls as one over their number."""

    weight: float  # of the squared share of the weight
    leverage: float  # the mean over pairs of rows in one group, so 0 if every row is alone
    concentration: Floats  # (p,), of the squared share of each feature's own variance

    @staticmethod
    def of(problem: Problem, pilot: Block) -> Clusters:
        assert pilot.groups is not None
        whitening = problem.whitening
        pilot = pilot[: max(2**21 // len(whitening.mean), 2000)]
        count, shares = len(pilot), pilot.weights / pilot.weights.sum()
        places = np.unique(np.asarray(pilot.groups), return_inverse=True)[1]
        members = sparse.csr_array((shares, (places, np.arange(count))))
        design = whitening.design(pilot.features).T
        pairs = ((members @ design) ** 2).sum() - shares**2 @ (design * design).sum(axis=1)
        unsampled = (1 - count / problem.num_rows) * shares @ shares
        own = members @ (design[:, :-1] @ whitening.residual_directions.T) ** 2
        seen = own.sum(axis=0)
        concentration = (own * own).sum(axis=0) / np.maximum(seen, UNSEEN) ** 2
        return Clusters(
            float((np.bincount(places, shares) ** 2).sum() - unsampled),
            max(float(pairs), 0),
            np.where(seen < UNSEEN, 1, concentration),
        )

    def joined(self, earlier: Clusters, share: float) -> Clusters:
        """With other groups, which hold that `share` of the weight."""
        new, old = (1 - share) ** 2, share**2
        return Clusters(
            new * self.weight + old * earlier.weight,
            new * self.leverage + old * earlier.leverage,
            new * self.concentration + old * earlier.concentration,
        )

    @property
    def inflation(self) -> float:
        """What a standard error has lost by the shrinking of the residuals."""
        return float((1 - min(self.leverage, 0.75)) ** -0.5)

    def note(
        self, problem: Problem, names: Sequence[str], adjusters: int, group: str, notes: list[str]
    ) -> None:
        """The first so many features are adjusters, for which no errors are given."""
        if self.weight > 1 / LEAST_GROUPS or self.leverage > _MOST_LEVERAGE:
            notes.append(
                f"{group!r} has too few groups for these features: about {1 / self.weight:,.0f}, "
                "allowing for their sizes. The standard errors may be too small, and the p-values "
                "are rough. Give more groups, or fewer features that differ between them."
            )
            return
        # Rare levels rest on few rows with or without groups, and the tests know of those.
        whitening = problem.whitening
        is_common = whitening.scale**2 * problem.num_rows > LEAST_GROUPS
        narrow = (self.concentration > _MOST_CONCENTRATION) & (self.concentration < 1) & is_common
        narrow[:adjusters] = False
        if self.leverage and narrow.any():
            named = listed((names[j] for j in np.flatnonzero(narrow).tolist()), 8)
            notes.append(
                f"Most of the variation in {named} "
                f"lies in a few groups of {group!r}. The p-values allow for that, but the standard "
                "errors of these features are too small."
            )


def rank_p_value(tests: ScoreTests, rank: int) -> float:
    """The score test against scores whose groups have had their signs flipped at random."""
    replicates = np.asarray(tests.replicates)
    damped = tests.leverage.directions * np.sqrt(tests.damping)
    left, values, right = np.linalg.svd(damped.T @ tests.scores, full_matrices=False)
    noise = (tests.targets @ right[rank:].T).T @ replicates[..., :-1] @ damped
    noise -= noise @ left[:, :rank] @ left[:, :rank].T
    terms = noise.reshape(len(noise), -1)
    products = terms @ terms.T
    mean = float(np.trace(products))
    np.fill_diagonal(products, 0)  # a sign cancels in a replicate's product with itself
    variance, skew = 2 * np.vdot(products, products), 8 * np.vdot(products @ products, products)
    if variance <= 1e-12 * mean**2:
        return 1.0
    return upper_tail((values[rank:] ** 2).sum(), mean, variance, max(skew, 1e-3 * variance**1.5))
