"""The Bayesian VAR as an ordinary NumPyro program, for NUTS and for copying and changing."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float

from tvjax.kernels.compiling import own_settings
from tvjax.kernels.linalg import small_cholesky
from tvjax.samplers.var_gibbs import VarState, kept
from tvjax.samplers.var_model import VarData, VarPrior


@own_settings()
def var_program(data: VarData, prior: VarPrior) -> None:
    """The model that `VarGibbs` samples: `MCMC(NUTS(var_program), ...).run(key, data, prior)`.

    Its deterministic sites have the names and shapes of the Gibbs draws. The coefficients and
    the volatilities are non-centred. The likelihood is exact, with no normal mixture.
    """
    count = len(data.y)
    scales = prior.shrinkage.program(prior.blocks)
    of_coefs, of_impact = prior.log_variances(prior.shrinkage.log_variance(scales, prior.blocks))
    coefs = jnp.exp(of_coefs / 2) * _normals("standard_coefs", of_coefs.shape)
    if prior.stochastic:
        impact = jnp.exp(of_impact / 2) * _normals("standard_impact", of_impact.shape)
        a_matrix = jnp.eye(count).at[np.tril_indices(count, -1)].set(impact)
        log_volatility, phi = _random_walk(data, prior)
    else:
        root = _precision_root("sigma", jnp.exp(prior.log_scale))
        own = jnp.diagonal(root)[:, None]
        a_matrix, log_volatility, phi = root / own, -2 * jnp.log(own), jnp.zeros_like(root)

    for name, value in kept(VarState(coefs, a_matrix, log_volatility, phi, scales), prior).items():
        numpyro.deterministic(name, value)
    # A has determinant one, so the density of the shocks is that of y.
    shocks = a_matrix @ (data.y - coefs @ data.x)
    deviations = jnp.exp(log_volatility[:, int(prior.stochastic) :] / 2)
    heights = dist.Normal(0, deviations).log_prob(shocks)
    numpyro.factor("likelihood", jnp.sum(heights, where=data.present))
    if prior.stochastic:
        ratios = jnp.sqrt(data.floor) / deviations
        numpyro.factor("floor", -jnp.sum(ratios**2, where=data.present[None]) / 2)


def _normals(name: str, shape: tuple[int, ...]) -> Array:
    """Standard normals. One variable has no free element of A, and NUTS allows no empty site."""
    return jnp.zeros(shape) if 0 in shape else numpyro.sample(name, dist.Normal().expand(shape))


def _precision_root(name: str, scale: Float[Array, " n"]) -> Float[Array, "n n"]:
    """A lower triangle R, where the inverse of RᵀR is IW(n + 2, diag `scale`), after Bartlett."""
    count = len(scale)
    squares = numpyro.sample(f"{name}_squares", dist.Chi2(3.0 + jnp.arange(count)))
    below = _normals(f"{name}_below", (count * (count - 1) // 2,))
    return jnp.diag(jnp.sqrt(squares)).at[np.tril_indices(count, -1)].set(below) / jnp.sqrt(scale)


def _random_walk(
    data: VarData, prior: VarPrior
) -> tuple[Float[Array, "n dates"], Float[Array, "n n"]]:
    """The log variances from date 0, and the covariance Φ of their steps."""
    count = len(data.y)
    root = _precision_root("phi", jnp.full(count, prior.step_scale))
    loadings = small_cholesky(root.T @ root)[1].T
    start = prior.log_scale + prior.start_variance**0.5 * _normals("standard_start", (count,))
    steps = loadings @ _normals("standard_steps", data.y.shape) * data.present
    return jnp.cumsum(jnp.column_stack([start, steps]), axis=1), loadings @ loadings.T
