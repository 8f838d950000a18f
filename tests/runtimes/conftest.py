import shutil
import site
import sys
import venv
from pathlib import Path

import pytest

from sdr_spark import fit_arrays

pytest.register_assert_rewrite("tests.runtimes.support")

from tests.runtimes.support import ROOT, run  # noqa: E402


@pytest.fixture(scope="session")
def source(tmp_path_factory):
    """A copy of the project as a git repository, so that no build touches the checkout."""
    folder = tmp_path_factory.mktemp("source")
    for name in ("sdr_spark", "jobs", "tests"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.py", "setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    git = "git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-nm", "Copy"]):
        run(*git, *command, cwd=folder)
    return folder


@pytest.fixture(scope="session")
def wheel(source, tmp_path_factory):
    """Built where an earlier build has left a module that the project no longer has."""
    deleted = "sdr_spark/deleted/__init__.py"
    stale = {f"build/lib/{deleted}": "", "sdr_spark.egg-info/SOURCES.txt": deleted}
    for name, text in stale.items():
        (source / name).parent.mkdir(parents=True)
        (source / name).write_text(text)
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", folder, cwd=source)
    (file,) = folder.iterdir()
    return file


@pytest.fixture(scope="session")
def new_python(tmp_path_factory):
    """Makes a virtual environment that sees the dependencies of this one, but not sdr_spark."""

    def make():
        folder = tmp_path_factory.mktemp("venv")
        venv.create(folder, symlinks=True)
        (packages,) = folder.glob("lib/*/site-packages")
        shared = tmp_path_factory.mktemp("dependencies")
        for home in site.getsitepackages():
            for entry in Path(home).glob("*"):
                if "sdr_spark" not in entry.name:
                    (shared / entry.name).symlink_to(entry)
        (packages / "dependencies.pth").write_text(str(shared))
        python = folder / "bin" / "python"
        assert "No module named" in run(python, "-c", "import sdr_spark", cwd=folder, status=1)
        return python

    return make


@pytest.fixture(scope="session")
def flights_basis(flights):
    return fit_arrays(*flights, k=2, num_slices=5).basis
