"""Structural VARs whose parameters drift, with an instrument for the first shock."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from tvjax.data.options import whole_number
from tvjax.data.precision import has_tracers
from tvjax.errors import InputError
from tvjax.kernels.compiling import compiled, self_contained
from tvjax.kernels.keys import normal
from tvjax.kernels.lags import moving_average
from tvjax.simulation.shared import checked_correlation, run_design

BURN_IN = 100

# The two ends of `drifting_svar`'s path. The largest root stays between 0.78 and 0.90.
_FIRST_COEFS = np.array(
    [
        [[0.7, 0.1, 0.0], [0.2, 0.6, 0.1], [-0.2, 0.1, 0.5]],
        [[0.1, 0.0, 0.0], [0.0, 0.1, 0.0], [0.0, 0.0, 0.1]],
    ]
)
_LAST_COEFS = np.array(
    [
        [[0.4, 0.1, 0.1], [-0.1, 0.7, 0.1], [0.1, 0.0, 0.6]],
        [[0.1, 0.0, 0.0], [0.0, 0.05, 0.0], [0.0, 0.0, 0.1]],
    ]
)
_FIRST_IMPACT = np.array([[1.0, 0.3, 0.2], [0.6, 1.0, -0.2], [-0.6, 0.3, 1.0]])
_LAST_IMPACT = np.array([[0.7, 0.3, 0.2], [0.1, 0.8, -0.2], [0.3, 0.3, 1.1]])


class SvarSample(eqx.Module):
    """A simulated sample, and the truth behind it.

    Attributes
    ----------
    y : (rows, n) array
    z : (rows,) array
        The instrument, with unit variance.
    shock : (rows,) array
        The first structural shock, with unit variance.
    irf : (rows, horizon + 1, n) array
        Responses to that shock, with the parameters held at each row's values.
        Divide by `irf[:, :1, :1]` for a unit impact on the first variable.
    """

    y: Float[Array, "rows n"]
    z: Float[Array, " rows"]
    shock: Float[Array, " rows"]
    irf: Float[Array, "rows steps n"]


@self_contained
def simulate_svar(
    key: int | Array,
    coefs: ArrayLike,
    impact: ArrayLike,
    *,
    intercept: ArrayLike | None = None,
    relevance: ArrayLike = 0.8,
    horizon: int = 12,
) -> SvarSample:
    """Simulate y(t) = intercept(t) + sum of coefs(t)[l-1] y(t-l) + impact(t) e(t).

    The shocks e are independent standard normal. The process starts from zero and runs for
    100 discarded rows at the first row's parameters.

    Parameters
    ----------
    key : JAX key or int
    coefs : (rows, lags, n, n) array
        Lag matrices by row, laid out like `var(...).coefs`.
    impact : (rows, n, n) array
        Impact matrices by row. The instrument is for the first column's shock.
    intercept : (rows, n) array, optional
    relevance : scalar
        Correlation of the instrument with the first shock. The rest of it is white noise.
    horizon : int
        Last horizon of the true responses.

    Returns
    -------
    SvarSample
        In NumPy float64, or in the caller's precision under `jit`, `vmap` or `grad`.
    """
    horizon = whole_number("horizon", horizon)
    shape = np.shape(coefs)
    if len(shape) != 4 or shape[2] != shape[3] or 0 in shape:
        raise InputError(f"coefs has shape {shape}; pass a path shaped (rows, lags, n, n).")
    rows, _, count, _ = shape
    intercept = np.zeros((rows, count)) if intercept is None else intercept
    arguments = {
        "coefs": (coefs, shape),
        "impact": (impact, (rows, count, count)),
        "intercept": (intercept, (rows, count)),
    }
    for name, (value, needed) in arguments.items():
        if np.shape(value) != needed:
            raise InputError(f"{name} has shape {np.shape(value)}; it must have shape {needed}.")
        if not has_tracers(value) and not np.isfinite(np.asarray(value)).all():
            raise InputError(f"{name} holds NaN or infinite values; pass finite ones.")
    relevance = checked_correlation("relevance", relevance)
    return run_design(_simulate, key, coefs, impact, intercept, relevance, horizon=horizon)


@self_contained
def drifting_svar(
    key: int | Array, *, rows: int = 1000, relevance: ArrayLike = 0.8, horizon: int = 12
) -> SvarSample:
    """Simulate a stable three-variable SVAR(2) whose parameters drift smoothly.

    Lag and impact matrices move from one set of values to another along half a cosine wave.
    The first shock's impact goes from (1, 0.6, -0.6) to (0.7, 0.1, 0.3), so the third
    variable's response changes sign. More rows stretch the same path.

    Parameters
    ----------
    key : JAX key or int
    rows : int
    relevance : scalar
        Correlation of the instrument with the first shock. `svar_iv` then reports a `strength`
        of about `1 + 0.8 * relevance**2 * n_eff` if it is small.
    horizon : int
        Last horizon of the true responses.

    Returns
    -------
    SvarSample

    Examples
    --------
    >>> import tvjax
    >>> sample = tvjax.designs.drifting_svar(0)
    >>> fit = tvjax.svar_iv(sample.y, sample.z, lags=2, horizon=12, bandwidth=60, at=500)
    >>> errors = fit.irf[0] - sample.irf[500]
    """
    rows = whole_number("rows", rows, least=1)
    progress = (1 - np.cos(np.linspace(0, np.pi, rows))) / 2
    coefs = _FIRST_COEFS + np.multiply.outer(progress, _LAST_COEFS - _FIRST_COEFS)
    impact = _FIRST_IMPACT + np.multiply.outer(progress, _LAST_IMPACT - _FIRST_IMPACT)
    return simulate_svar(key, coefs, impact, relevance=relevance, horizon=horizon)


@compiled
def _simulate(
    key: Array, coefs: Array, impact: Array, intercept: Array, relevance: Array, *, horizon: int
) -> SvarSample:
    rows, lags, count, _ = coefs.shape
    noise = normal(key, (BURN_IN + rows, count + 1), coefs.dtype)
    shocks, measurement_error = noise[:, :count], noise[BURN_IN:, count]

    def step(history: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        row, shock = inputs
        new = intercept[row] + jnp.einsum("lij,lj->i", coefs[row], history) + impact[row] @ shock
        return jnp.concatenate([new[None], history[:-1]]), new

    parameter_rows = jnp.maximum(jnp.arange(-BURN_IN, rows), 0)
    _, y = jax.lax.scan(step, jnp.zeros((lags, count), coefs.dtype), (parameter_rows, shocks))
    shock = shocks[BURN_IN:, 0]
    responses = jax.vmap(lambda lag_matrices: moving_average(lag_matrices, horizon))(coefs)
    return SvarSample(
        y=y[BURN_IN:],
        z=relevance * shock + jnp.sqrt(1 - relevance**2) * measurement_error,
        shock=shock,
        irf=jnp.einsum("thij,tj->thi", responses, impact[:, :, 0]),
    )
