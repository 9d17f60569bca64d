import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.svar.twin import moving_average
from tests.transforms import assert_lowers_for_accelerators
from tvjax import InputError
from tvjax.designs import drifting_svar, simulate_svar

ROWS = 2000
rng = np.random.default_rng(0)
COEFS = rng.uniform(-0.25, 0.25, (ROWS, 2, 3, 3))
IMPACT = np.eye(3) + rng.uniform(-0.3, 0.3, (ROWS, 3, 3))
INTERCEPT = rng.normal(size=(ROWS, 3))


def test_sample_obeys_its_own_rows_parameters():
    sample = simulate_svar(1, COEFS, IMPACT, intercept=INTERCEPT, relevance=0.6)
    history = np.stack([sample.y[1:-1], sample.y[:-2]], axis=1)
    residuals = sample.y[2:] - INTERCEPT[2:] - np.einsum("tlij,tlj->ti", COEFS[2:], history)
    shocks = np.linalg.solve(IMPACT[2:], residuals[..., None])[..., 0]
    assert_allclose(shocks[:, 0], sample.shock[2:], atol=1e-12)

    expected = np.eye(4)
    expected[0, 3] = expected[3, 0] = 0.6
    # A sample variance has standard error sqrt(2 / rows), and a covariance less.
    assert_allclose(np.cov(shocks.T, sample.z[2:]), expected, atol=3 * np.sqrt(2 / ROWS))
    assert_allclose(sample.irf[7], moving_average(COEFS[7], 12) @ IMPACT[7, :, 0], atol=1e-14)


def test_drifting_svar_is_stable_and_moves_between_the_documented_impacts():
    sample = drifting_svar(0, rows=ROWS)
    assert isinstance(sample.y, np.ndarray) and sample.y.dtype == np.float64
    assert_allclose(sample.irf[[0, -1], 0], [[1, 0.6, -0.6], [0.7, 0.1, 0.3]])
    assert np.abs(sample.irf[:, -1]).max() < 0.4


def test_a_key_gives_one_sample_alone_or_batched_in_float32():
    keys = jax.vmap(jax.random.key)(np.arange(2))
    batch = jax.vmap(lambda key: drifting_svar(key, rows=ROWS))(keys)
    assert batch.y.dtype == np.float32
    assert_allclose(batch.y[1], drifting_svar(1, rows=ROWS).y, atol=1e-5)
    assert not np.allclose(batch.y[0], batch.y[1])


def test_lowers_for_accelerators():
    assert_lowers_for_accelerators(lambda key: drifting_svar(key, rows=20), jax.random.key(0))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("coefs", COEFS[0]),
        ("impact", IMPACT[1:]),
        ("intercept", INTERCEPT * np.nan),
        ("relevance", 1.5),
        ("horizon", -1),
    ],
)
def test_bad_input_is_named(name, value):
    with pytest.raises(InputError, match=name):
        simulate_svar(0, **{"coefs": COEFS, "impact": IMPACT, name: value})
