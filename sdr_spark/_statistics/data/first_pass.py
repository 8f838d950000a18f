"""The first pass: check the rows, and gather all that the methods need before they start."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from sdr_spark._statistics.data.label_sums import LabelSums
from sdr_spark._statistics.data.moments import MOST_COVARIANCES, Moments
from sdr_spark._statistics.data.roles import Columns
from sdr_spark._statistics.methods import METHODS
from sdr_spark._statistics.numerics.histogram import Histogram
from sdr_spark._statistics.numerics.matrices import (
    SPARSE_SHARE,
    Floats,
    Integers,
    Matrix,
    is_sparse,
    non_finite_entries,
)
from sdr_spark._statistics.options import MAX_SLICES, Options
from sdr_spark._statistics.rows.blocks import POSITION_BITS, Block, label_sum, sum_over, uniforms
from sdr_spark._statistics.rows.lowest import Lowest
from sdr_spark._statistics.rows.scan import Scan, checksum, complete_rows
from sdr_spark._wording import shorten
from sdr_spark.errors import InputError

# One more than any method takes, which is enough to refuse the label.
_MOST_NAMES = 1 + max(method.limits.classes for method in METHODS)
_WIDE_PILOT_NUMBERS = 2**25  # the most that a wide method's pilot is expected to hold
_DENSE_BYTES = 8  # of a number
_SPARSE_BYTES = 12  # of a number and its column's index


class NoRowsError(InputError):
    """The input has no usable row."""

    def __init__(self, message: str, num_skipped: int = 0) -> None:
        super().__init__(message)
        self.num_skipped = num_skipped


@dataclass(frozen=True)
class Survey:
    """A survey sums up the usable rows: those that are complete and have a positive weight."""

    num_rows: int
    num_skipped: int
    invalid_counts: tuple[tuple[str, int], ...]
    moments: Moments
    histograms: Sequence[tuple[Floats, Floats]]  # values and weights, for each column of labels
    label_names: Mapping[float, str]
    sample: Block  # in random order; all rows if there are few enough
    partition_sizes: Mapping[int, int]
    label_sums: Matrix | None  # of the features by `label_values`, if the method wants them

    @property
    def label_values(self) -> Floats:
        return self.histograms[0][0]

    @property
    def label_weights(self) -> Floats:
        return self.histograms[0][1]

    @property
    def has_one_group(self) -> bool:
        return self.sample.groups is not None and np.ptp(self.sample.groups) == 0


def each_label(survey: Survey, columns: Columns) -> Iterator[tuple[Survey, Columns]]:
    """Yield the survey and the columns for each label, as if it were the only one.

    Only the label's values and the sample change. A time to an event counts at the events.
    """
    if survey.sample.labels.ndim == 1:
        yield survey, columns
        return
    all_names = survey.label_names
    for place, label_columns in enumerate(columns.by_label):
        histogram = survey.histograms[place]
        names = {code: all_names[code] for code in histogram[0].tolist() if code in all_names}
        sample = survey.sample.with_label(place)
        label_survey = replace(survey, histograms=[histogram], label_names=names, sample=sample)
        yield label_survey, label_columns


def survey_table(
    scan: Scan, columns: Columns, options: Options, name: str = "moments, label and pilot sample"
) -> Survey:
    """Read the table once. Raises InputError for rows that no method can use."""
    has_classes = columns.text_label or columns.nominal_label or options.family == "multiclass"
    most_values = options.declared.limits.classes if has_classes else MAX_SLICES
    tally = scan.first(
        partial(_tally, options=options, most_values=most_values),
        name=name,
        size=_tally_bytes(columns, options),
    )
    if tally is None:
        raise NoRowsError("The input has no rows. Check its path and any filter applied to it.")
    _refuse_malformed(tally, columns)
    invalid_counts = _invalid_counts(tally, columns)
    if tally.num_skipped and options.handle_invalid == "error":
        raise InputError(
            f"Found null, NaN or infinity in {tally.num_skipped:,} of {tally.num_read:,} rows: "
            f"{describe_counts(invalid_counts)}. Fill them in, or set "
            f'{options.spell("handle_invalid")}="skip" to leave those rows out, or "impute" to '
            "keep those that have a label."
        )
    if tally.usable is None:
        if tally.num_skipped == tally.num_read:
            raise NoRowsError(
                f"No rows are left: all {tally.num_read:,} hold null, NaN or infinity "
                f"({describe_counts(invalid_counts)}). Fill in or leave out those columns.",
                tally.num_read,
            )
        raise NoRowsError(
            f"No rows are left: every weight in {columns.weight!r} is zero. Give positive weights."
        )
    usable = tally.usable
    _refuse_overflow(usable.moments, columns)
    sample = usable.sample.rows()
    moments = usable.moments
    partition_sizes: Mapping[int, int] = tally.partition_sizes
    if len(sample) == usable.count:
        if options.declared.has_local_optima:  # even the rounding of sums could break a tie
            sample = shuffled_by_content(sample, moments, options.seed)
            moments = sum_over(lambda rows: Moments.of(rows.features, rows.weights), sample)
        # Numbered afresh, a small table gives one result however it was partitioned.
        sample = replace(sample, ids=np.argsort(np.argsort(sample.ids)))
        partition_sizes = {0: len(sample)}
        scan.hold(sample[np.argsort(sample.ids)])
    else:
        scan.expect(usable.checksum, usable.magnitude, clean=usable.count == tally.num_read)
    return Survey(
        num_rows=usable.count,
        num_skipped=tally.num_skipped,
        invalid_counts=invalid_counts,
        moments=moments,
        histograms=[
            histogram.bins() if histogram else (np.zeros(0), np.zeros(0))
            for histogram in usable.histograms
        ],
        label_names=usable.names.by_code,
        sample=sample,
        partition_sizes=partition_sizes,
        label_sums=usable.label_sums.sums if usable.label_sums else None,
    )


def _tally_bytes(columns: Columns, options: Options) -> int:
    """Estimate the size of a task's result, since an engine fetches a large one by a slower way."""
    width = len(columns.features)
    # Without a covariance there are four vectors: means, squares, checksums and magnitudes.
    moments = _DENSE_BYTES * width * (width if width <= MOST_COVARIANCES else 4)
    most = _WIDE_PILOT_NUMBERS if options.declared.is_wide else 2**40  # in effect no limit
    if columns.extent is None:
        return moments + _DENSE_BYTES * min(width * options.sample_size(width), most)
    rows, entries = columns.extent  # the sums by label hold no more entries than the table
    pilot = entries * min(options.sample_size(width, entries / rows / width), rows) // rows
    return moments + min(_SPARSE_BYTES * (pilot + entries), _DENSE_BYTES * most)


