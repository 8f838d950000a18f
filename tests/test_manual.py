"""The README and the guide: their code runs as it stands, and their links lead somewhere."""

import re
import shlex
import shutil
import sys

import pytest
from pyarrow import parquet

from sdr_spark._cli.arguments import build_parser
from tests.conftest import ROOT
from tests.runtimes.support import run

README = ROOT / "README.md"
# In the order of reading, since a page's code uses the names of the pages before it.
GUIDE = [
    ROOT / "docs" / "guide" / f"{name}.md"
    for name in ("start", "options", "results", "using", "cluster")
]
CODE_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)

CHECKS = """
print(load_reduction("models/1").num_rows == len(y), few.selection, search.best_score_ > 0.7)
print(reducer.stages[-1], reducer.stages[-1].reduction.explained[-1] > 0.05)
"""


def code_in(language):
    """Return all the code of the README and the guide in this language, in order."""
    text = "".join(page.read_text("utf-8") for page in [README, *GUIDE])
    return "".join(code for named, code in CODE_BLOCK.findall(text) if named == language)


def prose_of(page):
    return CODE_BLOCK.sub("", page.read_text("utf-8"))


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings}


@pytest.mark.slow
def test_the_code_of_the_readme_and_the_guide_runs(quick_spark, tmp_path):
    # A quarter of the flights tell the same story in less time.
    (tmp_path / "data").mkdir()
    flights = parquet.read_table(ROOT / "data" / "flights_raw.parquet")[::4]
    parquet.write_table(flights, tmp_path / "data" / "flights_raw.parquet")
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    program = code_in("python") + CHECKS

    printed = run(sys.executable, "-c", program, cwd=tmp_path, PYTHONPATH=ROOT, **quick_spark)

    assert re.search(r"^carrier +\d", printed, re.MULTILINE)
    assert "True ('dep_delay', 'carrier') True" in printed
    assert "k=8, numFeatures=262144 True" in printed
    assert re.search(r"features\[\d+\] [a-z]+\b", printed)


def test_the_command_accepts_the_arguments_in_the_guide():
    script = code_in("sh").replace("\\\n", "").replace("jobs/fit.py", "sdr-spark fit")
    commands = [shlex.split(line) for line in re.findall(r"sdr-spark (.*)", script)]
    assert {arguments[0] for arguments in commands} == {"fit", "transform", "sql"}
    for arguments in commands:
        build_parser().parse_args(arguments)


def test_the_guide_has_these_pages_and_under_6000_words():
    assert set((ROOT / "docs" / "guide").iterdir()) == set(GUIDE)
    assert sum(len(page.read_text("utf-8").split()) for page in GUIDE) < 6000


def test_every_relative_link_leads_to_a_file_and_a_heading():
    broken = []
    for page in [README, *(ROOT / "docs").rglob("*.md")]:
        for link in re.findall(r"\]\((?!https?:)([^)]*)\)", prose_of(page)):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append(f"{page.relative_to(ROOT)}: {link}")
    assert not broken
