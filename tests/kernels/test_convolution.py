import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tvjax.kernels.convolution import convolve


def reference(scalars, vectors, base):
    out = base.copy()
    for variable, row in np.ndindex(base.shape[1:]):
        full = np.convolve(scalars[:, row], vectors[:, variable, row])
        out[:, variable, row] += full[: len(base)]
    return out


def joined(*arrays):
    return jnp.concatenate(convolve(*arrays, calls=1000))


def draw(rng, steps):
    return tuple(rng.normal(size=shape) for shape in [(steps, 5), (steps, 2, 5), (steps, 2, 5)])


# A CPU tiles the short ones and multiplies matrices for the long one; an accelerator never tiles.
@pytest.mark.parametrize(
    ("backend", "steps"), [("cpu", 1), ("cpu", 14), ("cpu", 80), ("gpu", 14)], indirect=["backend"]
)
def test_values_and_gradients_equal_numpy(backend, steps, rng):
    arrays, loadings = draw(rng, steps), rng.normal(size=(steps, 2, 5))
    expected = reference(*arrays)
    assert_allclose(jax.jit(lambda *x: joined(*x))(*arrays), expected, atol=1e-12)

    slopes = jax.jit(jax.grad(lambda x: jnp.vdot(loadings, joined(*x))))(arrays)
    for which, step in enumerate(draw(rng, steps)):
        # The result is linear in each argument, so a difference of any size is exact.
        moved = [array + step if i == which else array for i, array in enumerate(arrays)]
        change = np.vdot(loadings, reference(*moved) - expected)
        assert_allclose(np.vdot(slopes[which], step), change, rtol=1e-10)


@pytest.mark.parametrize("steps", [14, 80])
def test_a_batch_in_float32_keeps_tiny_entries_accurate(steps):
    decay = np.geomspace(1, 1e-20, steps)
    scalars = np.broadcast_to(decay[:, None], (steps, 5))
    vectors = np.broadcast_to(decay[:, None, None], (steps, 2, 5))
    arrays = (scalars, vectors, np.zeros_like(vectors))
    out = jax.jit(jax.vmap(joined))(*(np.float32([array, 2 * array]) for array in arrays))
    assert out.dtype == np.float32
    assert_allclose(out, [reference(*arrays), 4 * reference(*arrays)], rtol=1e-5)
