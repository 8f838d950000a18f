"""The fitted Spark ML model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from numpy.typing import NDArray
from pyspark.ml import Model
from pyspark.sql import DataFrame

from sdr_spark._engines.spark.choice import open_engine
from sdr_spark._inputs.columns import as_table
from sdr_spark._ml.columns import Schema, Vectors
from sdr_spark._ml.frames import spark_frame
from sdr_spark._ml.matching import check_attributes, in_order
from sdr_spark._ml.params import PrincipalSVMParams
from sdr_spark._ml.persistence import Persistent
from sdr_spark._ml.projection import project
from sdr_spark._ml.training import training_table
from sdr_spark._result.reduction import Reduction
from sdr_spark._statistics.estimate import encoding_of
from sdr_spark._statistics.pipeline.result import Fit
from sdr_spark._statistics.pipeline.update import options_of, update


class PrincipalSVMModel(Model, PrincipalSVMParams, Persistent):
    """Adds `outputCol`, the vector (x - mean) @ basis.

    `PrincipalSVMModel(reduction)` applies on Spark what `fit_arrays` found in memory.
    """

    _stored_as = "sdr_spark.PrincipalSVMModel"
    _holds_reduction = True

    def __init__(
        self, reduction: Reduction, sample: tuple[Any, NDArray[Any]] | None = None
    ) -> None:
        super().__init__()
        self._reduction, self._sample = reduction, sample
        self._setDefault(k=reduction.k, kernel=reduction.kernel)
        if reduction.encoding and reduction.encoding.imputes:
            self._setDefault(handleInvalid="impute")

    @property
    def reduction(self) -> Reduction:
        return self._reduction

    @property
    def sample(self) -> tuple[Any, NDArray[Any]] | None:
        """Features and labels of up to 5,000 random training rows, for pictures. Never saved.

        The features are an array, which is sparse for sparse vectors of over 4,096 features, or a
        pandas table if the model has an encoding.
        """
        return self._sample

    def summary(self) -> str:
        """What was found, as text for a terminal."""
        return self._reduction.summary()

    def update(self, dataset: DataFrame) -> PrincipalSVMModel:
        """A new model that takes in these rows too, without reading the earlier ones."""
        before, features, frame = self._reduction, self._features(), spark_frame(dataset)
        options = replace(options_of(before), camel_case=True)
        if self.isSet("handleInvalid"):
            options = replace(options, handle_invalid=self.getHandleInvalid())
        if isinstance(features, str):
            check_attributes(Vectors.find(Schema(frame), features), before)
        else:
            features = list(in_order(features, before))
        inputs = replace(encoding_of(before), imputes=options.handle_invalid == "impute")
        label = self.getLabelCol() if self.isSet("labelCol") else before.label_name
        weight, group = self.getWeightCol(), self.getGroupCol() or before.group_name
        table, columns = training_table(frame, inputs, features, label, weight, group)
        with open_engine(table, len(inputs.columns), self.getAggregationDepth(), frame) as engine:
            found = update(engine, columns, before, options)
        return self if found is None else self._copyValues(model_of(found)._resetUid(self.uid))

    def _features(self) -> str | list[str]:
        """Text and times can only be in columns of their own, which need not be named again."""
        encoding = self._reduction.encoding
        if encoding is None or self.isSet("featuresCol") or self.isSet("featuresCols"):
            return super()._features()
        is_numeric = all(c.kind == "number" or c.is_coded for c in encoding.columns)
        return self.getFeaturesCol() if is_numeric else list(encoding.names)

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


def model_of(found: Fit) -> PrincipalSVMModel:
    reduction, encoding = Reduction(**vars(found.estimate)), found.estimate.encoding
    features, labels = found.sample
    rows = features if encoding is None else as_table(features, encoding)
    return PrincipalSVMModel(reduction, (rows, labels))
