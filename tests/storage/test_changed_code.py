"""A checkpoint tells a changed model or callback from an unchanged one."""

import dataclasses
import functools
import os
import subprocess
import sys
from pathlib import Path
from types import ModuleType, SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import tvjax
from tvjax.storage.definitions import Definition

Y = np.random.default_rng(0).normal(size=(20, 2))
MODEL = """
def model(y, key):
    calls.append(len(y))
    draws = np.full((1, 3, 1, 2), y.mean() + (shift() if len(y) == 15 else 0))
    return SimpleNamespace(forecast=lambda horizon, key: SimpleNamespace(draws=draws))
"""
# Each way to hold a setting, which takes the place of the @.
SETTINGS = {
    "code": "def shift(): return @",
    "global": "SIZE = @\ndef shift(): return [SIZE for _ in 'a'][0]",
    "default": "def shift(size=@): return size",
    "closure": "shift = (lambda size: lambda: size)(@)",
    "partial": "shift = functools.partial(max, 0, @)",
    "dict": "state = {'calls': calls, 'size': @}\nshift = lambda: state['size']",
    "array": "sizes = np.eye(99); sizes[50, 50] = @\nshift = lambda: sizes[50, 50]",
    "frame": "sizes = pd.DataFrame({'a': [0, @]})\nshift = lambda: sizes.a.sum()",
    "module": "config.size = @\nshift = lambda: config.size",
    "closed module": "config.size = @\nshift = (lambda one: lambda: one.size)(config)",
    "class": "class A:\n size = @\nclass B(A): pass\nshift = lambda: B().size",
    "method": "class A:\n def get(self): return self.size\na = A(); a.size = @; shift = a.get",
    "property": "class A:\n size = property(lambda _: @)\na = A(); shift = lambda: a.size",
    "cached": "shift = functools.cache(lambda: @)",
    "namespace": "a = SimpleNamespace(size=@); shift = lambda: a.size",
    "slots": "class A:\n __slots__ = ('size',)\na = A(); a.size = @; shift = lambda: a.size",
}


def written(source, size):
    """A user's script, run afresh."""
    names = {"__name__": "__main__", "calls": [], "config": ModuleType("config")}
    names |= {"np": np, "pd": pd, "functools": functools, "SimpleNamespace": SimpleNamespace}
    exec(source.replace("@", str(size)) + MODEL, names)
    return names


def backtest(model, folder, y=Y):
    return tvjax.backtest(model, y, start=12, horizon=1, checkpoint=folder)


@pytest.mark.parametrize("source", SETTINGS.values(), ids=SETTINGS)
def test_a_change_that_shows_at_one_inner_origin_is_refused(source, tmp_path):
    first = written(source, 1)
    expected = backtest(first["model"], tmp_path)
    max(tmp_path.glob("piece-*")).unlink()
    with pytest.raises(tvjax.InputError, match=r"its model is not.*differs in model\."):
        backtest(written(source, 2)["model"], tmp_path)
    moved = written("# a comment moves every line\n" + source, 1)
    assert_array_equal(backtest(moved["model"], tmp_path).scores, expected.scores)
    assert moved["calls"] == [12, 18, 19]
    backtest(first["model"], tmp_path)  # whose log of calls has grown
    assert first["calls"][8:] == [12, 19]


def test_a_change_that_no_definition_shows_is_refused(tmp_path, monkeypatch):
    def model(y, key):
        return written("shift = int", 0)["model"](y + float(os.environ["SHIFT"]), key)

    monkeypatch.setenv("SHIFT", "0")
    backtest(model, tmp_path)
    monkeypatch.setenv("SHIFT", "0.001")
    with pytest.raises(tvjax.InputError, match="its model"):
        backtest(model, tmp_path)


