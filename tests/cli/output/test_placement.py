import os
from pathlib import Path

import pytest

from sdr_spark._cli.filesystems import LocalStorage
from sdr_spark._cli.output.placement import Output
from sdr_spark.errors import InputError


def output_at(path, overwrite=True, inputs=()):
    return Output(LocalStorage(), str(path), overwrite, [str(p) for p in inputs])


def write(output, text, single_file=False):
    output.check()
    with output.replacing(single_file=single_file) as folder:
        Path(folder).mkdir()
        Path(folder, "part-0").write_text(text)


def content(path):
    return (path / "part-0" if path.is_dir() else path).read_text()


both_shapes = pytest.mark.parametrize("single_file", [False, True], ids=["folder", "file"])


@both_shapes
def test_an_earlier_output_is_replaced_only_with_overwrite(tmp_path, single_file):
    path = tmp_path / "new" / "out"
    write(output_at(path, overwrite=False), "old", single_file)
    with pytest.raises(InputError, match="Pass --overwrite"):
        output_at(path, overwrite=False).check()
    write(output_at(path), "new", single_file)
    assert content(path) == "new"
    assert set(os.listdir(path.parent)) <= {"out", ".out.sdr-spark-receipt"}


def test_an_empty_folder_needs_no_overwrite(tmp_path):
    (tmp_path / "out").mkdir()
    write(output_at(tmp_path / "out", overwrite=False), "new")
    assert content(tmp_path / "out") == "new"


def test_a_failure_while_writing_leaves_the_old_output_and_no_litter(tmp_path):
    output = output_at(tmp_path / "out")
    write(output, "old")

    def interrupted():
        with output.replacing() as folder:
            Path(folder).mkdir()
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert (os.listdir(tmp_path), content(tmp_path / "out")) == (["out"], "old")


@both_shapes
def test_the_next_run_restores_an_output_killed_between_the_renames(tmp_path, single_file):
    path = tmp_path / "out"
    write(output_at(path), "old", single_file)
    path.rename(tmp_path / ".out.sdr-spark-old")
    with pytest.raises(InputError, match="Pass --overwrite"):
        output_at(path, overwrite=False).check()
    assert content(path) == "old"


def test_the_receipt_of_release_0_1_is_still_honoured(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "summary.json").write_text("{}")
    (tmp_path / "out" / "_SDR_SPARK").write_text('["summary.json"]')
    write(output_at(tmp_path / "out"), "new")
    assert content(tmp_path / "out") == "new"


def test_a_file_added_to_an_output_is_never_deleted_even_if_added_during_the_run(tmp_path):
    output = output_at(tmp_path / "out")
    write(output, "old")

    def run_while_someone_adds_notes():
        with output.replacing() as folder:
            Path(folder).mkdir()
            Path(folder, "part-0").write_text("new")
            (tmp_path / "out" / "notes.txt").write_text("mine")

    for attempt in (run_while_someone_adds_notes, output.check):
        with pytest.raises(InputError, match="notes.txt, which sdr-spark did not write"):
            attempt()
    assert content(tmp_path / "out") == "old"


def test_a_file_that_someone_else_wrote_or_edited_is_never_replaced(tmp_path):
    write(output_at(tmp_path / "edited.csv"), "ours", single_file=True)
    for name in ("edited.csv", "theirs.csv"):
        (tmp_path / name).write_text("mine")
        with pytest.raises(InputError, match="not written by sdr-spark"):
            output_at(tmp_path / name).check()


@pytest.mark.parametrize("source", ["out", "out/part-0", ""])
def test_an_output_may_neither_hold_the_input_nor_lie_in_it(tmp_path, source):
    write(output_at(tmp_path / "out"), "old")
    with pytest.raises(InputError, match="which this run reads"):
        output_at(tmp_path / "out", inputs=[tmp_path / source]).check()


def test_a_name_that_only_begins_like_the_input_is_accepted(tmp_path):
    write(output_at(tmp_path / "out", inputs=[tmp_path / "out.csv"]), "new")
    assert content(tmp_path / "out") == "new"


def test_the_current_folder_is_not_replaced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="current folder"):
        output_at(tmp_path.resolve()).check()


def test_a_place_that_cannot_be_written_is_refused_before_the_work(tmp_path):
    (tmp_path / "file").write_text("")
    with pytest.raises(InputError, match="Cannot write to"):
        output_at(tmp_path / "file" / "out").check()


@pytest.mark.parametrize("seen", [[], ["_SUCCESS"], ["report.html", "model/data/_SUCCESS"]])
def test_a_write_that_the_driver_cannot_see_does_not_replace_the_old_output(tmp_path, seen):
    output = output_at(tmp_path / "out")
    write(output, "old")

    def write_elsewhere():
        with output.replacing() as folder:
            for file in (Path(folder, name) for name in seen):
                file.parent.mkdir(parents=True, exist_ok=True)
                file.touch()

    with pytest.raises(InputError, match="whole cluster shares"):
        write_elsewhere()
    assert content(tmp_path / "out") == "old"
