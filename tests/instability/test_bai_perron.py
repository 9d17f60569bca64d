"""Bai-Perron against strucchange, a NumPy twin and published critical values."""

import json
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tvjax
from tests.instability import bai_perron_twin as twin
from tests.transforms import central_difference

STRUCCHANGE = json.loads(Path(__file__).with_name("bai_perron_strucchange.json").read_text())
ROWS, SHORTEST = 60, 12
SMALL = {"max_breaks": 3, "trim": 0.2, "draws": 0}
DATES = pd.period_range("1990Q1", periods=ROWS, freq="Q")


def simulate(seed=0, jump=3.0):
    rng = np.random.default_rng(seed)
    x = 2 + 3 * rng.normal(size=ROWS)
    return 0.5 * x + jump * (np.arange(ROWS) >= 25) + rng.normal(size=ROWS), x


@pytest.mark.parametrize("name", ["mean", "slopes", "no_intercept"])
def test_equals_strucchange(name):
    r = STRUCCHANGE[name]
    choices = {option: r[option] for option in ("intercept", "trim", "max_breaks")}
    fit = tvjax.bai_perron(r["y"], r["x"], draws=0, **choices)
    assert_allclose(fit.ssr, r["ssr"], rtol=1e-10)
    assert_allclose(fit.bic, r["bic"], rtol=1e-10)
    assert fit.n_breaks_bic == np.argmin(r["bic"]) and fit.n_breaks is None
    assert_allclose(fit.path[~np.isnan(fit.path)], r["path"], rtol=1e-8)
    for k in range(1, r["max_breaks"] + 1):
        assert_array_equal(fit.breaks[k - 1] + 1, r["breaks"][k - 1] + [0] * (len(fit.sup_f) - k))
        assert_allclose(fit.regimes(k).coef.T, r["coef"][k - 1], rtol=1e-8)
        for level in (90, 95):
            ends = np.array(r[f"intervals_{level}"][k - 1])[:, [0, 2]]
            assert_array_equal(fit.intervals(k, level / 100) + 1, ends.clip(1, len(r["y"])))


@pytest.mark.parametrize("cov, lags", [("iid", None), ("hac", None), ("hac", 2)])
def test_equals_the_twin(cov, lags):
    y, x = simulate()
    z, hac = np.column_stack([np.ones(ROWS), x]), cov == "hac"
    fit = tvjax.bai_perron(y, x, cov=cov, hac_lags=lags, **SMALL)
    for k in range(4):
        edges = twin.best_edges(y, z, k, SHORTEST)
        expected, regimes = twin.fit(y, z, edges, hac, lags), fit.regimes(k)
        assert_array_equal(regimes.edges, edges)
        assert_allclose(fit.ssr[k], expected["ssr"], rtol=1e-10)
        assert_allclose(
            [regimes.coef.T, regimes.se.T], [expected["coef"], expected["se"]], rtol=1e-8
        )
        if k:
            assert_allclose(fit.sup_f[k - 1], expected["f"], rtol=1e-8)
            assert_allclose(fit.date_scale[k - 1, :k], expected["date_scale"], rtol=1e-8)
        if k == 1:
            elsewhere = twin.fit(y, z, (0, 40, ROWS), hac, lags, expected["omega"])["f"]
            assert_allclose(fit.path[[edges[1] - 1, 39]], [expected["f"], elsewhere], rtol=1e-8)
        if k < 3:
            split = twin.sequential(y, z, edges, SHORTEST, hac, lags)
            assert_allclose(fit.sequential[k], split, rtol=1e-8)
    assert fit.stat == fit.sup_f.max()


