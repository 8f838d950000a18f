"""The reference's table of what combines, against real fits."""

import re
from itertools import combinations

import numpy as np
import pytest

from sdr_spark import InputError, fit_arrays
from sdr_spark._statistics.methods import AUTO, NAMES
from tests.conftest import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")

RANDOM = np.random.default_rng(0)
X, OTHER = RANDOM.normal(size=(120, 2)), RANDOM.normal(size=120)
Y = np.exp(X[:, 0] + RANDOM.normal(size=120) / 2)
ARGUMENTS = {
    'kernel="additive"': {"kernel": "additive"},
    'kernel="rbf"': {"kernel": "rbf"},
    "maxColumns": {"max_columns": 1},
    'loss="logistic"': {"loss": "logistic"},
    'loss="quantile"': {"loss": "quantile"},
    "ridge": {"ridge": 0.1},
    "cost": {"cost": 10},
    "standardization=False": {"standardization": False},
    "splits": {"splits": [0.5]},
    "weightCol": {"sample_weight": RANDOM.uniform(1, 2, 120)},
    "groupCol": {"groups": np.arange(120) // 2},
    "labelCols": {"y": np.column_stack([Y, OTHER])},
    "eventCol": {"event": OTHER < 0.5},
    "adjustCols": {"adjust": OTHER},
    "update": {},
}


def read_table():
    """For each row's name, its methods and the rows that it excludes."""
    page = (ROOT / "docs" / "reference.md").read_text("utf-8")
    lines = page.split("## What combines")[1].split("\n## ")[0].splitlines()
    header, _, *rows = ([c.strip() for c in x.split("|")[1:-1]] for x in lines if x.startswith("|"))
    methods = [re.findall(r"\w+", cell) for cell in header[1:-1]]
    assert sorted(sum(methods, [])) == sorted(set(NAMES) - {AUTO.name})  # noqa: RUF017
    return {
        re.findall("`(.*?)`", name)[0]: (
            {m for names, cell in zip(methods, cells, strict=True) if cell == "yes" for m in names},
            set(re.findall("`(.*?)`", excluded)),
        )
        for name, *cells, excluded in rows
    }


TABLE = read_table()


def works(names, **more):
    given = {"y": Y, **more}
    for name in names:
        given |= ARGUMENTS[name]
    try:
        found = fit_arrays(X, k=1, **given)
        if "update" in names:
            found.update(X, Y, groups=given.get("groups"))
    except InputError:
        return False
    return True


def test_the_table_has_these_rows():
    assert TABLE.keys() == ARGUMENTS.keys()


@pytest.mark.parametrize("method", sorted(set(NAMES) - {AUTO.name}))
def test_a_method_takes_what_the_table_says(method):
    found = {name for name in TABLE if works([name], method=method)}
    assert found == {name for name, (methods, _) in TABLE.items() if method in methods}


def test_two_rows_combine_at_the_default_unless_the_table_says_otherwise():
    for pair in combinations(TABLE, 2):
        if ARGUMENTS[pair[0]].keys() & ARGUMENTS[pair[1]].keys():
            continue
        (methods, excluded), (others, more) = map(TABLE.get, pair)
        expected = bool(methods & others) and not (excluded | more) & set(pair)
        assert works(pair) == expected, pair
