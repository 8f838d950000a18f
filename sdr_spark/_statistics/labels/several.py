"""Several labels at once: each has a rule, and their machines share the passes.

A row is in one slice of each label. So `slices` gives an array (labels, n), and the tables have
the labels' blocks on their diagonal.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from scipy.linalg import block_diag

from sdr_spark._statistics.labels.rule import Rule, Subset
from sdr_spark._statistics.numerics.matrices import Floats, Integers

#: The weight of a label that cannot be told from noise. It only makes up a k that others cannot.
NO_WEIGHT = 1e-5


class OneLabel(Rule):
    """One of several labels: its rule, with a last slice for the rows that lack it."""

    def __init__(
        self, inner: Rule, place: int, values: Floats, weights: Floats, total: float
    ) -> None:
        """`values` and `weights` are the label's histogram, and `total` the weight of all rows."""
        self._inner, self.place = inner, place
        self.family, self.classes, self.splits = inner.family, inner.classes, inner.splits
        shares = inner.weights_by_slice(inner.slices(values), weights / weights.sum())
        centred = inner.targets / (np.sqrt(shares) if len(inner.classes) > 2 else 1)
        centred = centred - shares @ centred
        # Whatever their number, no mixture of the indicators has a variance above 1.
        largest = np.linalg.norm(centred * np.sqrt(shares)[:, None], 2)
        self.targets = np.pad(centred / largest, [(0, 1), (0, 0)])
        if weights.sum() < (1 - 1e-9) * total:
            self.subsets = [Subset(np.append(np.ones(inner.num_slices), 0), self.targets)]

    def slices(self, labels: Floats) -> Integers:
        values = labels[:, self.place]
        known = np.isfinite(values)
        inside = self._inner.slices(np.where(known, values, self._inner.examples[0]))
        return np.where(known, inside, self._inner.num_slices)

    @property
    def alone(self) -> Rule:
        return self._inner

    @property
    def examples(self) -> Floats:
        return np.append(np.minimum(self._inner.examples, np.finfo(float).max), np.nan)

    @property
    def outcomes(self) -> Floats:
        return np.pad(self._inner.outcomes, [(0, 0), (0, 1)])

    @property
    def num_directions(self) -> int:
        return self._inner.num_directions


class Several(Rule):
    """Several labels. A split is a label's place, and its split or the number of its pair."""

    family, classes = "several", ()

    def __init__(self, labels: Sequence[OneLabel], weights: Floats | None = None) -> None:
        self._labels = tuple(labels)
        weights = np.ones(len(labels)) if weights is None else weights
        ends = accumulate((label.num_slices for label in labels), initial=0)
        self._spans = tuple(slice(*bounds) for bounds in pairwise(ends))
        splits = [x.splits if x.splits.ndim == 1 else np.arange(len(x.splits)) for x in labels]
        self._owners = np.repeat(np.arange(len(labels)), list(map(len, splits)))
        self.splits = np.column_stack([self._owners, np.concatenate(splits)])
        self.targets = block_diag(*(x.targets * w for x, w in zip(labels, weights, strict=True)))

    def weighted(self, label_weights: Floats) -> Rule:
        return Several(self._labels, label_weights)

    @property
    def owners(self) -> Integers:
        return self._owners

    @property
    def labels_with_gaps(self) -> list[int]:
        return [label.place for label in self._labels if label.subsets]

    @property
    def labels(self) -> tuple[OneLabel, ...]:
        return self._labels

    @property
    def spans(self) -> tuple[slice, ...]:
        return self._spans

    @cached_property
    def sides(self) -> Floats:  # type: ignore[override]
        return block_diag(*(np.pad(label.alone.sides, [(0, 0), (0, 1)]) for label in self.labels))

    def slices(self, labels: Floats) -> Integers:
        pairs = zip(self.labels, self.spans, strict=True)
        return np.array([span.start + label.slices(labels) for label, span in pairs])

    def strata(self, labels: Floats) -> Integers:
        return np.unique(self.slices(labels), axis=1, return_inverse=True)[1].ravel()

    def look_up(self, table: Floats, machines: Sequence[int], slices: Integers) -> Floats:
        by_row = np.empty((len(table), slices.shape[1]))
        for row, owner, out in zip(table, self.owners[list(machines)], by_row, strict=True):
            row.take(slices[owner], out=out, mode="clip")
        return by_row

    @cached_property
    def examples(self) -> Floats:
        examples = np.full((self.spans[-1].stop, len(self.labels)), np.nan)
        for label, span in zip(self.labels, self.spans, strict=True):
            examples[span, label.place] = label.examples
        return examples

    @property
    def num_directions(self) -> int:
        return sum(label.num_directions for label in self.labels)
