"""Summaries, reports and pictures of ridge fits: many features, many classes, held-out rows."""

import json
import re
from dataclasses import replace
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from benchmarks.wide_tables import zipf_text
from sdr_spark import InputError, Reduction, fit_arrays
from sdr_spark._cli.commands.summary_json import summary_json
from sdr_spark._engines.memory import MemoryEngine
from sdr_spark._inputs.columns import describe_columns
from sdr_spark._inputs.training import training_rows
from sdr_spark._ml.model import model_of
from sdr_spark._presentation.points import draw_points
from sdr_spark._statistics.encoding.columns import Encoding
from sdr_spark._statistics.encoding.positions import Positions
from sdr_spark._statistics.estimate import Evidence
from sdr_spark._statistics.options import Options
from sdr_spark._statistics.pipeline.fit import fit
from sdr_spark.metrics import distance_correlation
from sdr_spark.report import render_report
from tests.presentation.test_plots import dots, plots, tick_texts
from tests.presentation.test_report import Page, no_matplotlib  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")
TRAINING = SimpleNamespace(columns={}, left_out={})


def model_from(X, y, **options):
    """What a fit on Spark gives, with no JVM."""
    inputs = Encoding(describe_columns(X, None), options.get("handle_invalid") == "impute")
    rows, columns = training_rows(X, y, None, None, inputs, "auto")
    return model_of(fit(MemoryEngine(rows), columns, Options(**options)))


@pytest.fixture(scope="module")
def hashed():
    """A model, then its 6,000 training rows, then 500 others."""
    X, y = zipf_text(6500, 2**20, classes=4)
    y = np.array(["north", "east", "south", "west"])[y]
    return model_from(X[:6000], y[:6000], k=2), (X[:6000], y[:6000]), (X[6000:], y[6000:])


@pytest.fixture(scope="module")
def reviews():
    """The label rises with "good" and "fine", and falls with "bad" and "poor"."""
    words = ["good", "bad", "fine", "<poor>", *(f"word{j}" for j in range(196))]
    X = np.random.default_rng(0).poisson(0.5, size=(300, 200)).astype(float)
    y = X[:, :4] @ [4, -3, 2, -2] + np.random.default_rng(1).normal(size=300)
    return fit_arrays(X, y, k=1, method="ridge").with_names(words), X, y


@pytest.fixture(scope="module")
def classes():
    """77 classes, of which three lie far from the rest."""
    generator = np.random.default_rng(0)
    centres, y = generator.normal(size=(77, 4)), np.arange(3000) % 77
    centres[:3] *= 30
    X = centres[y] + 0.1 * generator.normal(size=(3000, 4))
    return X, np.char.add("intent number ", y.astype(str))


def test_only_unnamed_features_draw_the_advice_to_name_them(hashed, reviews):
    assert "with_names" in hashed[0].summary()
    assert "with_names" not in reviews[0].summary()


def test_each_end_of_a_direction_is_given_by_name_everywhere(reviews):
    r = reviews[0]
    assert re.search(r"direction 1 \+  good, fine, .*\n +-  bad, <poor>, ", r.summary())
    number, raised, lowered = Page(render_report(r)).table("ends")[0]
    assert (number, raised[:10], lowered[:11]) == ("1", "good, fine", "bad, <poor>")
    (axes,) = plots.plot_loadings(r, max_features=4).axes
    assert tick_texts(axes) == ["good", "fine", "<poor>", "bad"]
    loadings = r.basis[:, 0] * r.scale
    assert_allclose([bar.get_width() for bar in axes.patches], loadings[[0, 2, 3, 1]])
    stored = json.loads(summary_json(r, TRAINING, []))
    first = stored["strongest"][0]["negative"][0]
    assert first == {"feature": "bad", "position": 1, "loading": pytest.approx(loadings[1])}
    assert (len(stored["basis"]), stored["ridge"]) == (200, r.ridge)


