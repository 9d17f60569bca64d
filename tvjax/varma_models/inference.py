"""What follows from a fitted VARMA: responses, forecasts and their standard errors."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from tvjax.kernels.compiling import compiled
from tvjax.kernels.lapack import guarded
from tvjax.kernels.linalg import safe_sqrt, small_cholesky
from tvjax.varma_models.estimation import Orders
from tvjax.varma_models.likelihood import Model, kalman_filter, log_likelihood, with_lags


def _whitened(model: Model, y: Array) -> tuple[Model, Array, Callable[[Model], Model], Array]:
    """The model and the data in a fixed basis with white errors, the way back, and its matrix."""
    mean, sigma = jax.lax.stop_gradient((model.mean, model.sigma))
    root, inverse = small_cholesky(sigma)
    white = model.transformed(inverse, root, -inverse @ mean)
    return white, (y - mean) @ inverse.T, lambda m: m.transformed(root, inverse, mean), root


@compiled
def likelihood_at(ar: Array, ma: Array, intercept: Array, sigma: Array, y: Array) -> Array:
    """The log likelihood of any stationary model; the filter serves outside invertibility too."""
    long_run = jnp.eye(len(sigma), dtype=y.dtype) - ar.sum(axis=0)
    mean = guarded(jnp.linalg.solve, long_run, intercept)
    white, data, _, root = _whitened(Model(mean, ar, ma, sigma), y)
    direct = log_likelihood(white, with_lags(data, len(ar)))
    value = jnp.where(jnp.isnan(direct), kalman_filter(white, data).log_densities.sum(), direct)
    return value - len(y) * jnp.log(jnp.diagonal(root)).sum()


@compiled
def prediction_errors(model: Model, y: Float[Array, "T K"]) -> Float[Array, "T K"]:
    """Each row less its prediction from the rows before it."""
    white, data, _, root = _whitened(model, y)
    return kalman_filter(white, data).errors @ root.T


@compiled
def psi(model: Model, *, horizon: int) -> Float[Array, "steps K K"]:
    """The moving-average matrices."""
    return model.psi(horizon)


@compiled
def forecast(model: Model, y: Float[Array, "T K"], *, horizon: int) -> dict[str, Array]:
    """The mean and standard deviation of the next rows, given the parameters."""
    white, data, _, root = _whitened(model, y)
    filtered, count = kalman_filter(white, data), len(root)
    transition, loading = white.state_space()

    def step(carry: tuple[Array, Array], _: None) -> tuple[tuple, dict]:
        state, covariance = carry
        variance = jnp.diagonal(root @ (covariance[:count, :count] + white.sigma) @ root.T)
        covariance = transition @ covariance @ transition.T + loading @ white.sigma @ loading.T
        mean = root @ (state[:count] + white.mean) + jax.lax.stop_gradient(model.mean)
        return (transition @ state, covariance), {"mean": mean, "se": jnp.sqrt(variance)}

    return jax.lax.scan(step, (filtered.state, filtered.covariance), length=horizon)[1]


def _proxy_terms(errors: Array, z: Float[Array, " T"]) -> tuple[Float[Array, " K"], Array]:
    """The errors' covariance with `z` over their common rows, and each row's influence on it."""
    present = ~jnp.isnan(z)
    share, z = present / present.sum().astype(z.dtype), jnp.where(present, z, 0)
    products = (errors - share @ errors) * (z - share @ z)[:, None]
    return share @ products, share[:, None] * (products - share @ products)


def _response(model: Model, proxy: Array | None, horizon: int, shock: int, unit: bool) -> Array:
    root, inverse = small_cholesky(model.sigma)
    impact = root[:, shock] if proxy is None else proxy / jnp.linalg.norm(inverse @ proxy)
    return model.psi(horizon) @ (impact / impact[shock] if unit else impact)


@compiled
def response(
    model: Model, y: Array, z: Array | None, *, horizon: int, shock: int, unit: bool
) -> Float[Array, "steps K"]:
    """The response to a recursive shock, or to the one that `z` measures."""
    proxy = None if z is None else _proxy_terms(prediction_errors(model, y), z)[0]
    return _response(model, proxy, horizon, shock, unit)


def _covariance(
    function: Callable[[Model, Array | None], Array],
    model: Model,
    y: Array,
    z: Array | None,
    orders: Orders,
    robust: bool,
) -> tuple[Array, Array, Array]:
    """A function of the model and the proxy's covariance, and J and V of its covariance J V J'.

    V is the inverse observed information or, if `robust`, the sum of squared influence terms.
    """
    white, data, restore, root = _whitened(model, y)
    vector, size = orders.pack(white), len(orders.pack(white))
    inverse = orders.inverse_hessian(vector, with_lags(data, orders.ar)) / len(y)

    def by_row(vector: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        filtered = kalman_filter(orders.unpack(vector), data)
        empty = jnp.zeros((len(y), 0), y.dtype)
        proxy, own = (empty[0], empty) if z is None else _proxy_terms(filtered.errors @ root.T, z)
        return (filtered.log_densities, proxy), (proxy, own)

    if robust:
        (scores, through_errors), (proxy, own) = jax.jacfwd(by_row, has_aux=True)(vector)
        influence = scores @ inverse
        influence = jnp.concatenate([influence, own + influence @ through_errors.T], axis=1)
        vector, inverse = jnp.concatenate([vector, proxy]), influence.T @ influence

    def value(vector: Array) -> tuple[Array, Array]:
        found = function(
            restore(orders.unpack(vector[:size])), None if z is None else vector[size:]
        )
        return found, found

    jacobian, estimate = jax.jacfwd(value, has_aux=True)(vector)
    return estimate, jacobian, inverse


@compiled
def responses(
    model: Model,
    y: Array,
    z: Array | None,
    status: Array,
    *,
    orders: Orders,
    horizon: int,
    shock: int,
    unit: bool,
    robust: bool,
) -> dict[str, Array]:
    """`response`, with each variable's covariance across horizons by the delta method."""
    irf, jacobian, variance = _covariance(
        lambda m, proxy: _response(m, proxy, horizon, shock, unit), model, y, z, orders, robust
    )
    if unit:  # this entry is one by construction, whatever the rounding
        jacobian = jacobian.at[0, shock].set(0)
    cov = jnp.where(status == 0, jnp.einsum("hkp,gkp->khg", jacobian @ variance, jacobian), jnp.nan)
    return {"irf": irf, "se": safe_sqrt(jnp.diagonal(cov, axis1=1, axis2=2)).T, "cov": cov}


@compiled
def coefficients(
    model: Model, y: Array, status: Array, *, orders: Orders, robust: bool
) -> dict[str, Array]:
    """Each equation's intercept, AR and MA coefficients as (term, equation), with their errors."""

    def table(model: Model, _: Array | None) -> Array:
        lags = jnp.concatenate([model.ar, model.ma]).swapaxes(1, 2).reshape(-1, orders.count)
        return jnp.concatenate([model.intercept[None][: int(orders.intercept)], lags])

    params, jacobian, variance = _covariance(table, model, y, None, orders, robust)
    se = safe_sqrt(jnp.sum(jacobian @ variance * jacobian, axis=-1))
    return {"params": params, "se": jnp.where(status == 0, se, jnp.nan)}
