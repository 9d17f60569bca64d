"""A random-walk trend in noise, both with stochastic volatility (Stock and Watson 2007).

The volatilities are non-centred, as in Chan (2018): a log variance is its start, N(0, 10), plus
ω ~ N(0, 0.2²) times a standard random walk. The trend starts from N(0, 10).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from tvjax.kernels.keys import normal, quick, split
from tvjax.kernels.linalg import small_cholesky
from tvjax.kernels.products import chain_product
from tvjax.samplers.gibbs_kernel import GibbsKernel
from tvjax.samplers.short_walks import draw_separate_walks, draw_short_walk
from tvjax.samplers.var_model import VarData
from tvjax.samplers.volatility import linearise

START_VARIANCE, OMEGA_VARIANCE = 10.0, 0.04


class TrendState(NamedTuple):
    """The noise comes first on each axis of two, and the trend's steps second."""

    trend: Float[Array, " T+1"]
    start: Float[Array, " 2"]
    omega: Float[Array, " 2"]
    walks: Float[Array, "2 T"]

    @property
    def log_volatility(self) -> Float[Array, "2 T"]:
        return self.start[..., None] + self.omega[..., None] * self.walks


class TrendGibbs(GibbsKernel):
    """`MCMC(TrendGibbs(), ...).run(key, data)`, with a `VarData` of one series."""

    def start(self, data: VarData) -> TrendState:
        y = data.y[0]
        pair = jnp.zeros(2, y.dtype)
        return TrendState(jnp.pad(y, (1, 0)), pair, pair + 0.1, jnp.zeros((2, len(y)), y.dtype))

    def sweep(self, key: Array, position: Any, gain: Array, data: VarData) -> TrendState:
        keys, dtype, log_volatility = (
            split(key, 5),
            data.y.dtype,
            position.log_volatility,
        )
        noise, steps = jnp.exp(log_volatility)
        seen, one = (data.present / noise)[None], jnp.ones((1, 1), dtype)
        trend = draw_short_walk(keys[0], data.y, seen, one, START_VARIANCE, steps)[0]

        shocks = jnp.stack([data.y[0] - trend[1:], jnp.diff(trend)])
        observed, weights = linearise(keys[1], shocks, log_volatility, 0.0, _floors(data))
        weights, omega = weights * data.present, position.omega[:, None]
        standard = (observed - position.start[:, None]) / omega, weights * omega**2
        walks = draw_separate_walks(keys[2], *standard, jnp.ones(2, dtype), 0.0)[:, 1:]
        start, omega = jax.vmap(_regress)(
            walks, observed, weights, normal(keys[3], (2, 2), dtype)
        ).T
        # The likelihood is the same if ω and its walk both change sign.
        signs = jax.random.rademacher(quick(keys[4]), (2,), dtype)
        return TrendState(trend, start, signs * omega, signs[:, None] * walks)

    def kept(self, position: Any, data: VarData) -> dict[str, Array]:
        count, log_volatility = data.count, position.log_volatility
        return {
            "trend": position.trend[1:],
            "omega": position.omega,
            "log_volatility": log_volatility.T,
            "last_trend": position.trend[count],
            "last_log_volatility": log_volatility[:, count - 1],
        }


def _floors(data: VarData) -> Float[Array, "2 1"]:
    """The series' floor goes to the larger shock. Under the smaller, it would inflate that one."""
    changes = jnp.where(data.present[1:], jnp.diff(data.y[0]), 0)
    # Equal variances give the changes an autocorrelation of -1/3.
    noisy = 3 * jnp.sum(changes[1:] * changes[:-1]) < -jnp.sum(changes**2)
    return jnp.where(jnp.stack([noisy, ~noisy])[:, None], data.floor, 0)


def _regress(walk: Array, observed: Array, weights: Array, noise: Array) -> Float[Array, " 2"]:
    design = jnp.stack([jnp.ones_like(walk), walk])
    prior = jnp.diag(1 / jnp.array([START_VARIANCE, OMEGA_VARIANCE], walk.dtype))
    inverse_root = small_cholesky(jnp.sum(design[:, None] * design * weights, axis=2) + prior)[1]
    right = jnp.sum(design * weights * observed, axis=1, keepdims=True)
    return chain_product(inverse_root.T, chain_product(inverse_root, right) + noise[:, None])[:, 0]
