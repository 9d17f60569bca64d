import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels.iv import IV2SLS, IVGMM
from scipy.optimize import least_squares

from tvjax import InputError, Status, datasets, designs, models

ROWS = 400
LONG = 100_000
MONTHS = pd.period_range("1980-01", periods=ROWS, freq="M")
close = np.testing.assert_allclose


def by_month(values):
    return pd.Series(values, MONTHS) if values.ndim == 1 else pd.DataFrame(values, MONTHS)


def test_ma1_is_the_invertible_root_with_lags_on_the_calendar():
    y = by_month(designs.drifting_ma1(0, rows=ROWS).y).drop(MONTHS[[50, 200]])
    full = y.reindex(MONTHS)
    pairs = pd.concat([full, full.shift()], axis=1).dropna().to_numpy()
    variance, covariance = pairs[:, 0] @ pairs / len(pairs)
    theta = min(np.roots([covariance, -variance, covariance]), key=abs)
    fit = models.ma1(y)
    assert fit.names == ("theta", "sigma2")
    close(fit.params, [theta, covariance / theta], rtol=1e-8)
    close(fit.n_eff, ROWS - 5)
    close(fit.se, models.ma1(y, hac_lags=3).se)
    for unit in (1e-5, 1e5):
        scaled = models.ma1(unit * y)
        close([scaled.params, scaled.se], np.array([fit.params, fit.se]) * [1, unit**2], rtol=1e-7)


@pytest.mark.filterwarnings("ignore::tvjax.EstimationWarning")
def test_ma1_gives_no_standard_error_where_no_ma1_fits():
    fit = models.ma1(np.sin(np.arange(ROWS) / 3))
    assert fit.status != Status.OK and np.isnan(fit.se[0])


def test_arch_is_the_regression_of_squares_on_their_lags():
    y = 0.01 * designs.drifting_arch(0, rows=ROWS).y
    lags = sm.add_constant(np.column_stack([y[1:-1], y[:-2]]) ** 2)
    expected = sm.OLS(y[2:] ** 2, lags).fit(cov_type="HC0")
    fit = models.arch(y, order=2)
    assert fit.names == ("omega", "alpha1", "alpha2") and fit.j_test is None
    close([fit.params, fit.se], [expected.params, expected.bse], rtol=1e-7)


def test_the_fourth_moment_rejects_fat_tails_in_any_units():
    y = designs.drifting_arch(0, rows=20_000).y
    fit, scaled = (models.arch(unit * y, fourth_moment=True) for unit in (1, 1e-3))
    close(scaled.params, fit.params * [1e-6, 1], rtol=1e-6)
    assert np.all(abs(fit.params - [0.8, 0.2]) < 3 * fit.se) and fit.j_test.pvalue > 0.01
    fat = np.random.default_rng(0).laplace(size=20_000)
    assert models.arch(fat, fourth_moment=True).j_test.pvalue < 1e-6


def test_euler_gives_gretls_figures(papers_data):
    hall = datasets.load("hall_euler")
    growth, returns = hall["consumption_ratio"], hall["ew_return"]
    fit = models.euler(growth, returns, weighting="iterated", center=False)
    assert fit.names == ("discount", "risk_aversion") and fit.j_test.df == 3
    close([*fit.params, fit.j_test.stat], [0.99157, 1.3443, 11.810], rtol=1e-4)


def test_eulers_first_step_for_two_assets_is_nonlinear_two_stage_least_squares():
    sample = designs.drifting_euler(0, rows=ROWS)
    growth, noise = sample.consumption_growth, np.random.default_rng(0).normal(1, 0.02, ROWS)
    returns = np.column_stack([sample.returns, sample.returns * noise])
    basis = np.linalg.qr(sm.add_constant(growth[:-1]))[0]

    def projected(theta):
        return (basis.T @ (theta[0] * growth[1:, None] ** -theta[1] * returns[1:] - 1)).ravel()

    expected = least_squares(projected, [1, 1], "cs", xtol=1e-14, ftol=1e-14, gtol=1e-14).x
    fit = models.euler(growth, returns, lags=1, instruments=1e4 * growth, weighting="identity")
    close(fit.params, expected, rtol=1e-7)


