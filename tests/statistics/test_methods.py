"""What the table of methods declares, and what follows from it."""

import json
import pickle
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sdr_spark import Evidence, InputError, Reduction, fit_arrays
from sdr_spark._cli.commands.summary_json import summary_json
from sdr_spark._cli.failures import with_flags
from sdr_spark._statistics import methods as table
from sdr_spark._statistics.diagnostics.refusals import check_options
from sdr_spark._statistics.interface.solution import Directions, Solution
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.pipeline import solve
from sdr_spark.datasets import make_arrays
from sdr_spark.report import render_report
from sdr_spark.sklearn import PrincipalSVMTransformer

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")

X, Y = make_arrays("I", 600, 4)


def declare(monkeypatch, change):
    """Change every method's declaration, and keep its solver."""
    changed = {change(method): solver for method, solver in solve.SOLVERS.items()}
    monkeypatch.setattr(table, "METHODS", list(changed))
    monkeypatch.setattr(solve, "SOLVERS", changed)


@pytest.fixture
def bare(monkeypatch):
    """Makes "exact" a method that gives one direction and its evidence, and nothing else."""

    def solver(job):
        directions = Directions(np.eye(4, 1, -2), loading_units=np.ones(4))
        return Solution(lambda k: directions, (Evidence(1, 1.0, 1e-9, 1.0),))

    lacks = ("eigenvalues", "basis_errors", "importances", "p_values")
    declare(monkeypatch, lambda method: replace(method, lacks=lacks))
    solve.SOLVERS[table.find_method("exact")] = solver


@pytest.mark.usefixtures("bare")
def test_a_method_may_give_no_more_than_directions_and_evidence():
    found = fit_arrays(X, Y, method="exact")
    assert_allclose(found.transform(X)[:, 0], X[:, 2] - X[:, 2].mean())
    assert Reduction.from_dict(json.loads(json.dumps(found.to_dict(), allow_nan=False))) == found
    assert np.isnan(Reduction.from_dict(found.to_dict()).cost)
    training = SimpleNamespace(columns={}, left_out={})
    stored = summary_json(found, training, [])
    assert "basis_errors" not in json.loads(stored)
    for text in found.summary(), render_report(found, X, Y).replace("base64", "\0"), stored:
        words = " ".join(
            part.partition('"')[2] if i else part for i, part in enumerate(text.split("\0"))
        )
        assert "does not estimate them: eigenvalues, standard errors" in words
        assert "nan" not in words
        assert "±" not in words
    assert found.summary().index("x[2]") < found.summary().index("x[0]")
    transformer = PrincipalSVMTransformer(method="exact").fit(X, Y)
    assert_array_equal(transformer.transform(X), found.transform(X))


def test_a_slim_copy_scores_and_explains_as_the_whole_but_is_not_updated():
    wide, y = make_arrays("I", 2000, 100)
    whole = fit_arrays(wide, y, 2)
    slim = Reduction.from_dict(whole.slim().to_dict())
    assert_array_equal(slim.transform(wide), whole.transform(wide))
    assert (slim.summary(), slim.to_sql()) == (whole.summary(), whole.to_sql())
    assert len(pickle.dumps(slim)) < len(pickle.dumps(whole)) / 20
    with pytest.raises(InputError, match="slim copy"):
        slim.update(wide, y)


@pytest.mark.parametrize("method", ["exact", "naive", "curved"])
def test_the_papers_schedule_means_nothing_to_another_method(method):
    one, other = (
        fit_arrays(X, Y > 1, 1, method=method, num_slices=3, schedule=schedule)
        for schedule in ("adaptive", "paper")
    )
    assert one == other


def test_machines_are_counted_once_the_label_is_known():
    rows = np.zeros((200, 1000))
    rows[:, :4] = X[:200]
    assert len(fit_arrays(rows, np.digitize(Y[:200], [-1, 1]), num_slices=60).splits) == 2


@pytest.mark.parametrize(
    ("label", "options", "advice"),
    [
        (lambda n: np.arange(n), {"num_slices": 100}, "lower num_slices"),
        (lambda n: np.arange(n), {"splits": range(100)}, "give fewer splits"),
        (lambda n: (np.arange(n) % 15).astype(str), {}, "merge classes"),
    ],
)
def test_too_many_machines_get_advice_that_suits_the_label(label, options, advice):
    rows = np.random.default_rng(0).normal(size=(730, 720))
    with pytest.raises(InputError, match=f'too many for method="refined".*machines: {advice}'):
        fit_arrays(rows, label(len(rows)), method="refined", **options)


def test_curved_is_not_refused_for_curvatures_that_it_does_not_hold(monkeypatch):
    def tightened(method):
        limits = replace(method.limits, curvatures=method.limits.curvatures / 1e6)
        return replace(method, limits=limits)

    declare(monkeypatch, tightened)
    with pytest.raises(InputError, match="too many"):
        fit_arrays(X, Y, 1, method="refined")
    assert fit_arrays(X, Y, 1, method="curved").k == 1


def test_a_refusal_names_the_option_as_it_was_typed():
    def refusal(**options):
        with pytest.raises(InputError) as caught:
            check_options(Options(method="exact", max_columns=2, **options))
        return str(caught.value)

    assert refusal().startswith('method="exact" cannot take max_columns=2.')
    assert refusal(camel_case=True).startswith('method="exact" cannot take maxColumns=2.')
    assert with_flags(refusal(camel_case=True)).startswith(
        "--method exact cannot take --max-columns 2. Leave it unset, or use --method "
    )