def test_names_change_no_score_and_are_stored(reviews):
    r, X, _ = reviews
    other = r.with_names(np.arange(200))
    assert_array_equal(other.transform(X), r.transform(X))
    assert Reduction.from_dict(other.to_dict()).feature_names[:2] == ("0", "1")
    table = pd.DataFrame({"a": X[:, 0], "b": np.where(X[:, 1] > 0, "yes", "no"), "c": X[:, 9]})
    coded = fit_arrays(table, X[:, 0] - 3 * X[:, 1], max_columns=2)
    named = coded.with_names(["A", "B", "C"])
    assert ("B=yes" in named.feature_names, named.selection) == (True, ("B", "A"))
    assert_array_equal(named.transform(table.rename(columns=str.upper)), coded.transform(table))


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["a"], "1 names for 200"),
        (["a"] * 200, "'a' appears more than once"),
        ({str(j): j for j in range(200)}, "get_feature_names_out"),
    ],
)
def test_names_that_cannot_be_the_columns_are_refused(reviews, names, message):
    with pytest.raises(InputError, match=message):
        reviews[0].with_names(names)


@pytest.mark.usefixtures("no_matplotlib")
def test_a_ridge_fit_is_described_in_its_own_terms(reviews):
    r = replace(reviews[0], standardization=False, ridge=0.25)
    page = Page(render_report(r))
    assert ["Ridge", "0.25 on the features in their own units"] in page.table("fit")
    for text in r.summary(), "".join(page.text.values()):
        text = " ".join(text.split())
        assert "0.25 on the features" in text
        assert "share of the squared loadings" in text
        assert "with standardization" not in text
        assert "could stand in for" not in text


def test_a_hash_space_costs_only_the_names_that_are_shown(hashed, monkeypatch):
    r, made, name_of = hashed[0].reduction, [], Positions.__getitem__
    monkeypatch.delattr(Positions, "__iter__")  # iteration then goes by way of the count below
    monkeypatch.setattr(Positions, "__getitem__", lambda *a: made.append(1) or name_of(*a))
    summary, stored, html = r.summary(), summary_json(r, TRAINING, []), render_report(r)
    assert len(made) < 1000
    assert (len(summary) < 5000, len(stored) < 20_000, len(html) < 400_000) == (True, True, True)
    assert f"{np.count_nonzero(r.scale):,} of the 1,048,576 features vary" in " ".join(
        summary.split()
    )
    stored = json.loads(stored)
    assert (stored["num_features"], len(stored["eigenvalues"])) == (2**20, 2)
    assert "basis" not in stored
    assert "held by the model: features, basis, mean" in stored["notes"][-1]


@pytest.mark.usefixtures("no_matplotlib")
def test_many_directions_and_classes_leave_the_texts_short(reviews):
    r, k, generator = reviews[0], 256, np.random.default_rng(0)
    r = replace(
        r,
        basis=generator.normal(size=(200, k)),
        basis_errors=np.full((200, k), np.nan),
        eigenvalues=np.linspace(1, 0, k + 1),
        explained=np.linspace(0.1, 0.9, k),
        evidence=tuple(Evidence(j + 1, 1 / 257, 0.0, 1.0) for j in range(k + 1)),
        classes=tuple(map(float, range(5000))),
        label_correlations=generator.uniform(-1, 1, (5000, k)),
        held_out=None,
    )
    assert len(r.summary().splitlines()) < 80
    numbers = [row[0] for row in Page(render_report(r)).table("directions")]
    assert numbers[9:] == ["10", "…", "256", "257"]
    assert len(summary_json(r, TRAINING, [])) < 2_000_000


def test_without_rows_the_held_out_ones_are_drawn_and_measured(reviews):
    r, X, y = reviews
    scores, labels = r.held_out[:2]
    figure = plots.plot_projection(r)
    assert_allclose(dots(figure.axes[0]), np.column_stack([scores, labels]))
    assert figure.get_supxlabel().startswith("300 held-out rows. The line")
    honest, flattered = (
        distance_correlation(labels, scores),
        distance_correlation(y, r.transform(X)),
    )
    assert flattered > honest + 0.02
    for rows in (), (X, y):
        findings = Page(render_report(r, *rows)).text["findings"]
        assert re.search(f"300 held-out rows, the distance .* is {honest:.2f}", findings)


