"""The simulated SVAR is the one that Hoesch (2021) describes."""

import numpy as np
import pytest
from scipy import stats

import tvjax
from tests.nongaussian import twin
from tests.nongaussian.market import assert_close
from tvjax.designs import SHOCK_DISTRIBUTIONS, nongaussian_var

# Table D.4: the weights, means and standard deviations.
MIXTURES = {
    "gaussian": ([1], [0], [1]),
    "skewed_unimodal": ([0.2, 0.2, 0.6], [0, 1 / 2, 13 / 12], [1, 2 / 3, 5 / 9]),
    "kurtotic_unimodal": ([2 / 3, 1 / 3], [0, 0], [1, 0.1]),
    "bimodal": ([0.5, 0.5], [-1, 1], [2 / 3, 2 / 3]),
    "separated_bimodal": ([0.5, 0.5], [-1.5, 1.5], [0.5, 0.5]),
    "skewed_bimodal": ([0.75, 0.25], [0, 1.5], [1, 1 / 3]),
    "trimodal": ([0.45, 0.45, 0.1], [-1.2, 1.2, 0], [0.6, 0.6, 0.25]),
}


@pytest.mark.parametrize("name", SHOCK_DISTRIBUTIONS)
def test_shocks_follow_their_standardised_distribution(name):
    shocks = np.ravel([nongaussian_var(key, shocks=name).shocks for key in range(40)])
    if name in MIXTURES:
        weight, mean, spread = map(np.array, MIXTURES[name])
        scale = np.sqrt(weight @ (mean**2 + spread**2) - (weight @ mean) ** 2)
        ranks = stats.norm.cdf(weight @ mean + scale * shocks[:, None], mean, spread) @ weight
    else:
        df = int(name[1:])
        ranks = stats.t.cdf(shocks, df, scale=np.sqrt(1 - 2 / df))
    assert stats.kstest(ranks, "uniform").pvalue > 1e-3


def test_three_variables_follow_their_stationary_normal_lags_and_rotation():
    samples = [nongaussian_var(key, rows=6, variables=3, lags=3) for key in range(400)]
    sample = samples[0]
    impact = np.linalg.cholesky(0.2 + 0.8 * np.eye(3)) @ twin.givens(sample.alpha, 3)
    assert_close(sample.irf[:2], [impact, sample.coefs[0] @ impact])
    predicted = np.einsum("lij,lj->i", sample.coefs, sample.y[-2:-5:-1])
    assert_close(sample.y[-1], predicted + impact @ sample.shocks[-1])

    drawn = np.vstack([np.einsum("lii->il", one.coefs) for one in samples])
    companions = np.tile(np.eye(3, k=-1), (20_000, 1, 1))
    companions[:, 0] = np.random.default_rng(0).normal(size=(20_000, 3))
    stationary = companions[np.abs(np.linalg.eigvals(companions)).max(1) < 1, 0]
    assert stats.ks_2samp(drawn, stationary).pvalue.min() > 1e-3


@pytest.mark.parametrize(
    ("pattern", "options"),
    [
        ("shocks", {"shocks": "cauchy"}),
        ("shocks", {"shocks": ["t5"] * 3}),
        ("alpha", {"variables": 4}),
        ("alpha", {"alpha": np.nan}),
        ("coefs", {"coefs": np.eye(2)}),
    ],
)
def test_bad_options_are_named(pattern, options):
    with pytest.raises(tvjax.InputError, match=pattern):
        nongaussian_var(0, **options)
