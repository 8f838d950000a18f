import pytest

from sdr_spark._cli import filesystems


@pytest.mark.parametrize(
    ("path", "url"),
    [
        ("file:/data/t", "file:/data/t"),
        ("file:///data/t", "file:/data/t"),
        ("t", "file:{here}/t"),
        ("/Volumes/main/t", "/Volumes/main/t"),
    ],
)
def test_a_connect_server_is_told_which_paths_are_on_a_disk(monkeypatch, tmp_path, path, url):
    monkeypatch.setattr(filesystems, "is_classic", lambda spark: False)
    monkeypatch.chdir(tmp_path)
    storage, absolute = filesystems.locate(None, path)
    assert storage.url(absolute) == url.format(here=tmp_path.resolve())
