"""Estimators inside a caller's own JAX program. test_contract traces each one on a mesh."""

import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import tvjax
from tests.contract import CASES, ROWS, Data, moments, simulate
from tvjax.kernels import targets

DATA = Data(simulate(0))
VAR = {"lags": 1, "horizon": 2}
PATHS = {
    "regress": lambda **o: tvjax.regress(DATA.y, DATA.x, **o),
    "var": lambda **o: tvjax.var(DATA.pair, lags=1, **o),
    "svar_iv": lambda **o: tvjax.svar_iv(DATA.pair, DATA.z, **VAR, **o),
    "lp": lambda **o: tvjax.lp(DATA.y, DATA.x, **VAR, **o),
    "gmm": lambda **o: tvjax.gmm(moments, DATA.all, [0.0], **o),
    "panel_regress": lambda **o: tvjax.panel_regress(*simulate(0)[:, :2].T[..., None] + UNITS, **o),
}
UNITS = np.random.default_rng(1).normal(size=(2, ROWS, 4))


def test_on_two_devices_values_and_gradients_are_those_of_one():
    script = Path(__file__).with_name("embedded_script.py")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=600)
    assert done.stdout.strip() == "equal", done.stderr


@pytest.mark.parametrize("name", PATHS)
def test_traced_dates_and_weights_that_are_invalid_fail(name):
    @jax.jit
    def status(at, weights):
        if name == "panel_regress":
            weights = weights[:, None] * np.ones(4, np.float32)
        return PATHS[name](bandwidth=20, at=at, weights=weights).status

    at, ones = np.array([0, ROWS - 1, -1, ROWS, np.nan], np.float32), np.ones(ROWS, np.float32)
    assert list(status(at, ones) != 0) == [False, False, True, True, True]
    for bad in (-0.1, np.nan, np.inf):
        assert np.all(status(at, np.where(np.arange(ROWS) == 5, bad, ones)) != 0)


def test_a_range_of_dates_past_the_memory_limit_is_refused():
    with pytest.raises(tvjax.InputError, match="Name fewer dates"):
        PATHS["regress"](bandwidth=20, at=range(10**9))


@pytest.mark.filterwarnings("ignore::tvjax.EstimationWarning")
def test_a_tpu_defaults_to_float32_and_says_so():
    with targets.assume("tpu"):
        fit = CASES["regress"].call(DATA)
    assert fit.params.dtype == np.float32 and "float32" in fit.summary()
    assert "float32" not in CASES["regress"].call(DATA).summary()


def test_an_export_takes_the_branches_of_its_target():
    def trace(platform):
        with targets.assume(platform):
            return jax.jit(lambda v: CASES["svar_iv"].call(Data(v)).se).trace(simulate(0))

    traced, assumed = trace(None), trace("tpu")
    for_cpu, for_tpu, wanted = (
        program.lower(lowering_platforms=(platform,)).as_text().count("stablehlo.multiply")
        for program, platform in [(traced, "cpu"), (traced, "tpu"), (assumed, "tpu")]
    )
    assert for_tpu == wanted != for_cpu
