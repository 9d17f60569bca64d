"""A GMM problem's kernel-weighted moments in one window, as functions of the local polynomial."""

import math
from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from tvjax.kernels.hac import moving_sums
from tvjax.kernels.least_squares import complete_rows
from tvjax.kernels.products import row_products, short_product
from tvjax.kernels.row_function import RowFunction
from tvjax.kernels.triangles import inverse_root
from tvjax.kernels.windows import Sample, Window

Out = TypeVar("Out")


class Problem(eqx.Module):
    """What defines a GMM estimator besides the data.

    The first step's weight matrix is `first_root.T @ first_root`.
    """

    moments: RowFunction
    init: Float[Array, " k"]
    lower: Float[Array, " k"]
    upper: Float[Array, " k"]
    first_root: Float[Array, "q q"]
    weighting: str = eqx.field(static=True)
    center: bool = eqx.field(static=True)

    def limits(self, degree: int) -> tuple[Array, Array]:
        """Bounds on the stacked polynomial coefficients, which restrict the level alone."""
        slopes = (0, degree * len(self.init))
        lower = jnp.pad(self.lower, slopes, constant_values=-np.inf)
        return lower, jnp.pad(self.upper, slopes, constant_values=np.inf)

    def _for_saving(self) -> "Problem":
        """Without the moment function, which is code."""
        return eqx.tree_at(lambda p: p.moments, self, None, is_leaf=lambda node: node is None)


def usable_rows(sample: Sample) -> tuple[Float[Array, "d T"], Float[Array, " T"]]:
    """The data with rows last, and the weights, which are zero at gaps."""
    data = sample.series["data"]
    return data.T, jnp.where(complete_rows(data) & (sample.weights > 0), sample.weights, 0)


class LocalMoments(eqx.Module):
    """The moments around one date.

    Polynomial coefficients `alpha` and the moments are both stacked by power of the distance.
    Covariances are those of `rotation @ moments`, which are well conditioned even in float32.
    """

    problem: Problem
    data: Float[Array, "d rows"]
    window: Window
    rotation: Float[Array, "q q"]
    hac_lags: int = eqx.field(static=True)

    @staticmethod
    def of(
        problem: Problem, data: Array, window: Window, rotation: Array, hac_lags: int
    ) -> "LocalMoments":
        """Rows without weight become copies of the heaviest, so that they cannot overflow."""
        rows, used = window.take(data), window.weights > 0
        rows = jnp.where(used, rows, rows[:, jnp.argmax(window.weights), None])
        window = eqx.tree_at(lambda w: w.weights, window, jnp.where(used, window.weights, 0))
        return LocalMoments(problem, rows, window, rotation, hac_lags)

    def _over_rows(self, function: Callable[[Array, Array], Out], alpha: Array) -> Out:
        """Map a function of (theta, row). What a local constant alone decides is done once."""
        if self.window.degree == 0:
            return jax.vmap(function, (None, 1), 1)(alpha, self.data)
        level, *slopes = alpha.reshape(self.window.degree + 1, -1, 1)
        theta = jnp.broadcast_to(level, (len(level), self.data.shape[1]))
        for power, slope in enumerate(slopes, 1):
            theta += slope * (self.window.distance**power / math.factorial(power))
        return jax.vmap(function, 1, 1)(theta, self.data)

    def terms(self, alpha: Array) -> Float[Array, "q rows"]:
        """Each row's moments."""
        return self._over_rows(self.problem.moments, alpha)

    def terms_and_slopes(self, alpha: Array) -> list[Float[Array, "q rows"]]:
        """Each row's moments, then their derivative in each parameter."""

        def of_row(theta: Array, row: Array) -> list[Array]:
            value, slope = jax.linearize(lambda at: self.problem.moments(at, row), theta)
            directions = np.eye(len(theta), dtype=theta.dtype)
            return [value, *map(slope, directions)]

        return self._over_rows(of_row, alpha)

    def mean_and_jacobian(self, alpha: Array, *, fused: bool = False) -> tuple[Array, Array]:
        """The stacked moments' weighted mean and its Jacobian. `fused` forgoes derivatives.

        A row needs one tangent per parameter whatever the degree, since the polynomial's other
        coefficients only multiply it by a power of the distance.
        """
        degree, parts = self.window.degree, self.terms_and_slopes(alpha)
        weights = self.window.powers(2 * degree) * self.window.weights
        sums = row_products(parts, weights, fused=fused)  # (1 + k, q, powers)
        powers = np.arange(degree + 1)
        factorials = np.array([math.factorial(power) for power in powers], sums.dtype)
        jacobian = sums[1:][:, :, powers[:, None] + powers] / factorials
        mean = sums[0, :, : degree + 1].T.ravel()
        return mean, jacobian.transpose(2, 1, 3, 0).reshape(len(mean), -1)

    def influence(self, alpha: Array, *, fused: bool = False) -> Float[Array, "moments rows"]:
        """Each row's term in the error of the rotated, stacked mean."""
        terms, weights = short_product(self.rotation, self.terms(alpha)), self.window.weights
        powers = self.window.powers()
        stacked = powers[:, None] * terms
        if self.problem.center:
            stacked -= row_products([terms], powers * weights, fused=fused)[0].T[:, :, None]
        return (stacked * weights).reshape(-1, len(weights))

    def covariance(self, alpha: Array, *, fused: bool = False) -> Float[Array, "moments moments"]:
        """The variance of the rotated, stacked mean."""
        sums = moving_sums(self.influence(alpha, fused=fused), self.hac_lags)
        return row_products([sums], sums, fused=fused)[0]

    def whitener(self, cov: Array) -> tuple[Array, Bool[Array, ""]]:
        """The inverse root of a `covariance`, and whether it exists."""
        levels = jnp.arange(len(cov)) < len(self.rotation)
        return inverse_root(
            cov, levels * jnp.finfo(cov.dtype).eps * jnp.sum(self.window.weights**2)
        )

    def stacked(self, matrix: Float[Array, "q q"]) -> Float[Array, "moments moments"]:
        """The block-diagonal matrix that applies `matrix` to each power's moments."""
        return jnp.kron(jnp.eye(self.window.degree + 1, dtype=matrix.dtype), matrix)

    def updated_residuals(self, alpha: Array) -> Array:
        """The mean, whitened by its own covariance: the continuously updated criterion's root."""
        weighted = self.window.powers() * self.window.weights
        mean = (weighted @ (self.rotation @ self.terms(alpha)).T).ravel()
        return self.whitener(self.covariance(alpha))[0] @ mean
