"""The same study on other devices, in other processes, and killed along the way."""

import functools
import itertools
import os
import socket

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tvjax
from tests.simulation import study_script as script
from tests.simulation.study_script import draw, finish, spans, start

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs fork, signals and limits")

study = functools.partial(tvjax.monte_carlo, draw, key=7, batch_size=8)


def assert_same_study(found, count):
    expected = study(replications=count)
    assert_array_equal(found["x"], expected["x"], strict=True)
    assert_array_equal(found["positive"], expected["positive"], strict=True)
    assert_allclose(found["mean"], expected["mean"], rtol=0, atol=1e-14)


def assert_each_stored_once(folder, count):
    assert [i for span in spans(folder) for i in range(*span)] == list(range(count))
    assert len(os.listdir(folder)) == len(spans(folder)) + 1


def first_replications(fn, count):
    with jax.enable_x64(True):
        one = jax.jit(lambda i: fn(jax.random.fold_in(jax.random.key(0), i)))
        return np.array([one(i) for i in range(count)])


def test_four_devices_in_a_new_process_resume_and_equal_one_device(tmp_path):
    study(replications=21, checkpoint=tmp_path / "draws")
    fits = tvjax.monte_carlo(script.regression, replications=9, checkpoint=tmp_path / "fitted")
    finish(start("four_devices", tmp_path, PYTHONHASHSEED="123"))
    for name in ("plain", "resumed"):
        assert_same_study(np.load(tmp_path / f"{name}.npz"), 103)
    assert_each_stored_once(tmp_path / "draws", 103)
    assert_array_equal(np.load(tmp_path / "fits.npy"), fits)
    assert_allclose(np.load(tmp_path / "chains.npy"), script.chains(), rtol=1e-9)
    stacked = functools.partial(script.factorise, shape=(64,))
    assert_allclose(np.load(tmp_path / "stacked.npy")[:6], first_replications(stacked, 6), 1e-12)


def test_two_processes_equal_one_and_share_the_first_ones_checkpoint(tmp_path):
    study(replications=21, checkpoint=tmp_path / "draws")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    finish(*(start("one_of_two_hosts", tmp_path, port, i, PYTHONHASHSEED=str(i)) for i in (0, 1)))
    for name, number in itertools.product(("plain", "resumed", "fresh"), (0, 1)):
        assert_same_study(np.load(tmp_path / f"{name}{number}.npz"), 103)
    assert_each_stored_once(tmp_path / "draws", 103)
    assert_each_stored_once(tmp_path / "fresh", 103)
    assert not (tmp_path / "unused").exists()


def test_twenty_kills_leave_each_replication_once(tmp_path):
    finish(start("killed", tmp_path))
    folder = tmp_path / "draws"
    assert len(spans(folder)) >= script.KILLS * 3 // 4
    count = spans(folder)[-1][1] + 21
    assert_same_study(study(replications=count, checkpoint=folder), count)
    assert_each_stored_once(folder, count)


def test_a_full_disk_keeps_what_was_written(tmp_path):
    finish(start("full_disk", tmp_path))
    assert_each_stored_once(tmp_path, 24)
    assert_same_study(study(replications=103, checkpoint=tmp_path), 103)
    assert_each_stored_once(tmp_path, 103)


def test_a_function_that_calls_lapack_does_not_hang(tmp_path):
    finish(start("lapack", tmp_path))
    plain = np.load(tmp_path / "plain.npy")
    assert_allclose(plain[:6], first_replications(script.factorise, 6), rtol=1e-12)
    assert_allclose(np.load(tmp_path / "jitted.npy"), plain, rtol=1e-12)
