"""The Bayesian proxy VAR against a NumPy and SciPy twin."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import tvjax
from benchmarks.coverage_information import RESPONSES, proxy_sample
from tests.transforms import central_difference
from tvjax import InputError, bvar_iv

ROWS, LAGS = 120, 2
Y, Z = proxy_sample(np.random.default_rng(0), ROWS)
Y = Y * [1, 30] + [5, 400]
MONTHS = pd.period_range("2000-01", periods=ROWS, freq="M")
FRAME = pd.DataFrame(Y, MONTHS, ["rate", "output"])
OUTCOMES, X = Y[LAGS:], np.column_stack([np.ones(ROWS - LAGS), Y[1:-1], Y[:-2]])
OPTIONS = {"lags": LAGS, "horizon": 3, "draws": 4000, "key": 0}


def twin(tightness, own_lag=1.0):
    """The posterior and log marginal likelihood of Giannone, Lenza and Primiceri (2015)."""
    psi = np.array([np.polyfit(v[:-1], v[1:], 1, full=True)[1][0] / (ROWS - 3) for v in Y.T])
    omega = np.concatenate([[1e7], tightness**2 / psi, tightness**2 / (4 * psi)])
    prior, rows = own_lag * np.eye(5, 2, -1), len(X)
    precision = X.T @ X + np.diag(1 / omega)
    mean = np.linalg.solve(precision, X.T @ OUTCOMES + prior / omega[:, None])
    errors, shift = OUTCOMES - X @ mean, mean - prior
    scale = np.diag(psi) + errors.T @ errors + shift.T @ (shift / omega[:, None])
    value = special.multigammaln((rows + 4) / 2, 2) - special.multigammaln(2, 2)
    value += 2 * np.log(psi).sum() - rows * np.log(np.pi) - np.log(omega).sum()
    value -= np.linalg.slogdet(precision)[1] + (rows + 4) / 2 * np.linalg.slogdet(scale)[1]
    return value, mean, np.linalg.inv(precision), scale


@pytest.mark.parametrize("own_lag", [0.0, 1.0])
def test_the_tightness_is_the_posterior_mode(own_lag):
    shape = optimize.brentq(lambda k: 0.2 * np.sqrt(k) / (k - 1) - 0.4, 1.01, 9)
    prior = stats.gamma(shape, scale=0.2 / (shape - 1))
    best = optimize.minimize_scalar(
        lambda t: -twin(t, own_lag)[0] - prior.logpdf(t), bounds=(0.01, 5), options={"xatol": 1e-8}
    )
    fit = bvar_iv(Y, Z, own_lag=own_lag, **OPTIONS)
    assert fit.tightness == pytest.approx(best.x, rel=1e-4)
    assert fit.log_marginal_likelihood == pytest.approx(twin(fit.tightness, own_lag)[0], abs=1e-6)


@pytest.mark.parametrize("uncertain", [True, False])
def test_the_draws_match_the_twin_in_distribution(uncertain):
    fit = bvar_iv(Y, Z, tightness=0.3, sample=(20, 109), proxy_uncertainty=uncertain, **OPTIONS)
    rng, (_, mean, covariance, scale), draws = np.random.default_rng(1), twin(0.3), 4000
    roots = np.linalg.cholesky(stats.invwishart(len(X) + 4, scale).rvs(draws, random_state=rng))
    coefs = mean + np.linalg.cholesky(covariance) @ rng.normal(size=(draws, 5, 2)) @ roots.mT
    errors, z = (OUTCOMES - X @ coefs)[:, 18:108], Z[20:110]
    weights = rng.dirichlet(np.ones(90), draws) if uncertain else np.full((draws, 90), 1 / 90)
    impact = np.einsum("dt,dtn->dn", weights * (z - (weights @ z)[:, None]), errors)
    path = [0 * impact, impact / impact[:, :1]]
    for _ in range(3):
        path.append(np.einsum("dk,dkn->dn", np.hstack([path[-1], path[-2]]), coefs[:, 1:]))
    expected = np.stack(path[1:], axis=1).reshape(draws, -1)
    assert stats.ks_2samp(fit.irf_draws.reshape(draws, -1), expected).pvalue.min() > 0.002
    assert (fit.irf_draws[:, 0, 0] == 1).all() and fit.instrument_rows == 90
    assert ("about 10%" in fit.summary().replace("\n", " ")) != uncertain


def test_impact_bands_cover(x64):
    def covers(y, z, key):
        bands = bvar_iv(y, z, lags=1, horizon=0, tightness=0.5, draws=200, key=key).bands(0.9)
        return (bands.lower[0, 1] < RESPONSES[0, 1]) & (RESPONSES[0, 1] < bands.upper[0, 1])

    rng = np.random.default_rng(2)
    y, z = map(np.array, zip(*(proxy_sample(rng, ROWS) for _ in range(200)), strict=True))
    assert 0.83 < np.mean(jax.jit(jax.vmap(covers))(y, z, np.arange(200))) < 0.96


def test_the_gradient_passes_through_the_chosen_tightness(x64):
    @jax.jit
    @jax.value_and_grad
    def total(y):
        fit = bvar_iv(y, Z, lags=1, horizon=1, draws=2, key=0)
        return 100 * fit.tightness + fit.irf_draws.sum()

    direction = np.random.default_rng(3).normal(size=Y.shape)
    expected = central_difference(lambda y: float(total(y)[0]), Y, direction)
    assert np.vdot(total(Y)[1], direction) == pytest.approx(expected, rel=1e-5)


def test_gertler_and_karadi(papers_data):
    data = tvjax.datasets.load("gertler_karadi")
    y = data[["gs1", "log_ip", "log_cpi", "ebp"]]
    fit = bvar_iv(y, data["ff4"], lags=12, horizon=0, draws=2, key=0)
    assert fit.tightness == pytest.approx(0.2671, abs=0.001)
    assert fit.log_marginal_likelihood == pytest.approx(-643.38, abs=0.05)


def test_gaps_reports_and_files(tmp_path):
    y = FRAME.reindex(pd.period_range("1999-11", "2009-12", freq="M"))
    fit = bvar_iv(y, pd.Series(Z, MONTHS).drop(MONTHS[30]), sample=("2001-01", None), **OPTIONS)
    gapped = np.where((np.arange(ROWS) < 12) | (np.arange(ROWS) == 30), np.nan, Z)
    np.testing.assert_allclose(fit.irf, bvar_iv(Y, gapped, **OPTIONS).irf)
    assert "2 at the start" in fit.summary() and "except 2002-07" in fit.summary()
    assert len(fit.tidy()) == 8 and len(fit.plot(kind="sup_t").axes) == 2
    plt.close("all")
    assert "output" in fit.to_latex()
    tvjax.save(fit, tmp_path / "fit")
    assert tvjax.load(tmp_path / "fit").summary() == fit.summary()


def test_a_weak_instrument_warns():
    with pytest.warns(tvjax.EstimationWarning, match="weak"):
        bvar_iv(Y, Z[::-1], **OPTIONS)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lags": 119}, "largest feasible lags is 116"),
        ({"y": FRAME.drop(MONTHS[5])}, "is missing at 2000-06"),
        ({"y": FRAME.assign(trend=np.arange(ROWS))}, "'trend'.* is collinear"),
        ({"z": pd.Series(0.0, MONTHS)}, "z is constant"),
        ({"sample": ("2000-01", "2000-03")}, "the instrument z needs at least 4"),
        ({"sample": ("2005-01", "2002-01")}, "ends before it starts"),
        ({"sample": "2005-01"}, "must be a pair"),
        ({"shock": "rat"}, "Did you mean 'rate'"),
        ({"tightness": 0}, "positive"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        bvar_iv(**{"y": FRAME, "z": pd.Series(Z, MONTHS), **OPTIONS, **change})
