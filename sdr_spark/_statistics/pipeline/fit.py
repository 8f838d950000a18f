"""A whole fit, the same for every method and on every engine."""

from __future__ import annotations

from sdr_spark._statistics.data.roles import Columns
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.pipeline.finish import finish
from sdr_spark._statistics.pipeline.prepare import prepare
from sdr_spark._statistics.pipeline.result import Fit
from sdr_spark._statistics.pipeline.solve import solve
from sdr_spark._statistics.rows.blocks import Engine


def fit(engine: Engine, columns: Columns, options: Options) -> Fit:
    job = prepare(engine, columns, options)  # read and check the table, and choose the method
    solution = solve(job)  # the method finds directions
    return finish(job, solution)  # judge them, choose k, and build the result