def test_gravity_is_poisson_regression_with_white_errors():
    sample = designs.drifting_gravity(0, rows=ROWS)
    flows, x = 1e9 * sample.trade, sample.x + np.array([25, 8])
    expected = sm.GLM(flows, sm.add_constant(x), sm.families.Poisson()).fit(
        cov_type="HC0", tol=0, rtol=1e-13
    )
    fit = models.gravity(flows, x)
    close([fit.params, fit.se], [expected.params, expected.bse], rtol=1e-6)


def test_order_sorts_and_labels_a_gravity_path():
    sample = designs.drifting_gravity(0, rows=ROWS)
    km = sample.distance.round()
    table = pd.DataFrame(sample.x, columns=["gdp", "cost"]).assign(trade=sample.trade, km=km)
    table = table.assign(weight=np.linspace(1, 2, ROWS)).sample(frac=1, random_state=0)
    x, smoothing = table[["gdp", "cost"]], {"bandwidth": 60, "weights": table["weight"]}
    fit = models.gravity(table["trade"], x, order=table["km"], **smoothing)
    assert fit.names == ("intercept", "gdp", "cost") and fit.ok.all()
    pd.testing.assert_index_equal(fit.dates, pd.Index(km, name="km"))
    weights = np.linspace(1, 2, ROWS) * np.exp(-0.5 * ((np.arange(ROWS) - 300) / 60) ** 2)
    design, poisson = sm.add_constant(sample.x), sm.families.Poisson()
    expected = sm.GLM(sample.trade, design, poisson, var_weights=weights).fit(tol=1e-12)
    close(fit.params[300], expected.params, rtol=1e-7)
    assert np.all(abs(fit.params - sample.params)[100:300] < 3.5 * fit.se[100:300])


def test_linear_iv_equals_linearmodels_in_any_units():
    sample = designs.drifting_iv(0, rows=ROWS)
    y, x, z = 1e6 * sample.y, 1e-3 * sample.x + 1, sample.z * [1e-4, 1, 1e4] + 5
    arguments = (y, np.ones(ROWS), x, sample.z)
    expected = IVGMM(*arguments, center=True).fit()
    fit = models.linear_iv(y, x, z)
    close(fit.params, expected.params, rtol=1e-6)
    close(fit.se, expected.std_errors, rtol=1e-6)
    close(fit.j_test.stat, expected.j_stat.stat, rtol=1e-6)
    first_step = models.linear_iv(y, x, z, weighting="identity")
    close(first_step.params, IV2SLS(*arguments).fit().params, rtol=1e-6)


def distance_by_hand(returns, factors, params):
    errors = np.mean((1 - np.sum(factors * params, axis=1))[:, None] * returns, axis=0)
    return np.sqrt(errors @ np.linalg.solve(returns.T @ returns / len(returns), errors))


def test_the_first_step_minimises_the_hansen_jagannathan_distance():
    sample = designs.drifting_sdf(0, rows=ROWS)
    returns, factors = sample.returns, sample.factors
    slopes, second = returns.T @ factors, np.linalg.inv(returns.T @ returns)
    expected = np.linalg.solve(slopes.T @ second @ slopes, slopes.T @ second @ returns.sum(axis=0))
    fit = models.linear_sdf(returns * np.geomspace(0.01, 100, 6), factors, weighting="identity")
    close(fit.params, expected, rtol=1e-8)
    close(models.hansen_jagannathan(fit), distance_by_hand(returns, factors, expected), rtol=1e-8)


def test_the_distance_of_a_path_prices_each_row_with_its_estimate():
    sample = designs.drifting_sdf(0, rows=ROWS)
    returns, kept = sample.returns.copy(), np.arange(ROWS) != 7
    returns[7, 2] = np.nan
    fit = models.linear_sdf(by_month(returns), by_month(sample.factors), bandwidth=60)
    expected = distance_by_hand(returns[kept], sample.factors[kept], fit.params[kept])
    close(models.hansen_jagannathan(fit), expected, rtol=1e-8)
    with pytest.raises(InputError, match="without at or u"):
        models.hansen_jagannathan(fit.select("1990-01"))
    with pytest.raises(InputError, match="linear_sdf"):
        models.hansen_jagannathan(models.ma1(sample.returns[:, 0]))


