"""The score test, responses and bands against the NumPy twin and the paper's figures."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import tvjax
from tests.nongaussian import twin
from tests.nongaussian.market import (
    GRID,
    HORIZON,
    LAGS,
    Y,
    assert_close,
    fit_market,
    shared_fit,
    simulate,
)

pytestmark = pytest.mark.filterwarnings("ignore:The .* confidence set:tvjax.EstimationWarning")


def assert_matches_twin(fit, y, model, cumulative=False, **options):
    tests = [twin.score_test(y, alpha, LAGS, model, **options) for alpha in fit.grid]
    for field in ("stat", "df", "pvalue"):
        assert_close(getattr(fit, field), [getattr(test, field) for test in tests])
    best = min(tests, key=lambda test: test.stat)
    assert_close(fit.alpha, best.alpha)
    assert_close([fit.irf, fit.se], twin.responses(best, HORIZON, cumulative))
    assert 1 < fit.confidence_set(0.9).sum() < len(tests)
    for bonferroni in (True, False):
        bands = fit.bands(0.9, bonferroni=bonferroni)
        expected = twin.envelope(tests, HORIZON, 0.9, bonferroni, cumulative)
        assert_close([bands.lower, bands.upper], expected)


def test_supply_and_demand():
    assert_matches_twin(shared_fit(), Y, "supply_demand")


def test_gaps_drop_the_rows_that_need_them():
    y = Y.copy()
    y[[0, 40, 41, 120], [0, 1, 0, 1]] = np.nan
    fit = fit_market(y)
    assert fit.nobs == len(twin.regression(y, LAGS)[0])
    assert_matches_twin(fit, y, "supply_demand")


def test_rotation_of_two_with_least_squares_five_splines_and_cumulative_responses():
    options = {"nuisance": "ols", "n_splines": 5, "cumulative": True}
    fit = fit_market(Y, np.linspace(0, 1.5, 16), model="rotation", **options)
    assert_matches_twin(fit, Y, "rotation", **options)


def test_rotation_of_three():
    alpha = np.array([3, 2, -1]) * np.pi / 5
    y = simulate(twin.givens(alpha, 3))
    grid = alpha + np.linspace(0, 0.6, 8)[:, None] * [1, -0.5, 0.7]
    assert_matches_twin(fit_market(y, grid, model="rotation"), y, "rotation")


def log_scale_model(xp):
    """Unit impacts on the diagonal, and scales in logs, which the update is not invariant to."""

    def mixing(alpha):
        return xp.array([[1, 1 / alpha[0]], [alpha[1], 1]])

    def scale(alpha, cov):
        inverse = xp.linalg.inv(mixing(alpha))
        return xp.log(xp.diag(inverse @ cov @ inverse.T)) / 2

    return lambda alpha, sigma: mixing(alpha) * xp.exp(sigma), scale


def test_a_users_model_and_its_saved_bands(tmp_path):
    fit = fit_market(Y, GRID, model=log_scale_model(jnp))
    assert_matches_twin(fit, Y, log_scale_model(np))
    tvjax.save(fit, tmp_path / "fit")
    assert_close(tvjax.load(tmp_path / "fit").bands().upper, fit.bands().upper)


def test_the_labour_market(papers_data):
    y, steps = tvjax.datasets.load("us_labour"), np.arange(1, 201) / 100
    # The lines of the full grid on which its 67% set is widest, its best point, and zero supply.
    lines = [(-steps, supply) for supply in (0, 0.07, 0.1, 0.3, 0.65, 0.68)]
    grid = np.vstack([np.column_stack(np.broadcast_arrays(*line)) for line in lines])
    fit = fit_market(y, grid, lags=8, horizon=0)
    assert fit.nobs == 178
    assert_close(fit.alpha, [-0.46, 0.30])
    assert_close(fit.stat[(grid == [-0.5, 0.3]).all(1)], 1.048562, 5e-7)
    supply = grid[200:][fit.confidence_set(0.67)[200:], 1]
    assert_close([supply.min(), supply.max()], [0.1, 0.65])
    assert_close(grid[:200][fit.confidence_set(0.95)[:200]], [[-0.01, 0]])
    for nuisance, stat in (("one_step", 1.048562), ("ols", 0.519312)):
        assert_close(twin.score_test(y, [-0.5, 0.3], 8, "supply_demand", nuisance).stat, stat, 5e-7)


@pytest.mark.usefixtures("optimised")
def test_size_under_gaussian_heavy_tailed_and_skewed_bimodal_shocks():
    """The rates of 2,500 separate replications, within three errors of the difference."""
    expected, count = {"gaussian": 0.072, "t5": 0.054, "skewed_bimodal": 0.074}, 800

    def pvalues(key):
        samples = [tvjax.designs.nongaussian_var(key, shocks=name).y for name in expected]
        return jax.lax.map(
            lambda y: tvjax.nongaussian_test(y, np.pi / 5, lags=1).pvalue, jnp.stack(samples)
        )

    found = tvjax.monte_carlo(pvalues, replications=count)
    rate = np.array([*expected.values()])
    error = np.sqrt(rate * (1 - rate) * (1 / count + 1 / 2500))
    assert np.isfinite(found).all()
    np.testing.assert_array_less(np.abs((found < 0.05).mean(0) - rate), 3 * error)
