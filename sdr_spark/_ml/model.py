"""The fitted Spark ML model."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray
from pyspark.ml import Model
from pyspark.sql import DataFrame

from sdr_spark._ml.frames import spark_frame
from sdr_spark._ml.params import PrincipalSVMParams
from sdr_spark._ml.persistence import Persistent
from sdr_spark._ml.projection import project
from sdr_spark._result.reduction import Reduction
from sdr_spark._statistics.rows.matrices import Floats


class PrincipalSVMModel(Model, PrincipalSVMParams, Persistent):
    """Adds `outputCol`, the vector (x - mean) @ basis.

    `PrincipalSVMModel(reduction)` applies on Spark what `fit_arrays` found in memory.
    """

    _stored_as = "sdr_spark.PrincipalSVMModel"
    _holds_reduction = True

    def __init__(
        self, reduction: Reduction, sample: tuple[Floats, NDArray[Any]] | None = None
    ) -> None:
        super().__init__()
        self._reduction, self._sample = reduction, sample
        self._setDefault(k=reduction.k)

    @property
    def reduction(self) -> Reduction:
        return self._reduction

    @property
    def sample(self) -> tuple[Floats, NDArray[Any]] | None:
        """Features and labels of up to 5,000 random training rows, for pictures. Never saved."""
        return self._sample

    def summary(self) -> str:
        """What was found, as text for a terminal."""
        return self._reduction.summary()

    def _transform(self, dataset: DataFrame) -> DataFrame:
        frame = spark_frame(dataset)
        return project(
            frame, self._reduction, self._features(), self.getOutputCol(), self.getHandleInvalid()
        )

    def __repr__(self) -> str:
        width = len(self._reduction.feature_names)
        return f"PrincipalSVMModel: uid={self.uid}, k={self._reduction.k}, numFeatures={width}"

    def _repr_html_(self) -> str:
        return self._reduction._repr_html_()
