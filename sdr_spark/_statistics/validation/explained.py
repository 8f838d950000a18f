"""The links of all labels, and what they show: the share explained, and redundant directions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.validation.curve_link import CurveChain, CurveLink
from sdr_spark._statistics.validation.discriminant_link import DiscriminantLink
from sdr_spark._statistics.validation.held_out import standard_error
from sdr_spark._statistics.validation.losses import HeldOutLoss, Link
from sdr_spark._statistics.validation.scores import HeldOutScores

# Both are shares of what the other directions explain, or of what they leave if that is less.
SLIGHT = 0.1
_NEXT_TO_NOTHING = 0.02


@dataclass(frozen=True)
class Links:
    """A link for each label, or None for a label that cannot be told from noise."""

    by_label: Sequence[Link | None]
    discriminant: Link | None = None  # of the classes, if the method has their mean scores
    # The first label's curves, if their residuals can show what the directions miss.
    in_sample: CurveChain | None = None

    @staticmethod
    def of(rule: Rule, scores: HeldOutScores) -> Links:
        """Take curves, for which the discriminant link stands in where they have too few rows."""
        pairs = zip(rule.labels, scores.by_label, strict=True)
        curves = [CurveLink(label, splits) if splits else None for label, splits in pairs]
        first = curves[0]
        if not scores.by_class:
            if first is not None and first.chains[0].split.features is not None:
                return Links(curves, in_sample=first.chains[0])
            return Links(curves)
        discriminant = DiscriminantLink(scores.by_class)
        if first is None:
            return Links([discriminant], discriminant)
        if first.chains[0].split.fitted_on is None:  # the curves have only half of a few folds
            return Links([_Better(discriminant, first)], discriminant)
        return Links(curves, discriminant)

    def explained(self, count: int, k: int) -> Floats:
        """Return the share of each label's log loss that 1, ..., k directions remove.

        The shape is (labels, k). Only the first `count` directions are measured, and any later
        ones add nothing.
        """
        return np.array([_explained(link, count, k) for link in self.by_label])

    def gains(self, count: int, k: int) -> Floats:
        """Return what each of k directions adds to what the labels have explained on average.

        Curves miss much of what the later directions tell of many classes, and k would come out too
        small. So the gains are the discriminant link's, wherever there is one.
        """
        links = [self.discriminant] if self.discriminant else self.by_label
        return np.diff(np.mean([_explained(link, count, k) for link in links], axis=0), prepend=0)

    def redundant(self, count: int) -> tuple[int, ...]:
        """Return the numbers of the last of `count` directions, if they help with no label."""
        needed = max((_count_needed(link, count) for link in self.by_label if link), default=count)
        return tuple(range(needed + 1, count + 1))


@dataclass(frozen=True)
class _Better:
    """Of two links, the one with the lower loss. Each tends to understate what scores tell."""

    first: Link
    second: Link

    def loss(self, count: int) -> HeldOutLoss:
        return max(self.first.loss(count), self.second.loss(count), key=lambda loss: loss.explained)


def _explained(link: Link | None, count: int, k: int) -> Floats:
    shares = np.zeros(k)
    if link is not None:
        for j in range(min(count, k)):
            loss = link.loss(j + 1)
            shares[j] = loss.explained - loss.optimism
    return np.maximum.accumulate(np.maximum(shares, 0))


def _count_needed(link: Link, count: int) -> int:
    """Return the fewest directions, but at least 1, to which the later ones clearly add nothing."""
    needed = count
    while needed > 1 and all(
        _adds_nothing(link.loss(needed - 1), link.loss(later)) for later in range(needed, count + 1)
    ):
        needed -= 1
    return needed


def _adds_nothing(before: HeldOutLoss, after: HeldOutLoss) -> bool:
    """Tell whether a gain is next to nothing, and slight even at the top of its 95% interval."""
    gains = before.losses - after.losses
    gain = gains.sum() - (after.optimism - before.optimism)
    unit = min(before.explained, 1 - before.explained)
    at_most = gain + 2 * standard_error(gains)
    return bool(gain < _NEXT_TO_NOTHING * unit and at_most < SLIGHT * unit)
