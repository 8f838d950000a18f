import numpy as np
import pytest
from scipy.special import entr, expit, ndtr

from benchmarks.simulations import simulate
from sdr_spark import fit_arrays
from sdr_spark.datasets import MODELS

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")


def entropy(chances):
    return entr(chances) + entr(1 - chances)


def advice(X, y, **options):
    return [text for text in fit_arrays(X, y, **options).warnings if 'method="curved"' in text]


@pytest.mark.parametrize("method", ["refined", "curved", "exact", "naive"])
def test_explained_is_the_share_of_entropy_that_the_true_model_removes(method):
    generator = np.random.default_rng(0)
    X = generator.normal(size=(10_000, 4))
    chances = expit(2 * X[:, 0] - 1)
    found = fit_arrays(X, generator.random(len(X)) < chances, 1, method=method, num_slices=3)
    truth = 1 - entropy(chances).mean() / entropy(chances.mean())
    assert found.explained == pytest.approx([truth], abs=0.03)
    assert f"{found.explained[0]:.1%}" in found.summary()


def test_explained_allows_for_a_direction_that_overfits():
    Z = np.random.default_rng(1).normal(size=(400, 101))
    found = fit_arrays(Z[:, :100], Z[:, 0] + Z[:, 100])
    # On new rows the label is normal around the direction, with this correlation.
    correlation = found.basis[0, 0] / np.linalg.norm(found.basis[:, 0]) / np.sqrt(2)
    cuts, scores = found.splits / np.sqrt(2), np.random.default_rng(2).normal(size=(5000, 1))
    given = entropy(ndtr((cuts - correlation * scores) / np.sqrt(1 - correlation**2)))
    truth = 1 - given.mean() / entropy(ndtr(cuts)).mean()
    assert found.explained == pytest.approx([truth], abs=0.08)


@pytest.mark.parametrize("name", ["line and square", "square", "product", "ring"])
def test_a_missed_direction_draws_a_warning(name):
    (text,) = advice(*simulate(name, 10_000, 10, seed=0))
    assert "missed a direction" in text


@pytest.mark.parametrize("name", MODELS)
def test_the_papers_models_draw_none_whatever_k(name):
    X, y = simulate(name, 20_000, 10, seed=0)
    assert not advice(X, y)
    assert not advice(X, y, k=1)


def test_a_second_direction_that_bends_the_first_draws_a_warning():
    Z = np.random.default_rng(3).normal(size=(20_000, 3))
    X = np.column_stack([np.exp(Z[:, 0] / 2), np.exp(-Z[:, 0] / 2) + 0.1 * Z[:, 1]])
    (text,) = advice(X, Z[:, 0] + Z[:, 2] / 2, k=2)
    assert "largely a curve of direction 1" in text
