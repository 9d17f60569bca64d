"""Each rival recovers its own process, forecasts from its draws and follows the conventions."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tvjax
from tests.rivals import world
from tests.rivals.world import BUILDERS, IMPACT, OWN, ROWS, Y, assert_recovers, fit, shared_fit
from tests.transforms import assert_lowers_for_accelerators, compilations

pytestmark = pytest.mark.filterwarnings("ignore:.*have not mixed:tvjax.EstimationWarning")
SEPARATE = np.kron(np.eye(3), OWN)


@pytest.mark.parametrize("name", ["cvar", "cvar_h"])
def test_country_vars_are_recovered(name):
    truth = np.kron(np.eye(3), [[0.5, 0.06], [-0.04, 0.6]])  # other variables' prior s.d. is 0.04
    found = fit(name, world.simulate(truth))
    coefs, intercept = found.reduced_form()
    assert_recovers(coefs[:, :, 0], truth, 0.08)
    assert_recovers(intercept, 0.2, 0.1)
    impact = (
        found.draws["coefs"][..., 1, 0] if name == "cvar_h" else -found.draws["a_matrix"][..., 1, 0]
    )
    assert_recovers(impact, 0.5, 0.08)
    sizes = found.volatility().median
    assert_allclose(sizes[:90].mean(axis=0), 1, atol=0.2)
    assert_allclose(sizes[150:].mean(axis=0), 0.5, atol=0.1)


def test_autoregressions_are_recovered():
    found = fit("ar_sv", world.simulate(0.4 * np.eye(6), np.eye(6)))
    assert_recovers(found.draws["coefs"][..., 0, :], [0.4, 0], 0.08)
    assert found.draws["coefs"][..., 0, 1].any(axis=(0, 1)).tolist() == [False, True] * 3


def test_a_global_var_is_recovered_and_solved():
    """Links run one way, from B to A, so that A's foreign averages are exogenous."""
    shares = np.array([[0, 1, 0], [0, 0, 1], [0, 1, 0.0]])
    now = np.kron(shares * [[1], [0], [0]], np.diag([0.6, 0.4]))
    inverse = np.linalg.inv(np.eye(6) - now)
    y = world.simulate(inverse @ SEPARATE, inverse @ IMPACT)
    found = fit("gvar", y, trade_weights=shares)
    assert found.regressors[0][2:4] == ("A gdp*(t)", "A prices*(t)")
    assert_recovers(found.draws["coefs"][:, :, 0, :, 2:4], np.diag([0.6, 0.4]), 0.08)
    own = found.draws["coefs"][0, 7]
    home, at_once, lagged = (
        np.block([[own[i, :, part] * weights[i, j] for j in range(3)] for i in range(3)])
        for part, weights in ((slice(2), np.eye(3)), (slice(2, 4), shares), (slice(4, 6), shares))
    )
    coefs, intercept = found.reduced_form()
    assert_allclose((np.eye(6) - at_once) @ coefs[0, 7, 0], home + lagged, atol=1e-12)
    assert_allclose((np.eye(6) - at_once) @ intercept[0, 7], found.draws["intercept"][0, 7].ravel())


def test_a_common_factor_is_recovered_and_forecast_by_its_own_law():
    """B and C measure a factor, whose lag drives A's first variable."""
    rng = np.random.default_rng(0)
    factor, y = rng.normal(size=ROWS), rng.normal(size=(ROWS, 6))
    for t in range(1, ROWS):
        factor[t] += 0.7 * factor[t - 1]
        y[t, 0] += 0.8 * factor[t - 1]
    y[:, 2:] = factor[:, None] + 0.1 * y[:, 2:]
    found = fit("cfavar", world.frame(y), max_factors=1)
    extracted = np.linalg.lstsq(np.c_[found._series[:, 6], np.ones(ROWS)], factor)[0][0]
    assert_recovers(found.draws["coefs"][:, :, 0, :2, 2], [0.8 * extracted, 0], 0.08)
    assert_recovers(found.draws["factor_coefs"][:, :, 0, 0], [0, 0, 0.7], 0.08)
    coefs, intercept = found.reduced_form()
    assert_array_equal(coefs[:, :, 0, 6, 6], found.draws["factor_coefs"][:, :, 0, 0, 2])
    assert not coefs[:, :, 0, 6, :6].any() and not intercept[..., 6:].any()
    # Two steps ahead, the factor's unit shock adds to the first variable's own.
    own = np.exp(found.draws["last_log_volatility"][:, :, 0, 0]).mean()
    spread = np.std([found.forecast(2, key=key).draws[0, :, :, 0] for key in range(20)], (0, 1))
    assert_allclose(spread**2, [own, own + 0.8**2], rtol=0.15)


