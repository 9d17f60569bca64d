"""Hierarchical shrinkage priors. Each coefficient is N(0, v), and a prior is the law of v.

Coefficients fall into blocks, and each block has its own global parameters. G is the gamma
distribution by shape and rate.
"""

import abc
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array, lax
from jax.scipy.special import gammaln
from jaxtyping import Float, Int

from tvjax.kernels.keys import split
from tvjax.samplers.variates import log_gamma, log_gig, uniform

Scales = dict[str, Array]
"""A prior's state between sweeps."""

_LOG_TWO = float(np.log(2))
_START_LOG_VARIANCE = float(np.log(0.1))
_METROPOLIS_STEPS = 10  # each costs as much for a block as one coefficient does
_TARGET_ACCEPTANCE = 0.3


class Blocks(eqx.Module):
    """The block that each shrunk coefficient belongs to."""

    member: Int[Array, " coefficients"]
    sizes: Float[Array, " blocks"]

    def spread(self, values: Float[Array, " blocks"]) -> Float[Array, " coefficients"]:
        """Each coefficient's block's value."""
        return jnp.asarray(values)[self.member]

    def sum(self, values: Float[Array, " coefficients"]) -> Float[Array, " blocks"]:
        """The sum within each block."""
        return jax.ops.segment_sum(values, self.member, len(self.sizes))

    def log_sum(self, logs: Float[Array, " coefficients"]) -> Float[Array, " blocks"]:
        """The log of the sum of exp(`logs`) within each block."""
        largest = jax.ops.segment_max(logs, self.member, len(self.sizes))
        return largest + jnp.log(self.sum(jnp.exp(logs - self.spread(largest))))

    def per_block(self, value: float) -> Float[Array, " blocks"]:
        """A constant for each block."""
        return jnp.full_like(self.sizes, value)

    def per_coefficient(self, value: float) -> Float[Array, " coefficients"]:
        """A constant for each coefficient."""
        return jnp.full(self.member.shape, value, self.sizes.dtype)


class Prior(eqx.Module):
    """Subclass this to add a prior. Its state is a dict of arrays, and its methods are pure."""

    @abc.abstractmethod
    def start(self, blocks: Blocks) -> Scales:
        """The state before the first sweep."""

    @abc.abstractmethod
    def log_variance(self, scales: Scales, blocks: Blocks) -> Float[Array, " coefficients"]:
        """Each coefficient's log v."""

    @abc.abstractmethod
    def update(
        self, key: Array, scales: Scales, log_squares: Array, blocks: Blocks, gain: Array
    ) -> Scales:
        """A Gibbs update given each log β². `gain` tunes proposals, and is zero after warm-up."""

    @abc.abstractmethod
    def hyper(self, scales: Scales) -> dict[str, Float[Array, " blocks"]]:
        """The global parameters to keep."""

    def program(self, blocks: Blocks) -> Scales:
        """The prior of the state, as NumPyro sample statements. Only `var_program` needs it."""
        raise NotImplementedError(
            f"{type(self).__name__} has no NumPyro form. Give it a `program` method."
        )


class Horseshoe(Prior):
    """v = λψ, where √λ and each √ψ are half-Cauchy, sampled as in Makalic and Schmidt (2016)."""

    def start(self, blocks: Blocks) -> Scales:
        return {
            "log_psi": blocks.per_coefficient(0),
            "log_lambda": blocks.per_block(_START_LOG_VARIANCE),
        }

    def log_variance(self, scales: Scales, blocks: Blocks) -> Array:
        return scales["log_psi"] + blocks.spread(scales["log_lambda"])

    def update(
        self, key: Array, scales: Scales, log_squares: Array, blocks: Blocks, gain: Array
    ) -> Scales:
        local_key, global_key = split(key)
        log_psi, log_lambda, halves = (
            scales["log_psi"],
            scales["log_lambda"],
            log_squares - _LOG_TWO,
        )
        first, second = jnp.log(-jnp.log(uniform(local_key, (2, len(log_psi)), log_psi.dtype)))
        log_rate = first - jax.nn.softplus(-log_psi)
        log_psi = jnp.logaddexp(log_rate, halves - blocks.spread(log_lambda)) - second
        first, second = log_gamma(
            global_key, jnp.stack([blocks.per_block(1), (blocks.sizes + 1) / 2])
        )
        log_rate = first - jax.nn.softplus(-log_lambda)
        log_lambda = jnp.logaddexp(log_rate, blocks.log_sum(halves - log_psi)) - second
        return {"log_psi": log_psi, "log_lambda": log_lambda}

    def hyper(self, scales: Scales) -> dict[str, Array]:
        return {"lambda": jnp.exp(scales["log_lambda"])}

    def program(self, blocks: Blocks) -> Scales:
        local = numpyro.sample("root_psi", dist.HalfCauchy(blocks.per_coefficient(1)))
        shared = numpyro.sample("root_lambda", dist.HalfCauchy(blocks.per_block(1)))
        return {"log_psi": 2 * jnp.log(local), "log_lambda": 2 * jnp.log(shared)}


