"""Outputs on storage whose renames are not atomic, with a failure at every step in turn."""

import errno
import itertools
import os
import shutil
from contextlib import suppress
from pathlib import Path

import pytest

from sdr_spark._cli.filesystems import HadoopStorage, LocalStorage
from sdr_spark._cli.output.placement import Output
from sdr_spark.errors import InputError


class Killed(BaseException):
    pass


class Store(LocalStorage):
    """Changes one file at a step. It fails at one step, or is killed there and does no more."""

    def __init__(self, renames, failing_step=None, killed=False):
        super().__init__()
        self.renames, self.failing_step, self.killed = renames, failing_step, killed
        self.steps, self.failed = itertools.count(), False

    def step(self):
        if next(self.steps) == self.failing_step or (self.failed and self.killed):
            self.failed = True
            raise Killed if self.killed else OSError("the store is unavailable")

    def inside(self, path):
        return sorted(f"/{name}" for name in self.files(path)) if self.is_folder(path) else [""]

    def write(self, path, text):
        for length in (len(text) // 2, len(text)):  # a mount shows a file before it is complete
            self.step()
            super().write(path, text[:length])

    def copy(self, file, target):
        self.write(target, Path(file).read_text())

    def delete(self, path):
        for name in self.inside(path) if self.exists(path) else ():
            self.step()
            os.unlink(path + name)
        super().delete(path)

    def rename(self, source, target):
        assert not self.exists(target)
        if self.renames == "refused":
            raise OSError(errno.ENOSYS, "Function not implemented")
        if self.renames == "atomic":
            self.step()
            return super().rename(source, target)
        for name in self.inside(source):
            self.step()
            self.make_folder(os.path.dirname(target + name))
            shutil.copyfile(source + name, target + name)
            if self.renames == "file by file":
                self.delete(source + name)
        return self.delete(source)


def write(storage, path, text, single_file=False):
    output = Output(storage, str(path), overwrite=True)
    with output.replacing(single_file=single_file) as folder:
        Path(folder, "model").mkdir(parents=True)
        for name in ("_SUCCESS", f"part-{text}", "summary.json", "model/data"):
            Path(folder, name).write_text(f"{text} {name}")


def held(path):
    """The output's text by file, or None."""
    if path.is_dir():
        return {str(f.relative_to(path)): f.read_text() for f in path.rglob("*") if f.is_file()}
    return path.read_text() if path.exists() else None


@pytest.mark.parametrize("renames", ["atomic", "copy, then delete", "file by file", "refused"])
@pytest.mark.parametrize(
    ("earlier", "killed"),
    [("folder", False), ("file", False), ("none", True), ("pruned folder", True), ("file", True)],
)
def test_a_failure_at_any_step_leaves_the_old_output_or_the_new(tmp_path, earlier, renames, killed):
    single_file = earlier == "file"
    write(LocalStorage(), tmp_path / "expected", "new", single_file)
    for step in itertools.count():
        path = tmp_path / str(step) / "out"
        if earlier != "none":
            write(LocalStorage(), path, "old", single_file)
        if earlier == "pruned folder":
            (path / "summary.json").unlink()
        allowed = [held(path), held(tmp_path / "expected")]

        store = Store(renames, step, killed)
        with suppress(Killed, OSError):
            write(store, path, "new", single_file)
        if not store.failed:
            break
        for steps in (1, 2, 3, 5, 8, None) if killed else ():  # the next runs are killed too
            with suppress(Killed, InputError):
                Output(Store(renames, steps, killed), str(path), overwrite=False).check()
        assert held(path) in allowed, step
    assert step > 5
    assert held(path) == allowed[1]
    assert set(os.listdir(path.parent)) <= {"out", ".out.sdr-spark-receipt"}


def test_an_output_that_release_0_1_left_in_part_gives_way_to_the_whole_old_one(tmp_path):
    path, old = tmp_path / "out", tmp_path / ".out.sdr-spark-old"
    write(LocalStorage(), path, "new")
    write(LocalStorage(), old, "old")
    (path / "part-new").unlink()
    expected = held(old)
    Output(LocalStorage(), str(path), overwrite=True).check()
    assert (held(path), old.exists()) == (expected, False)


@pytest.mark.parametrize("notes", [[], ["moving-out"], ["moving-out", "moving-in"]])
def test_recovery_never_deletes_what_someone_put_there_since(tmp_path, notes):
    path, old = tmp_path / "out", tmp_path / ".out.sdr-spark-old"
    write(LocalStorage(), path, "old", single_file=True)
    path.rename(old)
    path.write_text("mine")
    for note in notes:
        (tmp_path / f".out.sdr-spark-{note}").write_text("[]")
    with pytest.raises(InputError, match="Nothing was deleted"):
        Output(LocalStorage(), str(path), overwrite=True).check()
    assert (held(path), held(old)) == ("mine", "old part-old")


def test_storage_that_cannot_rename_is_found_out_before_the_work(tmp_path, capsys):
    Output(Store("refused"), str(tmp_path / "out"), overwrite=False).check()
    assert "cannot rename" in capsys.readouterr().err
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("refused", [False, True], ids=["renamed", "copied"])
def test_an_output_is_replaced_through_hadoop(spark, tmp_path, monkeypatch, refused):
    configuration = spark._jsparkSession.sessionState().newHadoopConf()
    configuration.set("fs.file.impl", "org.apache.hadoop.fs.RawLocalFileSystem")
    configuration.set("fs.file.impl.disable.cache", "true")
    storage = HadoopStorage(spark._jvm, configuration, tmp_path.as_uri())
    if refused:
        monkeypatch.setattr(storage, "rename", Store("refused").rename)
    write(LocalStorage(), tmp_path / "out", "old")
    write(storage, tmp_path / "out", "new")
    assert held(tmp_path / "out")["model/data"] == "new model/data"
    assert os.listdir(tmp_path) == ["out"]