def shuffled_by_content(rows: Block, moments: Moments, seed: int) -> Block:
    """Return the rows numbered by their values, and then in an order that only the seed decides."""
    # One random combination of the standardised features stands for them all in the sort.
    spreads = np.sqrt(np.where(moments.squares > 0, moments.squares, 1))
    mix = uniforms(np.arange(len(spreads)), 0, "mix") / spreads
    groups = rows.weights if rows.groups is None else rows.groups
    order = np.lexsort((groups, rows.weights, rows.features @ mix, rows.label_keys))
    ids = np.argsort(uniforms(np.arange(len(rows)), seed, "pilot"))
    return replace(rows[order[ids]], ids=ids)


def describe_counts(counts: tuple[tuple[str, int], ...]) -> str:
    """Return the counts of invalid rows by column, as text for a message."""
    return shorten(f"{count:,} in {name!r}" for name, count in counts)


@dataclass(frozen=True)
class _Names:
    """This holds the text labels by code. Past the limit on classes the names are not needed."""

    by_code: Mapping[float, str]

    def __add__(self, other: _Names) -> _Names:
        return _Names(dict(islice({**self.by_code, **other.by_code}.items(), _MOST_NAMES)))


class _Usable(NamedTuple):
    """These are the sums over the usable rows."""

    count: int  # type: ignore[assignment]
    moments: Moments
    histograms: tuple[Histogram | None, ...]
    names: _Names
    sample: Lowest
    checksum: Floats
    magnitude: Floats
    label_sums: LabelSums | None


class _Tally(NamedTuple):
    """These are the sums of the first pass over all rows, usable or not."""

    num_read: int
    num_skipped: int
    invalid: Floats | None  # rows by feature, then: any feature, label, weight, group, adjusters
    negative_weights: int
    odd_sizes: Counter[int]
    partition_sizes: Counter[int]
    usable: _Usable | None


