"""BFGS on problems whose minimum is known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tvjax.kernels.quasi_newton import minimise

pytestmark = pytest.mark.usefixtures("x64")


def rosenbrock(x):
    return (1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2


def test_each_start_finds_the_minimum_or_stops_at_its_budget():
    search = jax.vmap(lambda start, steps: minimise(rosenbrock, start, jnp.eye(2), 1e-8, steps))
    found = jax.jit(search)(np.array([[-1.2, 1], [3, -2], [3, -2]]), np.array([500, 500, 5]))
    assert_allclose(found.point[:2], 1, atol=1e-6)
    assert found.steps[2] == 5 and np.abs(found.gradient[2]).max() > 1e-8


def test_steps_out_of_bounds_are_shortened():
    def barrier(x):
        return jnp.sum(50 * x - jnp.log(x))

    found = jax.jit(lambda start: minimise(barrier, start, jnp.eye(2), 1e-8, 200))(np.ones(2))
    assert found.is_flat(1e-8)
    assert_allclose(found.point, 0.02, rtol=1e-7)
