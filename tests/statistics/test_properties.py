from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sdr_spark import InputError, fit_arrays
from sdr_spark._engines.memory import MemoryEngine
from sdr_spark._statistics.data.roles import Columns
from sdr_spark._statistics.encoding.columns import Encoding
from sdr_spark._statistics.numerics.histogram import MAX_BINS, Histogram
from sdr_spark._statistics.numerics.parallel import using_threads
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.pipeline.fit import fit
from sdr_spark._statistics.rows.blocks import Block, add, total
from sdr_spark.datasets import make_arrays
from sdr_spark.metrics import subspace_distance

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")
quick = settings(max_examples=15, derandomize=True, deadline=None, database=None)

X, Y = make_arrays("I", 1200, 4, seed=1)
ROWS = Block(X + 100, Y, np.resize([1.0, 0, 2.5], len(Y)), np.arange(len(Y)))
COLUMNS = Columns(Encoding.plain("abcd"), "y")


class CutEngine(MemoryEngine):
    """Cuts the rows at the given places, and adds the results up in a random tree."""

    def __init__(self, rows, cuts, random):
        super().__init__(rows)
        object.__setattr__(self, "plan", (sorted({0, *cuts, len(rows)}), random))

    def add_up(self, task, *, name, size):
        cuts, random = self.plan
        results = [task(self.rows[start:end]) for start, end in pairwise(cuts)]
        while len(results) > 1:
            random.shuffle(results)
            results.append(add(results.pop(), results.pop()))
        return results[0]


@quick
@given(
    st.lists(st.integers(0, len(Y)), max_size=12),
    st.randoms(use_true_random=False),
    st.sampled_from(["refined", "exact", "naive"]),
)
def test_the_sums_do_not_depend_on_how_rows_are_split(cuts, random, method):
    options = Options(k=2, method=method, num_slices=4, max_driver_rows=200)
    split = fit(CutEngine(ROWS, cuts, random), COLUMNS, options).estimate
    whole = fit(MemoryEngine(ROWS), COLUMNS, options).estimate
    assert_array_equal(split.splits, whole.splits)
    assert_allclose(split.mean, whole.mean, rtol=1e-13)
    assert_allclose(split.coefficients, whole.coefficients, atol=1e-7)


@quick
@given(
    st.lists(st.floats(-6, 6), min_size=4, max_size=4),
    st.lists(st.floats(-1e6, 1e6), min_size=4, max_size=4),
    st.floats(-6, 6),
    st.sampled_from(["refined", "exact", "naive"]),
)
def test_a_change_of_units_changes_nothing(powers, shifts, label_power, method):
    scales = 10.0 ** np.array(powers)
    options = {"k": 2, "method": method, "num_slices": 4}
    before = fit_arrays(X, Y, **options)
    after = fit_arrays((X + shifts) * scales, Y * 10**label_power, **options)
    assert subspace_distance(after.basis * scales[:, None], before.basis) < 1e-5
    assert_allclose(after.transform((X + shifts) * scales), before.transform(X), atol=1e-5)
    assert_allclose(after.importances, before.importances, atol=1e-5)
    assert_allclose(after.p_values, before.p_values, atol=1e-4)


@pytest.mark.parametrize("offset", [0, 1e9])
def test_the_histogram_is_bounded_and_independent_of_the_order(offset):
    labels = np.random.default_rng(0).standard_t(2, 300_000) + offset
    shuffled, ordered = (
        total(Histogram.of(part, np.ones(len(part))) for part in np.array_split(rows, parts)).bins()
        for rows, parts in ((labels, 7), (np.sort(labels), 300))
    )
    assert_array_equal(shuffled, ordered)
    values, weights = shuffled
    assert MAX_BINS / 4 < len(values) <= MAX_BINS
    assert_array_equal(np.cumsum(weights), np.searchsorted(np.sort(labels), values, side="right"))


def test_cut_points_are_the_labels_quantiles():
    expected = np.quantile(Y, np.arange(1, 10) / 10, method="inverted_cdf")
    assert_array_equal(fit_arrays(X, Y).splits, expected)


def test_threads_change_no_digit():
    features, labels = make_arrays("I", 60_000, 4)
    rows = Block(features, labels, np.ones(len(labels)), np.arange(len(labels)))
    one = fit(MemoryEngine(rows), COLUMNS, Options()).estimate
    with using_threads(3):
        three = fit(MemoryEngine(rows), COLUMNS, Options()).estimate
    np.testing.assert_equal(vars(one), vars(three))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("change", [0.01, np.nan])
def test_rows_that_change_between_passes_are_refused(change):
    class Drifting:
        rows = Block(X.copy(), Y, np.ones(len(Y)), np.arange(len(Y)))

        def add_up(self, task, *, name, size):
            result = task(self.rows[np.arange(len(Y))])
            self.rows.features[0, 0] += change
            return result

    with pytest.raises(InputError, match="different rows"):
        fit(Drifting(), COLUMNS, Options(max_driver_rows=200))
