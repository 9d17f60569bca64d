"""Half-finished checkpoints of earlier releases resume, and are still refused to other jobs."""

import functools
import json
import runpy
import shutil
import types
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tvjax
from tvjax.storage.audits import Audit
from tvjax.storage.checkpoints import Checkpoint

FIXTURES = Path(__file__).parent / "fixtures" / "checkpoints"
make = types.SimpleNamespace(**runpy.run_path(str(FIXTURES / "make.py")))
RELEASES = sorted(path.parent.name for path in FIXTURES.glob("*/whole.npz"))
REDRAWN = {"backtest_factors": 3, "backtest_sticky": 3, "bvar_sticky": 25}  # and how many are kept

pytestmark = pytest.mark.filterwarnings("ignore::tvjax.EstimationWarning")


def copied(tmp_path, job, release="0.2.0"):
    return shutil.copytree(FIXTURES / release / job, tmp_path / job)


def contents(folder):
    return {path.name: (path.stat().st_ino, path.read_bytes()) for path in folder.iterdir()}


def resume(job, folder, **options):
    """The job's numbers, and what it said about the checkpoint."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = jax.tree.leaves(make.JOBS[job](folder, **options))[0]
    return found, " ".join(str(one.message) for one in caught if str(folder) in str(one.message))


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("job", make.JOBS)
def test_every_kind_resumes_and_keeps_its_pieces(job, release, tmp_path, monkeypatch):
    if release == tvjax.__version__:  # a release in the making does not keep its programs
        monkeypatch.setattr(tvjax, "__version__", "99.0")
    folder, whole = copied(tmp_path, job, release), np.load(FIXTURES / release / "whole.npz")[job]
    pieces = {name: held for name, held in contents(folder).items() if name != "study.json"}
    found, said = resume(job, folder)
    assert pieces.items() < contents(folder).items()
    if release == "0.2.0" and job in REDRAWN:
        kept = REDRAWN[job]
        assert "from tvjax 0.2.0" in said and "the rest is drawn by the new release" in said
        assert_allclose(found[:kept], whole[:kept], rtol=1e-12)
        assert np.isfinite(found).all() and not np.allclose(found[kept:], whole[kept:])
    else:
        assert not said
        # The last bit of a float32 random number varies with the compiler.
        assert_allclose(found, whole, rtol=0, atol=1e-6 * abs(whole).max())
    again, said_again = resume(job, folder)
    assert_array_equal(again, found)
    assert said_again == said


@pytest.mark.parametrize(
    ("job", "options", "what"),
    [
        ("monte_carlo", {"key": 1}, "key"),
        ("monte_carlo", {"fn": functools.partial(make.replication, slope=0.6)}, "function"),
        ("monte_carlo", {"fn": functools.partial(make.replication, y=make.Y + 1)}, "function"),
        ("callback", {"fn": functools.partial(make.calling_back, python=np.sin)}, "function"),
        ("bootstrap", {"y": 2 * make.Y}, "function"),
        ("backtest", {"model": functools.partial(make.recent_mean, memory=27)}, "model"),
        ("backtest_bvar", {"model": functools.partial(make.bvar_model, num_warmup=9)}, "model"),
        ("backtest_sticky", {"key": 1}, "key"),
        ("backtest_sticky", {"y": make.Y}, "data"),
        ("backtest_factors", {"window": 20}, "window"),
        ("bvar_sticky", {"key": 1}, "key"),
        ("bvar_sticky", {"y": make.Y}, "data"),
        ("bvar_sticky", {"prior": "ng"}, "model"),
    ],
)
def test_another_job_is_refused(job, options, what, tmp_path):
    folder = copied(tmp_path, job)
    before = contents(folder)
    with pytest.raises(tvjax.InputError, match=f"different study: its {what}"):
        resume(job, folder, **options)
    assert contents(folder) == before


def test_a_redrawn_model_s_settings_are_still_checked(tmp_path):
    other = tvjax.models.factor_panel(["A", "B"], lags=1, **make.CHAINS | {"num_warmup": 9})
    with pytest.raises(tvjax.InputError, match="its model"):
        make.backtest(copied(tmp_path, "backtest_factors"), other)


def as_of_0_2(folder, change):
    """Make a new study's folder one of 0.2.0, whose estimators gave numbers with this `change`."""
    manifest = json.loads((folder / "study.json").read_text())
    stored = Checkpoint(folder, manifest["identity"])
    stored.describe({"software": ["0.2.0", "0.10.2", "cpu"], "program": ["another", "other"]})
    for first, stop, (params, *rest) in list(stored.pieces()):
        stored.write(first, stop, [change(params), *rest])


