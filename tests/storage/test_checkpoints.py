"""Checkpoint folders, as `monte_carlo`, `backtest` and `bvar_sv` use them."""

import errno
import functools
import json
import os
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import tvjax
from tests.simulation import study_script
from tests.simulation.study_script import draw, spans
from tvjax.samplers import chains
from tvjax.simulation import workers
from tvjax.storage.checkpoints import Checkpoint
from tvjax.storage.files import atomically

Y = np.random.default_rng(0).normal(size=(160, 4))


def study(folder, fn=draw, **options):
    settings = {"replications": 40, "key": 7, "batch_size": 8, **options}
    return tvjax.monte_carlo(fn, checkpoint=folder, **settings)


def doubled(key):
    return draw(key) | {"x": 2 * draw(key)["x"]}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def edit_manifest(folder, **changes):
    path = folder / "study.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.fixture
def computed(monkeypatch):
    """The numbers of the replications that have been computed."""
    numbers, replicate = [], workers._replicate

    def watched(function, key, first, count, **static):
        numbers.extend(range(first, first + count))
        return replicate(function, key, first, count, **static)

    monkeypatch.setattr(workers, "_replicate", watched)
    return numbers


def test_resuming_computes_only_what_is_missing(tmp_path, computed):
    study(tmp_path, replications=21)
    assert spans(tmp_path) == [(0, 8), (8, 16), (16, 21)]
    study(tmp_path, batch_size=1)
    longer = study(tmp_path, replications=103, batch_size=None, key=jax.random.key(7))
    shorter = study(tmp_path, replications=11)
    assert computed == list(range(103))
    expected = study(None, replications=103)
    assert_array_equal(longer["x"], expected["x"], strict=True)
    assert_array_equal(shorter["positive"], expected["positive"][:11], strict=True)


def test_truncated_emptied_and_deleted_pieces_are_computed_again(tmp_path, computed):
    expected, pieces = study(tmp_path), sorted(tmp_path.glob("piece-*"))
    pieces[0].write_bytes(pieces[0].read_bytes()[:500])
    pieces[2].write_bytes(b"")
    pieces[4].unlink()
    (tmp_path / ".piece-8-16.npz.0.partial").write_bytes(b"half")
    computed.clear()
    assert_array_equal(study(tmp_path)["x"], expected["x"])
    assert computed == [*range(8), *range(16, 24), *range(32, 40)]
    assert sorted(tmp_path.iterdir()) == [*pieces, tmp_path / "study.json"]


def test_no_changed_byte_gives_wrong_numbers(tmp_path):
    folder, values = Checkpoint(tmp_path, {}), np.arange(3.0)
    folder.write(0, 3, [values])
    (path,) = tmp_path.glob("piece-*")
    whole = path.read_bytes()
    for place in range(len(whole)):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x11]) + whole[place + 1 :])
        for _, _, arrays in folder.pieces():
            assert_array_equal(arrays, [values])


