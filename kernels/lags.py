"""Lag matrices and matrix lag polynomials. Time or horizon is the first axis here."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float


def stack_lags(series: Float[Array, "T ..."], lags: np.ndarray, fill: float) -> Array:
    """Entry [t, i] is `series[t - lags[i]]`, or `fill` where that is outside the sample."""
    rows = len(series)
    index = np.arange(rows)[:, None] - lags
    padded = jnp.concatenate([series, jnp.full_like(series[:1], fill)])
    return padded[np.where((index >= 0) & (index < rows), index, rows)]


def delayed(series: Array, steps: int, axis: int = 0) -> Array:
    """`series` moved `steps` later along `axis`, or earlier if that is negative; zeros fill in."""
    widths = [(0, 0, 0)] * series.ndim
    widths[axis] = (steps, -steps, 0)
    return jax.lax.pad(series, jnp.zeros((), series.dtype), widths)


def lag_matrix(series: Float[Array, "T n"], lags: int) -> Float[Array, "T columns"]:
    """Lag 1 of every column, then lag 2, and so on; NaN before the sample starts."""
    stacked = stack_lags(series, np.arange(1, lags + 1), np.nan)
    return stacked.reshape(len(series), lags * series.shape[1])


def recurse(
    coefs: Float[Array, "lags n n"],
    history: Float[Array, "lags n m"],
    forcing: Float[Array, "steps n m"],
) -> Float[Array, "steps n m"]:
    """Run x(t) = sum over l of coefs[l-1] x(t-l) + forcing(t); `history` is newest first."""
    lags, count, _ = coefs.shape
    wide = coefs.transpose(1, 0, 2).reshape(count, lags * count)

    def step(state: Array, push: Array) -> tuple[Array, Array]:
        new = wide @ state + push
        return jnp.concatenate([new, state[:-count]]), new

    return jax.lax.scan(step, history.reshape(lags * count, -1), forcing)[1]


def impulse_responses(
    coefs: Float[Array, "lags n n"], impact: Float[Array, "n m"], horizon: int
) -> Float[Array, "steps n m"]:
    """A VAR's responses to each column of `impact`, at horizons 0 to `horizon`."""
    impulse = jnp.zeros((horizon + 1, *impact.shape), coefs.dtype).at[0].set(impact)
    return recurse(coefs, jnp.zeros((len(coefs), *impact.shape), coefs.dtype), impulse)


def moving_average(coefs: Float[Array, "lags n n"], horizon: int) -> Float[Array, "steps n n"]:
    """A VAR's moving-average matrices at horizons 0 to `horizon`."""
    return impulse_responses(coefs, jnp.eye(coefs.shape[1], dtype=coefs.dtype), horizon)
