"""Chan's (2021) prior, which gives each Minnesota variance a gamma factor of its own."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from tvjax.kernels.keys import split
from tvjax.samplers.priors import Blocks, Minnesota, Scales, metropolis
from tvjax.samplers.variates import log_gig

_LOG_TWO = float(np.log(2))


class MinnesotaNormalGamma(Minnesota):
    """v = 2λψ, with λ as in `Minnesota`, ψ ~ G(ν, ν/2), and one ν ~ G(1, 1) for all blocks."""

    def start(self, blocks: Blocks) -> Scales:
        size = blocks.sizes.sum(keepdims=True)
        own = {"log_psi": blocks.per_coefficient(0), "log_nu": 0 * size}
        return super().start(blocks) | own | {"log_step": -jnp.log(size) / 2}

    def log_variance(self, scales: Scales, blocks: Blocks) -> Array:
        return super().log_variance(scales, blocks) + _LOG_TWO + scales["log_psi"]

    def update(
        self, key: Array, scales: Scales, log_squares: Array, blocks: Blocks, gain: Array
    ) -> Scales:
        keys, halves, log_nu = split(key, 3), log_squares - _LOG_TWO, scales["log_nu"]
        relative = halves - blocks.spread(scales["log_lambda"])
        log_psi = log_gig(keys[0], jnp.exp(log_nu) - 0.5, log_nu, relative)
        slope = blocks.sum(log_psi - jnp.exp(log_psi) / 2).sum() - 1

        def density(z: Array) -> Array:
            nu = jnp.exp(z)
            return blocks.sizes.sum() * (nu * (z - _LOG_TWO) - gammaln(nu)) + nu * slope + z

        log_nu, log_step = metropolis(keys[1], density, log_nu, scales["log_step"], gain)
        shared = super().update(keys[2], scales, halves - log_psi, blocks, gain)
        return shared | {"log_psi": log_psi, "log_nu": log_nu, "log_step": log_step}

    def hyper(self, scales: Scales) -> dict[str, Array]:
        return super().hyper(scales) | {"nu": jnp.exp(scales["log_nu"][0])}

    def program(self, blocks: Blocks) -> Scales:
        raise NotImplementedError("MinnesotaNormalGamma has no NumPyro form.")
