"""The conjugate Minnesota VAR: its marginal likelihood, and responses to an instrumented shock."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from tvjax.kernels.ar1 import residual_spread
from tvjax.kernels.batching import chunked_map
from tvjax.kernels.compiling import compiled
from tvjax.kernels.keys import normal, split
from tvjax.kernels.lags import impulse_responses, lag_matrix
from tvjax.kernels.linalg import safe_divide, small_cholesky
from tvjax.kernels.orthogonal import orthonormaliser
from tvjax.kernels.status import Status, blank_failed, first_failure
from tvjax.samplers.variates import bartlett_factor, log_gamma, uniform

_INTERCEPT_VARIANCE = 1e7
_MODE, _DEVIATION = 0.2, 0.4  # of the gamma prior on the tightness
_GAMMA_SCALE = (math.sqrt(_MODE**2 + 4 * _DEVIATION**2) - _MODE) / 2
_LOG_GRID = np.linspace(math.log(1e-3), math.log(20), 21)
_NEWTON_STEPS = 6
_LARGEST_STEP, _LARGEST_LAST_STEP = 0.25, 1e-3


class _Moments(NamedTuple):
    """Cross products of the regressors x and outcomes y, and the slopes' prior precision.

    Variables are in units of their AR(1) innovations, so the prior scale of Σ is the identity.
    Outcomes are net of their prior mean. Regressors are rotated to be nearly orthonormal, since
    lags of levels are nearly collinear.
    """

    xx: Float[Array, "k k"]
    xy: Float[Array, "k n"]
    yy: Float[Array, "n n"]
    prior: Float[Array, "k k"]


class _Posterior(NamedTuple):
    """Slopes are `root.T @ (location + noise)`, and Σ is inverse Wishart of scale `factor`²."""

    root: Float[Array, "k k"]
    location: Float[Array, "k n"]
    factor: Float[Array, "n n"]
    log_likelihood: Float[Array, ""]  # up to terms that do not depend on the tightness


def _without_intercept(values: Float[Array, "rows k"]) -> Float[Array, "more k"]:
    """Integrate the intercept out: centre the rows, and add one for what its prior says."""
    mean, weight = values.mean(axis=0), (_INTERCEPT_VARIANCE + 1 / len(values)) ** -0.5
    return jnp.concatenate([values - mean, weight * mean[None]])


def _log_determinant(triangle: Array) -> Array:
    return jnp.log(jnp.diagonal(triangle)).sum()


def _posterior(moments: _Moments, log_tightness: Array, df: int) -> _Posterior:
    size, count = moments.xy.shape
    lower, root = small_cholesky(moments.xx + jnp.exp(-2 * log_tightness) * moments.prior)
    location = root @ moments.xy
    identity = jnp.eye(count, dtype=root.dtype)
    factor = small_cholesky(identity + moments.yy - location.T @ location)[0]
    complexity = count * (_log_determinant(lower) + size * log_tightness)
    return _Posterior(root, location, factor, -complexity - df * _log_determinant(factor))


def _best_log_tightness(moments: _Moments, df: int) -> tuple[Array, Bool[Array, ""]]:
    """The posterior mode, by a grid and then Newton's method, and whether that converged."""

    def objective(point: Array, moments: _Moments) -> Array:
        log_prior = (_MODE * point - jnp.exp(point)) / _GAMMA_SCALE
        return _posterior(moments, point, df).log_likelihood + log_prior

    def newton_step(point: Array, moments: _Moments) -> Array:
        def slope(at: Array) -> Array:
            return jax.jvp(lambda p: objective(p, moments), (at,), (jnp.ones_like(at),))[1]

        first, second = jax.jvp(slope, (point,), (jnp.ones_like(point),))
        return jnp.clip(safe_divide(first, jnp.abs(second)), -_LARGEST_STEP, _LARGEST_STEP)

    fixed, grid = jax.lax.stop_gradient(moments), jnp.asarray(_LOG_GRID, moments.xx.dtype)
    start = grid[jnp.nanargmax(jax.lax.map(lambda point: objective(point, fixed), grid))]
    point = jax.lax.fori_loop(0, _NEWTON_STEPS, lambda _, p: p + newton_step(p, fixed), start)
    # At the optimum, a Newton step's derivative in the data is the optimum's own.
    last = newton_step(point, moments)
    return point + last, jnp.abs(last) < _LARGEST_LAST_STEP


def _log_constant(rows: int, count: int) -> float:
    gammas = sum(math.lgamma((rows + d) / 2) - math.lgamma(d / 2) for d in range(3, count + 3))
    return gammas - count / 2 * (rows * math.log(math.pi) + math.log1p(_INTERCEPT_VARIANCE * rows))