def _tally(block: Block, options: Options, most_values: int) -> _Tally:
    complete = complete_rows(block)
    invalid = None
    if not complete.all():
        rows, features = non_finite_entries(block.features)
        by_feature = np.bincount(features, minlength=block.features.shape[1])
        invalid = np.append(by_feature, [len(np.unique(rows)), *block.gaps().sum(axis=1)])
    usable = complete & (block.weights > 0)
    return _Tally(
        num_read=len(block),
        num_skipped=int((~complete).sum()),
        invalid=invalid,
        negative_weights=int((np.isfinite(block.weights) & (block.weights < 0)).sum()),
        odd_sizes=Counter(block.odd_sizes),
        partition_sizes=_count_by_partition(block.ids),
        usable=_sum_up(block if usable.all() else block[usable], options, most_values),
    )


def _count_by_partition(ids: Integers) -> Counter[int]:
    partitions = ids >> POSITION_BITS
    if (partitions == partitions[0]).all():
        return Counter({int(partitions[0]): len(ids)})
    return Counter(partitions.tolist())


def _sum_up(block: Block, options: Options, most_values: int) -> _Usable | None:
    if not len(block):
        return None
    present = np.unique(block.labels).tolist() if block.label_names else []
    names = ((code, block.label_names[code]) for code in present if code in block.label_names)
    is_wide = options.declared.is_wide
    capacity = options.sample_size(block.features.shape[1], _share_filled(block, is_wide))
    has_label_sums = is_wide and block.labels.ndim == 1
    with np.errstate(over="ignore", invalid="ignore"):
        moments = Moments.of(block.features, block.weights)
        typical = np.abs(moments.mean) + np.sqrt(np.abs(moments.squares) / moments.weight)
        return _Usable(
            count=len(block),
            moments=moments,
            histograms=tuple(_histogram(labels, block.weights) for labels in block.by_label),
            names=_Names(dict(islice(names, _MOST_NAMES))),
            sample=Lowest(capacity, ((uniforms(block.ids, options.seed, "pilot"), block),)),
            checksum=checksum(block),
            magnitude=np.append(len(block) * typical, [label_sum(np.abs(block.labels)), 0]),
            label_sums=LabelSums.of(block, most_values) if has_label_sums else None,
        )


def _share_filled(block: Block, is_wide: bool) -> float:
    """Return roughly the share of the features that a row stores, which sizes the pilot."""
    if not is_sparse(block.features):
        return 1
    if not is_wide:
        return SPARSE_SHARE / 2
    # Rounded up to a power of two, so that blocks mostly agree.
    stored = 2 ** np.ceil(np.log2(block.features.nnz / len(block) + 1))
    return stored / block.features.shape[1]


def _histogram(labels: Floats, weights: Floats) -> Histogram | None:
    known = np.isfinite(labels)
    return Histogram.of(labels[known], weights[known]) if known.any() else None


def _invalid_counts(tally: _Tally, columns: Columns) -> tuple[tuple[str, int], ...]:
    """Return the name of each column that has gaps, and the number of its rows that do."""
    if tally.invalid is None:
        return ()
    *by_feature, in_any, in_label, in_weight, in_group, in_adjusters = map(int, tally.invalid)
    if columns.vector is not None:
        counts = [(columns.vector, in_any)]
    else:
        spans = zip(columns.inputs.names, columns.inputs.spans, strict=True)
        counts = [(name, max(by_feature[span], default=0)) for name, span in spans]
    label = columns.label if columns.event is None else f"{columns.label} or {columns.event}"
    adjusters = " or ".join(columns.adjusters.names) if columns.adjusters else ""
    counts += [
        (label, in_label),
        (columns.weight or "", in_weight),
        (adjusters, in_adjusters),
        (columns.group or "", in_group),
    ]
    return tuple((name, count) for name, count in dict(counts).items() if count)


def _refuse_malformed(tally: _Tally, columns: Columns) -> None:
    if tally.odd_sizes:
        others = shorten(f"{n:,} of length {size}" for size, n in sorted(tally.odd_sizes.items()))
        raise InputError(
            f"The rows of {columns.vector!r} differ in length: expected size "
            f"{columns.size or len(columns.inputs.columns)}, but found {others}. "
            "Make all rows the same length."
        )
    if tally.negative_weights:
        raise InputError(
            f"{columns.weight!r} holds a negative weight in {tally.negative_weights:,} of "
            f"{tally.num_read:,} rows. Weights must be zero or more: correct or remove those rows."
        )


def _refuse_overflow(moments: Moments, columns: Columns) -> None:
    overflowed = np.flatnonzero(~np.isfinite(moments.squares))
    if len(overflowed):
        names = shorten(repr(columns.features[j]) for j in overflowed.tolist())
        raise InputError(
            f"The variance of {names} overflows. "
            "Rescale the values and weights, or remove those that stand for a missing value."
        )
