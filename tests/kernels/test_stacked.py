"""Solves for stacks of matrices, in their written-out and their looped forms."""

import jax
import numpy as np
import pytest

from tvjax.kernels.stacked import spd_solves, square_solves


@pytest.mark.parametrize("size", [2, 7])
@pytest.mark.parametrize("solve", [spd_solves, square_solves])
def test_solves_equal_numpy_beside_a_singular_item(solve, size):
    systems = np.random.default_rng(size).normal(size=(4, size, size + 2))
    systems[0, 1, :size] = 3 * systems[0, 0, :size]
    matrices = systems[..., :size]
    if solve is spd_solves:
        matrices[:] = matrices @ matrices.swapaxes(1, 2)
    places = np.arange(size * (size + 2)).reshape(size, -1)
    with jax.enable_x64(True):
        found, ok = jax.device_get(jax.jit(lambda e: solve(e, places))(systems.reshape(4, -1).T))
    expected = np.linalg.solve(matrices[1:], systems[1:, :, size:])
    np.testing.assert_allclose(np.moveaxis(found, -1, 0)[1:], expected, rtol=1e-7)
    assert ok.tolist() == [False, True, True, True] and not found[..., 0].any()
