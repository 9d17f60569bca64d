"""The VARMA model and its exact Gaussian likelihood.

In innovations form, y(t) - mean = s(t)[:K] + u(t) and s(t+1) = F s(t) + G u(t). The errors are
linear in the first state, so they are computed from a zero state, and the state is integrated
out. No Kalman filter is needed for the likelihood; one gives the prediction errors.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from tvjax.kernels.doubling import companion, delayed, inverse_filter, stationary_covariance
from tvjax.kernels.products import short_product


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


@jax.custom_jvp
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
    change = -inverse @ tangents[0] @ inverse, jnp.sum(inverse * tangents[0])
    return (inverse, log_det), change


def log_likelihood(model: Model, y: Float[Array, "K T"]) -> Float[Array, ""]:
    """The log density of all of `y`, from the stationary distribution.

    It is NaN if there is none, or if the model is so far from invertible that rounding would
    spoil the answer. That test expects errors of about unit variance.
    """
    count, rows = y.shape
    transition, loading = model.state_space()
    centred = y - model.mean[:, None]
    lagged = (short_product(a, delayed(centred, lag)) for lag, a in enumerate(model.ar, 1))
    forcing = centred - sum(lagged)
    impulse = jnp.eye(count, dtype=y.dtype)[..., None] * (jnp.arange(rows) == 0)
    filtered = inverse_filter(model.ma, jnp.concatenate([forcing[:, None], impulse], axis=1))
    effects = [delayed(filtered[:, 1:], lag) for lag in range(len(loading) // count)]
    columns = jnp.concatenate([filtered[:, :1], *effects], axis=1).swapaxes(0, 1)

    precision, error_det = inverse_and_log_det(model.sigma)
    weighted = sum(precision[:, i, None] * columns[:, i, None] for i in range(count))
    gram = columns.reshape(len(columns), -1) @ weighted.reshape(len(columns), -1).T
    # The state's least-squares estimate is normal about zero, with the sum of two covariances.
    sampling, gram_det = inverse_and_log_det(gram[1:, 1:])
    state = sampling @ gram[0, 1:]
    prior = stationary_covariance(transition, loading @ model.sigma @ loading.T)
    weight, state_det = inverse_and_log_det(sampling + prior)
    squares = gram[0, 0] - gram[0, 1:] @ state + state @ weight @ state
    constant = rows * count * math.log(2 * math.pi)
    accurate = jnp.sum(filtered[:, 1:, -1] ** 2) < jnp.finfo(y.dtype).eps ** (-1 / 3)
    constant = jnp.where(accurate, constant, jnp.nan)
    return -(constant + rows * error_det + gram_det + state_det + squares) / 2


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