def test_coefficient_factors_are_recovered():
    factors = np.array([0.02, 0.2, 0.0, -0.2, 0.15, -0.1])
    coefs = factors[0] + np.kron(np.diag(factors[1:4]), np.ones((2, 2)))
    coefs += np.kron(np.ones((3, 3)), np.diag(factors[4:]))
    y = world.simulate(coefs, intercept=0.02)
    found = fit("factor_panel", y, standardize=False, intercepts="common")
    assert_recovers(found.draws["factors"][:, :, 0], factors, 0.06)
    assert_recovers(found.draws["coefs"][:, :, 0], coefs, 0.06)
    assert_array_equal(found.draws["intercept"][:, :, 0, 3], found.draws["factors"][:, :, 0, 0])

    intercepts = np.array([2, -1, 0, 3, 1, -2])
    free = fit("factor_panel", world.simulate(coefs, intercept=intercepts), standardize=False)
    assert_recovers(free.draws["coefs"][:, :, 0], coefs, 0.06)
    assert_recovers(free.draws["intercept"][:, :, 0], intercepts, 0.4)


NOISE, MEANS = np.random.default_rng(0).normal(size=(ROWS, 6)), np.array([10, -5, 3, 0, 40, 1])


@pytest.mark.parametrize("name", world.BUILDERS)
def test_white_noise_is_forecast_at_its_mean(name):
    ahead = fit(name, world.frame(MEANS + NOISE / 2), num_warmup=300).forecast(8)
    assert_allclose(ahead.median[-1], MEANS, atol=0.4)


def test_orders_in_a_series_are_read_by_label():
    orders = pd.Series([2, 1] * 3, world.Y.columns[::-1].map(" ".join))
    labelled = tvjax.models.ar_sv(orders, countries="country")._prepare(world.Y)
    expected = world.model("ar_sv")._prepare(world.Y)
    assert_array_equal(labelled.lanes.priors[0].base, expected.lanes.priors[0].base)


def test_a_mean_beyond_the_prior_s_reach_is_named():
    with pytest.warns(tvjax.EstimationWarning, match="mean of C gdp is over 200 standard"):
        fit("ar_sv", world.frame(10 * MEANS + NOISE))


@pytest.mark.parametrize("name", world.BUILDERS)
def test_series_that_stand_still_are_named_and_keep_their_fans_in_bounds(name):
    values = NOISE.copy()
    values[:, 1] *= np.random.default_rng(1).random(ROWS) < 0.3
    values[:, 3] = np.cumsum(values[:, 3] * (np.random.default_rng(2).random(ROWS) < 0.3))
    with pytest.warns(
        tvjax.EstimationWarning, match=r"move: A prices \(.*\), B prices \([^)]*\)\."
    ):
        found = fit(name, world.frame(values), num_warmup=300)
    band = found.forecast(8).bands(0.9)
    true = 3.29 * np.sqrt([1, 0.3, 1, 0.3 * 8, 1, 1])
    assert_allclose(np.log((band.upper - band.lower)[-1] / true), 0, atol=np.log(2.5))


def test_the_search_finds_the_one_link_and_the_odd_country():
    coefs = SEPARATE.copy()
    coefs[:2, 2:4], coefs[4:, 4:] = 0.5 * np.array([[1, -1], [1, 1]]), -OWN
    draws = fit("ssss", world.simulate(coefs), standardize=False).draws
    assert_recovers(draws["coefs"][:, :, 0], coefs, 0.08)
    assert_allclose(draws["dependent"].mean((0, 1, 2)), np.eye(3, k=1) * [0, 1, 0], atol=0.1)
    assert_allclose(draws["different"].mean((0, 1, 2)), [[0, 0, 1], [0, 0, 1], [1, 1, 0]], atol=0.1)


def test_a_trend_is_recovered():
    steps, noise = np.random.default_rng(0).normal(size=(2, ROWS, 6))
    trend, sizes = 0.3 * steps.cumsum(axis=0), np.linspace(1.5, 0.5, ROWS)[:, None]
    found = fit("ucsv", world.frame(trend + sizes * noise))
    bands = found.trend().bands(0.9)
    assert np.mean((bands.lower < trend) & (trend < bands.upper)) == pytest.approx(0.9, abs=0.05)
    assert np.mean(bands.upper - bands.lower) < 1.6
    assert np.abs(np.log(found.volatility().median / sizes)).mean() < 0.15
    draws, last = found.forecast(9).draws, found.draws["last_log_volatility"]
    deviations = np.sqrt(np.exp(last[..., 0]) + 9 * np.exp(last[..., 1]))
    errors = (draws[:, :, -1] - found.draws["last_trend"]) / deviations
    assert abs(errors.mean()) < 0.15 and errors.std() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("name", ["cvar", "cvar_h", "ssss", "ar_sv"])
def test_forecasts_follow_each_draws_var(name):
    found = shared_fit(name)
    (coefs, intercept), draws = found.reduced_form(), found.draws
    paths = found.forecast(3).draws[0]
    past = np.concatenate([np.broadcast_to(Y.to_numpy()[-2:], (len(paths), 2, 6)), paths], axis=1)
    errors = paths - intercept[0, :, None]
    for lag in range(coefs.shape[2]):
        errors -= past[:, 1 - lag : 4 - lag] @ coefs[0, :, lag].mT
    a_matrix = draws["a_matrix"][0] - (draws["coefs"][0, ..., :2] if name == "cvar_h" else 0)
    shocks = a_matrix @ errors.mT.reshape(*a_matrix.shape[:3], 3)
    shocks = (shocks / np.exp(draws["last_log_volatility"][0, ..., None] / 2)).reshape(-1, 6, 3)
    assert_allclose(np.cov(shocks.swapaxes(0, 1).reshape(6, -1)), np.eye(6), atol=0.25)
    assert abs(shocks.mean()) < 0.08


