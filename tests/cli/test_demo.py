"""The command line, run as a user runs it."""

import subprocess
import sys
from pathlib import Path

import pytest

import tvjax
from tvjax.cli import main


def run(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["tvjax", *arguments])
    with pytest.raises(SystemExit) as stopped:
        main()
    return stopped.value.code


def test_the_demo_prints_a_table_and_saves_a_new_figure(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("tvjax_demo.png").write_text("mine")
    assert run(monkeypatch, "demo") == 0
    printed = capsys.readouterr().out
    assert "1942Q1" in printed and str(tmp_path / "tvjax_demo_2.png") in printed
    assert Path("tvjax_demo_2.png").read_bytes().startswith(b"\x89PNG")
    assert Path("tvjax_demo.png").read_text() == "mine"


@pytest.mark.parametrize("output", ["taken.png", "figure.txt", "nowhere/figure.png"])
def test_a_bad_output_is_one_line_and_status_two(tmp_path, monkeypatch, capsys, output):
    monkeypatch.chdir(tmp_path)
    Path("taken.png").touch()
    assert run(monkeypatch, "demo", "--output", output) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert output in line


def test_version(monkeypatch, capsys):
    assert run(monkeypatch, "--version") == 0
    assert tvjax.__version__ in capsys.readouterr().out


def test_importing_is_light_and_changes_no_jax_setting():
    script = (
        "import sys, tvjax.cli; assert not {'jax', 'pandas'} & set(sys.modules);"
        "import jax; before = dict(jax.config.values); tvjax.svar_iv, tvjax.regress;"
        "assert 'matplotlib' not in sys.modules;"
        "assert all(jax.config.values[name] == value for name, value in before.items())"
    )
    root = Path(__file__).parents[2]
    assert subprocess.run([sys.executable, "-c", script], cwd=root, check=False).returncode == 0
