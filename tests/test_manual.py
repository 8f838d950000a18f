"""The code of the README and of the page of tasks, run as it stands."""

import re
import shutil
import sys

import pytest
from pyarrow import parquet

from tests.conftest import ROOT
from tests.runtimes.support import run


def code_of(page):
    return "".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL))


@pytest.mark.slow
def test_the_readme_and_the_usual_tasks_run(quick_spark, tmp_path):
    # A quarter of the flights tell the same story in less time.
    (tmp_path / "data").mkdir()
    flights = parquet.read_table(ROOT / "data" / "flights_raw.parquet")[::4]
    parquet.write_table(flights, tmp_path / "data" / "flights_raw.parquet")
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    check = 'updated = load_reduction("models/1")\n'
    check += "print(updated.num_rows == len(y), few.selection, search.best_score_ > 0.7)\n"
    check += "print(reducer.stages[-1], reducer.stages[-1].reduction.explained[-1] > 0.05)"
    printed = run(
        *(sys.executable, "-c", code_of("README.md") + code_of("docs/guide/using.md") + check),
        cwd=tmp_path,
        **quick_spark,
    )
    assert re.search(r"^carrier +\d", printed, re.MULTILINE)
    assert "True ('dep_delay', 'carrier') True" in printed
    assert "k=8, numFeatures=262144 True" in printed
    assert re.search(r"features\[\d+\] [a-z]+\b", printed)


def test_every_link_in_the_manual_leads_to_a_page_and_a_heading():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
                anchors = [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]
                assert anchor in anchors, (page.name, path, anchor)
