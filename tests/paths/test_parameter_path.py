"""`parameter_path` against a NumPy twin, the dense Gaussian model and simulation."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvjax
from benchmarks.replicate_appendix_e import simulate
from tests.paths import twin
from tests.transforms import central_difference
from tvjax.paths.smoother import qll_pvalue

ROWS = 500
Z, NOISE, OTHER = np.random.default_rng(0).normal(size=(3, ROWS))
X = Z + 0.5 * OTHER
Y = 1 + np.linspace(0, 0.6, ROWS) * X + NOISE
DATES = pd.period_range("1970-01", periods=ROWS, freq="M")


def path_of(y=Y, x=X, **options):
    return tvjax.parameter_path(tvjax.regress(y, x), **options)


def assert_equals_twin(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-7, atol=1e-9)


def fields(found):
    return found.params, found.se, found.scale_weights, found.qll.stat


def test_regressions_and_their_moments_match_the_twin():
    assert_equals_twin(fields(path_of()), twin.regression(Y, X))
    expected = twin.regression(Y, X, Z, lags=3)
    assert_equals_twin(fields(tvjax.parameter_path(tvjax.regress(Y, X, z=Z, hac_lags=3))), expected)
    moments = tvjax.models.linear_iv(Y, X, Z, hac_lags=3)
    assert_equals_twin(fields(tvjax.parameter_path(moments)), expected)


@pytest.mark.parametrize("scale", [5, 15])
def test_the_recursion_is_the_dense_gaussian_model(scale):
    mean, se = twin.dense(*twin.influence(Y, X), scale)
    found = path_of(scales=[scale] * 11)
    assert np.abs((found.params - mean) / se).max() < 0.03
    assert_allclose(found.se, se, rtol=0.03)


def test_scale_zero_is_the_constant_fit():
    found = path_of(scales=[0] * 11)
    assert_allclose(found.params, np.tile(found.constant().params, (ROWS, 1)))
    assert_allclose(found.se, np.tile(found.constant().se, (ROWS, 1)))


def test_gaps_are_skipped_and_hold_the_last_estimate():
    kept = ~np.isin(np.arange(ROWS), [0, 200, 201, ROWS - 1])
    found = path_of(np.where(kept, Y, np.nan))
    assert_equals_twin((found.params[kept], found.se[kept]), twin.regression(Y[kept], X[kept])[:2])
    assert_allclose(found.params[[0, 201, -1]], found.params[[1, 199, -2]])
    assert np.all(found.se[[0, 201, -1]] > found.se[[1, 200, -2]])


def test_units_do_not_matter():
    first, second = path_of(), path_of(1e3 * Y + 7, X / 50 + 20)
    assert_allclose(second.params[:, 1], 5e4 * first.params[:, 1], rtol=1e-6)
    assert_allclose(second.qll.stat, first.qll.stat)


def test_each_projection_stands_alone():
    found = tvjax.parameter_path(tvjax.lp(np.c_[Y, X], X, lagged=Y, lags=1, horizon=2, size=-2.0))
    assert found.irf.shape == (ROWS - 1, 3, 2) and found.params is None and found.ok.all()
    for h in (0, 2):
        design = np.c_[X[1:], Y[:-1]][: ROWS - 1 - h]
        path, se, weights, qll = twin.regression(Y[1 + h :], design, drifting=[1])
        ours = found.irf[: len(path), h, 0], found.se[: len(path), h, 0], found.scale_weights[h, 0]
        assert_equals_twin(
            (*ours, found.qll.stat[h, 0]), (-2 * path[:, 0], 2 * se[:, 0], weights, qll)
        )
    assert_allclose(found.irf[:, 0, 1], -2)
    assert not found.se[:, 0, 1].any() and np.isnan(found.qll.stat[0, 1])
    assert found.qll.tidy().shape == (6, 4) and "h=2" in str(found.qll.summary())


def test_states_and_instruments_in_projections():
    state = 1.0 * (OTHER > 0)
    fit = tvjax.lp(Y, X, z=Z, state=state, lags=0, horizon=0)
    columns = [np.c_[state * v, (1 - state) * v, state] for v in (X, Z)]
    path, se, weights, _ = twin.regression(Y, *columns, drifting=[1, 2])
    found = tvjax.parameter_path(fit)
    ours = found.irf[:, 0, 0], found.se[:, 0, 0], found.scale_weights[0, 0]
    assert_equals_twin(ours, (path, se, weights))


def test_overlapping_errors_of_a_projection_are_not_taken_for_drift(x64):
    def pvalue(y, x):
        return tvjax.parameter_path(tvjax.lp(y, x, lags=2, horizon=6), scales=0, at=99).qll.pvalue

    x, noise = np.random.default_rng(0).normal(size=(2, 300, 200))
    y = twin.lfilter([1], [1, -0.8], x + noise)
    rejected = np.asarray(jax.vmap(pvalue)(y, x)) < 0.05
    assert 0.02 < rejected[:, 1:].mean() < 0.08
    # All the regression's coefficients together reject nearly always.
    designs = (np.c_[b[2:-6], a[1:-7], b[1:-7], a[:-8], b[:-8]] for a, b in zip(y, x, strict=True))
    stats = [twin.regression(a[8:], d, scales=[0])[3] for a, d in zip(y, designs, strict=True)]
    assert np.mean(np.array(stats) < -35.74) > 0.8  # the 5% critical value for six parameters


@pytest.mark.filterwarnings("ignore:No estimate at:tvjax.EstimationWarning")
@pytest.mark.parametrize("method", ["external", "internal"])
def test_an_svars_responses_follow_its_smoothed_reduced_form(method):
    sample, internal = simulate(0), method == "internal"
    y, z = np.c_[sample.z, sample.y] if internal else sample.y, sample.z[1:]
    count, lower = y.shape[1], np.tril_indices(y.shape[1])
    fits = [twin.influence(column, y[:-1]) for column in y[1:].T]
    u = y[1:] - np.c_[np.ones(ROWS - 1), y[:-1]] @ np.array([theta for theta, _ in fits]).T
    purged = z - np.c_[np.ones(ROWS - 1), y[:-1]] @ twin.influence(z, y[:-1])[0]
    moments = np.c_[u[:, lower[0]] * u[:, lower[1]], (u * purged[:, None])[:, : 2 * (not internal)]]
    theta = np.concatenate([*(theta[1:] for theta, _ in fits), moments.mean(axis=0)])
    x = np.hstack([*(terms[:, 1:] for _, terms in fits), moments - moments.mean(axis=0)])
    path, cov, weights, qll = twin.paths(theta, x)

    def respond(theta):
        coefs, sigma = theta[: count**2].reshape(count, -1), np.zeros((count, count))
        sigma[lower] = sigma.T[lower] = theta[count**2 :][: len(lower[0])]
        g = theta[-2:]
        impact = sigma[0] / sigma[0, 1] if internal else g / np.sqrt(g @ np.linalg.solve(sigma, g))
        irf = np.array([np.linalg.matrix_power(coefs, h) @ impact for h in range(3)])[:, -2:]
        return irf.cumsum(axis=0) if internal else irf

    options = {"scale": "unit", "cumulative": True} if internal else {}
    fit = tvjax.svar_iv(sample.y, sample.z, lags=1, horizon=2, method=method, **options)
    found = tvjax.parameter_path(fit, at=[200, 400])
    assert_equals_twin((found.scale_weights, found.qll.stat), (weights, qll))
    slopes = np.dstack(
        [central_difference(respond, path[399], e, 1e-7) for e in np.eye(len(theta))]
    )
    assert_allclose(found.irf[1], respond(path[399]), rtol=1e-7)
    assert_allclose(found.se[1], np.sqrt(np.sum(slopes @ cov[399] * slopes, axis=2)), rtol=1e-5)


def test_a_date_whose_covariance_is_not_positive_definite_fails():
    """At a scale this near the number of rows, a date's Σ is its own row's product."""
    fit = tvjax.svar_iv(np.c_[X, Y], Z, lags=1, horizon=2)
    with pytest.warns(tvjax.EstimationWarning, match="not positive definite"):
        found = tvjax.parameter_path(fit, scales=[499 * (1 - 1e-12)])
    failed = found.status == tvjax.Status.NOT_POSITIVE_DEFINITE
    assert 0 < failed.sum() < ROWS - 1 and np.isnan(found.irf[failed]).all()
    assert np.isfinite(found.irf[found.ok]).all()


def test_pvalues_match_elliott_and_mullers_table(x64):
    """Their 10%, 5% and 1% values for one, two and five parameters."""
    table = {1: (-7.14, -8.36, -11.05), 2: (-12.80, -14.32, -17.57), 5: (-28.55, -30.60, -35.09)}
    pvalue = jax.jit(jax.vmap(qll_pvalue, (0, None, None)), static_argnums=2)
    for size, values in table.items():
        assert_allclose(pvalue(np.array(values), size, 5), [0.1, 0.05, 0.01], rtol=0.12)
    assert_allclose(pvalue(np.array([-1e6, -400, 0.0]), 1, 5), [0, 0, 1], atol=1e-6)


def test_size_and_coverage_by_simulation_under_vmap(x64):
    rng, count = np.random.default_rng(1), 1000
    x, noise, steps = rng.normal(size=(3, count, ROWS))
    run = jax.jit(jax.vmap(lambda y, x: path_of(y, x, scales=[15], at=[0, 250, 499])))
    assert np.mean(run(1 + x + noise, x).qll.pvalue < 0.05) == pytest.approx(0.05, abs=0.02)
    slope = steps.cumsum(axis=1) * 15 / ROWS
    found = run(slope * x + noise, x)
    bands, truth = found.bands(0.9), slope[:, [0, 250, 499]]
    covered = (bands.lower[..., 1] < truth) & (truth < bands.upper[..., 1])
    assert_allclose(covered.mean(axis=0), 0.9, atol=0.03)
    assert np.mean(found.qll.pvalue < 0.05) > 0.5


@pytest.mark.parametrize("estimator", ["regress", "gmm", "lp", "svar_iv"])
def test_gradients_match_finite_differences(estimator, x64):
    x, z = X[:60], Z[:60]
    fit = {
        "regress": lambda y: tvjax.regress(y, x),
        "gmm": lambda y: tvjax.gmm(lambda theta, row: row - theta**3, y[:, None], [1.0]),
        "lp": lambda y: tvjax.lp(y, x, lags=0, horizon=1),
        "svar_iv": lambda y: tvjax.svar_iv(y[:, None], y + z, lags=1, horizon=1),
    }[estimator]

    def total(y):
        found = tvjax.parameter_path(fit(y), scales=[0, 8], at=[9, 59])
        return (found._values()[0] ** 2).sum() + found.se.sum() + found.qll.pvalue.sum()

    both = jax.jit(jax.value_and_grad(total))
    expected = central_difference(lambda y: both(y)[0], Y[:60], OTHER[:60])
    assert float(both(Y[:60])[1] @ OTHER[:60]) == pytest.approx(float(expected), rel=1e-5)


def test_float32_is_within_a_hundredth_of_a_standard_error():
    single, double = tvjax.parameter_path(tvjax.regress(Y, X, dtype="float32")), path_of()
    assert single.params.dtype == np.float32
    assert np.abs((single.params - double.params) / double.se).max() < 0.01


def test_reports_and_saving(tmp_path):
    found = path_of(pd.Series(Y, DATES), pd.Series(X, DATES, name="rate"))
    assert "qLL test" in str(found.summary()) and found.names == ("intercept", "rate")
    assert found.tidy()["date"].iloc[-1] == DATES[-1] and "qLL" in str(found.qll)
    assert_allclose(found.select("1980-01").params, found.params[[120]])
    assert len(found.plot(constant=True).axes) == 2
    plt.close("all")
    tvjax.save(found, tmp_path / "path")
    pd.testing.assert_frame_equal(tvjax.load(tmp_path / "path").tidy(), found.tidy())


def svar_with(z):
    return tvjax.parameter_path(tvjax.svar_iv(np.c_[X, Y], z, lags=1, horizon=2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: tvjax.parameter_path(tvjax.regress(Y, X, bandwidth=50, at=5)),
            "already time-vary",
        ),
        (lambda: tvjax.parameter_path(Y), "got a ndarray"),
        (lambda: path_of(scales=[5, ROWS]), "below the 500 rows in use"),
        (lambda: path_of(np.where(np.arange(ROWS) < 40, Y, np.nan)), "below the 40 rows"),
        (lambda: path_of(scales=[-1]), "zero or more"),
        (lambda: path_of(scales=[]), "scales"),
        (lambda: path_of(at=ROWS + 5), "at"),
        (lambda: svar_with(np.where(np.arange(ROWS) < 9, np.nan, Z)), "z is missing at row 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(tvjax.InputError, match=message):
        call()
