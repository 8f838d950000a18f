import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sdr_spark import FitWarning, fit_arrays

GENERATOR = np.random.default_rng(0)
A, B, NOISE = GENERATOR.normal(size=(3, 3000))
START = 1.7e9 + GENERATOR.integers(3 * 365 * 86400, size=3000)
LENGTH = GENERATOR.exponential(60, 3000).round()


@pytest.mark.parametrize("max_driver_rows", [500, 5000])
@pytest.mark.parametrize(("per_second", "stretch"), [(1, 1), (1000, 1000), (1000, 1), (1e9, 1e9)])
def test_the_gap_between_two_time_stamps_is_found(per_second, stretch, max_driver_rows):
    X = pd.DataFrame({"start": START * per_second, "a": A})
    X["end"] = X["start"] + LENGTH * stretch
    X["again"] = X["end"]
    y = LENGTH / 60 + A + 0.2 * NOISE
    with pytest.warns(FitWarning) as caught:
        found = fit_arrays(X, y, 1, max_driver_rows=max_driver_rows)
    assert "earlier features: 'again'." in str(caught[0].message)
    assert "('start', 'end')" in str(caught[1].message)
    plain = np.column_stack([START, A, LENGTH])
    expected = fit_arrays(plain, y, 1).transform(plain)
    assert_allclose(np.abs(found.transform(X)), np.abs(expected), atol=1e-3)


@pytest.mark.parametrize(
    "stored",
    [np.float64, np.float32, lambda x: x.round(6), np.vectorize(lambda x: float(f"{x:.7g}"))],
    ids=["double", "single", "decimals", "digits"],
)
def test_a_sum_that_differs_by_its_rounding_alone_is_set_aside(stored):
    X = np.column_stack([stored(A), stored(B), stored(A + B)])
    with pytest.warns(FitWarning, match="earlier features: 'x.2.'"):
        assert not fit_arrays(X, A + NOISE).basis[2].any()


@pytest.mark.parametrize(
    ("extra", "named"),
    [((2.54 * B).round(2), "('b', 'c')"), ((A + B).round(3), "('a', 'b', 'c')")],
    ids=["other unit", "sum"],
)
def test_near_duplicates_are_named_together(extra, named):
    X = pd.DataFrame({"a": A, "b": B, "c": extra, "other": LENGTH})
    with pytest.warns(FitWarning, match="Nearly duplicates") as caught:
        fit_arrays(X, A + 2 * B + NOISE)
    assert f"each other: {named}." in str(caught[0].message)


def test_a_total_of_many_parts_is_named_with_them():
    parts = np.random.default_rng(1).normal(size=(3000, 6))
    with pytest.warns(FitWarning, match=r"\('x.0.', .*'x.6.'\)"):
        fit_arrays(np.column_stack([parts, parts.sum(axis=1) + 0.1 * A]), parts[:, 0] + NOISE)


@pytest.mark.parametrize("ones", [39, 40, 41, 1960])
def test_an_indicator_holds_no_extreme_values(ones):
    X = np.column_stack([A[:2000], np.arange(2000) < ones])
    assert not fit_arrays(X, (A + NOISE)[:2000]).warnings
