"""The manual's code runs, and its reference page lists the public names."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import tvjax

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CODE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("ignore::tvjax.EstimationWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if CODE.search(p.read_text())], ids=lambda p: p.name
)
def test_code_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in CODE.findall(page.read_text()):
        exec(compile(block, page.name, "exec"), names)
    plt.close("all")
    assert names["tvjax"] is tvjax


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs/reference.md").read_text()
    for name in tvjax.__all__:
        assert getattr(tvjax, name).__doc__ and f"`{name}`" in reference


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
