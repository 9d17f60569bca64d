"""A small call of every estimator, for the contract that they all keep."""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np
import pandas as pd

import tvjax

ROWS = 70
DATES = pd.period_range("1990-01", periods=ROWS, freq="M", name="date")
FEW_SWEEPS = {"num_warmup": 1, "num_samples": 4, "num_chains": 1}


def simulate(seed):
    """Two skewed series, and an instrument for both."""
    data = np.random.default_rng(seed).gamma(4, 0.5, size=(ROWS, 3)) - 2
    return data + data[:, 2:] * [1, 0.5, 0]


class Data:
    """The arguments of a call, as arrays or as pandas. `k` changes bandwidths, dates and keys."""

    def __init__(self, values, k=0, *, labelled=False):
        self.k, self.labelled = k, labelled
        self.all = pd.DataFrame(values, DATES, ["a", "b", "c"]) if labelled else values
        table = self.all.iloc if labelled else values
        self.y, self.x, self.z = (table[:, i] for i in range(3))
        self.pair, self.rest = table[:, :2], table[:, 1:]
        moving = values[1:, :2] + 0.5 * values[:-1, :2]
        self.moving = pd.DataFrame(moving, DATES[1:]) if labelled else moving
        hump = np.exp(-((np.arange(6) - 2.0) ** 2) / 4) + values[:6, 0] / 20
        self.curve = pd.Series(hump, name="a") if labelled else hump
        self.panel = list(values.T.reshape(3, 14, 5))
        if labelled:
            index = pd.MultiIndex.from_product([list("vwxyz"), DATES[:14]])
            self.panel = [pd.Series(block.T.ravel(), index) for block in self.panel]
        self.smooth = {"bandwidth": 20.0 + k, "at": [self.date(10 + k), self.date(40)]}
        self.key = {"key": k}

    def date(self, row):
        return DATES[row] if self.labelled else row


@dataclasses.dataclass
class Case:
    """`call(data, **options)` gives a result, and `numbers(result)` an array to compare.

    `draws` marks numbers that rest on random draws, which differ between precisions. `no_grad`
    gives the reason that there is no gradient. `step` suits finite differences of it: after a
    search, a shorter one would measure where the search stops.
    """

    call: Callable
    numbers: Callable
    draws: bool = False
    no_grad: str = ""
    step: float = 1e-5


def moments(theta, row):
    return (row[0] - theta[0] * row[1]) * row[1:]


def se(fit):
    return fit.se


def irf(fit):
    return fit.irf


def stat(test):
    return test.stat


def as_array(values):
    return values.to_numpy() if isinstance(values, pd.DataFrame) else values


def path_of_regression(d, **options):
    return tvjax.parameter_path(tvjax.regress(d.y, d.x, **options), scales=[0, 9 + d.k])


def bootstrapped(d, **options):
    values = as_array(d.all)
    return tvjax.bootstrap(lambda w: w @ values, rows=ROWS, draws=8, key=d.k, **options)


def simulated(d, **options):
    values = as_array(d.all)
    return tvjax.monte_carlo(
        lambda key: jax.random.normal(key, (ROWS,)) @ values, replications=8, key=d.k, **options
    )


VAR, BREAKS = {"lags": 1, "horizon": 2}, {"max_breaks": 2, "draws": 20}
SAMPLER = "a sampler's draws jump with the data"
# fmt: off
CASES = {
    "regress": Case(lambda d, **o: tvjax.regress(d.y, d.x, z=d.z, **d.smooth, **o), se),
    "var": Case(lambda d, **o: tvjax.var(d.all, lags=1, **d.smooth, **o), lambda f: f.irf(2).se),
    "svar_iv": Case(lambda d, **o: tvjax.svar_iv(d.pair, d.z, **VAR, **d.smooth, **o), se),
    "gmm": Case(lambda d, **o: tvjax.gmm(moments, d.all, [0.0], **d.smooth, **o), se),
    "gmm_stability_test": Case(
        lambda d, **o: tvjax.gmm_stability_test(
            moments, d.all, [0.0], bandwidth=20 + d.k, draws=9, **d.key, **o),
        lambda test: test.q.stat),
    "lp": Case(lambda d, **o: tvjax.lp(d.y, d.x, z=d.z, **VAR, **d.smooth, **o), se),
    "gaussian_basis": Case(
        lambda d, **o: tvjax.gaussian_basis(d.curve, np.eye(6) / 400, draws=8, **d.key, **o),
        lambda fit: fit.peak, step=1e-3),
    "svar_lp": Case(
        lambda d, **o: tvjax.svar_lp(
            d.pair, d.z, **VAR, identify="proxy", draws=100, **d.key, **o), irf),
    "bai_perron": Case(
        lambda d, **o: tvjax.bai_perron(d.y, d.x, cov="hac", **BREAKS, **d.key, **o),
        lambda fit: fit.sup_f),
    "dsup_test": Case(lambda d, **o: tvjax.dsup_test(d.y, d.x, **BREAKS, **d.key, **o), stat),
    "dsup_moments_test": Case(
        lambda d, **o: tvjax.dsup_moments_test(
            moments, d.all, [d.k], test=0, **BREAKS, **d.key, **o), stat),
    "fluctuation_test": Case(
        lambda d, **o: tvjax.fluctuation_test(d.y, d.x, window=30, draws=20, **d.key, **o),
        lambda test: test.path),
    "information_robust_instrument": Case(
        lambda d, **o: tvjax.information_robust_instrument(
            d.y, d.rest, splits=[d.date(30 + d.k)], **o),
        lambda found: found.instrument),
    "bvar_iv": Case(
        lambda d, **o: tvjax.bvar_iv(d.pair, d.z, **VAR, draws=8, **d.key, **o), irf, draws=True),
    "panel_regress": Case(
        lambda d, **o: tvjax.panel_regress(*d.panel[:2], z=d.panel[2], bandwidth=5.0 + d.k, **o),
        se),
    "varma": Case(
        lambda d, **o: tvjax.varma(d.moving, ar=1, ma=1, **o), lambda fit: fit.irf(2), step=1e-3),
    "nongaussian_test": Case(
        lambda d, **o: tvjax.nongaussian_test(d.pair, [0.3 + d.k], lags=1, **o), stat),
    "nongaussian_svar": Case(
        lambda d, **o: tvjax.nongaussian_svar(d.pair, **VAR, grid=np.c_[[0.1, 0.5 + d.k]], **o),
        irf),
    "nongaussian_rival_tests": Case(
        lambda d, **o: tvjax.nongaussian_rival_tests(d.pair, d.k, **o), lambda t: t.gmm.stat),
    "parameter_path": Case(path_of_regression, se),
    "bootstrap": Case(bootstrapped, se, draws=True),
    "monte_carlo": Case(simulated, lambda values: values, draws=True),
    "sign_svar": Case(
        lambda d, **o: tvjax.sign_svar(
            d.all, **VAR, signs={d.k: 1}, sign_horizon=0, dominates={d.date(9): 0}, draws=8,
            **d.key, **o),
        irf, draws=True, no_grad=SAMPLER),
    "tvp_varx": Case(
        lambda d, **o: tvjax.tvp_varx(
            d.pair, d.z, **VAR, anchor=d.date(9 + d.k), **FEW_SWEEPS, **d.key, **o),
        irf, draws=True, no_grad=SAMPLER),
    "bvar_sv": Case(
        lambda d, **o: tvjax.bvar_sv(d.all, lags=1, **FEW_SWEEPS, **d.key, **o),
        lambda fit: fit.forecast(2, key=0).draws, draws=True, no_grad=SAMPLER),
}
# fmt: on
