import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse

from sdr_spark import fit_arrays
from sdr_spark._statistics.diagnostics.sentinels import find_sentinels, sentinels_among
from sdr_spark._statistics.encoding.columns import Encoding

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")
A, B, NOISE = np.random.default_rng(0).normal(size=(3, 2000))
AMOUNT, RATING = np.exp(8 + A), np.arange(2000) % 5 + 1.0


def among(values, *codes, rows=100):
    return np.append(values, np.repeat(codes, rows))


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (among(12 + 4 * A, -999), ["-999"]),
        (among(A, -999.9, 9999), ["-999.9", "9999"]),
        (among(A, 2**31 - 1), ["2147483647"]),
        (among(2000 + 5 * A, 0), ["0"]),
        (among(AMOUNT, -999), ["-999"]),
        (among(RATING, 98, 99), ["99", "98"]),
        (among(RATING, 65535), ["65535"]),
        (among(A, -999, rows=2), []),
        (among(AMOUNT, 0, rows=5000), []),
        (among(30_000 + 10 * AMOUNT, 0), []),
        (AMOUNT.clip(max=9999), []),
        (999.0 * (A > 0), []),
        (among(A > 2, 0.002), []),
        (10**RATING, []),
        (np.resize([92.0, 95, 99], 900), []),
    ],
)
def test_a_value_in_many_rows_far_from_the_others_is_found(values, expected):
    assert list(sentinels_among(values)) == expected


def test_the_warning_names_the_column_the_value_and_the_remedy_despite_imputed_gaps():
    soil = np.select([NOISE > 1, NOISE < -1], [-999, np.nan], 12 + 4 * A)
    X = pd.DataFrame({"site": np.resize(["a", "b"], 2000), "wind": B, "soil": soil})
    (warning,) = fit_arrays(X, A + B + NOISE, 1, handle_invalid="impute").warnings[:1]
    assert ": -999 in 'soil'. " in warning
    assert 'null and set handle_invalid="impute"' in warning


@pytest.mark.parametrize("end", ["9999-12-31", "9999-12-31T23:59:59.999999", "1900-01-01"])
def test_a_date_is_named_as_a_date(end):
    ended = np.datetime64("2020-01-01", "us") + (300 * A).astype("timedelta64[D]")
    ended[:400] = np.datetime64(end)
    found = fit_arrays(pa.table({"ended": ended, "x": B}), A + B + NOISE, 1)
    assert f": {end[:10]} in 'ended'. " in str(found.warnings[0])


def test_the_label_is_looked_at_too():
    found = fit_arrays(np.column_stack([A, B]), pd.Series(A + B, name="yield").mask(B > 2, -999), 1)
    assert "-999 in 'yield'" in found.warnings[0]


def test_of_very_many_sparse_columns_the_filled_ones_are_looked_at():
    rest = sparse.eye(2100, 5000)
    X = sparse.csr_array(sparse.hstack([rest, rest, among(A, -999)[:, None]]))
    names = [f"x{j}" for j in range(X.shape[1])]
    assert list(find_sentinels(Encoding.plain(names), X)) == [("x10000", "-999")]