def _first_stage_f(residual: Array, z: Array, used: Array) -> Array:
    """The squared White t statistic of a residual on a constant and the instrument."""
    shares = used / used.sum()
    z, residual = used * (z - shares @ z), residual - shares @ residual
    error = residual - z * safe_divide(z @ residual, z @ z)
    return safe_divide((z @ residual) ** 2, jnp.sum((z * error) ** 2))


@compiled
def proxy_posterior(
    y: Float[Array, "rows n"],
    z: Float[Array, " rows"],
    in_sample: Bool[Array, " rows"],
    tightness: Float[Array, ""] | None,
    own_lag: Float[Array, ""],
    key: Array,
    *,
    lags: int,
    horizon: int,
    shock: int,
    proxy_uncertainty: bool,
    draws: int,
) -> dict[str, Array]:
    """Independent draws of the responses, with the tightness and its marginal likelihood."""
    dtype, count, rows = y.dtype, y.shape[1], len(y) - lags
    size, df, units = lags * count, rows + count + 2, residual_spread(y)
    scaled, decay = y / units, jnp.asarray(np.repeat(1 / np.arange(1, lags + 1), count), dtype)
    outcomes = _without_intercept(scaled[lags:] - own_lag * scaled[lags - 1 : -1])
    lagged = _without_intercept(lag_matrix(scaled, lags)[lags:]) * decay
    ridged = jnp.concatenate([lagged, jnp.eye(size, dtype=dtype) / _MODE])
    rotation = orthonormaliser(jax.lax.stop_gradient(ridged))  # no answer depends on it
    x = lagged @ rotation
    moments = _Moments(x.T @ x, x.T @ outcomes, outcomes.T @ outcomes, rotation.T @ rotation)
    log_tightness, converged = (
        _best_log_tightness(moments, df) if tightness is None else (jnp.log(tightness), True)
    )
    posterior = _posterior(moments, log_tightness, df)
    jacobian = count * _log_determinant(rotation) - rows * jnp.log(units).sum()

    present = (in_sample & ~jnp.isnan(z))[lags:]
    z, used = jnp.where(present, z[lags:], 0), present.astype(dtype)
    x, outcomes = x[:-1], outcomes[:-1]
    prior_mean = own_lag * jnp.eye(size, count, dtype=dtype)

    def respond(draw: tuple[Array, Array]) -> Array:
        own_key, log_gammas = draw
        normal_key, weight_key = split(own_key)
        noise = normal(normal_key, (size + count, count), dtype)
        bartlett = bartlett_factor(noise[size:], log_gammas)
        sigma_root = small_cholesky(bartlett @ bartlett.T)[1] @ posterior.factor.T
        slopes = posterior.root.T @ (posterior.location + noise[:size] @ sigma_root)
        weights = used
        if proxy_uncertainty:
            weights = -used * jnp.log(uniform(weight_key, (rows,), jnp.float32)).astype(dtype)
        weighted = weights * (z - weights @ z / weights.sum())
        impact = weighted @ outcomes - (weighted @ x) @ slopes
        coefs = (prior_mean + decay[:, None] * (rotation @ slopes)).reshape(lags, count, count)
        path = impulse_responses(coefs.transpose(0, 2, 1), impact[:, None], horizon)[..., 0] * units
        return (path / path[0, shock]).at[0, shock].set(1)

    gamma_key, draw_key = split(key)
    shapes = jnp.broadcast_to((df - jnp.arange(count, dtype=dtype)) / 2, (draws, count))
    responses = chunked_map(
        respond,
        (split(draw_key, draws), log_gamma(gamma_key, shapes)),
        item_bytes=dtype.itemsize * (4 * rows + (5 * size + 2 * horizon) * count),
    )
    residuals = outcomes - x @ (posterior.root.T @ posterior.location)
    varies = jnp.where(present, z, -jnp.inf).max() > jnp.where(present, z, jnp.inf).min()
    status = first_failure(
        (varies, Status.NO_INSTRUMENT),
        (jnp.isfinite(responses).all(), Status.NOT_FINITE),
        (converged, Status.NOT_CONVERGED),
    )
    fields = {
        "draws": responses[None],
        "tightness": jnp.exp(log_tightness),
        "log_marginal_likelihood": posterior.log_likelihood + jacobian + _log_constant(rows, count),
        "first_stage_f": _first_stage_f(residuals[:, shock], z, used),
    }
    return {**blank_failed(status, fields), "instrument_rows": present.sum(dtype=jnp.int32)}
