import re
from pathlib import Path

import pytest

from docs import generate

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PAGES += sorted((ROOT / "benchmarks").rglob("*.md"))


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


@pytest.mark.parametrize("page", generate.PAGES, ids=lambda page: page.name)
def test_the_tables_are_those_that_make_docs_writes(page):
    text = page.read_text(encoding="utf-8")
    assert text == generate.filled(text)


@pytest.mark.parametrize(
    ("page", "opening", "printed"),
    [
        ("concepts/grade.md", "import numpy", "from vetoes"),
        ("reference/python.md", "import hil\n\noutcome", "'kp'"),
        ("guides/identify.md", "import numpy", "1."),
        ("reference/strategies.md", "import strategies", "[ 7. -2.]"),
    ],
)
def test_the_python_examples_run(page, opening, printed, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    exec(re.search(rf"```python\n({opening}.*?)```", text, re.DOTALL)[1], {})
    assert printed in capsys.readouterr().out