class NormalGamma(Prior):
    """v ~ G(a, aκ²/2), with a ~ G(1, the block's size) and κ² ~ G(shape, rate)."""

    shape: float = eqx.field(static=True, default=0.01)
    rate: float = eqx.field(static=True, default=0.01)

    def start(self, blocks: Blocks) -> Scales:
        return {
            "log_omega": blocks.per_coefficient(_START_LOG_VARIANCE),
            "log_a": blocks.per_block(-1.0),
            "log_kappa2": blocks.per_block(_LOG_TWO - _START_LOG_VARIANCE),
            "log_step": -jnp.log(blocks.sizes) / 2,
        }

    def log_variance(self, scales: Scales, blocks: Blocks) -> Array:
        return scales["log_omega"]

    def update(
        self, key: Array, scales: Scales, log_squares: Array, blocks: Blocks, gain: Array
    ) -> Scales:
        keys, sizes = split(key, 3), blocks.sizes
        log_a, log_kappa2 = scales["log_a"], scales["log_kappa2"]
        order, log_rate = blocks.spread(jnp.exp(log_a) - 0.5), blocks.spread(log_a + log_kappa2)
        log_omega = log_gig(keys[0], order, log_rate, log_squares)
        sum_of_logs, log_half_sum = blocks.sum(log_omega), blocks.log_sum(log_omega) - _LOG_TWO

        def density(z: Array) -> Array:
            a = jnp.exp(z)
            each = a * (z + log_kappa2 - _LOG_TWO - 1) - gammaln(a)
            return sizes * each + a * (sum_of_logs - jnp.exp(log_kappa2 + log_half_sum)) + z

        log_a, log_step = metropolis(keys[1], density, log_a, scales["log_step"], gain)
        log_rate = jnp.logaddexp(float(np.log(self.rate)), log_a + log_half_sum)
        log_kappa2 = log_gamma(keys[2], sizes * jnp.exp(log_a) + self.shape) - log_rate
        return {
            "log_omega": log_omega,
            "log_a": log_a,
            "log_kappa2": log_kappa2,
            "log_step": log_step,
        }

    def hyper(self, scales: Scales) -> dict[str, Array]:
        return {"a": jnp.exp(scales["log_a"]), "log_kappa2": scales["log_kappa2"]}

    def program(self, blocks: Blocks) -> Scales:
        a = numpyro.sample("shape", dist.Exponential(blocks.sizes))
        kappa2 = numpyro.sample("kappa2", dist.Gamma(blocks.per_block(self.shape), self.rate))
        log_a, log_kappa2 = jnp.log(a), jnp.log(kappa2)
        log_rate = blocks.spread(log_a + log_kappa2 - _LOG_TWO)
        log_omega = _log_gamma_sites("omega", blocks.spread(a)) - log_rate
        return {"log_omega": log_omega, "log_a": log_a, "log_kappa2": log_kappa2}


class NormalGammaGamma(Prior):
    """v = φτ/ℓ, with τ ~ G(a, 1), ℓ ~ G(c, 1), φ ~ BetaPrime(c, a), and 2a, 2c ~ Beta(2, 1).

    This is the triple gamma of Cadonna, Frühwirth-Schnatter and Knaus (2020); κ² = 2c/(aφ).
    """

    def start(self, blocks: Blocks) -> Scales:
        step = -jnp.log(blocks.sizes) / 2
        return {
            "log_tau": blocks.per_coefficient(0),
            "log_ell": blocks.per_coefficient(0),
            "log_phi": blocks.per_block(_START_LOG_VARIANCE),
            "logit_2a": blocks.per_block(1),
            "logit_2c": blocks.per_block(1),
            "log_steps": jnp.stack([step, step]),
        }

    def log_variance(self, scales: Scales, blocks: Blocks) -> Array:
        return blocks.spread(scales["log_phi"]) + scales["log_tau"] - scales["log_ell"]

    def update(
        self, key: Array, scales: Scales, log_squares: Array, blocks: Blocks, gain: Array
    ) -> Scales:
        keys, sizes, log_phi = split(key, 5), blocks.sizes, scales["log_phi"]
        a, c = (jax.nn.sigmoid(scales[name]) / 2 for name in ("logit_2a", "logit_2c"))
        relative = log_squares - blocks.spread(log_phi)
        log_tau = log_gig(keys[0], blocks.spread(a - 0.5), _LOG_TWO, relative + scales["log_ell"])
        log_ell = log_gamma(keys[1], blocks.spread(c + 0.5)) - jax.nn.softplus(
            relative - log_tau - _LOG_TWO
        )

        def draw_shape(index: int, name: str, logs: Array, log_scale: Array, other: Array) -> tuple:
            slope = blocks.sum(logs) - jax.nn.softplus(log_scale)

            def density(logit: Array) -> Array:
                shape = jax.nn.sigmoid(logit) / 2
                gammas = gammaln(shape + other) - (sizes + 1) * gammaln(shape)
                return (
                    shape * slope
                    + gammas
                    + 2 * jax.nn.log_sigmoid(logit)
                    + jax.nn.log_sigmoid(-logit)
                )

            return metropolis(
                keys[2 + index], density, scales[name], scales["log_steps"][index], gain
            )

        logit_2a, step_a = draw_shape(0, "logit_2a", log_tau, log_phi, c)
        a = jax.nn.sigmoid(logit_2a) / 2
        logit_2c, step_c = draw_shape(1, "logit_2c", log_ell, -log_phi, a)
        c = jax.nn.sigmoid(logit_2c) / 2
        first, second = log_gamma(keys[4], jnp.stack([a + c, a + sizes / 2]))
        log_total = blocks.log_sum(log_squares + log_ell - log_tau) - _LOG_TWO
        return {
            "log_tau": log_tau,
            "log_ell": log_ell,
            "log_phi": jnp.logaddexp(first - jax.nn.softplus(-log_phi), log_total) - second,
            "logit_2a": logit_2a,
            "logit_2c": logit_2c,
            "log_steps": jnp.stack([step_a, step_c]),
        }

    def hyper(self, scales: Scales) -> dict[str, Array]:
        a, c = (jax.nn.sigmoid(scales[name]) / 2 for name in ("logit_2a", "logit_2c"))
        return {"a": a, "c": c, "log_kappa2": jnp.log(2 * c / a) - scales["log_phi"]}

    def program(self, blocks: Blocks) -> Scales:
        twice_a = numpyro.sample("twice_a", dist.Beta(blocks.per_block(2), 1))
        twice_c = numpyro.sample("twice_c", dist.Beta(blocks.per_block(2), 1))
        a, c = twice_a / 2, twice_c / 2
        above, below = jnp.log(numpyro.sample("phi_ratio", dist.Gamma(jnp.stack([c, a]))))
        return {
            "log_tau": _log_gamma_sites("tau", blocks.spread(a)),
            "log_ell": jnp.log(numpyro.sample("ell", dist.Gamma(blocks.spread(c)))),
            "log_phi": above - below,
            "logit_2a": jax.scipy.special.logit(twice_a),
            "logit_2c": jax.scipy.special.logit(twice_c),
        }


