"""The ways in which the tested parameters and the scales make an impact matrix."""

import itertools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from tvjax.kernels.linalg import rank_tolerance, safe_divide, safe_sqrt, small_cholesky
from tvjax.kernels.orthogonal import has_full_rank, orthonormaliser
from tvjax.kernels.products import short_product
from tvjax.kernels.row_function import RowFunction


class ImpactModel(eqx.Module):
    """A parameterisation: "rotation", "supply_demand", or "custom" with the user's functions.

    A saved result holds no code. There `table` replaces `functions`: it has the impact matrices
    and derivatives at each grid point, and its rows take the place of alpha in the methods.
    """

    name: str = eqx.field(static=True)
    functions: tuple[RowFunction, RowFunction] | None = None
    table: dict[str, Any] | None = None

    def impact(self, alpha: Array, sigma: Array) -> Float[Array, "k k"]:
        """The responses on impact to unit-variance shocks."""
        if self.functions is not None:
            return self.functions[0](alpha, sigma)
        if self.name == "rotation":
            return _rotated_factor(alpha, sigma)
        demand, supply = alpha
        unscaled = jnp.stack([sigma[0], -sigma[1], supply * sigma[0], -demand * sigma[1]])
        return safe_divide(unscaled.reshape(2, 2), supply - demand)

    def scale(self, alpha: Any, cov: Array) -> Array:
        """The scales that go with alpha and the residuals' covariance."""
        if self.table is not None:
            return alpha["scale"]
        if self.functions is not None:
            return self.functions[1](alpha, cov)
        if self.name == "rotation":
            return small_cholesky(cov)[0][np.tril_indices(len(cov))]
        return safe_sqrt(alpha**2 * cov[0, 0] - alpha * (cov[0, 1] + cov[1, 0]) + cov[1, 1])

    def scale_slopes(self, alpha: Any, cov: Array) -> Float[Array, "scales k k"]:
        """The derivatives of the scales in the covariance."""
        if self.table is not None:
            return alpha["scale_slopes"]
        return jax.jacfwd(lambda matrix: self.scale(alpha, (matrix + matrix.T) / 2))(cov)

    def linearised(
        self, alpha: Any, sigma: Array, stage: Array | int
    ) -> tuple[Float[Array, "k k"], Float[Array, "parameters k k"]]:
        """The impact matrix, and its derivatives in sigma and then alpha.

        `stage` is 0 at the starting scales and 1 at the updated ones.
        """
        if self.table is not None:
            return alpha["impact"][stage], alpha["slopes"][stage]
        count, both = len(sigma), jnp.concatenate([sigma, alpha])

        def along(direction: Array) -> tuple[Array, Array]:
            return jax.jvp(lambda v: self.impact(v[count:], v[:count]), (both,), (direction,))

        return jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(both), dtype=both.dtype))


def _rotated_factor(angles: Array, entries: Array) -> Array:
    count = len(entries) - len(angles)
    place = np.zeros((count, count), int)
    place[np.tril_indices(count)] = np.arange(len(entries))
    columns = list(jnp.tril(entries[place]).T)
    pairs = itertools.combinations(range(count), 2)
    for (i, j), cos, sin in zip(pairs, jnp.cos(angles), jnp.sin(angles), strict=True):
        left, right = columns[i], columns[j]
        columns[i], columns[j] = cos * left + sin * right, cos * right - sin * left
    return jnp.stack(columns, axis=1)


def invert(
    impact: Float[Array, "k k"], spreads: Float[Array, " k"]
) -> tuple[Float[Array, "k k"], Bool[Array, ""]]:
    """The inverse, or a harmless matrix and False. `spreads` are the variables' units."""
    identity, scaled = np.eye(len(impact), dtype=impact.dtype), impact / spreads[:, None]
    if len(impact) == 2:
        (a, b), (c, d) = scaled
        least = rank_tolerance(impact.dtype) * (a * a + c * c) * (b * b + d * d)
        ok = (a * d - b * c) ** 2 > least
        (a, b), (c, d) = jnp.where(ok, scaled, identity)
        return jnp.stack([d, -b, -c, a]).reshape(2, 2) / ((a * d - b * c) * spreads), ok
    ok = has_full_rank(scaled)
    scaled = jnp.where(ok, scaled, identity)
    triangle = orthonormaliser(scaled)
    return short_product(triangle, short_product(scaled, triangle).T) / spreads, ok
