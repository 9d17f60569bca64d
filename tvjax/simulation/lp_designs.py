"""Persistent VARs with an instrument for the variance of their first shock."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from tvjax.data.options import whole_number
from tvjax.kernels.compiling import compiled, self_contained
from tvjax.kernels.keys import normal
from tvjax.kernels.lags import moving_average, recurse
from tvjax.simulation.shared import run_design

BURN_IN = 100
_VARIANCE_RATIO = 5.0
_VOLATILITY_PERSISTENCE = 0.9


class HeteroskedasticSample(eqx.Module):
    """A simulated sample, and the truth behind it.

    Attributes
    ----------
    y : (rows, n) array
    z : (rows,) array
        One or zero with equal chances. Where it is one, the first shock has five times the
        variance.
    shock : (rows,) array
        The first structural shock, with unit variance overall.
    irf : (horizon + 1, n) array
        The responses to that shock.
    """

    y: Float[Array, "rows n"]
    z: Float[Array, " rows"]
    shock: Float[Array, " rows"]
    irf: Float[Array, "steps n"]


@self_contained
def cointegrated_var(
    key: int | Array, *, rows: int = 250, horizon: int = 12
) -> HeteroskedasticSample:
    """Simulate a bivariate VAR(2) with one unit root and heteroskedastic shocks.

    The second variable closes 5% of its gap to the first in each period. Changes depend on their
    own lag by 0.2 and on the other's by 0.1. The shocks' impacts are (1, 0.5) and (0.4, 1).

    Examples
    --------
    >>> import tvjax
    >>> sample = tvjax.designs.cointegrated_var(0)
    >>> fit = tvjax.svar_lp(sample.y, sample.z, lags=2, horizon=12, identify="heteroskedasticity")
    >>> errors = fit.irf - sample.irf
    """
    momentum = np.array([[0.2, 0.1], [0.1, 0.2]])
    coefs = np.stack([np.eye(2) + np.outer([0, 0.05], [1, -1]) + momentum, -momentum])
    return _sample(key, coefs, np.array([[1, 0.4], [0.5, 1]]), np.zeros(2), 0.0, rows, horizon)


@self_contained
def trending_var(key: int | Array, *, rows: int = 250, horizon: int = 12) -> HeteroskedasticSample:
    """Simulate a three-variable VAR(2) with a drift and clustered volatility.

    The first variable is persistent, like an interest rate. The second has a unit root and
    drifts, like output, and the third is a hump-shaped cycle. Every shock's log variance has its
    own AR(1) component, with coefficient 0.9 and standard deviation 0.5.
    """
    first = [[1.1, 0.1, 0.05], [-0.05, 1.3, 0.0], [-0.1, 0.0, 1.2]]
    second = [[-0.17, -0.1, 0.0], [0.0, -0.3, 0.0], [0.05, 0.0, -0.4]]
    impact = np.array([[1, 0.3, 0.2], [-0.3, 1, 0.2], [0.4, -0.2, 1]])
    return _sample(
        key, np.array([first, second]), impact, np.array([0, 0.2, 0]), 0.5, rows, horizon
    )


def _sample(
    key: int | Array,
    coefs: np.ndarray,
    impact: np.ndarray,
    drift: np.ndarray,
    volatility: float,
    rows: int,
    horizon: int,
) -> HeteroskedasticSample:
    rows, horizon = whole_number("rows", rows, least=1), whole_number("horizon", horizon)
    return run_design(_simulate, key, coefs, impact, drift, volatility, rows=rows, horizon=horizon)


@compiled
def _simulate(
    key: Array,
    coefs: Array,
    impact: Array,
    drift: Array,
    volatility: Array,
    *,
    rows: int,
    horizon: int,
) -> HeteroskedasticSample:
    lags, count, _ = coefs.shape
    noise = normal(key, (3, BURN_IN + rows, count), coefs.dtype)

    def persist(level: Array, news: Array) -> tuple[Array, Array]:
        return _VOLATILITY_PERSISTENCE * level + (
            1 - _VOLATILITY_PERSISTENCE**2
        ) ** 0.5 * news, level

    log_variance = volatility * jax.lax.scan(persist, noise[1, 0], noise[1])[1] - volatility**2 / 2
    z = (noise[2, :, 0] > 0).astype(coefs.dtype)
    variance = (1 + (_VARIANCE_RATIO - 1) * z) * 2 / (1 + _VARIANCE_RATIO)
    shocks = (noise[0] * jnp.exp(log_variance / 2)).at[:, 0].multiply(jnp.sqrt(variance))
    start = jnp.zeros((lags, count, 1), coefs.dtype)
    y = recurse(coefs, start, (drift + shocks @ impact.T)[..., None])[BURN_IN:, :, 0]
    irf = moving_average(coefs, horizon) @ impact[:, 0]
    return HeteroskedasticSample(y, z[BURN_IN:], shocks[BURN_IN:, 0], irf)
