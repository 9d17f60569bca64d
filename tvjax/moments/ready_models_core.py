"""The ready models' moment functions, and the rows, starts and first-step weights they need.

Each first step weights the moments so that they have no units. Instruments are whitened for this,
which changes no estimate that uses the inverse of their second moments.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from tvjax.kernels.compiling import compiled
from tvjax.kernels.lags import lag_matrix
from tvjax.kernels.least_squares import complete_rows
from tvjax.kernels.linalg import safe_divide, small_cholesky, spd_inverse
from tvjax.kernels.windows import Sample

Series = dict[str, Float[Array, "T columns"]]

_LARGEST_START_CORRELATION = 0.45  # an MA(1) reaches 0.5, where its Jacobian is singular
_POISSON_STEPS = 12


class Problem(NamedTuple):
    """What `gmm` needs besides the moment function. `data` is NaN at gaps."""

    data: Float[Array, "T d"]
    init: Float[Array, " k"]
    weight_matrix: Float[Array, "q q"]


class _Rows(NamedTuple):
    """The complete rows, and each row's share of the total weight."""

    complete: Array
    shares: Array

    @staticmethod
    def of(weights: Array, *blocks: Array) -> tuple["_Rows", list[Array]]:
        """The rows of `blocks`, and the blocks with zeros in place of rows that are not used."""
        complete = complete_rows(*blocks)
        weights = jnp.where(complete, weights, 0)
        cleaned = [jnp.where(complete[:, None], block, 0) for block in blocks]
        return _Rows(complete, safe_divide(weights, weights.sum())), cleaned

    def products(self, left: Array, right: Array) -> Array:
        return (left.T * self.shares) @ right

    def whiten(self, columns: Array, intercept: bool) -> Array:
        """Orthonormal columns that span `columns` and, if asked, a constant."""
        if intercept:
            columns = with_constant(columns - self.shares @ columns)
        return columns @ small_cholesky(self.products(columns, columns))[1].T

    def join(self, *blocks: Array) -> Array:
        return jnp.where(self.complete[:, None], jnp.hstack(blocks), jnp.nan)


def with_constant(columns: Array) -> Array:
    """A column of ones, then `columns`."""
    return jnp.hstack([jnp.ones((len(columns), 1), columns.dtype), columns])


def _least_squares(design: Array, target: Array) -> Array:
    return spd_inverse(design.T @ design)[0] @ (design.T @ target)


def _identity(size: int, like: Array) -> Array:
    return jnp.eye(size, dtype=like.dtype)


def ma1_moments(theta: Array, row: Array) -> Array:
    """The variance and first autocovariance. `row` is y and its lag."""
    coefficient, variance = theta
    return row[0] * row - variance * jnp.stack([1 + coefficient**2, coefficient])


@compiled
def ma1_problem(series: Series, weights: Array) -> Problem:
    """Start from the invertible root of the first autocorrelation."""
    rows, (y, lag) = _Rows.of(weights, series["y"], lag_matrix(series["y"], 1))
    variance, covariance = rows.products(y, jnp.hstack([y, lag]))[0]
    limit = _LARGEST_START_CORRELATION
    correlation = jnp.clip(covariance / variance, -limit, limit)
    coefficient = 2 * correlation / (1 + jnp.sqrt(1 - 4 * correlation**2))
    init = jnp.stack([coefficient, variance / (1 + coefficient**2)])
    return Problem(rows.join(y, lag), init, _identity(2, y) / variance**2)


def linear_moments(theta: Array, row: Array) -> Array:
    """Instruments times the residual. `row` is the outcome, the regressors and the instruments."""
    outcome, regressors, instruments = jnp.split(row, [1, 1 + len(theta)])
    return instruments * (outcome - regressors @ theta)


def _two_stage(rows: _Rows, y: Array, x: Array, z: Array, intercept: bool) -> Problem:
    x, z = with_constant(x) if intercept else x, rows.whiten(z, intercept)
    init = _least_squares(rows.products(z, x), rows.products(z, y[:, 0]))
    size = rows.shares @ (y[:, 0] - intercept * (rows.shares @ y[:, 0])) ** 2
    return Problem(rows.join(y, x, z), init, _identity(z.shape[1], y) / size)


@compiled
def linear_iv_problem(series: Series, weights: Array, *, intercept: bool) -> Problem:
    """Start from two-stage least squares."""
    rows, (y, x, z) = _Rows.of(weights, series["y"], series["x"], series["z"])
    return _two_stage(rows, y, x, z, intercept)


def gaussian_arch_moments(theta: Array, row: Array) -> Array:
    """`linear_moments` of y squared, then the conditional fourth moment of a normal variable."""
    variance = row[1 : 1 + len(theta)] @ theta
    return jnp.append(linear_moments(theta, row), row[0] ** 2 - 3 * variance**2)


