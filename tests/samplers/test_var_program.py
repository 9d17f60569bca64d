"""The NumPyro program against prior draws made in NumPy, SciPy's likelihood and the Gibbs draws."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro import handlers
from scipy import stats

from benchmarks import geweke_bvar as study
from tvjax import samplers

SERIES = np.random.default_rng(0).normal(size=(1 + study.ROOM, 3))
REGRESSORS = np.column_stack([np.ones(study.ROOM), SERIES[:-1]])
DRAWS, ROWS = 2000, 7


def trace(key, prior):
    data = samplers.VarData.of(SERIES[1:], REGRESSORS, count=ROWS)
    sites = handlers.trace(handlers.seed(samplers.var_program, key)).get_trace(data, prior)
    kept = {name: site["value"] for name, site in sites.items() if site["type"] == "deterministic"}
    return kept, sites["likelihood"]["fn"].log_factor


def var_prior(shrinkage, **options):
    log_scale = np.log(study.SQUARES)
    return samplers.VarPrior.of(shrinkage, log_scale, lags=1, countries=study.COUNTRIES, **options)


def assert_same_law(first, second):
    assert stats.ks_2samp(first, second, method="asymp").pvalue.min() > 1e-4


@pytest.mark.parametrize("name", ["horseshoe", "ng", "ngg"])
def test_each_program_draws_from_its_prior(x64, name):
    prior = study.PRIORS[name]
    blocks = samplers.Blocks(study.MEMBER, np.bincount(study.MEMBER).astype(float))
    draw = jax.jit(jax.vmap(lambda key: handlers.seed(prior.program, key)(blocks)))
    found = jax.device_get(draw(jax.random.split(jax.random.key(0), DRAWS)))
    expected = study.draw_scales(name, np.random.default_rng(0), study.MEMBER, DRAWS)
    assert set(found) == {site for site in expected if "step" not in site}
    for site in found:
        assert_same_law(found[site], expected[site])


@pytest.mark.parametrize("stochastic", [True, False])
def test_the_var_s_prior_and_likelihood(x64, stochastic):
    prior = var_prior(samplers.Minnesota(), stochastic=stochastic)
    keys = jax.random.split(jax.random.key(0), DRAWS)
    found, heights = jax.device_get(jax.jit(jax.vmap(lambda key: trace(key, prior)))(keys))
    expected = study.draw_state("minnesota", np.random.default_rng(0), DRAWS, stochastic)
    assert_same_law(found["intercept"], expected.coefs[:, :, 0])
    assert_same_law(found["coefs"][:, 0], expected.coefs[:, :, 1:])
    free = np.tril_indices(3, -1)
    assert_same_law(found["a_matrix"][:, *free], expected.a_matrix[:, *free])
    assert_same_law(found["phi"], expected.phi)
    assert_same_law(found["log_volatility"][:, 0], expected.log_volatility[:, :, int(stochastic)])
    if stochastic:
        change = found["log_volatility"][:, ROWS - 1] - found["log_volatility"][:, 0]
        standard = np.linalg.solve(np.linalg.cholesky(found["phi"]), change[:, :, None])
        assert stats.kstest(standard.ravel() / np.sqrt(ROWS - 1), "norm").pvalue > 1e-4

    one = {name: values[0] for name, values in found.items()}
    residuals = SERIES[1:] - one["intercept"] - SERIES[:-1] @ one["coefs"][0].T
    impact, variances = np.linalg.inv(one["a_matrix"]), np.exp(one["log_volatility"])
    height = sum(
        stats.multivariate_normal.logpdf(
            residuals[t], cov=impact * variances[t * stochastic] @ impact.T
        )
        for t in range(ROWS)
    )
    assert_allclose(heights[0], height, rtol=1e-6)


def test_a_floor_is_a_factor_of_the_prior(x64):
    data = samplers.VarData.of(SERIES[1:], REGRESSORS, ROWS, study.FLOOR)

    def run(key):
        program = handlers.trace(handlers.seed(samplers.var_program, key))
        sites = program.get_trace(data, var_prior(samplers.Minnesota()))
        return sites["log_volatility"]["value"], sites["floor"]["fn"].log_factor

    log_variance, height = jax.device_get(jax.jit(run)(jax.random.key(0)))
    assert_allclose(height, -np.sum(np.exp(-log_variance[:ROWS]) @ study.FLOOR) / 2)


def test_a_prior_without_a_program_is_named():
    class GibbsOnly(samplers.Horseshoe):
        program = samplers.Prior.program

    with pytest.raises(NotImplementedError, match="GibbsOnly has no NumPyro form"):
        samplers.var_program(samplers.VarData(SERIES.T, *[None] * 4), var_prior(GibbsOnly()))


def test_gibbs_and_nuts_agree():
    assert study.check_against_nuts(400).passes
