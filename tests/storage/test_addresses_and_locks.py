"""Addresses never become local folders, and a checkpoint serves one run at a time."""

import errno
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import filelock
import fsspec
import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import tvjax
from tvjax.storage import locks
from tvjax.storage.checkpoints import held

Y = np.random.default_rng(0).normal(size=(20, 2))
MEMORY = fsspec.filesystem("memory")
ADDRESS = "memory://bucket/study[1]"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    """An empty working folder, and an empty store."""
    (folder := tmp_path / "here").mkdir()
    monkeypatch.chdir(folder)
    yield folder
    MEMORY.store.clear()
    del MEMORY.pseudo_dirs[1:]


@pytest.fixture
def quick_leases(monkeypatch):
    monkeypatch.setattr(locks, "_RENEWAL_SECONDS", 0.01)
    monkeypatch.setattr(locks, "_EXPIRY_SECONDS", 0.1)


def study(folder, replications=8):
    options = {"replications": replications, "batch_size": 4}
    return tvjax.monte_carlo(jax.random.normal, checkpoint=folder, **options)


def backtest(folder, during=lambda: None):
    def model(y, key):
        during()
        draws = y[None, -3:, None]
        return SimpleNamespace(forecast=lambda horizon, key: SimpleNamespace(draws=draws))

    return tvjax.backtest(model, Y, start=17, horizon=1, checkpoint=folder).scores


JOBS = [
    study,
    backtest,
    lambda folder: tvjax.bootstrap(lambda w: w @ Y, rows=20, checkpoint=folder),
    lambda folder: tvjax.bvar_sv(Y, lags=1, checkpoint=folder),
]
WRITERS = [*JOBS, lambda path: tvjax.save(1, path), tvjax.load, tvjax.enable_cache]


@pytest.mark.parametrize("scheme", ["memory", "file"])
def test_a_study_resumes_from_an_address(scheme, tmp_path, here):
    address = ADDRESS if scheme == "memory" else f"file://{tmp_path.as_posix()}/study"
    store, path = fsspec.url_to_fs(address)
    study(address)
    with held(address, {}) as folder:
        folder.write(0, 4, [np.zeros(4)])  # which only a run that reads it would return
    assert_array_equal(study(address, 12), [0, 0, 0, 0, *study(None, 12)[4:]])
    assert len(store.ls(path)) == 4
    with pytest.raises(tvjax.InputError, match="its kind"):
        backtest(address)
    for _ in range(2):
        assert_array_equal(backtest(f"{address}-other/"), backtest(None))
    assert not list(here.iterdir())


def test_a_result_is_saved_to_an_address(tmp_path, here):
    for address in ("memory://bucket/fit.tvjax", f"file://{tmp_path.as_posix()}/fit.tvjax"):
        with pytest.raises(tvjax.InputError, match="Cannot read"):
            tvjax.load(address)
        for values in (Y, 2 * Y):
            tvjax.save({"y": values}, address)
            assert_array_equal(tvjax.load(address)["y"], values)
    with pytest.raises(tvjax.InputError, match="is a folder"):
        tvjax.load("memory://bucket")
    with pytest.raises(tvjax.InputError, match="is a file"):
        study("memory://bucket/fit.tvjax")
    with pytest.raises(tvjax.InputError, match="holds other files"):
        study("memory://bucket")
    assert MEMORY.find("bucket") == ["/bucket/fit.tvjax"] and not list(here.iterdir())


@pytest.mark.parametrize("write", WRITERS)
def test_an_address_that_cannot_be_used_is_refused(write, here, monkeypatch):
    def refused(address, message):
        with pytest.raises(tvjax.InputError, match=f"{message}|a folder on this computer"):
            write(address)

    def absent(_):
        raise ImportError("Install its package")

    refused(Path(ADDRESS), "lost in pathlib")
    monkeypatch.setattr(fsspec, "url_to_fs", absent)
    refused(ADDRESS, "Install its package.*back end")
    monkeypatch.setitem(sys.modules, "fsspec", None)
    refused(ADDRESS, r"needs fsspec.*\[remote\]")
    assert not list(here.iterdir())


@pytest.mark.skipif(os.name != "posix", reason="other systems have no folder with a colon")
def test_a_local_folder_that_an_address_once_made_is_pointed_out(here):
    expected = study(here / ADDRESS)
    with pytest.raises(tvjax.InputError, match="earlier tvjax kept"):
        study(ADDRESS)
    assert_array_equal(study(here / ADDRESS), expected)


@pytest.mark.parametrize("folder", ["study", ADDRESS])
@pytest.mark.parametrize("job", JOBS)
def test_a_second_run_is_refused(job, folder):
    def second():
        with pytest.raises(tvjax.InputError, match="in use by another run"):
            job(folder)

    assert_array_equal(backtest(folder, second), backtest(None))


@pytest.mark.parametrize("folder", ["study", ADDRESS])
@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_a_run_that_fails_lets_go(error, folder):
    def fail():
        raise error

    with pytest.raises(error) as kept:  # as a notebook keeps the frames
        backtest(folder, fail)
    with pytest.raises(tvjax.InputError, match="its kind"):
        study(folder)
    assert_array_equal(backtest(folder), backtest(None))
    assert kept.traceback


def test_the_lock_dies_with_its_process(here):
    script = (
        "from pathlib import Path; from tvjax.storage.locks import exclusively\n"
        "with exclusively(Path()): input('held\\n')"
    )
    variables = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], env=variables, **pipes) as child:
        try:
            assert child.stdout.readline() == "held\n"
            with pytest.raises(tvjax.InputError, match="in use"):
                study(here)
        finally:
            child.kill()
    assert_array_equal(study(here), study(None))


def test_a_lease_holds_while_it_is_renewed_and_no_longer(quick_leases, monkeypatch):
    with held(ADDRESS, {}), monkeypatch.context() as elsewhere:
        elsewhere.setattr(locks, "_leased", {})
        elsewhere.setattr(locks, "_EXPIRY_SECONDS", 60)
        with pytest.raises(tvjax.InputError, match="in use"):
            study(ADDRESS)
    MEMORY.pipe_file(f"{ADDRESS}2/.lease", b"of a run that died")
    assert_array_equal(backtest(f"{ADDRESS}2"), backtest(None))
    assert not MEMORY.exists(f"{ADDRESS}2/.lease")


def test_a_run_whose_lease_was_taken_writes_no_more():
    with pytest.raises(tvjax.InputError, match="in use"):
        backtest(ADDRESS, lambda: MEMORY.pipe_file(f"{ADDRESS}/.lease", b"another's"))
    assert sorted(Path(name).name for name in MEMORY.find(ADDRESS)) == [".lease", "study.json"]


def test_a_disk_without_locks_gets_a_lease(here, monkeypatch):
    def unsupported(*_, **__):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(filelock.FileLock, "acquire", unsupported)
    with held(here, {}), pytest.raises(tvjax.InputError, match="in use"):
        assert (here / ".lease").exists()
        study(here)
    assert os.listdir(here) == ["study.json"]
