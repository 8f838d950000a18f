"""Rows that come in groups."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from sdr_spark import FitWarning, InputError, Reduction, fit_arrays
from sdr_spark._engines.groups import group_codes
from sdr_spark._statistics.rows.blocks import Block
from sdr_spark._statistics.validation.held_out import hold_out

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")


def panel(seed, effect=1.0, count=400, size=10, p=8):
    """Features and noise that are half the group's and half the row's."""
    generator = np.random.default_rng(seed)
    groups = np.repeat(np.arange(count), size)
    both = generator.normal(size=(count, p + 1))[groups] + generator.normal(
        size=(len(groups), p + 1)
    )
    return both[:, :p], effect * both[:, 0] + both[:, p], groups


def clustered_errors(X, y, groups):
    """Liang and Zeger's, for least squares, over the length of the slopes."""
    design = np.column_stack([X, np.ones(len(y))])
    slopes = np.linalg.lstsq(design, y, rcond=None)[0]
    scores = pd.DataFrame(design * (y - design @ slopes)[:, None]).groupby(groups).sum().to_numpy()
    errors = np.linalg.norm(np.linalg.solve(design.T @ design, scores.T), axis=1)
    return errors[:-1] / (X @ slopes[:-1]).std()


ONE_MACHINE = {"k": 1, "loss": "least_squares", "splits": [0], "cost": 1e9}


@pytest.mark.parametrize("rows", [40_000, 1000])
def test_errors_are_those_of_clustered_least_squares(rows):
    X, y, groups = panel(0)
    found = fit_arrays(X, y, groups=groups, max_driver_rows=rows, **ONE_MACHINE)
    expected = clustered_errors(X, y > 0, groups)
    assert_allclose(found.basis_errors[1:, 0], expected[1:], rtol=0.12)
    assert (expected[1:] > 1.3 * fit_arrays(X, y, **ONE_MACHINE).basis_errors[1:, 0]).all()


def test_a_group_that_comes_again_in_an_update_is_the_same_group():
    X, y, groups = panel(1)
    first, *others = (slice(start, None, 5) for start in range(5))
    found = fit_arrays(X[first], y[first], groups=groups[first], **ONE_MACHINE)
    for rows in others:
        found = Reduction.from_dict(found.to_dict()).update(X[rows], y[rows], groups=groups[rows])
    ratios = found.basis_errors[1:, 0] / clustered_errors(X, y > 0, groups)[1:]
    assert ratios.mean() == pytest.approx(1, abs=0.1)
    with pytest.raises(InputError, match="The fit had the groups of 'groups'"):
        found.update(X, y)


@pytest.mark.parametrize("method", ["refined", "curved", "exact", "naive"])
def test_noise_by_group_is_no_finding_and_an_effect_is(method):
    def p_value(seed, effect, by_group):
        X, y, groups = panel(seed, effect, count=100, size=20)
        options = {"method": method, "num_slices": 4, "groups": groups if by_group else None}
        return fit_arrays(X, y, 1, **options).evidence[0].p_value

    assert p_value(0, 0, False) < 0.01
    assert np.median([p_value(seed, 0, True) for seed in range(3)]) > 0.05
    assert p_value(0, 1, True) < 1e-4


def test_a_level_that_one_group_holds_is_not_a_finding():
    X, y, groups = panel(2, count=200, size=40, p=2)
    table = pd.DataFrame(X).assign(town=np.where(groups < 10, groups, -1).astype(str))
    assert fit_arrays(table, y, 1).column_p_values[-1] < 1e-6
    with pytest.warns(FitWarning, match="'town=0'.* lies in a few groups of 'groups'"):
        found = fit_arrays(table, y, 1, groups=groups)
    assert min(found.column_p_values[-1], *found.p_values[3:]) > 0.05


def test_every_row_its_own_group_changes_little():
    X, y, _ = panel(3, effect=0.07, count=4000, size=1)
    plain, own = (fit_arrays(X, y, 1, groups=groups) for groups in (None, np.arange(len(y))))
    assert_allclose(own.basis, plain.basis)
    assert_allclose(own.basis_errors, plain.basis_errors, rtol=0.15)
    assert np.log(own.evidence[0].p_value) == pytest.approx(
        np.log(plain.evidence[0].p_value), rel=0.3
    )


def test_few_groups_draw_a_warning_and_one_is_refused():
    X, y, groups = panel(4, count=8, size=100)
    with pytest.warns(FitWarning, match="too few groups for these features: about 8"):
        fit_arrays(X, y, groups=groups)
    with pytest.raises(InputError, match="in one group of 'shop'"):
        fit_arrays(X, y, groups=pd.Series(["a"] * len(y), name="shop"))


def test_a_row_with_no_group_is_invalid():
    X, y, groups = panel(5, count=50)
    names = [None if i < 7 else f"shop {group}" for i, group in enumerate(groups)]
    with pytest.raises(InputError, match="7 in 'groups'"):
        fit_arrays(X, y, groups=names)
    assert fit_arrays(X, y, groups=names, handle_invalid="impute").num_rows == len(y) - 7


def test_codes_tell_groups_apart_and_do_not_depend_on_the_type_or_the_neighbours():
    texts = ["", "\0", "ab", "ba", "é", *(f"shop {i}" for i in range(20_000))]
    codes = group_codes(pa.array([*texts, None]))
    assert (len(set(codes[:-1])), np.isnan(codes[-1])) == (len(texts), True)
    assert group_codes(pa.array(texts)[3:5]).tolist() == codes[3:5].tolist()
    assert group_codes(pa.array([3, 0])).tolist() == group_codes(pa.array([3.0, -0.0])).tolist()
    assert len(set(group_codes(pa.array([2**62, 2**62 + 1, None]))[:2])) == 2


def test_held_out_rows_are_whole_groups():
    codes = group_codes(pa.array(np.random.default_rng(0).integers(50, size=3000)))
    rows = Block(np.zeros((3000, 1)), codes, codes, np.arange(3000), groups=codes)
    training, held_out = hold_out(rows, 1000, 500)
    assert (len(training), len(held_out)) == (1000, 500)
    assert not set(training.groups) & set(held_out.groups)