@pytest.mark.parametrize(
    ("options", "what"),
    [
        ({"key": 8}, "key"),
        ({"fn": doubled}, "function or data"),
        ({"fn": lambda key: draw(key)["x"]}, "output"),
        ({"dtype": "float32"}, "output"),
    ],
)
def test_another_study_is_refused_and_nothing_is_touched(tmp_path, options, what):
    study(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(tvjax.InputError, match=f"different study: its {what} "):
        study(tmp_path, replications=80, **options)
    assert contents(tmp_path) == before


def test_other_data_are_refused(tmp_path, monkeypatch):
    study(tmp_path)
    monkeypatch.setattr(study_script, "WEIGHTS", study_script.WEIGHTS + 1e-9)
    with pytest.raises(tvjax.InputError, match="function or data"):
        study(tmp_path)


def test_other_software_compares_numbers_instead_of_programs(tmp_path, computed):
    expected = study(tmp_path, replications=103)
    edit_manifest(tmp_path, notes={"software": ["0.0.1"], "program": ["another"]})
    with pytest.raises(tvjax.InputError, match="function or data"):
        study(tmp_path, doubled)
    computed.clear()
    for _ in range(2):
        assert_array_equal(study(tmp_path, replications=103)["x"], expected["x"])
    assert computed == list(range(64))


def test_foreign_damaged_and_newer_folders_are_refused(tmp_path):
    def refused(folder, message):
        with pytest.raises(tvjax.InputError, match=message):
            study(folder)

    (tmp_path / "thesis.tex").write_text("mine")
    refused(tmp_path, "holds other files")
    refused(tmp_path / "thesis.tex", "is a file")
    refused(tmp_path / "thesis.tex" / "study", "cannot be made")
    refused(True, "must name a folder")
    assert contents(tmp_path) == {"thesis.tex": b"mine"}
    folder = tmp_path / "new" / "study"
    Checkpoint(folder, {"kind": "backtest"})
    refused(folder, "its kind")
    edit_manifest(folder, version=2)
    refused(folder, "newer tvjax")
    edit_manifest(folder, format="other")
    refused(folder, "not from a tvjax checkpoint")
    (folder / "study.json").write_text('{"format": "tvj')
    refused(folder, "damaged")


def test_a_full_disk_says_so_and_keeps_what_was_written(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    study(tmp_path, replications=16)
    before = contents(tmp_path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left.*run again to resume") as caught:
        study(tmp_path)
    assert caught.value.errno == errno.ENOSPC and contents(tmp_path) == before


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (tmp_path / "file").write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), atomically(tmp_path / "file") as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"file": b"old"}


def noise_model(y, key, spread=1.0, seen=None, stop_at=None, first_fails=False):
    if len(y) == stop_at:
        raise KeyboardInterrupt
    if seen is not None:
        seen.append(len(y))
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    draws = y.mean(axis=0) + spread * rng.normal(size=(1, 20, 2, 4))
    draws *= np.nan if first_fails and len(y) == 150 else 1
    return SimpleNamespace(forecast=lambda horizon, key: SimpleNamespace(draws=draws))


def backtest(folder, model=noise_model, y=Y, **options):
    return tvjax.backtest(model, y, checkpoint=folder, **{"start": 150, "horizon": 2, **options})


def test_a_backtest_resumes_and_refuses_another_study(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        backtest(tmp_path, functools.partial(noise_model, stop_at=155))
    seen, expected = [], backtest(None)
    found = backtest(tmp_path, functools.partial(noise_model, seen=seen))
    assert seen == [150, 154, 151, 152, 153, 155, 156, 157, 158]  # its settings changed
    backtest(tmp_path, functools.partial(noise_model, seen=seen))
    assert seen[9:] == [150, 158]
    assert_array_equal(found.medians, expected.medians)
    assert_array_equal(found.scores, expected.scores)
    assert found._concerns == expected._concerns
    others = {"model": functools.partial(noise_model, spread=1.01), "key": 1, "window": 50}
    for name, value in (others | {"horizon": 3, "y": Y + 1}).items():
        with pytest.raises(tvjax.InputError, match=f"its {'data' if name == 'y' else name} "):
            backtest(tmp_path, **{name: value})


@pytest.mark.filterwarnings("ignore::tvjax.EstimationWarning")
def test_a_failed_origin_does_not_vouch_for_a_model(tmp_path):
    backtest(tmp_path, functools.partial(noise_model, first_fails=True))
    with pytest.raises(tvjax.InputError, match="its model"):
        backtest(tmp_path, functools.partial(noise_model, first_fails=True, spread=2))


def bvar(folder, y=Y, **options):
    settings = {"lags": 2, "countries": ["USA", "USA", "CAN", "CAN"], "num_chains": 2, "key": 1}
    sweeps = {"num_warmup": 60, "num_samples": 120, "thinning": 2}
    return tvjax.bvar_sv(y, checkpoint=folder, **settings | sweeps | options)


@pytest.mark.filterwarnings("ignore:The chains have not mixed")
def test_bvar_resumes_to_the_same_draws_and_refuses_another_model(tmp_path, monkeypatch):
    expected, sweeps, stretch, budget = bvar(None), [], chains._stretch, 100

    def watched(state, strides, *args, **static):
        if sum(sweeps) >= budget:
            raise KeyboardInterrupt
        sweeps.append(int(strides.sum()))
        return stretch(state, strides, *args, **static)

    def assert_resumes(sweeps_left):
        sweeps.clear()
        found = bvar(tmp_path)
        assert sum(sweeps) == 2 * sweeps_left
        for pair in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
            assert_array_equal(*pair, strict=True)

    monkeypatch.setattr(chains, "_stretch", watched)
    with pytest.raises(KeyboardInterrupt):
        bvar(tmp_path)
    assert spans(tmp_path) == [(0, 50)]
    budget = np.inf
    bvar(tmp_path, num_samples=70)
    assert_resumes(50)
    assert_array_equal(bvar(tmp_path, num_samples=20).coefs, expected.coefs[:, :10])
    assert_resumes(0)
    last = max(tmp_path.glob("piece-*"))
    last.write_bytes(last.read_bytes()[:-30])
    assert_resumes(50)

    monkeypatch.setattr(chains, "start_chains", None)
    for what, others in {
        "key": [{"key": 2}],
        "data": [{"y": 2 * Y}],
        "model": [{"prior": "ng"}, {"lags": 1}, {"grouping": "all"}, {"volatility": "constant"}],
        "num_warmup": [{"num_warmup": 61}, {"num_chains": 3}, {"thinning": 1}],
    }.items():
        for options in others:
            with pytest.raises(tvjax.InputError, match=f"its {what}"):
                bvar(tmp_path, **options)
