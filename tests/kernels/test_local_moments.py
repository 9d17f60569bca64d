import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tvjax.kernels.local_moments import local_gram
from tvjax.kernels.windows import Smoother


# Products shared among many windows, one window on its own, and short windows.
@pytest.mark.parametrize(("windows", "length"), [(1000, 30), (1, 30), (1000, 16)])
@pytest.mark.parametrize("degree", [0, 2])
def test_every_form_gives_the_weighted_gram_matrix(windows, length, degree, rng):
    columns, multipliers = rng.normal(size=(3, 30)), rng.uniform(size=30)
    positions = np.array([0, 12.5, 29])
    smoother = Smoother(6.0, "triangular", degree, 0, length)

    @jax.jit
    def grams(columns):
        gram = local_gram(columns, windows=windows, length=length)
        return jax.vmap(lambda position: gram(smoother.window(position, multipliers)))(positions)

    for gram, position in zip(np.asarray(grams(columns)), positions, strict=True):
        distance = (np.arange(30) - position) / 6
        weights = multipliers * np.maximum(1 - abs(distance), 0)
        design = np.vstack([columns * distance**power for power in range(degree + 1)])
        assert_allclose(gram, design * weights @ design.T / weights.sum(), atol=1e-13)