def test_sequential_is_nan_where_no_regime_can_split():
    y, x = simulate(jump=0)
    fit = tvjax.bai_perron(y + 9 * (np.arange(ROWS) // 20), x, **SMALL | {"draws": 200})
    assert_array_equal(np.isnan(fit.sequential_pvalue), [False, False, True])
    assert fit.n_breaks == 2 and list(fit.break_dates()) == [19, 39]


def test_critical_values_match_bai_and_perron():
    """Their 5% values for three coefficients and trim 0.15. Ours err by about 2.5%."""
    r = STRUCCHANGE["slopes"]
    fit = tvjax.bai_perron(r["y"], r["x"], max_breaks=r["max_breaks"], draws=1000)
    assert_allclose(fit.sup_f_critical[:3], [13.98, 11.99, 10.39], rtol=0.06)
    assert_allclose(fit.critical, 14.23, rtol=0.06)
    assert_allclose(fit.sequential_critical[:2], [13.98, 15.72], rtol=0.06)
    assert_array_equal(fit.sequential_pvalue <= 0.05, fit.sequential > fit.sequential_critical)
    assert_array_equal(fit.sup_f_pvalue <= 0.05, fit.sup_f > fit.sup_f_critical)


@pytest.mark.parametrize("slopes, published", [(0, 8.58), (1, 11.47)])
def test_the_null_follows_the_number_of_coefficients(slopes, published):
    y, x = simulate()
    fit = tvjax.bai_perron(y, x if slopes else None, max_breaks=1, draws=4000)
    assert_allclose(fit.critical, published, rtol=0.04)


def test_size_is_near_five_percent():
    fits = [tvjax.bai_perron(*simulate(seed, 0), **SMALL | {"draws": 200}) for seed in range(400)]
    assert 0.02 < np.mean([fit.pvalue <= 0.05 for fit in fits]) < 0.09


def test_units_and_levels_change_nothing():
    y, x = simulate()
    fit, moved = (tvjax.bai_perron(*d, **SMALL) for d in [(y, x), (1e9 * (y + 1e6), 1e6 + x)])
    assert_array_equal(moved.breaks, fit.breaks)
    assert_allclose(moved.sup_f, fit.sup_f, rtol=1e-7)
    assert_allclose(moved.regimes(1).se[1], 1e9 * fit.regimes(1).se[1], rtol=1e-7)


def test_jit_vmap_and_grad(x64):
    y, x = simulate()
    batch = np.stack([y, simulate(1)[0], np.where(np.arange(ROWS) == 9, np.nan, y)])
    choices = SMALL | {"draws": 200}
    fits = jax.jit(jax.vmap(lambda one: tvjax.bai_perron(one, x, **choices)))(batch)
    single = tvjax.bai_perron(y, x, **choices)
    assert fits.replication(0).summary() == single.summary()
    assert_array_equal(fits.intervals(2)[0], single.intervals(2))
    assert_allclose(fits.regimes(1).bands().lower[0], single.regimes(1).bands().lower)
    assert list(fits.status) == [0, 0, tvjax.Status.NOT_FINITE] and np.isnan(fits.pvalue[2])


def test_gradient(x64):
    def total(data):
        fit = tvjax.bai_perron(data[0], data[1], **SMALL)
        return fit.stat + fit.sequential[1] + fit.regimes(1).se.sum() + fit.bic[2]

    data, direction = np.array(simulate()), np.array(simulate(1))
    slope = np.sum(jax.jit(jax.grad(total))(data) * direction)
    assert_allclose(slope, central_difference(total, data, direction), rtol=1e-6)


def test_float32():
    single, double = (tvjax.bai_perron(*simulate(), dtype=d, **SMALL) for d in ("float32", None))
    assert single.sup_f.dtype == single.se.dtype == np.float32
    assert_array_equal(single.breaks, double.breaks)
    assert_allclose(single.sup_f, double.sup_f, rtol=1e-4)


def test_reports_use_the_rows_and_dates_as_given(tmp_path):
    y, x = simulate()
    longer = pd.Series(y, DATES).reindex(pd.period_range("1989Q2", "2005Q1", freq="Q"))
    fit = tvjax.bai_perron(longer, pd.Series(x, DATES, name="gap"), **SMALL | {"draws": 200})
    assert list(fit.breaks[0]) == [27, -1, -1] == [np.nanargmax(fit.path), -1, -1]
    assert len(fit.path) == len(longer) and fit.break_dates()[0] == DATES[24]
    assert_array_equal(fit.intervals(3), tvjax.bai_perron(y, x, **SMALL).intervals(3) + 3)
    for text in ("3 at the start, 1 at the end", "gap in 1990Q1 to 1996Q1", "1996Q2 to 2004Q4"):
        assert text in fit.summary()
    assert fit.tidy().dates[1] == (DATES[24],) and "sup F" in fit.to_latex()
    assert len(fit.regimes().tidy()) == 4 and fit.intervals(0).shape == (0, 2)
    assert fit.plot().axes[0].get_title() == "Breaks after 1996Q1"
    assert fit.plot(0).axes[0].get_title() == "No break" and fit.regimes().plot().axes
    plt.close("all")
    tvjax.save([fit, fit.regimes()], tmp_path / "fit.npz")
    assert list(map(repr, tvjax.load(tmp_path / "fit.npz"))) == [repr(fit), repr(fit.regimes())]


@pytest.mark.parametrize("cov", ["iid", "hac"])
def test_an_exact_step_is_dated_with_a_warning(cov):
    x = simulate()[1]
    with pytest.warns(tvjax.EstimationWarning, match="fit y exactly"):
        fit = tvjax.bai_perron(x + (np.arange(ROWS) >= 25), x, cov=cov, **SMALL)
    assert list(fit.break_dates()) == [24]


def test_regressors_that_are_collinear_within_a_regime_fail():
    y, x = simulate(jump=30)
    other = np.where(np.arange(ROWS) < 25, 2 * x, simulate(1)[1])
    with pytest.warns(tvjax.EstimationWarning, match="collinear within a regime"):
        fit = tvjax.bai_perron(y + 30, np.column_stack([x, other]), intercept=False, **SMALL)
    assert np.isnan(fit.stat) and (fit.breaks == -1).all() and "No estimate" in fit.summary()
    with pytest.raises(tvjax.InputError, match="nothing to show"):
        fit.plot()


Y, X = simulate()


@pytest.mark.parametrize(
    "change, message",
    [
        ({"max_breaks": 5}, "largest feasible max_breaks is 4"),
        ({"trim": 0.04}, "trim=0.05 or more"),
        ({"trim": 15}, "pass 0.15"),
        ({"x": np.maximum(np.arange(ROWS), 20)}, "x is constant from row 0 to row 20"),
        ({"x": np.column_stack([X, 2 * X]), "intercept": False}, "x1.* is collinear with .*x0"),
        ({"x": None, "intercept": False}, "nothing can break"),
        ({"y": np.ones(ROWS)}, "y is constant"),
        ({"y": 1 + 2 * X}, "fit it exactly"),
        ({"y": np.column_stack([Y, Y])}, "y must be one series"),
        ({"y": pd.Series(Y, DATES).drop(DATES[8]), "x": None}, "missing at 1992Q1"),
        ({"cov": "HAC"}, "Did you mean 'hac'"),
        ({"hac_lags": 2}, "Pass cov='hac'"),
        ({"cov": "hac", "hac_lags": 12}, "from 0 to 11"),
        ({"draws": -1}, "draws must be"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(tvjax.InputError, match=message):
        tvjax.bai_perron(**{"y": Y, "x": X} | SMALL | change)
