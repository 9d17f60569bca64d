"""Gaussian-basis fits under jit, vmap and grad, in float32, and lowered for accelerators."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.projections.gaussian_twin import COV, H, awkward, bell
from tests.transforms import assert_lowers_for_accelerators, central_difference, compilations
from tvjax import Status, gaussian_basis

CURVES, COVS = awkward(), np.stack([COV] * 10)
HUMP = bell(1, 6, 3) + 0.1 * np.sin(2 * H)


def outputs(irf, cov, shrinkage, widest):
    choices = {"shrinkage": shrinkage, "half_life_bounds": (0.5, widest), "weighting": "optimal"}
    fit = gaussian_basis(irf, cov, draws=6, **choices)
    return (
        fit.peak[1:].sum() + fit.peak_time[1:].sum() + fit.half_life[1:].sum() + fit.se[:, 1:].sum()
    )


def test_gradients_match_differences_beside_a_failed_curve(x64):
    # The second curve's optimum is interior, and the third's half-life is at its bound.
    irf = np.column_stack([H * np.nan, HUMP, bell(2, 9, 12)])
    point, rng = [irf, COVS[:3] / 4, 0.8, 8.0], np.random.default_rng(0)
    gradients = jax.jit(jax.grad(outputs, (0, 1, 2, 3)))(*point)
    directions = [rng.normal(size=irf.shape), np.diag(rng.normal(size=17)) / 100 + COVS[:3], 1, 1]
    for i, direction in enumerate(directions):

        def moved(value, i=i):
            return outputs(*point[:i], value, *point[i + 1 :])

        # Short steps would magnify the solver's tolerance, so extrapolate from long ones.
        with pytest.warns(UserWarning, match="missing"):
            near, far = (central_difference(moved, point[i], direction, s) for s in (1e-3, 2e-3))
        expected = (4 * near - far) / 3
        assert_allclose(np.sum(gradients[i] * direction), expected, rtol=1e-5)


def test_a_jitted_batch_equals_single_calls(x64):
    covs = np.stack([COV, COV, -COV])
    batch = jax.jit(jax.vmap(lambda irf, cov: gaussian_basis(irf, cov, draws=6)))(
        CURVES.T[5:8], covs
    )
    single = gaussian_basis(CURVES, COVS, draws=200)
    assert batch.status.tolist() == [0, 0, Status.SINGULAR_COVARIANCE]
    assert_allclose(batch.irf[:2], single.irf.T[5:7], atol=1e-7)
    assert_allclose(batch.replication(1).irf_draws, single.irf_draws[:6, :, 6], atol=1e-7)
    assert_allclose(batch.bands().upper[0], single.bands().upper[:, 5], atol=1e-7)
    assert batch.parameters().bands().lower.shape == (3, 3)


def test_float32_agrees_and_new_values_do_not_recompile():
    double = gaussian_basis(CURVES, COVS, draws=200)
    single = gaussian_basis(CURVES, COVS, draws=200, dtype="float32")
    assert single.irf.dtype == single.se.dtype == single.bands().lower.dtype == np.float32
    assert_allclose(single.irf, double.irf, atol=1e-3)
    assert np.mean(np.abs(single.irf_draws - double.irf_draws).max(axis=1) < 1e-3) > 0.99
    with compilations() as compiled:
        gaussian_basis(-CURVES, 2 * COVS, shrinkage=0.5, half_life_bounds=(1, 9), draws=200, key=4)
    assert compiled == []


@pytest.mark.parametrize(("n_basis", "draws"), [(1, 4), (2, 0)])
def test_it_lowers_for_accelerators(n_basis, draws):
    def upper(irf, cov):
        fit = gaussian_basis(irf, cov, n_basis=n_basis, draws=draws)
        return fit.bands(kind="mse" if draws else "sup_t").upper.sum()

    assert_lowers_for_accelerators(jax.value_and_grad(upper), jnp.asarray(HUMP), jnp.asarray(COV))
