"""Panels whose coefficients differ across independent units and drift over time.

Samples are NumPy float64, or in the caller's precision under `jit`, `vmap` or `grad`.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from tvjax.data.options import choice, scalar, whole_number
from tvjax.kernels.compiling import compiled, self_contained
from tvjax.kernels.keys import normal
from tvjax.simulation.shared import checked_correlation, correlated, fractions, run_design

_REGRESSORS = ["endogenous", "exogenous", "independent"]
_MEAN_FIRST_STAGE = ((0.8, 0.0), (0.5, 0.2), (0.2, 0.5), (0.0, 0.8))


class PanelSample(eqx.Module):
    """An outcome `y`, regressors `x` and instruments `z`, by row and unit.

    `unit_params` holds each unit's true coefficients, and `params` their population mean.
    """

    y: Float[Array, "rows units"]
    x: Float[Array, "rows units regressors"]
    z: Float[Array, "rows units instruments"]
    params: Float[Array, "rows params"]
    unit_params: Float[Array, "rows units params"]


@self_contained
def random_walk_panel(
    key: int | Array, *, rows: int = 100, units: int = 50, regressor: str = "endogenous"
) -> PanelSample:
    """Simulate Bai's (2022, section 2.4) y = b x + u and x = p z + v / 2, with no intercept.

    The errors are u = a (c + 1) e1 + e2 and v = (c + 1) e1 + e3, where z, e1, e2 and e3 are
    standard normal. Each of b, p and c is the sum of a common random walk and the unit's own,
    divided at date t by the square root of t.

    Parameters
    ----------
    key : JAX key or int
    rows, units : int
    regressor : {"endogenous", "exogenous", "independent"}
        The first two set a to 1 and 0. With "independent", x = z and u = e2, which is the design
        that reproduces the pooled rows of Bai's Table 2.1.

    Returns
    -------
    PanelSample
    """
    regressor = choice("regressor", regressor, _REGRESSORS)
    dates = np.arange(1, whole_number("rows", rows, least=1) + 1)
    scale = np.outer(dates**-0.5, np.ones(whole_number("units", units, least=1)))
    endogenous, independent = float(regressor == "endogenous"), float(regressor == "independent")
    return run_design(_random_walk_panel, key, scale, endogenous, independent)


@self_contained
def heterogeneous_panel(
    key: int | Array,
    *,
    rows: int = 60,
    units: int = 50,
    slope: ArrayLike = 3.0,
    drift: ArrayLike = 0.0,
    endogeneity: ArrayLike = 0.0,
) -> PanelSample:
    """Simulate y = a + b1 x1 + b2 x2 + e and x = P'z + v, with four instruments.

    The instruments, e, v and each unit's intercept a are standard normal. A unit's slopes differ
    from the mean slope by normal draws with standard deviation 0.5. Its P differs by draws with
    standard deviation 0.3 from the columns (0.8, 0.5, 0.2, 0) and (0, 0.2, 0.5, 0.8).

    Parameters
    ----------
    key : JAX key or int
    rows, units : int
    slope, drift : scalar
        Both mean slopes are `slope` + `drift` sin(2 pi t / rows) at date t = 1, ..., rows.
    endogeneity : scalar
        The correlation of e with the v of x1. The other regressor is always exogenous.

    Returns
    -------
    PanelSample
        The intercept comes first in `params` and `unit_params`, and is not a column of `x`.
    """
    wave = np.sin(2 * np.pi * fractions(rows))
    waves = np.outer(wave, np.ones(whole_number("units", units, least=1)))
    slope, drift = scalar("slope", slope), scalar("drift", drift)
    endogeneity = checked_correlation("endogeneity", endogeneity)
    return run_design(_heterogeneous_panel, key, waves, slope, drift, endogeneity)


@compiled
def _random_walk_panel(
    key: Array, scale: Array, endogenous: Array, independent: Array
) -> PanelSample:
    rows, units = scale.shape
    noise = normal(key, (7, rows, 1 + units), scale.dtype)
    walks = jnp.cumsum(noise[:3], axis=1)
    common, own = walks[..., :1] * scale[:, :1], walks[..., 1:] * scale
    slope, first_stage, loading = common + own
    z, shared, error, first_stage_error = noise[3:, :, 1:]
    confounder = (loading + 1) * shared
    x = jnp.where(independent > 0, z, first_stage * z + (confounder + first_stage_error) / 2)
    y = slope * x + endogenous * confounder + error
    return PanelSample(y, x[..., None], z[..., None], common[0], slope[..., None])


@compiled
def _heterogeneous_panel(
    key: Array, waves: Array, slope: Array, drift: Array, endogeneity: Array
) -> PanelSample:
    rows, units = waves.shape
    noise = normal(key, (3 + rows, units, 7), waves.dtype)
    own_params = noise[0, :, :3] * jnp.array([1.0, 0.5, 0.5], waves.dtype)
    own_first_stage = 0.3 * noise[1:3, :, :4].transpose(1, 2, 0)
    first_stage = jnp.array(_MEAN_FIRST_STAGE, waves.dtype) + own_first_stage
    z, first_stage_errors, independent = noise[3:, :, :4], noise[3:, :, 4:6], noise[3:, :, 6]
    x = jnp.sum(z[..., None] * first_stage, axis=2) + first_stage_errors
    path = slope + drift * waves[:, 0]
    params = jnp.column_stack([jnp.zeros_like(path), path, path])
    unit_params = params[:, None] + own_params
    error = correlated(first_stage_errors[..., 0], independent, endogeneity)
    y = unit_params[..., 0] + jnp.sum(unit_params[..., 1:] * x, axis=-1) + error
    return PanelSample(y, x, z, params, unit_params)
