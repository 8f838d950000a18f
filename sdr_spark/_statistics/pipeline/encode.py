"""Learning the encoding: levels and gaps, then knots and landmarks, within the method's limits."""

from __future__ import annotations

from dataclasses import replace

from sdr_spark._statistics.data.roles import Columns
from sdr_spark._statistics.diagnostics import cautions
from sdr_spark._statistics.encoding.census import Census, take_census
from sdr_spark._statistics.encoding.columns import Encoding
from sdr_spark._statistics.encoding.features import Encoder
from sdr_spark._statistics.encoding.knots import further_ramps, with_knots
from sdr_spark._statistics.encoding.levels import choose_levels
from sdr_spark._statistics.labels.other_labels import count_classes, count_machines
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.ridge.rbf import with_landmarks
from sdr_spark._statistics.rows.scan import Scan

_MOST_BESIDE_LANDMARKS = 2000  # features, since landmarks make the rows dense


def encode(scan: Scan, columns: Columns, options: Options, notes: list[str]) -> Columns:
    """Learn the levels and gaps, if there can be any, and have later passes read features."""
    asked = columns.inputs
    if not asked.needs_census:
        return columns
    if (census := take_census(scan, asked)) is None:
        return replace(columns, inputs=Encoding.plain(asked.names))
    most = _most_features(census, columns, options)
    most = min(most, _MOST_BESIDE_LANDMARKS) if asked.kernel == "rbf" else most
    encoding = choose_levels(asked, census, most - min(further_ramps(census), most // 4), notes)
    encoding.require_valid_text()
    if is_bent := encoding.kernel != "linear":
        encoding = with_knots(encoding, census, most)
    if encoding.kernel == "rbf":
        encoding = with_landmarks(scan, replace(columns, inputs=encoding), options, census.num_rows)
    if is_bent or census.gaps.any() or any(column.is_category for column in asked.columns):
        scan.recode(Encoder(encoding))
    columns = replace(columns, inputs=encoding)
    cautions.note_related(census, columns, options, notes)
    return columns


def _most_features(census: Census, columns: Columns, options: Options) -> int:
    """Levels are pooled to suit the preferred method, unless that could not be used anyway."""
    asked, values, k = columns.inputs, census.num_values, options.k or 1
    first, *others = options.declared.candidates or (options.declared,)
    if first.is_wide:
        return first.limits.most_features(1, k)
    most = first.limits.most_features(count_machines(values, columns, options), k)
    most = min(most, max(census.num_rows // 2, 4 * len(asked.columns)))
    if others:
        pooled = choose_levels(asked, census, most, [])
        rank = len(pooled.feature_names) - len(pooled.level_spans)
        classes = count_classes(values, columns, options)
        if census.num_rows < cautions.FEW_ROWS * rank or not first.limits.admit(1, classes):
            return others[0].limits.most_features(1, k)
    return most
