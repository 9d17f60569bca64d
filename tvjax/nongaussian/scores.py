"""The efficient scores and their Gram matrix, for a batch of parameter values.

The statistic is unchanged by a linear map of the nuisance scores. So the VAR's coefficients are
taken to be those of each shock's own equation, on whitened lags and a constant. The columns of
the Gram matrix are, in order: those slopes, shock by shock; the constants; the scales; the tested
parameters; and a column of ones, whose products are the scores' sums.
"""

import functools
import itertools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from tvjax.kernels.linalg import safe_divide
from tvjax.kernels.local_moments import pair_places
from tvjax.kernels.products import row_sums
from tvjax.kernels.splines import density_score
from tvjax.nongaussian.reduced_form import WhitenedVar

_MOST_FUSED_COLUMNS = 9


def regressor_pairs(var: WhitenedVar) -> Float[Array, "pairs rows"]:
    """The product of each pair of regressors, which all parameter values share."""
    first, second = np.triu_indices(len(var.regressors))
    return var.regressors[first] * var.regressors[second]


def score_gram(
    var: WhitenedVar,
    pairs: Float[Array, "pairs rows"],
    shocks: Float[Array, "k batch rows"],
    loadings: Float[Array, "batch parameters k k"],
    n_splines: int,
) -> tuple[Float[Array, "columns columns batch"], Bool[Array, " batch"]]:
    """The scores' summed outer product, and whether the density scores could be fitted.

    `loadings` holds (∂A)A⁻¹ for each scale and tested parameter, where A maps residuals to shocks.
    """
    count, batch, rows = shocks.shape
    density, ok = density_score(shocks.reshape(-1, rows), var.used, n_splines)
    density = lax.optimization_barrier(density).reshape(shocks.shape)
    dense = _dense_columns(shocks, density, loadings, var.used)

    first, second = np.triu_indices(count)
    weights = jnp.stack([density[i] * density[j] for i, j in zip(first, second, strict=True)])
    slopes = _sums_with(pairs, weights)
    cross = _sums_with(-var.regressors, density[:, None] * dense)
    if len(dense) <= _MOST_FUSED_COLUMNS:
        own = row_sums([a * b for a, b in itertools.combinations_with_replacement(list(dense), 2)])
    else:
        own = jnp.einsum("ibt,jbt->ijb", dense, dense)[np.triu_indices(len(dense))]
    packed = lax.optimization_barrier(jnp.concatenate([slopes, cross, own]))
    places = _places(count, len(var.regressors), len(dense))
    return packed[places], ok.reshape(count, batch).all(axis=0)


def _sums_with(shared: Float[Array, "a rows"], own: Float[Array, "... batch rows"]) -> Array:
    """Every sum of products over rows, by one matrix product for the whole batch."""
    batch, rows = own.shape[-2:]
    # On a CPU, a product that absorbs a transpose is several times slower.
    left, right = lax.optimization_barrier((own.reshape(-1, rows), shared.T))
    return lax.optimization_barrier(left @ right).T.reshape(-1, batch)


def _dense_columns(shocks: Array, density: Array, loadings: Array, used: Array) -> Array:
    """The columns after the slopes', as (column, batch, row)."""
    square = shocks * shocks
    third, fourth = row_sums([square * shocks, square * square])[..., None] / used.sum()
    fourth = fourth - 1
    weight, excess = safe_divide(1, fourth - third**2), square - used
    # The projections that hold each shock's mean at zero and its variance at one.
    location = (fourth * weight) * shocks - (third * weight) * excess
    spread = (2 * third * weight) * shocks - (2 * weight) * excess
    first, *rest = (
        loadings[:, :, i, j].T[..., None] * (spread[i] if i == j else density[i] * shocks[j])
        for i, j in np.ndindex(loadings.shape[2:])
    )
    ones = jnp.broadcast_to(used, shocks[:1].shape)
    return lax.optimization_barrier(jnp.concatenate([location, sum(rest, first), ones]))


@functools.cache
def _places(shocks: int, regressors: int, dense: int) -> np.ndarray:
    """Where each entry of the Gram matrix lies among the packed sums."""

    size, by_shock = shocks * regressors, pair_places(shocks)
    slopes = pair_places(regressors)[:, None] * (by_shock.max() + 1) + by_shock[:, None, :, None]
    cross = np.arange(size * dense, dtype=np.int32).reshape(regressors, shocks, dense)
    cross = cross.swapaxes(0, 1).reshape(size, dense) + slopes.max() + 1
    own = pair_places(dense) + cross.max() + 1
    return np.block([[slopes.reshape(size, size), cross], [cross.T, own]])
