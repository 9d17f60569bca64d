"""Each command gives the Python call's numbers, and bad input is one line."""

import os
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvjax
from tvjax.cli import main
from tvjax.cli.commands import COMMANDS

pytestmark = pytest.mark.filterwarnings("ignore::tvjax.EstimationWarning")
SAMPLE = tvjax.designs.drifting_svar(0, rows=80)
QUARTERS = pd.period_range("1990Q1", periods=80, freq="Q", name="date")
DATA = pd.DataFrame(SAMPLE.y.round(4), QUARTERS, ["a", "=b", "c, d"])
DATA["level"] = np.exp(DATA["a"] / 50).round(6)
EVENTS = pd.Series(SAMPLE.z.round(4), QUARTERS.to_timestamp() + pd.to_timedelta(np.arange(80), "D"))
Z, Y = pd.Series(EVENTS.to_numpy(), QUARTERS), DATA[["a", "=b"]]
LONG = pd.concat(
    {f"unit {i}": DATA.iloc[20 * i : 20 * i + 20].set_axis(QUARTERS[:20]) for i in range(4)}
)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("data.csv", sep=";", decimal=",")
    EVENTS.rename("z").to_csv("events.csv")
    LONG.rename_axis(["firm", "date"]).to_csv("long.csv")

    def of_line(line):
        monkeypatch.setattr(
            sys, "argv", ["tvjax", *(word.replace("~", " ") for word in line.split())]
        )
        with pytest.raises(SystemExit) as stopped:
            main()
        plt.close("all")
        return stopped.value.code

    return of_line


FEW = {"num_warmup": 2, "num_samples": 8, "num_chains": 1}
CASES = {
    "svar-iv data.csv events.csv --y a,=b --z sum(z) --lags 1 --horizon 2 --scale unit": (
        lambda: tvjax.svar_iv(Y, Z, lags=1, horizon=2, scale="unit")
    ),
    "lp data.csv --y c,~d --x a --lags 1 --horizon 2 --cumulative": (
        lambda: tvjax.lp(DATA["c, d"], DATA["a"], lags=1, horizon=2, cumulative=True)
    ),
    "var data.csv --y a --y =b --lags 1 --horizon 2 --to 2005": (
        lambda: tvjax.var(Y.loc[:"2005Q4"], lags=1).irf(2)
    ),
    "regress data.csv --y growth(level) --x 100*lag(=b,2) --bandwidth 20 --at 1995Q1,2000Q1": (
        lambda: tvjax.regress(
            400 * np.log(DATA["level"]).diff()[1:],
            100 * DATA["=b"].shift(2),
            bandwidth=20,
            at=["1995Q1", "2000Q1"],
        )
    ),
    "panel long.csv --y a --x =b --estimator pooled": (
        lambda: tvjax.panel_regress(LONG["a"], LONG[["=b"]], estimator="pooled")
    ),
    "bvar data.csv --y a --lags 1 --horizon 2 --warmup 2 --samples 8 --chains 1 --seed 3": (
        lambda: tvjax.bvar_sv(DATA[["a"]], lags=1, **FEW, key=3).forecast(2, key=3)
    ),
    "breaks data.csv --y a --max-breaks 1 --draws 100": (
        lambda: tvjax.bai_perron(DATA["a"], max_breaks=1, draws=100).regimes()
    ),
    "gmm data.csv --model linear-iv --y a --x =b --z c,~d": (
        lambda: tvjax.models.linear_iv(DATA["a"], DATA["=b"], DATA["c, d"])
    ),
}


@pytest.mark.parametrize("line", CASES, ids=lambda line: line.split()[0])
def test_a_command_equals_its_python_call(run, line, capsys):
    assert run(f"{line} --level 0.8 --output out") == 0
    written, expected = pd.read_csv("out.csv"), CASES[line]().tidy(0.8)
    for column in ("estimate", "std_error", "conf_low"):
        assert_allclose(written[column], expected[column], rtol=1e-7, atol=1e-10)
    assert str(tvjax.load("out.tvjax").summary()) in capsys.readouterr().out
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    assert ",=b" not in Path("out.csv").read_text() and "\n=b" not in Path("out.csv").read_text()


