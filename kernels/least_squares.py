"""Local weighted least squares and two-stage least squares.

The regressors are centred and whitened once, and the outcomes replaced by the residuals of
the constant fit. Local Gram matrices are then near the identity, even in float32 for a VAR in
log levels. Estimates do not depend on this change of basis, so it is held fixed in gradients.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jaxtyping import Bool, Float, Int

from tvjax.kernels.linalg import rank_tolerance, spd_inverse, transposed_product, unbatched_on_cpu
from tvjax.kernels.local_moments import local_gram
from tvjax.kernels.status import Status, first_failure
from tvjax.kernels.windows import Window

_REFINEMENTS = 3


def complete_rows(*blocks: Float[Array, "T _"] | None) -> Bool[Array, " T"]:
    """Rows with no NaN in any block."""
    present = [block for block in blocks if block is not None]
    return ~jnp.isnan(jnp.concatenate(present, axis=1)).any(axis=1)


def _centre(block: Float[Array, "T k"], used: Array, enabled: bool) -> tuple[Array, Array]:
    block = jnp.where(used[:, None], block, 0)
    mean = jax.lax.stop_gradient(block).sum(axis=0) / jnp.maximum(used.sum(), 1)
    mean = mean if enabled else jnp.zeros_like(mean)
    return jnp.where(used[:, None], block - mean, 0), mean


def _invert_triangle(block: Float[Array, "T k"]) -> tuple[Array, Array]:
    """The diagonal and the inverse of R in the block's QR factorisation."""
    rows, count = block.shape
    triangle = jnp.linalg.qr(jnp.pad(block, ((0, max(0, count - rows)), (0, 0))), mode="r")
    return jnp.diagonal(triangle), solve_triangular(triangle, jnp.eye(count, dtype=block.dtype))


def whiten(
    block: Float[Array, "T _"],
    used: Bool[Array, " T"],
    intercept: bool,
    absent: Bool[Array, " _"] | None = None,
) -> tuple[Float[Array, "k T"], Float[Array, "k k"]]:
    """Orthonormalise an optional intercept and the columns of `block` over the used rows.

    Returns the new columns, which have mean square one and are zero on other rows, and the
    matrix that takes their coefficients to the original ones. Both are zero if the block is
    collinear, which makes every window singular. Columns marked `absent` are zero, and stay so.
    """
    centred, mean = _centre(block, used, intercept)
    uncentre = jnp.eye(block.shape[1] + intercept, dtype=block.dtype)
    if intercept:
        centred = jnp.concatenate([used[:, None].astype(block.dtype), centred], axis=1)
        mean = jnp.pad(mean, (1, 0))
        uncentre = uncentre.at[0].add(-mean)
    scaled = jax.lax.stop_gradient(centred) / jnp.sqrt(used.sum().astype(block.dtype))
    if absent is not None:
        stand_ins = jnp.diag(jnp.pad(absent, (int(intercept), 0)).astype(block.dtype))
        scaled = jnp.concatenate([scaled, stand_ins])
    diagonal, inverse = unbatched_on_cpu(_invert_triangle)(scaled)
    size = jnp.hypot(jnp.linalg.norm(scaled, axis=0), mean)
    ok = jnp.all(jnp.abs(diagonal) > rank_tolerance(block.dtype) * size)
    rotation = jnp.where(ok, inverse, 0)
    return rotation.T @ jnp.where(ok, centred, 0).T, jnp.where(ok, uncentre @ rotation, 0)


def _solution(matrix: Float[Array, "k k"], inverse: Array, right: Float[Array, "k n"]) -> Array:
    """`inverse @ right`. In float32, refinement restores the digits that an inverse loses."""
    found = inverse @ right
    if found.dtype == jnp.float32:
        for _ in range(_REFINEMENTS):
            found += inverse @ (right - matrix @ found)
    return found


