"""A VAR with an exogenous instrument, all of whose coefficients are random walks (Paul 2020)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from tvjax.kernels.keys import normal, split
from tvjax.kernels.linalg import fixed_eigh, spd_inverse
from tvjax.samplers.gibbs_kernel import GibbsKernel
from tvjax.samplers.short_walks import draw_drifting_coefficients
from tvjax.samplers.variates import inverse_wishart, log_gamma, uniform

STEP_SHAPE, START_VARIANCE = 2.5, 10.0  # an inverse gamma of this shape has 5 degrees of freedom
_STRETCH = 0.25  # the s.d. of a proposal for the log of a walk's step size


class VarxData(NamedTuple):
    """y(t) = coefs(t) x(t) + N(0, Σ), on the rows that are `present`; the others hold zeros.

    Σ ~ IW(n + 2, diag `noise_scale`). A coefficient starts from N(0, 10), and its steps have an
    inverse-gamma variance of mean `step_variance`. Coefficients are kept at the rows `dates`.
    """

    y: Float[Array, "T n"]
    x: Float[Array, "T k"]
    present: Bool[Array, " T"]
    noise_scale: Float[Array, " n"]
    step_variance: Float[Array, ""]
    dates: Int[Array, " dates"]


class VarxState(NamedTuple):
    """`coefs` runs from date 0, before the first row."""

    coefs: Float[Array, "n T+1 k"]
    step_variances: Float[Array, "n k"]
    sigma: Float[Array, "n n"]


class VarxGibbs(GibbsKernel):
    """The sampler of `tvp_varx`: `MCMC(VarxGibbs(), ...).run(key, data)`, with a `VarxData`."""

    def start(self, data: VarxData) -> VarxState:
        (rows, count), terms, dtype = data.y.shape, data.x.shape[1], data.y.dtype
        variances = jnp.full((count, terms), data.step_variance, dtype)
        coefs = jnp.zeros((count, rows + 1, terms), dtype)
        return VarxState(coefs, variances, jnp.diag(data.noise_scale))

    def sweep(self, key: Array, position: Any, gain: Array, data: VarxData) -> VarxState:
        (rows, count), (first, second, third) = data.y.shape, split(key, 3)
        precision, seen = spd_inverse(position.sigma)[0], data.present.astype(data.y.dtype)
        prior_scale = data.step_variance * (STEP_SHAPE - 1)

        def equation(residuals: Array, item: tuple[Array, Array]) -> tuple[Array, tuple]:
            i, keys = item[0], split(item[1], 3)
            # Given the other equations' errors, this one's has a mean and a smaller variance.
            target = data.y[:, i] - residuals[i] + precision[i] @ residuals / precision[i, i]
            weights, variances = seen * precision[i, i], position.step_variances[i]
            path = draw_drifting_coefficients(
                keys[0], target, data.x, weights, variances, START_VARIANCE
            )
            gammas = jnp.exp(log_gamma(keys[1], jnp.full_like(variances, STEP_SHAPE + rows / 2)))
            variances = (prior_scale + jnp.sum(jnp.diff(path, axis=0) ** 2, axis=0) / 2) / gammas
            path, variances = _stretch(
                keys[2], path, variances, target, data.x, weights, prior_scale
            )
            own = data.y[:, i] - jnp.sum(path[1:] * data.x, axis=1)
            return residuals.at[i].set(own), (path, variances)

        residuals = data.y.T - jnp.sum(position.coefs[:, 1:] * data.x, axis=2)
        items = jnp.arange(count), split(first, count)
        residuals, (coefs, variances) = lax.scan(equation, residuals, items)
        shift = _level_shift(third, residuals, data.x, position.sigma, coefs[:, 0])
        coefs, residuals = coefs + shift[:, None], residuals - shift @ data.x.T
        scale = jnp.diag(data.noise_scale) + (residuals * seen) @ residuals.T
        return VarxState(coefs, variances, inverse_wishart(second, count + 2 + seen.sum(), scale))

    def kept(self, position: Any, data: VarxData) -> dict[str, Array]:
        return {
            "coefs": position.coefs[:, data.dates + 1].swapaxes(0, 1),
            "step_variances": position.step_variances,
            "sigma": position.sigma,
        }


def _level_shift(
    key: Array, residuals: Array, x: Array, sigma: Array, start: Float[Array, "n k"]
) -> Float[Array, "n k"]:
    """What to add to whole paths, in all equations at once: correlated errors tie them together.

    Its precision, Σ⁻¹ ⊗ X′X plus the prior's, is diagonal along the two sets of eigenvectors.
    """
    (variances, left), (sizes, right) = fixed_eigh(sigma), fixed_eigh(x.T @ x)
    spread = 1 / (jnp.maximum(sizes, 0) / variances[:, None] + 1 / START_VARIANCE)
    pull = left.T @ (residuals @ x) / variances[:, None] - left.T @ start / START_VARIANCE
    noise = left.T @ normal(key, start.shape, start.dtype) @ right
    return left @ (spread * (pull @ right) + jnp.sqrt(spread) * noise) @ right.T


def _stretch(
    key: Array,
    path: Float[Array, "T+1 k"],
    variances: Float[Array, " k"],
    target: Array,
    x: Array,
    weights: Array,
    prior_scale: Array,
) -> tuple[Array, Array]:
    """Stretch each path about its mean, together with its steps' s.d., by a Metropolis step.

    A long path pins down the variance of its steps, so the Gibbs step alone mixes slowly. This
    is the other half of Yu and Meng's (2011) interweaving.
    """
    (first, second), centre = split(key), path.mean(axis=0)
    wiggles = path - centre
    effects = wiggles[1:] * x
    gram = (effects.T * weights) @ effects
    slopes = (weights * (target - jnp.sum(path[1:] * x, axis=1))) @ effects
    moves = _STRETCH * normal(first, variances.shape, path.dtype)
    growth = jnp.expm1(moves)
    log_prior = -2 * STEP_SHAPE * moves - prior_scale / variances * jnp.expm1(-2 * moves)
    log_prior -= ((path[0] + growth * wiggles[0]) ** 2 - path[0] ** 2) / (2 * START_VARIANCE)
    needed = jnp.log(uniform(second, variances.shape, path.dtype)) - log_prior

    def attempt(slopes: Array, j: Array) -> tuple[Array, Array]:
        accepted = growth[j] * (slopes[j] - growth[j] * gram[j, j] / 2) > needed[j]
        return slopes - accepted * growth[j] * gram[j], accepted * growth[j]

    growth = lax.scan(attempt, slopes, jnp.arange(len(variances)))[1]
    return path + growth * wiggles, variances * (1 + growth) ** 2