@pytest.mark.parametrize("name", BUILDERS)
def test_units_do_not_matter_and_a_second_fit_compiles_nothing(name):
    first, units = fit(name).forecast(3).draws, np.tile([128, 1 / 64], 3)
    with compilations() as compiled:
        second = fit(name, Y * units).forecast(3).draws
    assert not compiled
    assert_allclose(second / units, first, atol=1e-5)


@pytest.mark.parametrize("name", BUILDERS)
def test_reports_and_saving(name, tmp_path):
    found = shared_fit(name)
    assert found.ok.all() and "C prices" in str(found.summary()) and "C prices" in found.to_latex()
    tidy = found.tidy()
    assert_allclose(tidy["conf_low"], found.bands().lower)
    assert tidy["parameter"].ne("").all() and not tidy.duplicated(["equation", "parameter"]).any()
    tvjax.save(found, tmp_path / "fit")
    assert_array_equal(tvjax.load(tmp_path / "fit").forecast(3).draws, found.forecast(3).draws)
    if name in ("cvar", "ucsv"):
        assert len(found.plot(["A gdp", "C prices"]).axes) == 2
        assert "phi" in found.diagnostics().index or name == "ucsv"
        tvjax.save(found.forecast(3), tmp_path / "forecast")
        assert tvjax.load(tmp_path / "forecast").explosive_share == 0
        plt.close("all")


def test_layouts_agree_and_countries_are_independent():
    expected = shared_fit("cvar").draws["coefs"]
    long = Y.stack("country", future_stack=True)
    assert_allclose(fit("cvar", long, countries=None).draws["coefs"], expected, atol=1e-8)
    mixed = fit("cvar", Y.iloc[:, [0, 2, 4, 1, 3, 5]])
    assert_allclose(mixed.draws["coefs"], expected, atol=1e-8)
    order, paths = [0, 3, 1, 4, 2, 5], shared_fit("cvar").forecast(3).draws
    assert_allclose(mixed.forecast(3).draws[..., order], paths, atol=1e-8)
    assert_allclose(mixed.volatility().median[:, order], shared_fit("cvar").volatility().median)


def test_a_smaller_country_is_padded():
    found = fit("cvar", Y.drop(columns=[("B", "gdp")]))
    assert found.equations[1] == ("B prices", "") and len(found.tidy()) == 14
    assert_recovers(found.draws["coefs"][:, :, 1], [[0.6, 0], [0, 0]], 0.08)
    assert_allclose(found.draws["coefs"][:, :, 0], shared_fit("cvar").draws["coefs"][:, :, 0])
    assert np.isfinite(found.forecast(3).draws).all()


def test_under_jit_and_vmap(x64):
    def paths(values, key):
        found = world.model("cfavar", countries=np.repeat([*"ABC"], 2))(values, key=key)
        return found.forecast(3).median

    found = jax.jit(jax.vmap(paths, (None, 0)))(Y.to_numpy(), np.arange(1))
    assert_allclose(found[0], shared_fit("cfavar").forecast(3).median, atol=1e-6)


def test_float32_gives_the_same_posterior():
    single, double = (fit("cvar", dtype=kind).draws["coefs"] for kind in ("float32", "float64"))
    assert single.dtype == np.float32
    assert_allclose(single.mean(axis=1), double.mean(axis=1), atol=0.02)


def test_every_model_lowers_for_accelerators():
    few = {"countries": np.repeat([*"ABC"], 2), "num_samples": 2}
    built = [world.model(name, **few) for name in BUILDERS if name not in ("cvar", "ar_sv")]
    assert_lowers_for_accelerators(
        lambda y: [one(y).forecast(2).draws for one in built], Y.to_numpy(np.float32)[:30]
    )


@pytest.mark.parametrize("name", ["cfavar", "ucsv"])
def test_backtests_use_training_rows_only_and_compile_once(name, tmp_path):
    def run(y, **options):
        built = world.model(name, num_warmup=3, num_samples=12)
        return tvjax.backtest(built, y, start=y.index[-6], horizon=2, **options)

    y = Y.iloc[:40]
    first, changed = run(y, checkpoint=tmp_path), y.copy()
    changed.iloc[-4:] = 50 - 9 * changed.iloc[-4:]
    with compilations() as compiled:
        second = run(changed)
    assert not compiled and first.ok.all()
    assert_array_equal(first.medians[:3], second.medians[:3])
    assert not np.isclose(first.medians[3:], second.medians[3:]).any()
    max(tmp_path.glob("*.npz")).unlink()
    assert_allclose(run(y, checkpoint=tmp_path).scores, first.scores)
