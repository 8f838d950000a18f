"""Rows in groups: how few groups the features rest on, and a score test that allows for them.

The cluster-robust sandwich reads the noise off the groups' residuals. The fit shrinks those, the
more so the fewer groups a feature varies between: a level that is found in one group leaves none.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sdr_spark._statistics.inference.score_tests import ScoreTests, upper_tail
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.psvm.problem import UNSEEN, Problem
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.validation.held_out import LEAST_GROUPS
from sdr_spark._wording import listed

# Beyond either of these, the fit warns.
_MOST_LEVERAGE = 0.1  # ten groups for each feature that varies between them
_MOST_CONCENTRATION = 0.2  # five groups

_LEVERAGE_CAP = 0.75  # so that the correction at most doubles a standard error
# The pilot's rows are made dense, so only so many numbers are taken, but never too few rows.
_DENSE_NUMBERS = 2**21
_LEAST_ROWS = 2000


@dataclass(frozen=True)
class Clusters:
    """Measures of how few the groups are, from the pilot. Each falls as one over their number."""

    weight: float  # the sum of the groups' squared shares of the weight
    leverage: float  # that of pairs of rows in one group, so 0 if every row is alone
    concentration: Floats  # (p,), the sum of their squared shares of a feature's residual variance

    @staticmethod
    def of(problem: Problem, pilot: Block) -> Clusters:
        assert pilot.groups is not None
        whitening = problem.whitening
        pilot = pilot[: max(_DENSE_NUMBERS // len(whitening.mean), _LEAST_ROWS)]
        count = len(pilot)
        shares = pilot.weights / pilot.weights.sum()
        places = np.unique(np.asarray(pilot.groups), return_inverse=True)[1]
        members = sparse.csr_array((shares, (places, np.arange(count))))  # (groups, n)
        design = whitening.design(pilot.features).T

        # A row has a larger share of the pilot than of the table, which inflates the squares.
        sampling_bias = (1 - count / problem.num_rows) * shares @ shares
        weight = (np.bincount(places, shares) ** 2).sum() - sampling_bias
        leverage = ((members @ design) ** 2).sum() - shares**2 @ (design * design).sum(axis=1)

        # (groups, p): each group's part in the variance that the other features do not predict.
        variances = members @ (design[:, :-1] @ whitening.residual_directions.T) ** 2
        seen = variances.sum(axis=0)
        concentration = (variances * variances).sum(axis=0) / np.maximum(seen, UNSEEN) ** 2
        return Clusters(
            float(weight), max(float(leverage), 0), np.where(seen < UNSEEN, 1, concentration)
        )

    def joined(self, earlier: Clusters, share: float) -> Clusters:
        """Return the measures together with `earlier` groups, which hold `share` of the weight."""
        new, old = (1 - share) ** 2, share**2
        return Clusters(
            new * self.weight + old * earlier.weight,
            new * self.leverage + old * earlier.leverage,
            new * self.concentration + old * earlier.concentration,
        )

    @property
    def inflation(self) -> float:
        """The factor that gives a standard error back what the shrunken residuals have cost it."""
        return float((1 - min(self.leverage, _LEVERAGE_CAP)) ** -0.5)

    def note_few_groups(
        self, problem: Problem, names: Sequence[str], adjusters: int, group: str, notes: list[str]
    ) -> None:
        """Add a warning to `notes` if the groups are too few, for the fit or for some features.

        The first `adjusters` features get no standard errors, and so are never named.
        """
        if self.weight > 1 / LEAST_GROUPS or self.leverage > _MOST_LEVERAGE:
            notes.append(
                f"{group!r} has too few groups for these features: about {1 / self.weight:,.0f}, "
                "allowing for their sizes. The standard errors may be too small, and the p-values "
                "are rough. Give more groups, or fewer features that differ between them."
            )
            return
        # Rare levels rest on few rows with or without groups, and the tests allow for those.
        is_common = problem.whitening.scale**2 * problem.num_rows > LEAST_GROUPS
        is_seen = self.concentration < 1
        is_concentrated = (self.concentration > _MOST_CONCENTRATION) & is_seen & is_common
        is_concentrated[:adjusters] = False
        if self.leverage and is_concentrated.any():
            named = listed((names[j] for j in np.flatnonzero(is_concentrated).tolist()), 8)
            notes.append(
                f"Most of the variation in {named} "
                f"lies in a few groups of {group!r}. The p-values allow for that, but the standard "
                "errors of these features are too small."
            )


def rank_p_value(tests: ScoreTests, rank: int) -> float:
    """Test that the slices' means span only `rank` directions, for rows in groups.

    The statistic is the score test's. Its null distribution is that of scores in which the sign
    of each group's contribution is flipped at random.
    """
    replicates = np.asarray(tests.replicates)
    damped = tests.leverage.directions * np.sqrt(tests.damping)
    left, values, right = np.linalg.svd(damped.T @ tests.scores, full_matrices=False)
    noise = (tests.targets @ right[rank:].T).T @ replicates[..., :-1] @ damped
    noise -= noise @ left[:, :rank] @ left[:, :rank].T
    terms = noise.reshape(len(noise), -1)
    products = terms @ terms.T
    mean = float(np.trace(products))
    np.fill_diagonal(products, 0)  # a sign cancels in a replicate's product with itself
    variance = 2 * np.vdot(products, products)
    if variance <= 1e-12 * mean**2:
        return 1.0
    # `upper_tail` divides by this, and its estimate can be zero or negative.
    third_cumulant = max(8 * np.vdot(products @ products, products), 1e-3 * variance**1.5)
    return upper_tail((values[rank:] ** 2).sum(), mean, variance, third_cumulant)
