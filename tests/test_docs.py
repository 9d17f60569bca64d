"""The manual's code runs, and its reference page lists the public names."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import tvjax
from tvjax.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CODE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
SHELL = re.compile(r"^```sh\n(.*?)^```", re.DOTALL | re.MULTILINE)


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


def test_no_code_block_escapes_the_tests():
    kinds = {kind for page in PAGES for kind in re.findall(r"(?m)^ *```(\w+)", page.read_text())}
    assert kinds == {"python", "sh"}


@pytest.mark.filterwarnings("ignore::tvjax.EstimationWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if SHELL.search(p.read_text())], ids=lambda p: p.name
)
def test_commands_run(page, tmp_path, monkeypatch):
    """Lines for make, pip or a cluster are only parsed."""
    monkeypatch.chdir(tmp_path)
    months = pd.date_range("1985-01", periods=200, freq="MS", name="date")
    values = np.random.default_rng(0).uniform(1, 2, (len(months), 5))
    data = pd.DataFrame(values, months, ["gdp", "shock", "rate", "ip", "surprise"])
    data.to_excel("data.xlsx")
    data[["rate", "ip"]].to_csv("macro.csv")
    days = months + pd.to_timedelta(np.arange(len(months)) % 20, "D")
    data[["surprise"]].set_axis(days).to_excel("surprises.xlsx", sheet_name="Daily")
    for block in SHELL.findall(page.read_text()):
        subprocess.run(["bash", "-n"], input=block, text=True, check=True)
        for line in re.findall(r"(?m)^tvjax .*", block.replace("\\\n", "")):
            monkeypatch.setattr(sys, "argv", shlex.split(line, comments=True))
            with pytest.raises(SystemExit) as stopped:
                main()
            assert not stopped.value.code and list(tmp_path.glob("*.png"))
    plt.close("all")


def test_the_citation_has_this_version():
    assert f"\nversion: {tvjax.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs/reference.md").read_text()
    for name in tvjax.__all__:
        assert getattr(tvjax, name).__doc__ and f"`{name}`" in reference


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
