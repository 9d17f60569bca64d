"""Transformations, invariances, failures and reports."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tvjax
from tests.varma import varma_reference as reference
from tests.varma.varma_reference import FRAME, HORIZON, PROXY, ROWS, Y, fitted
from tvjax import EstimationWarning, InputError, Status


def fit_to(y, **options):
    return tvjax.varma(y, **{"ar": 1, "ma": 1} | options)


def flagged(y, message, **options):
    with pytest.warns(EstimationWarning, match=message) as caught:
        fit = fit_to(y, **options)
    assert len(caught) == 1
    return fit


def test_gradients_in_the_data_match_finite_differences(x64):
    def outcome(y):
        fit = fit_to(y)
        return fit.ma_coefs[0, 1, 0] + fit.sigma[0, 1] + fit.mean[0] + fit.loglik / ROWS

    direction, step = np.random.default_rng(1).normal(size=Y.shape), 0.01
    expected = (outcome(Y + step * direction) - outcome(Y - step * direction)) / (2 * step)
    gradient = np.asarray(jax.jit(jax.grad(outcome))(Y))
    assert np.sum(gradient * direction) == pytest.approx(expected, rel=0.01)


def test_float32_agrees_to_a_hundredth_of_a_standard_error():
    single, double = fit_to(FRAME, dtype="float32"), fitted().coefficients()
    assert single.ok and single.ar_coefs.dtype == np.float32
    gaps = np.vstack([single.intercept, single.ar_coefs[0].T, single.ma_coefs[0].T]) - double.params
    assert np.abs(gaps / double.se).max() < 0.01
    assert single.loglik == pytest.approx(fitted().loglik, rel=1e-5)


def test_units_and_origins_do_not_matter():
    units = np.array([1e6, 1e-4])
    fit, base = fit_to((Y + 1e3) * units), fitted()
    assert fit.loglik == pytest.approx(base.loglik - ROWS * np.log(units).sum(), abs=1e-6)
    assert_allclose(fit.mean / units - 1e3, base.mean, atol=1e-4)
    for z in (None, PROXY):
        ours, expected = fit.responses(HORIZON, z=z), base.responses(HORIZON, z=z)
        assert_allclose([ours.irf / units, ours.se / units], [expected.irf, expected.se], atol=1e-4)


def test_column_order_does_not_matter():
    fit, base = fit_to(Y[:, ::-1]), fitted()
    assert fit.loglik == pytest.approx(base.loglik, abs=1e-6)
    assert_allclose(fit.psi(HORIZON)[:, ::-1, ::-1], base.psi(HORIZON), atol=1e-4)


def test_incomplete_rows_at_the_ends_are_left_out():
    padded = np.vstack([[np.nan, 1.0], [np.nan, np.nan], Y, [2.0, np.nan]])
    fit = fit_to(padded)
    assert fit.loglik == pytest.approx(fitted().loglik, abs=1e-9)
    z = np.r_[9.0, 9.0, PROXY, 9.0]
    assert_allclose(fit.irf(HORIZON, z=z), fitted().irf(HORIZON, z=PROXY), atol=1e-9)


def test_overdifferenced_data_give_a_flagged_fit_on_the_boundary():
    y = reference.simulate(0, ma=np.diag([-1.0, 0.3]), ar=np.diag([-0.3, 0.5]))[0]
    fit = flagged(y, "unit circle|boundary")
    assert fit.status == Status.ROOT_ON_BOUNDARY and not fit.ok
    assert fit.largest_roots[1] == pytest.approx(1, abs=1e-3)
    expected = reference.state_space(y, 1, 1).loglike(reference.params_of(fit))
    assert fit.loglik == pytest.approx(expected, rel=1e-9)
    responses = fit.responses(HORIZON)
    assert np.isfinite(responses.irf).all() and np.isnan(responses.se).all()
    assert np.isnan(fit.coefficients().se).all()


def test_a_fit_that_stops_early_is_flagged_and_keeps_its_values():
    fit = flagged(Y, "converge", max_steps=2)
    assert fit.status == Status.NOT_CONVERGED and not fit.ok and fit.steps <= 2
    assert -np.inf < fit.loglik < fitted().loglik
    assert np.isnan(fit.coefficients().se).all()


@pytest.mark.parametrize(
    "y", [np.cumsum(Y, axis=0), Y * 1.03 ** np.arange(ROWS)[:, None] + np.cumsum(Y, axis=0) ** 2]
)
def test_trending_data_get_advice_to_difference(y):
    flagged(y, "[Dd]ifference")


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (Y, {"ar": -1}, "ar"),
        (Y, {"ma": 1.5}, "ma"),
        (Y, {"ar": 0, "ma": 0}, "both 0"),
        (Y, {"intercept": "yes"}, "intercept"),
        (Y, {"max_steps": 0}, "max_steps"),
        (Y, {"dtype": "int32"}, "dtype"),
        (Y[:8], {}, "rows"),
        (FRAME.assign(rate=1.0), {}, "rate"),
        (FRAME.assign(rate=2 * FRAME["gdp"]), {}, "rate"),
        (FRAME.replace(Y[4, 1], np.inf), {}, "rate.*1971Q1"),
        (FRAME.replace(Y[4, 1], np.nan), {}, "rate.*1971Q1"),
        (FRAME.drop(FRAME.index[4]), {}, "1971Q1"),
    ],
)
def test_bad_input_is_named(y, options, message):
    with pytest.raises(InputError, match=message):
        fit_to(y, **options)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.psi(-1), "horizon"),
        (lambda fit: fit.forecast(0), "horizon"),
        (lambda fit: fit.irf(HORIZON, shock="gpd"), "shock.*gdp"),
        (lambda fit: fit.irf(HORIZON, shock=2), "shock"),
        (lambda fit: fit.irf(HORIZON, scale="one"), "scale"),
        (lambda fit: fit.irf(HORIZON, z=PROXY[1:]), "z"),
        (lambda fit: fit.irf(HORIZON, z=Y), "z"),
        (lambda fit: fit.irf(HORIZON, z=np.ones(ROWS)), "z"),
        (lambda fit: fit.loglik_at(np.eye(3)[None], fit.ma_coefs, fit.mean, fit.sigma), "ar_coefs"),
    ],
)
def test_bad_requests_are_named(ask, message):
    with pytest.raises(InputError, match=message):
        ask(fitted())


def test_bands_are_nested():
    responses = fitted().responses(HORIZON)
    kinds = ["pointwise", "sup_t", "bonferroni"]
    widths = [(responses.bands(0.9, kind).upper - responses.irf) / responses.se for kind in kinds]
    assert_allclose(widths[0], 1.644854, rtol=1e-6)
    assert_allclose(widths[2], 2.326348, rtol=1e-6)
    assert (np.diff(widths, axis=0) > 0).all()


def test_reports_carry_the_names_and_numbers():
    fit = fitted()
    assert "VARMA" in str(fit.summary()) and "rate" in str(fit.summary())
    assert "tabular" in fit.to_latex() and "<table" in fit._repr_html_()
    assert_allclose(np.sort(fit.tidy()["std_error"]), np.sort(fit.coefficients().se.ravel()))
    responses, forecast = fit.responses(HORIZON), fit.forecast(HORIZON)
    row = responses.tidy().set_index(["variable", "horizon"]).loc["rate", 2]
    assert (row["estimate"], row["std_error"]) == (responses.irf[2, 1], responses.se[2, 1])
    assert_allclose(forecast.bands(0.9).upper, forecast.mean + 1.644854 * forecast.se, atol=1e-5)
    assert str(forecast.tidy()["date"].iloc[0]) == "2020Q1"
    fit.plot(HORIZON)
    lines = [line.get_ydata() for axis in plt.gcf().axes for line in axis.lines]
    plt.close("all")
    assert any(np.array_equal(line, responses.irf[:, 1]) for line in lines)


def test_saved_results_work_as_before(tmp_path):
    fit = fitted()
    results = [fit, fit.responses(HORIZON), fit.coefficients(), fit.forecast(HORIZON)]
    for i, result in enumerate(results):
        tvjax.save(result, tmp_path / f"{i}.npz")
        assert tvjax.load(tmp_path / f"{i}.npz").tidy().equals(result.tidy())
    assert_array_equal(tvjax.load(tmp_path / "0.npz").residuals, fit.residuals)
