"""Workers that have another version of sdr_spark than the driver."""

import re
import shlex
import sys

import pytest

from sdr_spark import InputError, PrincipalSVM, PrincipalSVMModel, __version__, fit_arrays
from sdr_spark._cli.main import main
from sdr_spark._cli.reading import sources
from sdr_spark._engines import worker_version
from sdr_spark._engines.spark import choice
from sdr_spark._engines.spark.choice import open_engine
from sdr_spark._engines.spark.session import is_classic
from tests.ml.support import FEATURES, frame_of, hashed_rows, sparse_vectors


@pytest.fixture(scope="module")
def old_python(tmp_path_factory):
    """A Python whose sdr_spark is of version 0.1.0, and has none of today's modules."""
    folder = tmp_path_factory.mktemp("old")
    (package := folder / "sdr_spark").mkdir()
    (package / "__init__.py").write_text('__version__ = "0.1.0"')
    # Empty, so that an editable installation cannot supply them.
    for name in "_cli", "_engines", "_ml", "_result", "_statistics":
        (package / f"{name}.py").touch()
    python = folder / "python"
    # Workers are started by `python -m`, which looks in the current folder first.
    python.write_text(
        f'#!/bin/sh\ncd {shlex.quote(str(folder))}\nexec {shlex.quote(sys.executable)} "$@"\n'
    )
    python.chmod(0o755)
    return python


@pytest.fixture
def mismatch(spark, old_python, monkeypatch):
    """Makes the versions differ, and gives the pattern of the message."""
    if is_classic(spark):
        monkeypatch.setattr(spark.sparkContext, "pythonExec", str(old_python))
        workers, driver = "0.1.0", __version__
    else:  # a client cannot choose the server's Python
        monkeypatch.setattr(worker_version, "__version__", "9.0.0")
        workers, driver = __version__, "9.0.0"
    return re.escape(
        f"Spark's workers have sdr_spark {workers}, but the driver has {driver}. Install the same"
    )


@pytest.mark.portable
def test_fit_and_update_name_both_versions(plain_table, rows, mismatch):
    with pytest.raises(InputError, match=f"^{mismatch}"):
        PrincipalSVM(featuresCols=FEATURES).fit(plain_table)
    fitted = fit_arrays(rows[FEATURES], rows["label"], k=1, loss="least_squares")
    with pytest.raises(InputError, match=f"^{mismatch}"):
        PrincipalSVMModel(fitted).setFeaturesCols(FEATURES).update(plain_table)


@pytest.mark.classic
@pytest.mark.parametrize("route", ["chunks", "mapInArrow"])
def test_the_other_routes_of_a_pass_name_both_versions(spark, mismatch, monkeypatch, route):
    if route == "mapInArrow":
        monkeypatch.setattr(choice, "_classic", lambda *_: None)
    table = spark.range(0, 4, 1, 2).selectExpr("id", "1d AS label", "1d AS x0")
    with pytest.raises(InputError, match=mismatch), open_engine(table, 1, 2, table) as engine:
        engine.add_up(len, name="count", size=2**27)


@pytest.mark.portable
@pytest.mark.filterwarnings("ignore::sdr_spark.FitWarning")
def test_a_transform_in_python_names_both_versions(spark, mismatch):
    X, y = hashed_rows(1500, 2**15, words=5000)
    model = PrincipalSVMModel(fit_arrays(X, y, k=3, family="multiclass"))
    scored = model.transform(frame_of(spark, features=sparse_vectors(X[:2])))
    with pytest.raises(Exception, match=mismatch):
        scored.collect()


@pytest.mark.classic
@pytest.mark.parametrize("flags", [[], ["--refuse-missing"]], ids=["in the fit", "before it"])
def test_the_command_names_both_versions(rows, mismatch, tmp_path, monkeypatch, capsys, flags):
    monkeypatch.setattr(sources, "LARGE_BYTES", 0)  # so that the workers parse the text
    rows[[*FEATURES, "label"]][:200].to_csv(path := tmp_path / "rows.csv", index=False)
    assert main(["fit", str(path), "--label=label", f"--output={tmp_path / 'out'}", *flags]) == 2
    assert re.search(f"error: {mismatch}", capsys.readouterr().err)