@compiled
def arch_problem(series: Series, weights: Array, *, order: int, fourth_moment: bool) -> Problem:
    """Start from the regression of y squared on its lags."""
    rows, (y, lags) = _Rows.of(weights, series["y"], lag_matrix(series["y"], order))
    problem = _two_stage(rows, y**2, lags**2, lags**2, True)
    if not fourth_moment:
        return problem
    size = jnp.square(rows.shares @ y[:, 0] ** 2)
    # For a standard normal variable, the fourth power has variance 96.
    diagonal = jnp.append(jnp.diagonal(problem.weight_matrix), 1 / (96 * size**2))
    return problem._replace(weight_matrix=jnp.diag(diagonal))


@dataclasses.dataclass(frozen=True)
class EulerMoments:
    """Pricing errors times instruments. `row` is log growth, the returns and the instruments."""

    assets: int

    def __call__(self, theta: Array, row: Array) -> Array:
        discount, risk_aversion = theta
        log_growth, returns, instruments = jnp.split(row, [1, 1 + self.assets])
        errors = discount * jnp.exp(-risk_aversion * log_growth) * returns - 1
        return jnp.outer(errors, instruments).ravel()


@compiled
def euler_problem(series: Series, weights: Array, *, lags: int) -> Problem:
    """Start from log utility."""
    growth, returns = series["growth"], series["returns"]
    past = lag_matrix(series.get("instruments", jnp.hstack([growth, returns])), lags)
    rows, (net_growth, returns, past) = _Rows.of(weights, growth - 1, returns, past)
    discount = 1 / jnp.mean(rows.shares @ (returns / (1 + net_growth)))
    instruments = rows.whiten(past, True)
    data = rows.join(jnp.log1p(net_growth), returns, instruments)
    count = returns.shape[1] * instruments.shape[1]
    return Problem(data, jnp.stack([discount, jnp.ones_like(discount)]), _identity(count, data))


def poisson_moments(theta: Array, row: Array) -> Array:
    """The Poisson score. `row` is the flow, the regressors, and the regressors whitened."""
    flow, regressors, instruments = jnp.split(row, [1, 1 + len(theta)])
    return instruments * (flow - jnp.exp(regressors @ theta))


@compiled
def gravity_problem(series: Series, weights: Array) -> Problem:
    """Start from the Poisson regression, found by reweighted least squares."""
    rows, (flows, x) = _Rows.of(weights, series["flows"], series["x"])
    design, white, y = with_constant(x), rows.whiten(x, True), flows[:, 0]
    average = rows.shares @ y

    def reweight(_: int, log_mean: Array) -> Array:
        mean = jnp.exp(log_mean)
        inverse, _ok = spd_inverse(rows.products(white * mean[:, None], white))
        fitted = white @ (inverse @ rows.products(white, mean * log_mean + y - mean))
        return jnp.where(rows.shares > 0, fitted, 0)

    log_mean = jax.lax.fori_loop(0, _POISSON_STEPS, reweight, jnp.log((y + average) / 2))
    init = _least_squares(rows.products(white, design), rows.products(white, log_mean))
    return Problem(rows.join(flows, design, white), init, _identity(len(init), y) / average**2)


def sdf_moments(theta: Array, row: Array) -> Array:
    """The pricing errors. `row` is the factors and the excess returns."""
    factors, returns = jnp.split(row, [len(theta)])
    return (1 - factors @ theta) * returns


@compiled
def sdf_problem(series: Series, weights: Array) -> Problem:
    """Start from the minimum of the Hansen-Jagannathan distance."""
    rows, (factors, returns) = _Rows.of(weights, series["factors"], series["returns"])
    white = rows.whiten(returns, False)
    init = _least_squares(rows.products(white, factors), rows.shares @ white)
    return Problem(rows.join(factors, white), init, _identity(white.shape[1], white))


@compiled
def pricing_distance(sample: Sample, positions: Array, params: Array) -> Array:
    """The Hansen-Jagannathan distance; NaN if a row in use has no estimate."""
    rows, (data,) = _Rows.of(sample.weights, sample.series["data"])
    path = params
    if params.ndim == 2:
        whole = (positions == jnp.round(positions)) & (positions >= 0)
        index = jnp.where(whole, positions, len(data)).astype(jnp.int32)
        path = jnp.full((len(data), params.shape[-1]), jnp.nan, params.dtype)
        path = path.at[index].set(params, mode="drop")
    path = jnp.where(rows.shares[:, None] > 0, path, 0)
    # `sdf_problem` whitened the returns, so their second moments are the identity.
    return jnp.linalg.norm(rows.shares @ jax.vmap(sdf_moments)(path, data))