class Regression(eqx.Module):
    """Outcomes, regressors and instruments in the well-conditioned basis.

    Original coefficients are `offset + to_original @ (local coefficients' level block)`.
    `scale` is each outcome's mean square before the constant fit was taken out.
    """

    outcomes: Float[Array, "n T"]
    regressors: Float[Array, "k T"]
    instruments: Float[Array, "q T"] | None
    weights: Float[Array, " T"]
    offset: Float[Array, "k n"]
    to_original: Float[Array, "k k"]
    scale: Float[Array, " n"]

    @staticmethod
    def prepare(
        y: Float[Array, "T n"],
        x: Float[Array, "T _"],
        weights: Float[Array, " T"],
        *,
        z: Float[Array, "T _"] | None = None,
        intercept: bool = True,
    ) -> "Regression":
        """Give rows with a NaN zero weight, and change basis. The intercept comes first."""
        weights = jnp.where(complete_rows(y, x, z), weights, 0)
        used = weights != 0
        count = jnp.maximum(used.sum(), 1)
        regressors, to_original = whiten(x, used, intercept)
        centred, mean = _centre(y, used, intercept)
        constant = jax.lax.stop_gradient(regressors @ centred) / count
        return Regression(
            outcomes=centred.T - constant.T @ regressors,
            regressors=regressors,
            instruments=None if z is None else whiten(z, used, intercept)[0],
            weights=weights,
            offset=(to_original @ constant).at[0].add(mean),
            to_original=to_original,
            scale=jax.lax.stop_gradient(jnp.sum(centred**2, axis=0) / count + mean**2),
        )

    def solver(self, *, windows: int, length: int) -> Callable[[Window], "LocalSolution"]:
        """Return a function that fits one window, out of about `windows` of this `length`."""
        blocks = [self.regressors, self.outcomes]
        blocks += [] if self.instruments is None else [self.instruments]
        gram_of = local_gram(jnp.concatenate(blocks), windows=windows, length=length)
        edges = np.cumsum([0] + [len(block) for block in blocks])
        floor = jnp.finfo(self.weights.dtype).eps  # whitened columns have mean square one

        def solve(window: Window) -> LocalSolution:
            powers = window.degree + 1
            gram = gram_of(window).reshape(powers, edges[-1], powers, edges[-1])

            def moments(a: int, b: int) -> Array:
                part = gram[:, edges[a] : edges[a + 1], :, edges[b] : edges[b + 1]]
                return part.reshape(powers * len(blocks[a]), -1)

            levels = jnp.arange(powers * len(blocks[0])) < len(blocks[0])
            outcomes = len(self.outcomes)
            if self.instruments is None:
                first_stage, normal = None, moments(0, 0)
                inverse, ok = spd_inverse(normal, floor * levels)
                right = moments(0, 1)[:, :outcomes]
                status = first_failure(
                    (window.count > len(inverse), Status.TOO_FEW_ROWS),
                    (ok, Status.SINGULAR_DESIGN),
                )
            else:
                instrument_levels = jnp.arange(powers * len(blocks[2])) < len(blocks[2])
                projector, varies = spd_inverse(moments(2, 2), floor * instrument_levels)
                first_stage = _solution(moments(2, 2), projector, moments(2, 0))
                normal = first_stage.T @ moments(2, 0)
                inverse, ok = spd_inverse(normal, floor * levels)
                right = first_stage.T @ moments(2, 1)[:, :outcomes]
                status = first_failure(
                    (window.count > len(projector), Status.TOO_FEW_ROWS),
                    (spd_inverse(moments(0, 0), floor * levels)[1], Status.SINGULAR_DESIGN),
                    (varies, Status.NO_INSTRUMENT),
                    (ok, Status.UNIDENTIFIED),
                )
            return LocalSolution(_solution(normal, inverse, right), inverse, first_stage, status)

        return solve

    def coefficients(self, solution: "LocalSolution") -> Float[Array, "k n"]:
        """The level coefficients on the original regressors."""
        return self.offset + self.to_original @ solution.local[: len(self.regressors)]

    def residuals(self, solution: "LocalSolution", window: Window) -> Float[Array, "n rows"]:
        """Residuals of the whole local fit, zero on rows without weight."""
        fitted = transposed_product(solution.local, window.expand(self.regressors))
        return jnp.where(window.weights != 0, window.take(self.outcomes) - fitted, 0)

    def leverage(
        self, solution: "LocalSolution", window: Window, combinations: Array | None = None
    ) -> Float[Array, "m rows"]:
        """How each row's weighted residual moves the original level coefficients.

        A row's influence on an equation's coefficients is this times its weight and its
        residual. `combinations` (m, k) picks linear combinations of the coefficients.
        """
        picked = self.to_original if combinations is None else combinations @ self.to_original
        bread = picked @ solution.inverse[: len(self.regressors)]
        if self.instruments is None or solution.first_stage is None:
            return bread @ window.expand(self.regressors)
        return (bread @ solution.first_stage.T) @ window.expand(self.instruments)

    def solve_bytes(self, degree: int, length: int) -> int:
        """Rough working memory of one window's solve."""
        columns = len(self.regressors) + len(self.outcomes)
        columns += 0 if self.instruments is None else len(self.instruments)
        terms = (degree + 1) * columns
        sliced = terms if length < len(self.weights) else 2 * degree + 2
        return self.weights.dtype.itemsize * (terms * terms + sliced * length)


class LocalSolution(eqx.Module):
    """One window's fit in the whitened basis. If the design is singular, it is all zeros."""

    local: Float[Array, "terms n"]
    inverse: Float[Array, "terms terms"]
    first_stage: Float[Array, "instruments terms"] | None
    status: Int[Array, ""]
