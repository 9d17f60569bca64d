"""The VARMA model and its exact Gaussian likelihood.

In innovations form, y(t) - mean = s(t)[:K] + u(t) and s(t+1) = F s(t) + G u(t). The errors are
linear in the first state, so they are computed from a zero state, and the state is integrated
out. No Kalman filter is needed for the likelihood; one gives the prediction errors.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from tvjax.kernels.custom_rules import custom_jvp
from tvjax.kernels.doubling import companion, inverse_filter, stationary_covariance
from tvjax.kernels.lags import delayed, stack_lags
from tvjax.kernels.linalg import small_cholesky
from tvjax.kernels.products import chain_product


class Model(NamedTuple):
    """The parameters."""

    mean: Float[Array, " K"]
    ar: Float[Array, "p K K"]
    ma: Float[Array, "q K K"]
    sigma: Float[Array, "K K"]

    @property
    def intercept(self) -> Float[Array, " K"]:
        """The constant of the equation."""
        return self.mean - self.ar.sum(axis=0) @ self.mean

    def state_space(self) -> tuple[Float[Array, "d d"], Float[Array, "d K"]]:
        """F and G."""
        order = max(len(self.ar), len(self.ma), 1)
        ar, ma = (jnp.pad(c, ((0, order - len(c)), (0, 0), (0, 0))) for c in (self.ar, self.ma))
        return companion(ar), (ar + ma).reshape(-1, len(self.sigma))

    def psi(self, horizon: int) -> Float[Array, "steps K K"]:
        """The moving-average matrices at horizons 0 to `horizon`."""
        transition, loading = self.state_space()
        count = len(self.sigma)
        later = jax.lax.scan(lambda s, _: (transition @ s, s[:count]), loading, length=horizon)[1]
        return jnp.concatenate([jnp.eye(count, dtype=later.dtype)[None], later])

    def transformed(self, matrix: Array, inverse: Array, shift: Array) -> "Model":
        """The model of `matrix @ y + shift`."""
        ar, ma = (matrix @ coefs @ inverse for coefs in (self.ar, self.ma))
        return Model(matrix @ self.mean + shift, ar, ma, matrix @ self.sigma @ matrix.T)


@custom_jvp
def inverse_and_log_det(matrix: Float[Array, "k k"]) -> tuple[Float[Array, "k k"], Array]:
    """Of a positive definite matrix; otherwise the logarithm is NaN."""
    index = jnp.arange(len(matrix))

    def sweep(pivot: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        swept, log_det = state
        own, size = index == pivot, swept[pivot, pivot]
        row = jnp.where(own, -1, swept[pivot])
        swept = jnp.where(own[:, None] | own, 0, swept) - row[:, None] * row / size
        return swept, log_det + jnp.log(size)

    swept, log_det = jax.lax.fori_loop(0, len(matrix), sweep, (matrix, jnp.zeros((), matrix.dtype)))
    return -swept, log_det


@inverse_and_log_det.defjvp
def _inverse_and_log_det_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple:
    inverse, log_det = inverse_and_log_det(*primals)
    change = -chain_product(inverse, tangents[0], inverse), jnp.sum(inverse * tangents[0])
    return (inverse, log_det), change


@custom_jvp
def _cholesky(matrix: Float[Array, "k k"]) -> tuple[Array, Array]:
    """`small_cholesky`, with a derivative that needs no loop."""
    return small_cholesky(matrix)


@_cholesky.defjvp
def _cholesky_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple:
    root, inverse = _cholesky(*primals)
    lower = (np.tri(len(root)) - np.eye(len(root)) / 2).astype(root.dtype)
    turn = lower * chain_product(inverse, tangents[0], inverse.T)
    return (root, inverse), (chain_product(root, turn), -chain_product(turn, inverse))


@custom_jvp
def _gram(columns: Float[Array, "rows k"]) -> Float[Array, "k k"]:
    return columns.T @ columns


@_gram.defjvp
def _gram_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    half = tangents[0].T @ primals[0]  # one product, where the default rule has two
    return _gram(*primals), half + half.T


def with_lags(y: Float[Array, "T K"], lags: int) -> Float[Array, "T columns"]:
    """`y` and a constant, then each lag of both, with zeros before the sample."""
    both = jnp.concatenate([y, jnp.ones_like(y[:, :1])], axis=1)
    return stack_lags(both, np.arange(lags + 1), 0).reshape(len(y), -1)


def log_likelihood(model: Model, data: Float[Array, "T columns"]) -> Float[Array, ""]:
    """The log density of all rows, from the stationary distribution. `data` is `with_lags`.

    It is NaN if there is no such distribution, or if the model is so far from invertible that
    rounding would spoil the answer.
    """
    rows, count = len(data), len(model.sigma)
    root, inverse = _cholesky(model.sigma)
    half = chain_product(inverse, jnp.concatenate([model.ar, model.ma]))
    ar, ma = jnp.split(chain_product(half, root), [len(model.ar)])
    white = model._replace(ar=ar, ma=ma)
    left = jnp.concatenate([inverse[None], -half[: len(ar)]])
    left = jnp.concatenate([left, -chain_product(left, model.mean[:, None])], axis=2)
    forcing = data @ left.swapaxes(1, 2).reshape(-1, count)
    transition, loading = white.state_space()
    order = len(loading) // count

    if len(model.ma):
        impulse = np.zeros((rows, count, count), data.dtype)
        impulse[0] = np.eye(count)
        filtered = inverse_filter(white.ma, jnp.concatenate([forcing[..., None], impulse], axis=2))
        effects = [delayed(filtered[..., 1:], lag) for lag in range(1, order)]
        gram = _gram(jnp.concatenate([filtered, *effects], axis=2).reshape(rows * count, -1))
        sampling, gram_det = inverse_and_log_det(gram[1:, 1:])
        state = jnp.sum(sampling * gram[0, 1:], axis=1)
        squares = gram[0, 0] - jnp.sum(gram[0, 1:] * state)
        accurate = jnp.sum(filtered[-1, :, 1:] ** 2) < jnp.finfo(data.dtype).eps ** (-1 / 3)
        known = jnp.where(accurate, squares + gram_det, jnp.nan)
    else:  # the state enters the first rows alone
        sampling, state = jnp.eye(len(loading), dtype=data.dtype), forcing[:order].ravel()
        known = jnp.sum(forcing[order:] ** 2)

    # The state's least-squares estimate is normal about zero, with the sum of two covariances.
    prior = stationary_covariance(transition, chain_product(loading, loading.T))
    weight, state_det = inverse_and_log_det(sampling + prior)
    per_row = (
        count * math.log(2 * math.pi) / 2
        + jnp.log(jnp.sum(root * np.eye(count, dtype=root.dtype), axis=1)).sum()
    )
    return -rows * per_row - (known + state_det + jnp.sum(weight * jnp.outer(state, state))) / 2


class Filtered(NamedTuple):
    """One-step prediction errors, each row's log density, and the state after the last row."""

    errors: Float[Array, "T K"]
    log_densities: Float[Array, " T"]
    state: Float[Array, " d"]
    covariance: Float[Array, "d d"]


def kalman_filter(model: Model, y: Float[Array, "T K"]) -> Filtered:
    """Predict each row from those before it."""
    count = len(model.sigma)
    transition, loading = model.state_space()
    pushed = loading @ model.sigma
    noise = pushed @ loading.T

    def step(carry: tuple[Array, Array], row: Array) -> tuple[tuple, tuple]:
        state, covariance = carry
        precision, log_det = inverse_and_log_det(covariance[:count, :count] + model.sigma)
        error, cross = row - state[:count], transition @ covariance[:, :count] + pushed
        gain = cross @ precision
        covariance = transition @ covariance @ transition.T + noise - gain @ cross.T
        density = -(count * math.log(2 * math.pi) + log_det + error @ precision @ error) / 2
        return (transition @ state + gain @ error, (covariance + covariance.T) / 2), (
            error,
            density,
        )

    start = jnp.zeros(len(loading), y.dtype), stationary_covariance(transition, noise)
    last, by_row = jax.lax.scan(step, start, y - model.mean)
    return Filtered(*by_row, *last)