def test_a_model_that_turns_on_rounding_resumes_with_a_warning(tmp_path, monkeypatch):
    def model(y, key):
        seed = (y * float(os.environ["ROUNDING"])).view(np.uint64).ravel()
        draws = np.random.default_rng(seed).normal(float(os.environ["MEAN"]), 1, (1, 900, 1, 6))
        return SimpleNamespace(forecast=lambda horizon, key: SimpleNamespace(draws=draws))

    y = np.tile(Y, 3)
    monkeypatch.setenv("MEAN", "0")
    monkeypatch.setenv("ROUNDING", "1")
    expected = backtest(model, tmp_path, y)
    monkeypatch.setenv("ROUNDING", "1.000000000000001")
    with pytest.warns(tvjax.EstimationWarning, match="cannot be checked exactly"):
        assert_array_equal(backtest(model, tmp_path, y).scores, expected.scores)
    monkeypatch.setenv("MEAN", "0.5")
    with pytest.raises(tvjax.InputError, match="its model"):
        backtest(model, tmp_path, y)


def study(python, folder):
    def replication(key):
        x = jax.random.uniform(key, (), np.float32)
        return jax.pure_callback(lambda x: python(np.asarray(x)), x, x, vmap_method="expand_dims")

    return tvjax.monte_carlo(replication, replications=128, batch_size=32, checkpoint=folder)


def test_a_callback_that_changed_for_one_late_replication_is_refused(tmp_path):
    def capped(cap):
        return lambda x: np.where(x == cap, 0, x)

    expected = study(capped(2), tmp_path)
    max(tmp_path.glob("piece-*")).unlink()
    with pytest.raises(tvjax.InputError, match=r"function or data.*python\.cap"):
        study(capped(expected[90]), tmp_path)
    assert_array_equal(study(capped(2), tmp_path), expected)


def test_a_callback_with_random_numbers_of_its_own_resumes_with_a_warning(tmp_path):
    def unseeded(x):
        return np.random.default_rng().random(x.shape, np.float32)

    expected = study(unseeded, tmp_path)
    with pytest.warns(tvjax.EstimationWarning, match="not from the key"):
        assert_array_equal(study(unseeded, tmp_path), expected)


@pytest.mark.filterwarnings("ignore:The chains have not mixed")
def test_a_prior_whose_code_changed_is_refused(tmp_path):
    def prior(size):
        class Fixed(tvjax.samplers.Horseshoe):
            def log_variance(self, scales, blocks):
                return blocks.per_coefficient(size)

        return Fixed()

    def run(prior):
        chains = {"num_warmup": 2, "num_samples": 8, "num_chains": 1, "volatility": "constant"}
        return tvjax.bvar_sv(Y, lags=1, prior=prior, checkpoint=tmp_path, **chains).coefs

    first = prior(0.0)
    assert_array_equal(run(first), run(first))
    with pytest.raises(tvjax.InputError, match=r"its prior.*log_variance\.size"):
        run(prior(-5.0))


@dataclasses.dataclass
class Awkward:
    """Holds itself, sets, addresses and things that cannot be read."""

    names: frozenset = frozenset("abcdef")

    def __call__(self, name):
        return name in {"u", "v", "w"} and self.itself, sys.stderr, Y, tvjax.bvar_sv


def awkward():
    model = Awkward()
    model.itself, model.rest = model, [object(), iter([]), jax.random.key(0), {object(): 1}]
    model.more = tvjax.models.ar_sv({"a": 1}), jax.jit(written), pd.Series([[1], [2]])
    return model


def test_a_definition_is_the_same_in_another_process():
    script = (
        f"from {__name__} import Definition, awkward; print(Definition.of(model=awkward()).parts)"
    )
    root = Path(__file__).parents[2]
    variables = os.environ | {"PYTHONHASHSEED": "7", "PYTHONPATH": str(root)}
    printed = subprocess.check_output([sys.executable, "-c", script], env=variables, text=True)
    assert printed.strip() == str(Definition.of(model=awkward()).parts)