class Minnesota(Prior):
    """v = λ, exponential with a mean for each block.

    In a VAR the blocks are own, domestic and foreign lags, and λ multiplies Litterman's
    variances. `means` has an entry for each block that is not empty; by default 0.04, 0.04²
    and 0.02².
    """

    means: tuple[float, ...] | None = eqx.field(static=True, default=None)

    def _log_means(self, blocks: Blocks) -> Any:
        if self.means is None or len(self.means) != len(blocks.sizes):
            raise ValueError(f"Minnesota needs {len(blocks.sizes)} means, one for each block.")
        return jnp.log(jnp.asarray(self.means, blocks.sizes.dtype))

    def start(self, blocks: Blocks) -> Scales:
        return {"log_lambda": self._log_means(blocks)}

    def log_variance(self, scales: Scales, blocks: Blocks) -> Array:
        return blocks.spread(scales["log_lambda"])

    def update(
        self, key: Array, scales: Scales, log_squares: Array, blocks: Blocks, gain: Array
    ) -> Scales:
        log_a, log_b = _LOG_TWO - self._log_means(blocks), blocks.log_sum(log_squares)
        return {"log_lambda": log_gig(key, 1 - blocks.sizes / 2, log_a, log_b)}

    def hyper(self, scales: Scales) -> dict[str, Array]:
        return {"lambda": jnp.exp(scales["log_lambda"])}

    def program(self, blocks: Blocks) -> Scales:
        relative = numpyro.sample("relative_lambda", dist.Exponential(blocks.per_block(1)))
        return {"log_lambda": self._log_means(blocks) + jnp.log(relative)}


def _log_gamma_sites(name: str, shape: Array) -> Array:
    """log G(shape, 1), as log G(shape + 1, 1) - G(1, 1) / shape: no funnel at a small shape."""
    body = numpyro.sample(f"{name}_body", dist.Gamma(shape + 1))
    tail = numpyro.sample(f"{name}_tail", dist.Exponential(jnp.ones_like(shape)))
    return jnp.log(body) - tail / shape


def metropolis(
    key: Array, density: Callable[[Array], Array], start: Array, log_step: Array, gain: Array
) -> tuple[Array, Array]:
    """Random-walk steps on each entry's own log `density`. Returns the point and the tuned step."""
    place, test = uniform(key, (2, _METROPOLIS_STEPS, len(start)), start.dtype)
    moves = jnp.exp(log_step) * jnp.log(place / (1 - place))  # logistic, so symmetric

    def step(state: tuple[Array, Array], noise: tuple[Array, Array]) -> tuple[tuple, Array]:
        proposal = state[0] + noise[0]
        height = density(proposal)
        accept = noise[1] < height - state[1]
        return (jnp.where(accept, proposal, state[0]), jnp.where(accept, height, state[1])), accept

    (end, _), accepted = lax.scan(step, (start, density(start)), (moves, jnp.log(test)))
    return end, log_step + gain * (accepted.mean(axis=0, dtype=start.dtype) - _TARGET_ACCEPTANCE)
