from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2_contingency

from sdr_spark import fit_arrays
from sdr_spark._statistics.diagnostics.frequencies import p_value_as_counts
from sdr_spark._statistics.rows.blocks import Block

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")
# Berkeley's admissions of 1973, from Bickel, Hammel and O'Connell, as in R's UCBAdmissions.
CELLS = pd.DataFrame(product("ABCDEF", "MF", ["yes", "no"]), columns=["dept", "sex", "admit"])
COUNTS = np.ravel(
    [
        [[512, 313, 89, 19], [353, 207, 17, 8], [120, 205, 202, 391]],
        [[138, 279, 131, 244], [53, 138, 94, 299], [22, 351, 24, 317]],
    ]
)


def is_advised(X, y, weights):
    found = fit_arrays(X, y, sample_weight=weights)
    assert found.evidence[0].p_value > 0.01
    return any("count" in text for text in found.warnings)


@pytest.mark.parametrize("columns", [["dept", "sex"], ["sex"]])
def test_counts_that_hide_a_finding_draw_advice_that_works(columns):
    assert is_advised(CELLS[columns], CELLS["admit"], COUNTS)
    long = CELLS.loc[CELLS.index.repeat(COUNTS)]
    found = fit_arrays(long[columns], long["admit"])
    assert found.evidence[0].p_value < 1e-9
    assert not found.warnings


@pytest.mark.parametrize("weights", [COUNTS + 0.5, COUNTS[::2].repeat(2)])
def test_fractions_and_counts_that_show_nothing_draw_no_advice(weights):
    assert not is_advised(CELLS[["dept", "sex"]], CELLS["admit"], weights)


@pytest.mark.parametrize("digits", [0, 9])
def test_a_surveys_whole_weights_draw_no_advice(digits):
    generator = np.random.default_rng(0)
    X, y = generator.random((600, 4)).round(digits), generator.integers(2, size=600)
    assert not is_advised(X, y, generator.integers(100, 5000, size=600))


def test_for_one_category_the_test_is_pearsons():
    table = np.array([[30.0, 20, 12], [22, 31, 9], [15, 18, 20]])
    levels, labels = np.divmod(np.arange(9), 3)
    rows = Block(np.eye(3)[levels], labels * 1.0, table.ravel(), np.arange(9))
    assert p_value_as_counts(rows, True) == pytest.approx(chi2_contingency(table)[1])