def test_corrected_numbers_are_told_from_a_changed_function(tmp_path):
    def study(name, change, fn=make.replication):
        expected = change(make.monte_carlo(tmp_path / name, fn)["params"])
        as_of_0_2(tmp_path / name, change)
        found, said = resume("monte_carlo", tmp_path / name, fn=fn)
        assert_array_equal(found, expected)
        return said

    def dated(dates):
        data, replication = pd.Series(1.0, dates), make.replication
        return lambda key, option="weights": (data, replication(key))[1]

    quarters = pd.period_range("2000Q1", periods=20, freq="Q")
    assert not study("float32", lambda x: x * (1 + 1e-6))
    assert "turn on rounding" in study("amplified", lambda x: x * (1 + 1e-4))
    assert "degenerate fits" in study("failed", lambda x: x * [1, np.nan])
    assert "skip a date" in study("skipped", np.negative, dated(quarters.delete(9)))
    with pytest.raises(tvjax.InputError, match="function or data"):
        study("regular", np.negative, dated(quarters))
    with pytest.raises(tvjax.InputError, match="function or data"):
        study("both", lambda x: x * [2, np.nan])


def test_a_later_release_may_change_the_numbers_of_an_unchanged_function(tmp_path, monkeypatch):
    whole = make.monte_carlo(tmp_path)["params"]
    max(tmp_path.glob("piece-*")).unlink()
    regress = tvjax.regress
    monkeypatch.setattr(tvjax, "regress", lambda y, x: regress(y + 1, x))
    with pytest.raises(tvjax.InputError, match="function or data"):
        make.monte_carlo(tmp_path)
    monkeypatch.setattr(tvjax, "__version__", "99.0")
    with pytest.raises(tvjax.InputError, match=r"function or data.*differs in fn"):
        make.monte_carlo(tmp_path, functools.partial(make.replication, slope=0.6))
    found, said = resume("monte_carlo", tmp_path)
    assert "drawn by the new release, tvjax 99.0" in said
    assert_allclose(found - whole, [[0, 0]] * 8 + [[1, 0]] * 4, atol=1e-12)


@pytest.mark.parametrize("release", RELEASES[1:])
def test_a_definition_outlasts_python_s_bytecode(release, tmp_path):
    folder = copied(tmp_path, "backtest", release)
    manifest = json.loads((folder / "study.json").read_text())
    manifest["notes"]["python"] = "3.0"
    manifest["notes"]["definition"]["model.__code__"] = "other"
    stored = Checkpoint(folder, manifest["identity"])
    stored.describe(manifest["notes"])
    assert not Audit(stored, "model", model=make.recent_mean, y=make.Y).changes
    assert Audit(stored, "model", model=make.bvar_model, y=make.Y).changes


def test_a_state_of_another_shape_is_migrated_with_a_warning(tmp_path):
    folder = copied(tmp_path, "bvar_sv")
    stored = Checkpoint(folder, json.loads((folder / "study.json").read_text())["identity"])
    for first, stop, arrays in list(stored.pieces()):
        stored.write(first, stop, [*arrays[:-1], arrays[-1][:, 1:]])
    found, said = resume("bvar_sv", folder)
    assert "another shape of state" in said and "scales." in said and "coefs" not in said
    assert_allclose(found[:25], np.load(FIXTURES / "0.2.0/whole.npz")["bvar_sv"][:25], rtol=1e-12)
    assert np.isfinite(found).all()
    stored.write(first, stop, [arrays[0], arrays[1][..., :1], *arrays[2:]])
    with pytest.raises(tvjax.InputError, match="layout of draws"):
        resume("bvar_sv", folder)
