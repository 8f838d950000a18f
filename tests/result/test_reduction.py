import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sdr_spark import InputError, Reduction, fit_arrays
from sdr_spark.datasets import make_arrays

FEATURES, LABEL = make_arrays("I", 3000, 3)
TABLE = pd.DataFrame(FEATURES + 5, columns=["a", "<b>", "c"])


@pytest.fixture(scope="module")
def reduction():
    return fit_arrays(TABLE, LABEL, 2)


def test_it_is_frozen(reduction):
    with pytest.raises(dataclasses.FrozenInstanceError):
        reduction.basis = None
    with pytest.raises(ValueError, match="read-only"):
        reduction.basis[0, 0] = 1


def test_transform_matches_columns_by_name(reduction):
    expected = (TABLE - TABLE.mean()).to_numpy() @ reduction.basis
    assert_allclose(reduction.transform(TABLE.iloc[:, ::-1].assign(d="x")), expected, atol=1e-12)
    assert_allclose(reduction.transform(TABLE.to_numpy()), expected, atol=1e-12)


def test_transform_gives_nan_for_an_incomplete_row(reduction):
    projected = reduction.transform([[1, None, 3], [1, 2, np.inf], [1, 2, 3]])
    assert np.isnan(projected).tolist() == [[True, True], [True, True], [False, False]]


@pytest.mark.parametrize(
    ("rows", "message"), [(TABLE[["a", "c"]], "lacks the columns"), (np.ones((2, 4)), "4 columns")]
)
def test_transform_refuses_other_features(reduction, rows, message):
    with pytest.raises(InputError, match=message):
        reduction.transform(rows)


def test_it_survives_strict_json(reduction):
    stored = json.loads(json.dumps(reduction.to_dict(), allow_nan=False))
    assert Reduction.from_dict(stored) == reduction
    with pytest.raises(InputError, match="newer"):
        Reduction.from_dict({**stored, "format_version": 99})
    del stored["basis"]
    with pytest.raises(InputError, match="damaged"):
        Reduction.from_dict(stored)


def test_the_summary_ranks_features_and_keeps_names_as_text(reduction):
    text = reduction.summary()
    assert text.startswith("2 directions for 'y' from 3 features and 3,000 rows")
    assert text.index("\na ") < text.index("\n<b> ") < text.index("\nc ")
    assert "&lt;b&gt;" in reduction._repr_html_()
    assert "<b>" not in reduction._repr_html_()
