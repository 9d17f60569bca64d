"""Processes whose moment conditions hold at a drifting parameter.

Row j of T, counted from 0, is at sample fraction u = (j + 1) / T, so more rows stretch the same
path. Samples are NumPy float64, or in the caller's precision under `jit`, `vmap` or `grad`.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from tvjax.data.options import choice, whole_number
from tvjax.kernels.compiling import compiled, self_contained
from tvjax.kernels.keys import normal
from tvjax.simulation.shared import checked_correlation, correlated, fractions, run_design

BURN_IN = 200

_SLOPE_PATHS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "sine": lambda u: 1 + 0.5 * np.sin(2 * np.pi * u),
    "linear": lambda u: 1 + u,
    "constant": np.ones_like,
}


class IvSample(eqx.Module):
    """An outcome `y`, an endogenous regressor `x`, instruments `z` and the true slope `params`."""

    y: Float[Array, " rows"]
    x: Float[Array, " rows"]
    z: Float[Array, "rows 3"]
    params: Float[Array, "rows 1"]


class SeriesSample(eqx.Module):
    """One series `y` and the true `params` of each row."""

    y: Float[Array, " rows"]
    params: Float[Array, "rows 2"]


class EulerSample(eqx.Module):
    """Gross `consumption_growth`, gross `returns` and the true `params` of each row."""

    consumption_growth: Float[Array, " rows"]
    returns: Float[Array, " rows"]
    params: Float[Array, "rows 2"]


class GravitySample(eqx.Module):
    """`trade` with partners in order of `distance`, their regressors `x` and the true `params`."""

    trade: Float[Array, " rows"]
    x: Float[Array, "rows 2"]
    distance: Float[Array, " rows"]
    params: Float[Array, "rows 3"]


class SdfSample(eqx.Module):
    """Excess `returns`, pricing `factors` and the true prices of risk `params`."""

    returns: Float[Array, "rows 6"]
    factors: Float[Array, "rows 2"]
    params: Float[Array, "rows 2"]


@self_contained
def drifting_iv(
    key: int | Array, *, rows: int = 1000, path: str = "sine", persistence: ArrayLike = 0.0
) -> IvSample:
    """Simulate y = b(u) x + e and x = 0.6 (z1 + z2 + z3) + v.

    The instruments, e and v are standard normal, and e and v have correlation 0.5.

    Parameters
    ----------
    key : JAX key or int
    rows : int
    path : {"sine", "linear", "constant"}
        The slope b(u) is 1 + 0.5 sin(2 pi u), 1 + u or 1.
    persistence : scalar
        The instruments, e and v are AR(1) with this coefficient. The moments z e are then
        AR(1) with its square.

    Returns
    -------
    IvSample
    """
    slope = _SLOPE_PATHS[choice("path", path, list(_SLOPE_PATHS))](fractions(rows))
    return run_design(_iv, key, slope, checked_correlation("persistence", persistence))


@self_contained
def random_walk_iv(
    key: int | Array, *, rows: int = 750, design: int = 1, endogeneity: ArrayLike = 0.8
) -> IvSample:
    """Simulate Bai's (2022, section 3.4) y = b(t) x + c(t) z1 + e and x = p(t)'z + v.

    The instruments are AR(1) with unit variance and coefficients uniform on (-1, 1). The entries
    of p are random walks divided by the square root of `rows`. All start 200 rows early.

    Parameters
    ----------
    key : JAX key or int
    rows : int
    design : {1, 2, 3, 4}
        The slope b is another such random walk in designs 1 and 3, and is 1 in designs 2 and 4.
        In designs 3 and 4 the first instrument is invalid in the middle third of the sample,
        where c is one draw from N(1, 1). Otherwise c is 0.
    endogeneity : scalar
        The correlation of e and v is this number, which Bai does not state, times a random walk
        divided by its largest absolute value so far.

    Returns
    -------
    IvSample
    """
    rows, design = whole_number("rows", rows, least=1), whole_number("design", design, 1, 4)
    row = np.arange(rows)
    invalid = (design > 2) & (rows // 3 <= row) & (row < 2 * rows // 3)
    return run_design(
        _random_walk_iv, key, design % 2, invalid, checked_correlation("endogeneity", endogeneity)
    )


@self_contained
def drifting_ma1(key: int | Array, *, rows: int = 1000) -> SeriesSample:
    """Simulate y(t) = e(t) + b(u) e(t-1), with normal e of variance s(u).

    `params` holds b = 0.2 + 0.15 cos(pi u) and s = 1 + u / 2.
    """
    u = fractions(rows)
    return run_design(_ma1, key, np.column_stack([0.2 + 0.15 * np.cos(np.pi * u), 1 + u / 2]))


@self_contained
def drifting_arch(key: int | Array, *, rows: int = 4000) -> SeriesSample:
    """Simulate a normal ARCH(1), whose conditional variance is w(u) + a(u) y(t-1)^2.

    `params` holds w = 1 - a and a = 0.2 + 0.1 cos(pi u). The variance of y stays at one, and its
    eighth moment, which standard errors need, is finite.
    """
    slope = 0.2 + 0.1 * np.cos(np.pi * fractions(rows))
    return run_design(_arch, key, np.column_stack([1 - slope, slope]))


@self_contained
def drifting_euler(key: int | Array, *, rows: int = 1000) -> EulerSample:
    """Simulate growth c and a return R for which d c^(-g(u)) R has mean one, given the past.

    `params` holds the discount factor d = 0.98 and risk aversion g = 3 - cos(pi u). Log growth
    is AR(1) with coefficient 0.6, so its lags are strong instruments. The pricing error has
    correlation -0.5 with the surprise in growth, so current growth is not a valid one.
    """
    u = fractions(rows)
    return run_design(_euler, key, np.column_stack([np.full_like(u, 0.98), 3 - np.cos(np.pi * u)]))


@self_contained
def drifting_gravity(key: int | Array, *, rows: int = 1000) -> GravitySample:
    """Simulate trade with mean exp(b0 + b1(u) x1 + b2(u) x2), for partners ordered by distance.

    The regressors stand for centred log GDP and log trade costs. `params` holds b0 = 2 - u,
    b1 = 1.2 - 0.6 u and b2 = -1 - u. Distance runs from 500 to 16,000 in equal steps of its log.
    The error is multiplicative and lognormal, and a tenth of the flows are zero.
    """
    u = fractions(rows)
    params = np.column_stack([2 - u, 1.2 - 0.6 * u, -1 - u])
    return run_design(_gravity, key, params, np.geomspace(500, 16_000, len(u)))


@self_contained
def drifting_sdf(key: int | Array, *, rows: int = 1000) -> SdfSample:
    """Simulate six excess returns r and two factors f for which (1 - b(u)'f) r has mean zero.

    The factors are independent normal with unit variance and means m = (0.1 + 0.3 u, 0.3 - 0.4 u).
    Returns are fixed combinations of them plus noise. `params` holds b = m / (1 + m'm).
    """
    u = fractions(rows)
    return run_design(_sdf, key, np.column_stack([0.1 + 0.3 * u, 0.3 - 0.4 * u]))


def _autoregress(shocks: Array, persistence: ArrayLike) -> Array:
    """Stationary AR(1) series with the variance of `shocks`."""

    def step(last: Array, shock: Array) -> tuple[Array, Array]:
        new = persistence * last + jnp.sqrt(1 - persistence**2) * shock
        return new, new

    return jnp.concatenate([shocks[:1], jax.lax.scan(step, shocks[0], shocks[1:])[1]])


@compiled
def _iv(key: Array, slope: Array, persistence: Array) -> IvSample:
    series = _autoregress(normal(key, (len(slope), 5), slope.dtype), persistence)
    z, error = series[:, :3], series[:, 3]
    x = 0.6 * z.sum(axis=1) + correlated(error, series[:, 4], 0.5)
    return IvSample(y=slope * x + error, x=x, z=z, params=slope[:, None])


@compiled
def _random_walk_iv(key: Array, drifts: Array, invalid: Array, endogeneity: Array) -> IvSample:
    rows = len(invalid)
    noise = normal(key, (1 + BURN_IN + rows, 10), invalid.dtype)
    once, noise = noise[0], noise[1:]
    uniform = jax.lax.erf(once[:3] / 2**0.5)
    z = _autoregress(noise[:, :3], uniform)[BURN_IN:]
    walks = jnp.cumsum(noise[:, 3:8], axis=0)
    bounded_walk = (walks[:, 4] / jax.lax.cummax(jnp.abs(walks[:, 4])))[BURN_IN:]
    scaled_walks = walks[BURN_IN:, :4] / rows**0.5
    slope = jnp.where(drifts > 0, scaled_walks[:, 3], 1)
    error, independent = noise[BURN_IN:, 8:].T
    explained = jnp.sum(scaled_walks[:, :3] * z, axis=1)
    x = explained + correlated(error, independent, jnp.clip(endogeneity * bounded_walk, -1, 1))
    y = slope * x + invalid * (1 + once[3]) * z[:, 0] + error
    return IvSample(y=y, x=x, z=z, params=slope[:, None])


@compiled
def _ma1(key: Array, params: Array) -> SeriesSample:
    slope, variance = params.T
    noise = normal(key, (len(params) + 1,), params.dtype)
    shocks = jnp.sqrt(jnp.append(variance[0], variance)) * noise
    return SeriesSample(y=shocks[1:] + slope * shocks[:-1], params=params)


@compiled
def _arch(key: Array, params: Array) -> SeriesSample:
    def step(last: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        (level, slope), shock = inputs
        new = jnp.sqrt(level + slope * last**2) * shock
        return new, new

    padded = jnp.pad(params, ((BURN_IN, 0), (0, 0)), mode="edge")
    shocks = normal(key, (len(padded),), params.dtype)
    _, y = jax.lax.scan(step, jnp.zeros((), params.dtype), (padded, shocks))
    return SeriesSample(y=y[BURN_IN:], params=params)


@compiled
def _euler(key: Array, params: Array) -> EulerSample:
    discount, risk_aversion = params.T
    surprise, independent = normal(key, (2, len(params) + 1), params.dtype)
    log_growth = 0.005 + 0.02 * _autoregress(surprise, 0.6)[1:]
    error_sd = 0.02
    log_error = error_sd * correlated(surprise, independent, -0.5)[1:] - error_sd**2 / 2
    returns = jnp.exp(risk_aversion * log_growth + log_error) / discount
    return EulerSample(consumption_growth=jnp.exp(log_growth), returns=returns, params=params)


@compiled
def _gravity(key: Array, params: Array, distance: Array) -> GravitySample:
    log_gdp, log_cost, log_error, selection = normal(key, (4, len(params)), params.dtype)
    x = jnp.column_stack([0.7 * log_gdp, 0.3 * log_cost])
    error_sd, zeros = 0.3, 0.1
    trades = jax.scipy.special.ndtr(selection) > zeros
    error = trades * jnp.exp(error_sd * log_error - error_sd**2 / 2) / (1 - zeros)
    mean = jnp.exp(params[:, 0] + jnp.sum(params[:, 1:] * x, axis=1))
    return GravitySample(trade=mean * error, x=x, distance=distance, params=params)


@compiled
def _sdf(key: Array, means: Array) -> SdfSample:
    loadings = jnp.array(
        [[0.8, 1.0, 1.2, 0.8, 1.0, 1.2], [-0.5, -0.5, 0.0, 0.5, 1.0, 1.0]], means.dtype
    )
    noise = normal(key, (len(means), 8), means.dtype)
    factors = means + noise[:, :2]
    return SdfSample(
        returns=factors @ loadings + 0.5 * noise[:, 2:],
        factors=factors,
        params=means / (1 + jnp.sum(means**2, axis=1, keepdims=True)),
    )
