"""Every estimator lowers for CUDA and TPU, with its gradient, and compiles only once."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import tvjax
from tests.transforms import assert_lowers_for_accelerators, compilations
from tvjax.kernels import batching

pytestmark = pytest.mark.filterwarnings("ignore::tvjax.EstimationWarning")


def simulate(seed):
    data = np.random.default_rng(seed).normal(size=(70, 3))
    return data + data[:, 2:] * [1, 0.5, 0]


def moments(theta, row):
    return (row[0] - theta[0] * row[1]) * row[1:]


def smoothing(k):
    return {"bandwidth": 20.0 + k, "at": [10 + k, 40]}


def panel_iv(y, x, z, bandwidth):
    return tvjax.panel_regress(y, x, z=z, bandwidth=bandwidth)


def curve(data):
    return np.exp(-((np.arange(6) - 2.0) ** 2) / 4) + data[:6, 0] / 20


FEW_SWEEPS = {"num_warmup": 1, "num_samples": 2, "num_chains": 1}
# Each takes the data and a number that changes its bandwidth, dates or key.
DIFFERENTIABLE = {
    "regress": lambda d, k: tvjax.regress(d[:, 0], d[:, 1], z=d[:, 2], **smoothing(k)).se,
    "var": lambda d, k: tvjax.var(d, lags=1, **smoothing(k)).irf(2).se,
    "svar_iv": lambda d, k: tvjax.svar_iv(d[:, :2], d[:, 2], lags=1, horizon=2, **smoothing(k)).se,
    "gmm": lambda d, k: tvjax.gmm(moments, d, [0.0], **smoothing(k)).se,
    "gmm_stability_test": lambda d, k: (
        tvjax.gmm_stability_test(moments, d, [0.0], bandwidth=20 + k, draws=9, key=k).q.stat
    ),
    "lp": lambda d, k: tvjax.lp(d[:, 0], d[:, 1], z=d[:, 2], horizon=2, lags=1, **smoothing(k)).se,
    "gaussian_basis": lambda d, k: (
        tvjax.gaussian_basis(curve(d), np.eye(6) / 400, draws=8, key=k).peak
    ),
    "svar_lp": lambda d, k: (
        tvjax.svar_lp(d[:, :2], d[:, 2], lags=1, horizon=2, identify="proxy", draws=100, key=k).irf
    ),
    "bai_perron": lambda d, k: (
        tvjax.bai_perron(d[:, 0], d[:, 1], max_breaks=2, cov="hac", draws=9, key=k).sup_f
    ),
    "dsup_test": lambda d, k: tvjax.dsup_test(d[:, 0], d[:, 1], max_breaks=2, draws=9, key=k).stat,
    "dsup_moments_test": lambda d, k: (
        tvjax.dsup_moments_test(moments, d, [k], test=0, max_breaks=2, draws=9, key=k).stat
    ),
    "fluctuation_test": lambda d, k: (
        tvjax.fluctuation_test(d[:, 0], d[:, 1], window=30, draws=9, key=k).path
    ),
    "information_robust_instrument": lambda d, k: (
        tvjax.information_robust_instrument(d[:, 0], d[:, 1:], splits=[30 + k]).instrument
    ),
    "bvar_iv": lambda d, k: tvjax.bvar_iv(d[:, :2], d[:, 2], lags=1, horizon=2, draws=8, key=k).irf,
    "panel_regress": lambda d, k: panel_iv(*d.T.reshape(3, 14, 5), 5.0 + k).se,
    "varma": lambda d, k: tvjax.varma(d[:, :2], ar=1, ma=1).irf(2),
    "nongaussian_test": lambda d, k: tvjax.nongaussian_test(d[:, :2], [0.3 + k], lags=1).stat,
    "nongaussian_svar": lambda d, k: (
        tvjax.nongaussian_svar(d[:, :2], lags=1, horizon=2, grid=np.c_[[0.1, 0.5 + k]]).irf
    ),
    "nongaussian_rival_tests": lambda d, k: tvjax.nongaussian_rival_tests(d[:, :2], k).gmm.stat,
    "parameter_path": lambda d, k: (
        tvjax.parameter_path(tvjax.regress(d[:, 0], d[:, 1]), scales=[0, 9 + k]).se
    ),
    "bootstrap": lambda d, k: tvjax.bootstrap(lambda w: w @ d, rows=70, draws=8, key=k).se,
    "monte_carlo": lambda d, k: tvjax.monte_carlo(
        lambda key: jax.random.normal(key, (70,)) @ d, replications=8, key=k
    ),
}
SAMPLED = {
    "sign_svar": lambda d, k: (
        tvjax.sign_svar(d, lags=1, horizon=1, signs={k: 1}, dominates={9: 0}, draws=8, key=k).irf
    ),
    "tvp_varx": lambda d, k: (
        tvjax.tvp_varx(d[:, :2], d[:, 2], lags=1, horizon=1, anchor=9 + k, **FEW_SWEEPS, key=k).irf
    ),
    "bvar_sv": lambda d, k: tvjax.bvar_sv(d, lags=1, **FEW_SWEEPS, key=k).forecast(2, key=k).draws,
}
ESTIMATORS = DIFFERENTIABLE | SAMPLED
ON_THE_HOST = {
    "backtest",
    "compare_backtests",
    "enable_cache",
    "read_table",
    "plot_responses",
    "dsup_critical_values",
    "load",
    "monte_carlo_summary",
    "save",
}


def test_every_public_function_is_listed():
    public = {name for name in tvjax.__all__ if name.islower() and callable(getattr(tvjax, name))}
    assert public - ON_THE_HOST == set(ESTIMATORS)


@pytest.fixture(scope="module")
def as_on_an_accelerator():
    """Trace the code that a GPU would get, in its usual float32, and keep none of it."""
    jax.clear_caches()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jax, "default_backend", lambda: "gpu")
        assert batching.batch_size_for(1000, 2**20) == 1000
        yield
    jax.clear_caches()


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_second_call_compiles_nothing(name):
    first = ESTIMATORS[name](simulate(0), 0)
    with compilations() as compiled:
        second = ESTIMATORS[name](simulate(1), 1)
    assert not compiled and np.isfinite(second).all() and not np.array_equal(first, second)


# This stays last in the file, since its fixture lasts to the end of it.
@pytest.mark.parametrize("name", ESTIMATORS)
def test_lowering(name, as_on_an_accelerator):
    def total(data):
        return jnp.sum(ESTIMATORS[name](data, 0))

    function = jax.value_and_grad(total) if name in DIFFERENTIABLE else total
    assert_lowers_for_accelerators(function, simulate(0).astype(np.float32))
