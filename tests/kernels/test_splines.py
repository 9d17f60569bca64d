import jax
import numpy as np
import pytest

from tests.nongaussian import twin
from tests.transforms import central_difference
from tvjax.kernels.splines import density_score, knot_range

score = jax.jit(density_score, static_argnums=2)


@pytest.mark.parametrize("rows", [80, 2400], ids=["extracted", "sorted"])
def test_knots_allow_for_ties_and_gaps(rng, rows):
    samples = np.stack([rng.standard_t(1, rows), rng.standard_t(1, rows).round(), rng.random(rows)])
    used = rng.random(rows) > 0.1
    kept, margin = samples[:, used], np.log(np.log(used.sum()))
    low, high = np.quantile(kept, [0.05, 0.95], axis=1)
    expected = np.maximum(low - margin, kept.min(1)), np.minimum(high + margin, kept.max(1))
    np.testing.assert_allclose(jax.jit(knot_range)(samples, 1.0 * used), expected, rtol=1e-12)


def test_scores_match_de_boors_recursion_and_a_constant_sample_fails_alone(rng):
    samples, used = np.stack([rng.standard_t(4, 90), np.ones(90)]), np.arange(90) % 9 > 0
    found, ok = map(np.asarray, score(samples, 1.0 * used, 6))
    assert ok.tolist() == [True, False] and np.isfinite(found).all()
    np.testing.assert_allclose(found[0, used], twin.density_score(samples[0, used], 6), atol=1e-9)
    assert not found[0, ~used].any()


def test_the_gradient_follows_the_knots(rng):
    sample, weights, move = rng.standard_t(2, (3, 60))
    gradient = jax.jit(jax.grad(lambda x: score(x[None], np.ones(60), 2)[0][0] @ weights))(sample)
    slope = central_difference(lambda x: twin.density_score(x, 2) @ weights, sample, move, 1e-6)
    np.testing.assert_allclose(gradient @ move, slope, rtol=1e-6)
