"""`gmm_stability_test` against a NumPy twin, and its size and power."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tvjax
from tests.moments import gmm_twin as twin
from tests.moments.gmm_twin import exponential_moments
from tests.transforms import assert_lowers_for_accelerators, compilations

DATA, WEIGHTS = twin.with_gaps(twin.exponential_sample(drift=0.05))
INIT = np.zeros(2)
OPTIONS = {
    "bandwidth": 40.0,
    "kernel": "epanechnikov",
    "weights": WEIGHTS,
    "hac_lags": 2,
    "draws": 3999,
}


def bootstrap(data=DATA, **changes):
    return tvjax.gmm_stability_test(exponential_moments, data, INIT, **OPTIONS | changes)


def test_bootstrap_equals_the_twin():
    test = bootstrap()
    statistics, pvalues = twin.bootstrap_stability(exponential_moments, DATA, INIT, **OPTIONS)
    assert_allclose([test.q.stat, test.j.stat], statistics, rtol=1e-7)
    assert ((pvalues > 0.02) & (pvalues < 0.98)).all()  # so that agreement means something
    errors = np.sqrt(2 * pvalues * (1 - pvalues) / OPTIONS["draws"])  # the twin has its own draws
    assert_allclose(([test.q.pvalue, test.j.pvalue] - pvalues) / errors, 0, atol=3)


def test_clear_drift_gets_the_smallest_pvalue():
    assert_allclose(bootstrap(twin.exponential_sample(drift=1.0)).q.pvalue, 1 / 4000)


def test_a_key_fixes_the_draws_and_a_new_one_does_not_recompile():
    first = bootstrap(key=1)
    with compilations() as compiled:
        again, other = bootstrap(key=1), bootstrap(key=2)
    assert not compiled
    assert first.q.pvalue == again.q.pvalue != other.q.pvalue
    assert first.q.stat == other.q.stat


def test_asymptotic_form_equals_the_printed_formulas():
    data, options = twin.exponential_sample(rows=80, drift=0.1), {"bandwidth": 20.0, "hac_lags": 1}
    with pytest.warns(tvjax.EstimationWarning):
        test = tvjax.gmm_stability_test(
            exponential_moments, data, INIT, method="asymptotic", **options
        )
    statistics, pvalues = twin.printed_stability(exponential_moments, data, INIT, **options)
    assert_allclose([test.q.stat, test.j.stat], statistics, rtol=1e-5)
    assert_allclose([test.q.pvalue, test.j.pvalue], pvalues, rtol=1e-3)


def test_lowers_for_accelerators():
    assert_lowers_for_accelerators(lambda data: bootstrap(data).q.pvalue, DATA)


@pytest.mark.usefixtures("optimised")
def test_size_and_power_in_bais_designs(x64):
    def moments(theta, row):
        return (row[0] - theta[0] * row[1]) * row[2:]

    @jax.jit
    def rejects(key, sample):
        data = jnp.column_stack([sample.y, sample.x, sample.z])
        test = tvjax.gmm_stability_test(
            moments, data, np.zeros(1), bandwidth=20.0, draws=99, key=jax.random.fold_in(key, 1)
        )
        return jnp.stack([test.q.pvalue, test.j.pvalue]) <= 0.05

    def rates(design, replications):
        keys = [jax.random.key(seed) for seed in range(replications)]
        samples = [tvjax.designs.random_walk_iv(key, rows=400, design=design) for key in keys]
        return np.mean([rejects(*pair) for pair in zip(keys, samples, strict=True)], axis=0)

    assert_allclose(rates(2, 300), 0.05, atol=3 * np.sqrt(0.05 * 0.95 / 300))
    assert rates(1, 40)[0] > 0.8
    assert rates(4, 40)[1] > 0.55
