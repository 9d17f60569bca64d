"""A call of every estimator, and of each option with code of its own, for the device checks."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import tvjax
from tests.contract import CASES, FEW_SWEEPS, Case, Data, moments, simulate


class Job(NamedTuple):
    """`run(data, **options)` gives one array. With `draws`, it differs between precisions."""

    run: Callable[..., Any]
    data: np.ndarray
    draws: bool = False
    differentiable: bool = False


def _of_case(case: Case) -> Job:
    def run(values: Any, **options: Any) -> Any:
        return case.numbers(case.call(Data(values), **options))

    return Job(run, simulate(0), case.draws, not case.no_grad)


def _small(run: Callable[..., Any]) -> Job:
    return Job(run, simulate(0))


def _large(run: Callable[..., Any], rows: int, columns: int, draws: bool = False) -> Job:
    values = np.random.default_rng(0).normal(size=(rows, columns))
    return Job(run, values + values[:, -1:], draws)


def _svar(v: Any, **options: Any) -> Any:
    return tvjax.svar_iv(v[:, :-1], v[:, -1], **options)


def _study(v: Any, **options: Any) -> Any:
    def replication(key: jax.Array) -> jax.Array:
        noise = jax.random.normal(key, v.shape, np.float32)
        return _svar(v + noise, lags=2, horizon=12, bandwidth=100, at=[125, 250, 375]).irf

    return tvjax.monte_carlo(replication, replications=1000, progress=False, **options)


def _rival(model: Callable[..., Any], **settings: Any) -> Job:
    def run(values: Any, **options: Any) -> Any:
        fit = model(countries=list("AABBCC"), **settings, **FEW_SWEEPS, **options)(values)
        return fit.forecast(2).draws

    return _large(run, 70, 6, draws=True)


_PATH = {"lags": 1, "horizon": 2, "bandwidth": 20}
# fmt: off
JOBS = {name: _of_case(case) for name, case in CASES.items()} | {
    "regress, cv": _small(lambda v, **o: tvjax.regress(v[:, 0], v[:, 1], bandwidth="cv", **o).se),
    "lp, cv": _small(
        lambda v, **o: tvjax.lp(v[:, 0], v[:, 1], lags=1, horizon=2, bandwidth="cv", **o).se),
    "gmm, cv": _small(lambda v, **o: tvjax.gmm(moments, v, [0.0], bandwidth="cv", **o).se),
    "dsup_test, HAC": _small(
        lambda v, **o: tvjax.dsup_test(v[:, 0], v[:, 1], hac_lags=2, draws=20, **o).stat),
    "svar_iv, sup-t": _small(lambda v, **o: _svar(v, **_PATH, **o).bands(kind="sup_t").upper),
    "svar_iv, Anderson-Rubin": _small(
        lambda v, **o: _svar(v, **_PATH, **o).bands(kind="anderson_rubin").upper),
    "cvar": _rival(tvjax.models.cvar, lags=1),
    "gvar": _rival(tvjax.models.gvar, lags=1, trade_weights=1 - np.eye(3)),
    "cfavar": _rival(tvjax.models.cfavar, lags=1, max_factors=2),
    "factor_panel": _rival(tvjax.models.factor_panel, lags=1),
    "ssss": _rival(tvjax.models.ssss),
    "ar_sv": _rival(tvjax.models.ar_sv, lags=1),
    "ucsv": _rival(tvjax.models.ucsv),
    "svar_iv, 587 dates": _large(
        lambda v, **o: _svar(v, lags=13, horizon=48, bandwidth=150, **o).se, 600, 7),
    "lp, 500 dates": _large(
        lambda v, **o: tvjax.lp(v[:, 0], v[:, 1], lags=4, horizon=20, bandwidth=100, **o).se,
        500, 2),
    "gmm, 2,000 dates": _large(
        lambda v, **o: tvjax.gmm(moments, v, [0.0], bandwidth=150, **o).se, 2000, 4),
    "monte_carlo, 1,000 IV-SVARs": _large(_study, 500, 4),
}
# fmt: on


def chosen(names: list[str]) -> dict[str, Job]:
    """The jobs whose name begins with one of `names`, or all of them."""
    found = {name: job for name, job in JOBS.items() if name.startswith(tuple(names or [""]))}
    if not found:
        raise SystemExit(f"No job's name begins with that. They are: {'; '.join(JOBS)}.")
    return found
