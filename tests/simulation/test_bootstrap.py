"""The weighted bootstrap, and the summary of a study."""

import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tvjax
from tvjax.simulation.bootstrap import BootstrapResult

RNG = np.random.default_rng(0)
ROWS = 3000
X, NOISE = (np.convolve(RNG.normal(size=ROWS + 3), np.ones(4), "valid") for _ in range(2))
Y = 1 + X + NOISE * (1 + abs(X)) / 3


def slopes(weights):
    return tvjax.regress(Y, X, weights=weights).params


@pytest.mark.parametrize("block_length", [1, 12])
def test_errors_equal_the_analytic_ones(block_length):
    found = tvjax.bootstrap(slopes, rows=ROWS, draws=1500, block_length=block_length, key=1)
    fit = tvjax.regress(Y, X, hac_lags=block_length - 1)
    assert_allclose(found.estimate, fit.params, rtol=1e-12)
    assert_allclose(found.se, fit.se, rtol=0.08)
    assert "Block length" in found.summary() and len(found.tidy()) == 2


def test_weights_are_exponential_in_blocks_at_a_random_offset():
    weights = tvjax.bootstrap(lambda w: w, rows=11, draws=4000, block_length=4).draws
    changes = np.diff(weights) != 0
    assert_array_equal(changes[:, :-4], changes[:, 4:])
    assert_allclose(changes.mean(axis=0), 0.25, atol=0.03)
    assert_allclose(
        [weights.mean(), weights.var(), np.median(weights)], [1, 1, np.log(2)], atol=0.05
    )


def test_bands():
    data = RNG.normal(size=(50, 3, 2))

    def means(weights):
        return jnp.average(data, axis=0, weights=weights).at[0, 0].set(1.0)

    found = tvjax.bootstrap(means, rows=50, draws=1000)
    assert_allclose(found.bands(0.8).upper, np.quantile(found.draws, 0.9, axis=0))
    for axis, over in ((None, (1, 2)), (0, 1)):
        bands = found.bands(0.9, "sup_t", axis=axis)
        inside = ((bands.lower <= found.draws) & (found.draws <= bands.upper)).all(axis=over)
        assert_allclose(inside.mean(axis=0), 0.9, atol=0.002)
    assert len(found.plot().axes) == 1


def test_failed_draws_are_counted_and_left_out_and_tracing_works(x64):
    def unless_large(weights):
        return jnp.where(weights[0] > 3, jnp.nan, weights.mean())

    with pytest.warns(tvjax.EstimationWarning, match="of 400 draws hold NaN"):
        found = tvjax.bootstrap(unless_large, rows=9, draws=400, key=3)
    assert_allclose(found.se, np.nanstd(found.draws, ddof=1))
    traced = jax.jit(lambda key: tvjax.bootstrap(unless_large, rows=9, draws=400, key=key).se)
    assert_allclose(traced(jax.random.key(3)), found.se)
    assert len(found.tidy()) == 1


def test_a_function_that_ignores_its_weights_is_reported(recwarn):
    with pytest.warns(tvjax.EstimationWarning, match="does not depend on its weights"):
        tvjax.bootstrap(lambda w: jnp.array([0.0, 2.0, jnp.nan]), rows=9, draws=8)
    tvjax.bootstrap(lambda w: w / w[0], rows=9, draws=8)
    assert not recwarn


def test_measures_of_many_draws_need_little_more_memory(monkeypatch):
    draws = np.random.default_rng(1).normal(size=(20_000, 50, 4))
    found = BootstrapResult(np.zeros((50, 4)), draws, 1, 2)
    tracemalloc.start()
    joint, pointwise = found.bands(0.9, "sup_t", axis=0), found.bands(0.9)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < draws.nbytes / 3
    ratios = abs(draws / draws.std(axis=0, ddof=1)).max(axis=1)
    assert_allclose(joint.critical[0], np.quantile(ratios, 0.9, axis=0))
    assert_allclose(pointwise.lower, np.quantile(draws, 0.05, axis=0))
    monkeypatch.setenv("TVJAX_MEMORY_LIMIT_GB", "0.035")
    with pytest.raises(tvjax.InputError, match="sup-t band would need"):
        found.bands(0.9, "sup_t", axis=1)


@pytest.mark.parametrize(
    ("fn", "options", "message"),
    [
        (lambda w: tvjax.regress(Y, X, weights=w), {}, "one array, such as fit.irf"),
        (slopes, {"rows": 10}, "weights has 10 rows"),
        (lambda w: np.mean(np.asarray(w)), {}, "cannot be traced"),
        (slopes, {"block_length": ROWS}, "block_length must be"),
        (slopes, {"draws": 1}, "draws must be"),
    ],
)
def test_bad_input(fn, options, message):
    with pytest.raises(tvjax.InputError, match=message):
        tvjax.bootstrap(fn, **{"rows": ROWS, **options})


def test_the_summary_of_a_study_has_the_known_measures_and_errors():
    estimates = 0.3 + np.random.default_rng(1).normal(size=(40_000, 2))
    estimates[:100, 1] = np.nan
    pvalues = np.random.default_rng(2).uniform(size=estimates.shape)
    table = tvjax.monte_carlo_summary(
        estimates, [0, 0.3], se=np.ones_like(estimates), pvalues=pvalues
    )
    assert list(table.failed) == [0, 100]
    expected = {
        "bias": [0.3, 0],
        "rmse": [1.09**0.5, 1],
        "coverage": [0.885, 0.9],
        "rejection": 0.05,
    }
    for name, values in expected.items():
        assert np.all(abs(table[name] - values) < 3.5 * table[f"{name}_se"]), name
    errors = table.loc[1, ["bias_se", "rmse_se", "coverage_se"]] * 39_900**0.5
    assert_allclose(errors, [1, 0.5**0.5, 0.3], rtol=0.03)


def test_the_summary_counts_rays_and_refuses_mismatched_shapes():
    lower, upper, shape = np.array([[-1, -1, 1.0, -np.inf], [1, 1, 2, np.inf], [0, 1, 1, 2]])
    bands = tvjax.Bands(lower, upper, None, shape, 0.9, "anderson_rubin")
    assert tvjax.monte_carlo_summary(truth=0, bands=bands).coverage[0] == 0.75
    with pytest.raises(tvjax.InputError, match="truth must have shape"):
        tvjax.monte_carlo_summary(np.ones((5, 2)), [1, 2, 3])
    with pytest.raises(tvjax.InputError, match="shapes differ"):
        tvjax.monte_carlo_summary(np.ones((5, 2)), 0, se=np.ones(5))
