import re
from pathlib import Path

from sdr_spark._cli.main import main

MANUAL = Path(__file__).parents[2] / "docs" / "reference" / "command-line.md"


def test_the_manual_has_every_flag(capsys):
    assert [main([name, "--help"]) for name in ("fit", "transform", "sql")] == [0, 0, 0]
    flags = set(re.findall(r"^  (--[a-z-]+)", capsys.readouterr().out, re.MULTILINE))
    assert "--label" in flags
    assert flags <= set(re.findall("--[a-z-]+", MANUAL.read_text(encoding="utf-8")))
