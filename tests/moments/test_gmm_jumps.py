"""A path that passes between local minima warns. A break does not."""

import jax.numpy as jnp
import numpy as np
import pytest

import tvjax

pytestmark = pytest.mark.filterwarnings("error")

ROWS = np.arange(80)
NOISE = np.random.default_rng(0).normal(size=(80, 2))


def fit_wells(means):
    """Minimise (t² - 1)² + (t - m)², which has two minima for |m| < 0.27 and otherwise one."""

    def moments(theta, row):
        return row - jnp.append(theta**2, theta)

    data = np.c_[np.ones(80), means] + 0.05 * NOISE
    return tvjax.gmm(moments, data, [1.0], weighting="identity", bandwidth=8, kernel="uniform")


def test_a_path_that_changes_minimum_warns(tmp_path):
    with pytest.warns(tvjax.EstimationWarning, match="jumps between local minima"):
        fit = fit_wells(np.linspace(2, -1, 80))
    solved = np.flatnonzero(fit.ok)
    (change,) = np.flatnonzero(np.diff(np.sign(fit.params[solved, 0])))
    where = "from row {} to row {}.".format(*solved[change : change + 2])
    tvjax.save(fit, tmp_path / "path.npz")
    assert where in " ".join(tvjax.load(tmp_path / "path.npz").summary().split())
    assert "jumps" not in fit.select([3, 4]).summary()


def test_a_smooth_path_is_quiet():
    assert (fit_wells(np.linspace(2, 0, 80)).params > 0.5).all()


def test_a_break_under_a_sharp_kernel_is_no_jump():
    fit = fit_wells(np.where(ROWS < 40, 3.0, 9.0))
    assert np.max(np.abs(np.diff(fit.params[:, 0])) / fit.se[:-1, 0]) > 3


def test_float32_fails_where_the_jacobian_is_rounding_error():
    level = 1e6 + np.cumsum(0.7 + 0.6 * NOISE[:, 0])

    def moments(theta, row):
        return (row[0] - theta[0] - theta[1] * row[1]) * jnp.array([1, row[1]])

    with pytest.warns(tvjax.EstimationWarning, match="No estimate"):
        fit = tvjax.gmm(moments, np.c_[level[1:], level[:-1]], [0.0, 0.9], dtype="float32")
    assert not fit.ok