@pytest.mark.parametrize(
    ("model", "design", "fields"),
    [
        (models.ma1, designs.drifting_ma1, ["y"]),
        (models.arch, designs.drifting_arch, ["y"]),
        (models.euler, designs.drifting_euler, ["consumption_growth", "returns"]),
        (models.linear_sdf, designs.drifting_sdf, ["returns", "factors"]),
    ],
)
def test_a_local_linear_path_finds_the_designs_truth(model, design, fields):
    sample, at = design(1, rows=LONG), [LONG // 10, LONG // 2, LONG - 1]
    smoothing = {"bandwidth": LONG / 4, "kernel": "epanechnikov", "degree": 1, "at": at}
    fit = model(*(getattr(sample, name) for name in fields), **smoothing)
    truth = sample.params[at]
    assert np.all(abs(fit.params - truth) < 3.5 * fit.se)
    # The bands are narrow enough to tell the path from a constant.
    assert np.any(abs(fit.params - truth[1]) > 3.5 * fit.se)


def test_ma1_under_jit_and_vmap_equals_each_fit(x64):
    batch = np.stack([designs.drifting_ma1(key, rows=ROWS).y for key in range(2)])
    fits = jax.jit(jax.vmap(models.ma1))(batch)
    close(fits.se, [models.ma1(y).se for y in batch], rtol=1e-8)


def test_the_distances_gradient_equals_finite_differences_beside_a_gap(x64):
    sample = designs.drifting_sdf(0, rows=ROWS)
    returns, step = sample.returns.copy(), 1e-5 * np.random.default_rng(0).normal(size=(ROWS, 6))
    returns[7, 2] = np.nan

    def distance(returns):
        return models.hansen_jagannathan(models.linear_sdf(returns, sample.factors))

    change = (distance(returns + step) - distance(returns - step)) / 2
    close(np.sum(jax.jit(jax.grad(distance))(returns) * step), change, rtol=1e-5)


NOISE = np.random.default_rng(0).normal(size=(ROWS, 3))
Y, GROSS = NOISE[:, 0], 1 + 0.01 * NOISE


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: models.ma1(Y, bandwith=50), "Did you mean 'bandwidth'"),
        (lambda: models.ma1(Y, weighting="twostep"), "Did you mean 'two_step'"),
        (lambda: models.ma1(NOISE), "y must be one series"),
        (lambda: models.ma1(Y + 3), "Subtract the mean"),
        (lambda: models.ma1(0 * Y), "y is constant"),
        (lambda: models.arch(Y, order=0), "order must be a whole number"),
        (lambda: models.arch(Y[:5], order=3), "Too few rows"),
        (lambda: models.euler(GROSS[:, 0] - 1, GROSS[:, 1]), "growth is -.* gross rates"),
        (lambda: models.euler(GROSS[:, 0], 100 * GROSS[:, 1]), "returns has median"),
        (lambda: models.euler(GROSS[:, 0], GROSS[:, [1, 1]]), "collinear"),
        (lambda: models.euler(GROSS[:, 0], None), "returns is None"),
        (lambda: models.gravity(Y, NOISE), "levels, not logs"),
        (lambda: models.gravity(0 * Y, NOISE), "zero on every row"),
        (lambda: models.gravity(Y**2, np.ones(ROWS)), "intercept is already included"),
        (lambda: models.gravity(Y**2, Y, order=np.where(Y > 0, Y, np.nan)), "order is missing"),
        (lambda: jax.jit(lambda y: models.gravity(Y**2, Y, order=y))(Y), "cannot be traced"),
        (lambda: models.linear_iv(Y, NOISE[:, 1:], Y), "List every instrument"),
        (lambda: models.linear_sdf(Y, NOISE), "Add test assets"),
        (lambda: models.linear_sdf(NOISE, np.ones(ROWS)), "factors is constant"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
