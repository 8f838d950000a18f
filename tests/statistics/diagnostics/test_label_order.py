import numpy as np
import pytest

from sdr_spark import fit_arrays
from sdr_spark.datasets import make_arrays

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")


def is_warned(X, y, **options):
    return any('family="multiclass"' in text for text in fit_arrays(X, y, **options).warnings)


@pytest.mark.parametrize("classes", [4, 20])
def test_classes_coded_as_numbers_draw_a_warning_unless_slicing_was_asked_for(classes):
    generator = np.random.default_rng(0)
    y = generator.integers(classes, size=3000)
    X = 0.8 * generator.normal(size=(classes, 25))[y] + generator.normal(size=(3000, 25))
    assert is_warned(X, y)
    assert not is_warned(X, y, family="sliced")


@pytest.mark.parametrize("seed", range(3))
def test_ratings_counts_and_noise_draw_none(seed):
    X, y = make_arrays("II", 3000, 6, seed=seed)
    generator = np.random.default_rng(seed)
    counts = generator.poisson(np.exp(X[:, 0]))
    labels = [np.digitize(y, [0, 1]), np.digitize(y, [-1, 0, 1, 3]), counts, counts * (X[:, 1] > 0)]
    assert not any(is_warned(X, label) for label in [*labels, generator.integers(7, size=3000)])


def test_real_quantities_draw_none(flights):
    X, delays = (part[::16] for part in flights)
    assert not is_warned(X, (delays // 15).clip(-3, 20))