def test_a_reduction_that_has_lost_its_held_out_rows_says_so(reviews):
    r, X, y = reviews
    with pytest.raises(InputError, match="no held-out rows"):
        plots.plot_projection(r.slim())
    assert "look better than new rows" in plots.plot_projection(r.slim(), X, y).get_supxlabel()
    assert "projection" not in Page(render_report(r.slim())).text


def test_training_rows_give_way_to_held_out_ones_and_other_rows_do_not(hashed):
    model, training, (X, y) = hashed
    r = model.reduction
    for rows in training, model.sample:
        points = draw_points(r, *rows, 3000, 0)
        assert_array_equal(points.projection, r.held_out.scores)
    assert np.bincount(points.labels.astype(int)).min() > 100
    assert "stand in for the training rows" in plots.plot_projection(r, *training).get_supxlabel()
    assert_array_equal(draw_points(r, X, y, 3000, 0).projection, r.transform(X))
    assert not draw_points(r, training[0], training[1][::-1], 3000, 0).is_held_out


def test_new_rows_of_a_few_levels_are_not_taken_for_training_rows():
    X = np.random.default_rng(0).integers(2, size=(700, 3))
    y = X[:, 0] & X[:, 1]
    r = fit_arrays(X[:600], y[:600], method="ridge")
    assert draw_points(r, X[:600], y[:600], 3000, 0).is_held_out
    assert not draw_points(r, X[600:], y[600:], 3000, 0).is_held_out


def test_the_sample_of_a_wide_model_is_sparse_training_rows(hashed):
    model, (X, y), _ = hashed
    rows, labels = model.sample
    assert (sparse.issparse(rows), rows.shape) == (True, (5000, 2**20))
    positions = np.arange(2**20)
    assert set(zip(rows @ positions, labels, strict=True)) <= set(
        zip(X @ positions, y, strict=True)
    )


def test_the_sample_of_a_default_fit_on_few_rows_is_an_array(reviews):
    _, X, y = reviews
    model = model_from(X[:150], y[:150])
    rows, labels = model.sample
    assert model.reduction.method == "ridge"
    assert_array_equal(rows[labels.argsort()], X[y[:150].argsort()])


def test_the_sample_of_thousands_of_levels_is_a_table_of_them():
    shops = np.arange(42_000) % 4200
    table = pd.DataFrame({"shop": np.char.add("s", shops.astype(str)), "size": shops % 7 + 0.5})
    model = model_from(table, shops % 2, method="ridge")
    rows, labels = model.sample
    assert len(model.reduction.feature_names) > 4096
    numbers = rows["shop"].str[1:].astype(int)
    assert_array_equal([numbers % 2, numbers % 7 + 0.5], [labels, rows["size"]])
    assert draw_points(model.reduction, rows, labels, 3000, 0).is_held_out


def test_the_sample_of_a_wide_vector_with_gaps_is_a_small_table():
    X, y = zipf_text(2000, 5000, classes=2)
    X.data[::1000] = np.nan
    model = model_from(X, y, handle_invalid="impute")
    assert model.sample[0].size <= 2**22
    assert draw_points(model.reduction, *model.sample, 3000, 0).is_held_out


def test_many_classes_are_named_where_they_lie_and_no_name_covers_another(classes):
    X, y = classes
    r = fit_arrays(X, y, k=2)
    figure = plots.plot_projection(r)
    figure.draw_without_rendering()
    whole, enlarged = figure.axes
    texts = [*whole.texts, *enlarged.texts]
    assert len(texts) > 30
    assert f"{len(texts)} of 77 classes are named" in figure.get_supxlabel()
    boxes = [text.get_window_extent() for text in texts]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    points = draw_points(r, None, None, 3000, 0)
    for text in texts:
        own = points.projection[points.labels == r.classes.index(text.get_text())]
        assert_allclose(text.get_position(), np.median(own, axis=0))


def test_many_classes_on_one_direction_get_a_line_each_in_order(classes):
    X, y = classes
    r = fit_arrays(X, y, k=1)
    (axes,) = plots.plot_projection(r, X[::2] + 1e-3, y[::2]).axes
    scores = pd.Series(r.transform(X[::2] + 1e-3)[:, 0]).groupby(y[::2]).median()
    ordered = list(scores.sort_values().index)
    assert tick_texts(axes) == ordered[:20] + ordered[-20:]
