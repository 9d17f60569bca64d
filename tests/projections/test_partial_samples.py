"""Projections that lack some responses, rows or digits, against NumPy's least squares."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tvjax
from tvjax import EstimationWarning, Status

pytestmark = pytest.mark.filterwarnings("error::tvjax.EstimationWarning")

ROWS, HORIZON = 120, 6
DATES = pd.period_range("1994Q1", periods=ROWS, freq="Q")
DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(ROWS, 5)), DATES, list("abxzc"))
DATA["x"] += 2 * DATA.z
DATA["a"] += sum(share * DATA.x.shift(h).fillna(0) for h, share in enumerate([0.5, 1, 0.6, 0.2]))
Y, X = DATA[["a", "b"]], DATA.x
LOCKDOWN = pd.Series(1.0 * (np.arange(ROWS) == 116), DATES, name="lockdown")
PANDEMIC = pd.Series(1.0 * (DATES.year != 2020), DATES)
LAGS = DATA[["a", "b", "x"]].shift(1)


def slope(outcome, x, *others, rows=True, weights=1.0):
    """The coefficient on x and its White error, on the complete rows among `rows`."""
    table = pd.concat([outcome, x, *others], axis=1).assign(one=1.0).mul(weights**0.5, axis=0)
    table = table[table.notna().all(axis=1) & rows].to_numpy()
    projector = np.linalg.pinv(table[:, 1:])
    errors = table[:, 0] - table[:, 1:] @ projector @ table[:, 0]
    return projector[0] @ table[:, 0], np.linalg.norm(projector[0] * errors)


def fit_lp(y=Y, **options):
    return tvjax.lp(y, X, **{"horizon": HORIZON, "lags": 1, "controls": DATA.c, **options})


@pytest.fixture(scope="module")
def partial():
    with pytest.warns(EstimationWarning, match="horizons 4 to 6: the regressors.*'lockdown'"):
        return fit_lp(controls=LOCKDOWN)


def test_the_horizons_before_a_bad_one_are_estimated(partial):
    for h in range(4):
        expected = slope(Y.a.shift(-h), X, LAGS, LOCKDOWN)
        assert_allclose([partial.irf[h, 0], partial.se[h, 0]], expected)
    assert partial.status == Status.SINGULAR_DESIGN and np.isnan(partial.irf[4:]).all()
    assert_array_equal(partial.irf_status[:, 1], [0, 0, 0, 0, 2, 2, 2])
    draws = np.random.default_rng(1).multivariate_normal([0] * 4, partial.cov[0, :4, :4], 10**5)
    critical = np.quantile(abs(draws / partial.se[:4, 0]).max(axis=1), 0.9)
    assert_allclose(partial.bands(kind="sup_t").critical[0, 0], critical, atol=0.04)
    every = partial.coefficients()
    assert_allclose(every.params[:, 0], partial.irf)
    assert "horizons 4 to 6" in every.summary()


def test_paths_keep_the_good_horizons(partial):
    with pytest.warns(EstimationWarning, match="horizons 4 to 6"):
        path = tvjax.parameter_path(partial, scales=[0], at=DATES[50])
    assert_allclose(path.irf[0], partial.irf)
    assert np.isfinite(path.qll.stat[:4]).all()


def test_a_basis_is_fitted_to_the_good_horizons(partial):
    options = {"weighting": "optimal", "half_life_bounds": (0.5, 6)}
    with pytest.warns(EstimationWarning, match="Only the estimated horizons"):
        fit = tvjax.gaussian_basis(partial, draws=20, **options)
    cut = tvjax.gaussian_basis(partial.irf[:4], partial.cov[:, :4, :4], draws=0, **options)
    assert_allclose(fit.irf[:4], cut.irf, atol=1e-6)
    assert_allclose(fit.peak_time, cut.peak_time, atol=1e-5)
    for kind in ("sup_t", "max_mse"):
        assert_array_equal(np.isnan(fit.bands(kind=kind).upper), np.isnan(partial.irf))


def test_one_state_fails_alone_at_a_date_and_horizon():
    state = pd.Series(1.0 * (np.arange(ROWS) >= 110), DATES, name="late")
    smoothing = {"bandwidth": 30, "kernel": "uniform", "at": DATES[[50, 100]]}
    with pytest.warns(EstimationWarning, match="in the state 'late', at 2 of 2 dates.*too few"):
        fit = fit_lp(Y.a, controls=None, z=X, lagged=Y, state=state, **smoothing)
    for date, row in enumerate([50, 100]):
        for h, side in np.ndindex(HORIZON + 1, 2):
            rows = (abs(np.arange(ROWS) - row) <= 30) & (state != side)
            expected = [np.nan] * 2
            if rows[: ROWS - h].sum() > 4:
                expected = slope(Y.a.shift(-h), X, Y.shift(1), rows=rows)
            assert_allclose([fit.irf[date, h, 0, side], fit.se[date, h, 0, side]], expected)
    assert_allclose(fit.bands(kind="anderson_rubin").upper, fit.bands().upper)
    assert np.isfinite(fit.select(DATES[100]).state_test(horizon=[0, 1]).pvalue)
    # x is its own instrument here.
    assert np.all(np.isinf(fit.strength) == np.isfinite(fit.irf[:, :, 0]))
    assert "with instruments" not in fit.summary() and "least squares" in fit.summary()


def test_an_outcome_that_overflows_fails_alone():
    with pytest.warns(EstimationWarning, match="of 'b': the estimate overflowed"):
        fit = fit_lp(Y * [1, 1e160], lagged=Y.assign(x=X))
    assert_allclose(fit.irf[:, 0], fit_lp().irf[:, 0])


def test_a_short_outcome_is_named_and_a_differenced_one_is_not():
    short = Y.assign(b=Y.b[60:])
    with pytest.warns(EstimationWarning, match="'b' cost 'a' 5[49] of its.*separate call"):
        fit = fit_lp(short, lagged=DATA[["a", "x", "z"]])
    expected = slope(Y.a, X, DATA[["a", "x", "z"]].shift(1), DATA.c, rows=short.b.notna())
    assert_allclose(fit.irf[0, 0], expected[0])
    with pytest.warns(EstimationWarning, match="'b' cost 'a' 60 of its.*lagged"):
        fit_lp(short)
    fit_lp(short, lagged=short.assign(x=X))  # its lags were asked for
    fit_lp(Y.assign(b=Y.b.diff()))


@pytest.mark.parametrize("reach", ["shocks", "outcomes", "everywhere"])
def test_zero_weights_reach_as_far_as_asked(reach):
    fit = fit_lp(weights=PANDEMIC, zero_weights=reach)
    structural = fit_svar(Y, weights=PANDEMIC, zero_weights=reach)
    for h in range(1, HORIZON + 1):
        rows = PANDEMIC > 0
        rows &= (PANDEMIC.shift(-h) > 0) | (reach == "shocks")
        rows &= (PANDEMIC.shift(1) > 0) | (reach != "everywhere")
        expected = slope(Y.a.shift(-h), X, LAGS, DATA.c, rows=rows)
        assert_allclose([fit.irf[h, 0], fit.se[h, 0]], expected)
        expected = slope(Y.b.shift(-h), Y.a, Y.b, Y.shift(1), rows=rows)
        assert_allclose(structural.reduced_irf[h, 1, 0], expected[0])


def test_zero_weights_leave_long_differences_under_tracing(x64):
    def responses(y, weights):
        options = {"difference": True, "weights": weights, "zero_weights": "outcomes"}
        return tvjax.lp(y, y, horizon=1, lags=1, **options).irf[1, 0]

    rows = (PANDEMIC * PANDEMIC.shift(1) * PANDEMIC.shift(-1)) > 0
    expected = slope(Y.a.shift(-1) - Y.a.shift(1), Y.a, Y.a.diff().shift(1), rows=rows)
    assert_allclose(jax.jit(responses)(Y.a.to_numpy(), PANDEMIC.to_numpy()), expected[0])


def test_zero_weights_warn_only_if_they_stay_in_an_outcome():
    for fit in (fit_lp, fit_svar):
        with pytest.warns(EstimationWarning, match="2020Q1 to 2020Q4.*zero_weights='outcomes'"):
            fit(Y, weights=PANDEMIC)
        fit(Y, weights=1.0 * (DATES.year > 1996))
        with pytest.raises(tvjax.InputError, match="no effect without weights"):
            fit(Y, zero_weights="outcomes")


def fit_svar(y, **options):
    return tvjax.svar_lp(y, lags=1, horizon=HORIZON, identify="cholesky", draws=100, **options)


@pytest.mark.parametrize("gap", [[], [30]])
def test_svar_lp_keeps_the_horizons_before_a_bad_one(gap):
    y = Y.assign(b=Y.b.where(np.arange(ROWS) >= 114, 0))
    y.iloc[gap] = np.nan
    with pytest.warns(EstimationWarning, match="horizons 5 to 6: the regressors") as caught:
        fit = fit_svar(y)
    assert not fit.ok and "draws failed" not in str(caught[0].message)
    for h in range(1, 5):
        assert_allclose(fit.reduced_irf[h, 0, 0], slope(y.a.shift(-h), y.a, y.b, y.shift(1))[0])
    for values in (fit.irf, fit.se, fit.fevd, fit.bands(kind="sup_t").upper):
        assert np.isfinite(values[:5]).all() and np.isnan(values[5:]).all()


def test_svar_lp_fails_on_a_traced_weight_that_is_invalid(x64):
    def status(weights):
        return tvjax.svar_lp(
            Y, lags=1, horizon=1, identify="cholesky", draws=0, weights=weights
        ).status

    assert jax.jit(status)(np.append(-1.0, np.ones(ROWS - 1))) == Status.TOO_FEW_ROWS


def in_float32(y, **options):
    return fit_lp(y, bandwidth=20, at=DATES[[10, 60, 110]], dtype="float32", **options)


@pytest.mark.parametrize(
    "y",
    [900 + (0.7 + Y / 5).cumsum(), 1e5 + Y, Y.assign(a=X + 1e-3 * Y.a)],
    ids=["log levels", "a high level", "a close fit"],
)
def test_float32_errors_are_right(y):
    lagged = y.assign(a=Y.a, x=X) if y.a.mean() < 1 else y.assign(x=X)
    fit = in_float32(y, lagged=lagged)
    for date, row in enumerate([10, 60, 110]):
        weights = np.exp(-0.5 * ((np.arange(ROWS) - row) / 20) ** 2)
        for h in range(HORIZON + 1):
            expected = slope(y.a.shift(-h), X, DATA.c, lagged.shift(1), weights=weights)
            assert_allclose(fit.se[date, h, 0], expected[1], rtol=0.01)


def test_float32_is_right_or_fails_in_nearly_collinear_windows():
    y = 900 + (0.7 + Y.cumsum() / 10).cumsum()
    options = {"lags": 3, "bandwidth": 5, "at": DATES[-40:]}
    with pytest.warns(EstimationWarning, match="No estimate"):
        single, double = (fit_lp(y, dtype=dtype, **options) for dtype in ("float32", "float64"))
    kept = np.isfinite(single.se)
    assert 0.05 < kept.mean() < 1
    assert_allclose(single.se[kept], double.se[kept], rtol=0.03)


def test_float32_tells_an_exact_fit_from_lost_digits():
    with pytest.warns(EstimationWarning, match="of 'b'.*rounding error"):
        fit = in_float32(Y.assign(a=3 * X + 400, b=1e7 + Y.b), lagged=Y.assign(x=X))
    assert np.isnan(fit.se[..., 1]).all() and not fit.ok.any()
    assert np.all(fit.se[:, 0, 0] == 0) and np.all(fit.se[:, 1:, 0] > 0)
