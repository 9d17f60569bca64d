"""The commands that check a GPU or TPU. Nothing here loads libtpu."""

import numpy as np
import pytest

from benchmarks import check_device, check_tpu

HEADER = "Inter-|   Receive\n face |bytes\n"


def test_only_a_lone_loopback_counts_as_isolated(tmp_path):
    assert not check_tpu.is_isolated(tmp_path)
    (tmp_path / "dev").write_text(HEADER + "    lo: 0 0\n  eth0: 5 5\n")
    assert not check_tpu.is_isolated(tmp_path)
    (tmp_path / "dev").write_text(HEADER + "    lo: 0 0\n")
    assert check_tpu.is_isolated(tmp_path)


def test_the_tpu_check_refuses_to_start_with_a_network(monkeypatch):
    monkeypatch.setattr(check_tpu, "is_isolated", lambda: False)
    monkeypatch.setattr(check_tpu, "compile_all", lambda *_: pytest.fail("it started"))
    assert "can reach a network" in check_tpu.main([])


def test_the_device_check_prints_errors_and_times(capsys):
    assert check_device.main(["bootstrap", "--pretend", "tpu"]) == 0
    title, _, row = capsys.readouterr().out.splitlines()
    assert "float32" in title and float(row.split()[1]) < 1e-5 and row.count(" ms") == 2


def test_a_missing_number_is_an_infinite_error():
    assert check_device.error(np.array([1.0, 2.1]), np.array([1.0, 2.0])) == pytest.approx(0.05)
    assert check_device.error(np.array([1.0, np.nan]), np.array([1.0, 2.0])) == np.inf