def test_nothing_is_overwritten_unasked(run):
    line = list(CASES)[3]
    Path("tvjax_regress.png").write_text("mine")
    assert run(line) == 0 and Path("tvjax_regress_2.csv").exists()
    assert run(f"{line} --output tvjax_regress") == 2 and not Path("tvjax_regress.csv").exists()
    assert Path("tvjax_regress.png").read_text() == "mine"
    assert run(f"{line} --output data.csv --force") == 2
    assert run(f"{line} --output tvjax_regress --force") == 0
    assert Path("tvjax_regress.png").read_bytes() != b"mine"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("regress nowhere.csv --y a", "nowhere.csv: There is no such file"),
        ("regress data.csv", "--y is needed. The columns are a, =b"),
        ("regress data.csv --y levl", "Did you mean 'level'"),
        ("regress data.csv --y lg(level)", "Did you mean 'log'"),
        ("regress data.csv --y log(a)", "has no log"),
        ("regress data.csv --y lag(a,x)", "arguments that it does not take"),
        ("regress data.csv long.csv --y a", "Add the file's number: 1:a"),
        ("regress data.csv events.csv --y a --x level,z", "sum()"),
        ("regress data.csv --y a --bandwidth wide", "bandwidth"),
        ("regress data.csv --y a --from soon", "--from"),
        ("regress data.csv --y a --from 2050", "no value in the sample"),
        ("regress data.csv --y a --level 90", "--level"),
        ("regress data.csv --y a --sheet x", "sheet is for Excel"),
        ("regress data.csv --y a --bandwith 3", "--bandwi"),
        ("regress data.csv --y a --output no/where", "existing folder"),
        ("var data.csv --y a", "--lags"),
        ("var data.csv --y a --lags many", "--lags"),
        ("panel data.csv --y a", "--unit"),
        ("gmm data.csv --y a --model ma2", "Did you mean 'ma1'"),
        ("gmm data.csv --y a --x a --model ma1", "takes no --x"),
        ("read long.csv --unit a --pivot a", "different columns"),
        ("datasets militray_news", "Did you mean 'military_news'"),
    ],
)
def test_bad_input_is_one_line_and_status_two(run, capsys, line, message):
    assert run(line) == 2
    (printed,) = capsys.readouterr().err.splitlines()
    assert message in printed and not list(Path().glob("tvjax_*"))


def test_a_readers_advice_names_the_option(run, capsys):
    Path("odd.csv").write_text("date,x\n01/02/2020,1\n03/04/2020,2\n")
    assert run("read odd.csv") == 2 and "--dayfirst or --monthfirst" in capsys.readouterr().err
    assert run("read odd.csv --monthfirst") == 0 and "2 rows" in capsys.readouterr().out


def test_data_sets_are_listed_and_exported(run, capsys):
    assert run("datasets") == 0 and "military_news" in capsys.readouterr().out
    assert run("datasets military_news --output news.csv") == 0
    pd.testing.assert_frame_equal(
        tvjax.read_table("news.csv"), tvjax.datasets.load("military_news")
    )


@pytest.mark.parametrize("name", [command.__name__.replace("_", "-") for command in COMMANDS])
def test_help_has_an_example(run, capsys, name):
    assert run(f"{name} --help") == 0 and f"\n  tvjax {name} " in capsys.readouterr().out


def test_the_cache_serves_a_second_process(tmp_path):
    script = (
        "import jax, tvjax; jax.jit(lambda x: x + 1)(1); tvjax.enable_cache();"
        "jax.monitoring.register_event_listener(lambda name, **_: print(name));"
        "jax.jit(lambda x: x * 3)(1)"
    )
    options = {"env": os.environ | {"TVJAX_CACHE": str(tmp_path)}, "cwd": Path(__file__).parents[2]}
    first, second = (
        subprocess.check_output([sys.executable, "-c", script], **options) for _ in "12"
    )
    assert b"cache_hits" not in first and b"cache_hits" in second
