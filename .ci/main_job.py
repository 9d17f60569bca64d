"""A GMM path and a checkpointed study of it, with whichever tvjax is installed."""

import tempfile

import jax
import jax.numpy as jnp
import numpy as np

import tvjax

SLOPES = np.linspace(0, 1, 300)


def path(key):
    x, noise = jax.random.normal(key, (2, len(SLOPES)))
    data = jnp.stack([SLOPES * x + noise, x], axis=1)

    def moments(theta, row):
        return (row[0] - theta[0] * row[1]) * row[1]

    return tvjax.gmm(moments, data, [0.0], bandwidth=30, at=[100, 200]).params[:, 0]


assert np.isfinite(path(jax.random.key(0))).all()
with tempfile.TemporaryDirectory() as folder:
    half = tvjax.monte_carlo(path, replications=100, checkpoint=folder)
    whole = tvjax.monte_carlo(path, replications=200, checkpoint=folder)
np.testing.assert_array_equal(whole[:100], half)
np.testing.assert_allclose(whole.mean(axis=0), SLOPES[[100, 200]], atol=0.03)
print(f"A checkpointed study of a GMM path runs on JAX {jax.__version__}.")
