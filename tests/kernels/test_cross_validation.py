import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tvjax.kernels.cross_validation import choose_bandwidth
from tvjax.kernels.least_squares import Regression
from tvjax.kernels.windows import Smoother


@pytest.mark.parametrize("one_sided", [False, True])
def test_the_losses_equal_a_loop_over_held_out_rows(one_sided, rng):
    rows = np.arange(40)
    x, variance = rng.normal(size=(40, 1)), np.array([0.5, 2.0])
    y = x * rows[:, None] / 20 + rng.normal(size=(40, 2))
    x[[0, 1, 30]] = np.nan

    @jax.jit
    def choose(y):
        regression = Regression.prepare(y, x, np.ones(40))
        smoother = Smoother(1.0, "gaussian", 0, 0, 40)
        return choose_bandwidth(
            regression, smoother, first_row=2, one_sided=one_sided, error_variance=variance
        )

    usable, design = rows[~np.isnan(x[:, 0])], np.c_[np.ones(40), x]

    def loss_at(target, bandwidth):
        known = usable[usable < target if one_sided else usable != target]
        root = np.exp(-(((known - target + one_sided) / bandwidth) ** 2) / 4)[:, None]
        coefs = np.linalg.lstsq(root * design[known], root * y[known])[0]
        return np.sum((y[target] - design[target] @ coefs) ** 2 / variance)

    grid, loss, best = choose(y)
    expected_grid = np.geomspace(np.sqrt(38), 38, 21)
    targets = usable[-19:] if one_sided else usable
    expected = [np.mean([loss_at(target, h) for target in targets]) for h in expected_grid]
    assert_allclose(grid, expected_grid)
    assert_allclose(loss, expected)
    assert_allclose(best, expected_grid[np.argmin(expected)])
