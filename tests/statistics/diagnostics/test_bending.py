"""The default's note that columns that bend would explain more."""

import numpy as np
import pytest

from sdr_spark import fit_arrays

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")
X = np.random.default_rng(0).normal(size=(8000, 5))
INDEX, NOISE = X[:, :3] @ [1, 0.5, -0.5], np.random.default_rng(1).normal(size=8000)
LABELS = {
    "exact": INDEX,
    "bent link": (INDEX + 1) ** 2 + NOISE / 2,
    "rare class": INDEX + NOISE / 2 > 2,
    "classes": np.digitize(INDEX + NOISE / 3, [-1, 1]).astype(str),
}


@pytest.mark.parametrize("rows", [300, 8000])
@pytest.mark.parametrize("name", LABELS)
def test_one_linear_direction_leaves_nothing_to_bend(name, rows):
    assert fit_arrays(X[:rows], LABELS[name][:rows]).additive_gain is None


def test_a_sum_of_curves_would_gain():
    found = fit_arrays(X, np.sin(2 * X[:, 0]) + X[:, 1] ** 2 + NOISE / 2)
    assert found.additive_gain > 0.1
    assert 'kernel="additive"' in found.summary()
