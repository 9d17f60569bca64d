"""Hoesch's (2021, section 3.5) SVAR with independent, non-Gaussian shocks."""

import itertools
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from tvjax.data.inputs import as_array
from tvjax.data.options import choice, random_key, whole_number
from tvjax.data.precision import cast, choose_dtype, evaluate, has_tracers
from tvjax.errors import InputError
from tvjax.kernels.compiling import compiled, self_contained
from tvjax.kernels.keys import quick, split
from tvjax.kernels.lags import moving_average, recurse

BURN_IN = 250
_CORRELATION = 0.2
_MOST_DRAWN_LAGS = 24
_ANGLES = {2: [np.pi / 5], 3: [3 * np.pi / 5, 2 * np.pi / 5, -np.pi / 5]}
_DEGREES_OF_FREEDOM = {"t15": 15, "t10": 10, "t5": 5}
# Marron and Wand's (1992) normal mixtures: each component's weight, mean and standard deviation.
_MIXTURES: dict[str, list[tuple[float, float, float]]] = {
    "skewed_unimodal": [(1 / 5, 0, 1), (1 / 5, 1 / 2, 2 / 3), (3 / 5, 13 / 12, 5 / 9)],
    "kurtotic_unimodal": [(2 / 3, 0, 1), (1 / 3, 0, 1 / 10)],
    "bimodal": [(1 / 2, -1, 2 / 3), (1 / 2, 1, 2 / 3)],
    "separated_bimodal": [(1 / 2, -3 / 2, 1 / 2), (1 / 2, 3 / 2, 1 / 2)],
    "skewed_bimodal": [(3 / 4, 0, 1), (1 / 4, 3 / 2, 1 / 3)],
    "trimodal": [(9 / 20, -6 / 5, 3 / 5), (9 / 20, 6 / 5, 3 / 5), (1 / 10, 0, 1 / 4)],
}
SHOCK_DISTRIBUTIONS = ("gaussian", *_DEGREES_OF_FREEDOM, *_MIXTURES)


class NonGaussianSample(eqx.Module):
    """A simulated sample, and the truth behind it.

    Attributes
    ----------
    y : (rows, n) array
    shocks : (rows, n) array
        Independent, with mean zero and variance one.
    whitened : (rows, n) array
        The rotated shocks: the true residuals, whitened by their true Cholesky factor.
    alpha : (n (n - 1) / 2,) array
        The rotation's angles.
    coefs : (lags, n, n) array
    irf : (horizon + 1, variable, shock) array
    """

    y: Float[Array, "rows n"]
    shocks: Float[Array, "rows n"]
    whitened: Float[Array, "rows n"]
    alpha: Float[Array, " angles"]
    coefs: Float[Array, "lags n n"]
    irf: Float[Array, "steps n n"]


@self_contained
def nongaussian_var(
    key: int | Array,
    *,
    shocks: str | Sequence[str] = "t5",
    rows: int = 500,
    variables: int = 2,
    lags: int = 1,
    horizon: int = 12,
    alpha: Any = None,
    coefs: Any = None,
) -> NonGaussianSample:
    """Simulate an SVAR whose residuals have unit variances and correlations of 0.2.

    The impact matrix is their Cholesky factor times a rotation, as in `nongaussian_test`.

    Parameters
    ----------
    shocks : one distribution, or one per variable: "gaussian", "t15", "t10", "t5",
        "skewed_unimodal", "kurtotic_unimodal", "bimodal", "separated_bimodal", "skewed_bimodal"
        or "trimodal".
    alpha : the angles; by default π/5 for two variables and (3π/5, 2π/5, -π/5) for three.
    coefs : (lags, variables, variables). By default they are diagonal, and each key draws them
        from standard normals conditioned on a stationary VAR.

    Examples
    --------
    >>> import tvjax
    >>> sample = tvjax.designs.nongaussian_var(0, shocks="bimodal")
    >>> test = tvjax.nongaussian_test(sample.y, sample.alpha, lags=1)
    """
    rows, horizon = whole_number("rows", rows, least=1), whole_number("horizon", horizon)
    count = whole_number("variables", variables, least=2)
    lags = whole_number("lags", lags, 1, _MOST_DRAWN_LAGS if coefs is None else None)
    names = list(shocks) if isinstance(shocks, list | tuple) else [shocks] * count
    if len(names) != count:
        raise InputError(f"shocks must name one distribution or {count}; got {len(names)}.")
    kinds = [choice("shocks", name, SHOCK_DISTRIBUTIONS) for name in names]
    if alpha is None and count not in _ANGLES:
        raise InputError(
            f"alpha has no default for {count} variables. Pass {count * (count - 1) // 2} angles."
        )
    alpha = as_array(_ANGLES[count] if alpha is None else alpha, "alpha").reshape(-1)
    _check("alpha", alpha, (count * (count - 1) // 2,))
    if coefs is not None:
        coefs = as_array(coefs, "coefs")
        _check("coefs", coefs, (lags, count, count))
    dtype = choose_dtype(None, (alpha, coefs))
    mixtures = np.stack([_standardised_mixture(name) for name in kinds])
    tails = [1 / _DEGREES_OF_FREEDOM.get(name, np.inf) for name in kinds]
    arrays = [None if x is None else cast(x, dtype) for x in (mixtures, tails, alpha, coefs)]
    return evaluate(
        _simulate, dtype, random_key(key), *arrays, rows=rows, lags=lags, horizon=horizon
    )


def _check(argument: str, values: Any, shape: tuple[int, ...]) -> None:
    if values.shape != shape:
        raise InputError(
            f"{argument} must have shape {shape} to match variables and lags; got {values.shape}."
        )
    if not has_tracers(values) and not np.isfinite(values).all():
        raise InputError(f"{argument} holds NaN or infinity. Pass finite numbers.")


def _standardised_mixture(name: str) -> np.ndarray:
    """The cumulative weights, means and standard deviations of three components."""
    parts = _MIXTURES.get(name, [(1, 0, 1)])
    weight, mean, spread = np.array(parts + [(0, 0, 1)] * (3 - len(parts))).T
    mean = mean - weight @ mean
    scale = np.sqrt(weight @ (mean**2 + spread**2))
    return np.stack([np.cumsum(weight), mean / scale, spread / scale])


def _shocks(uniform: Float[Array, "3 rows n"], mixtures: Array, tails: Array) -> Array:
    # A polar draw, which is a unit-variance t with 1 / tails degrees of freedom, or a normal.
    exponential = -2 * jnp.log1p(-uniform[0])
    heavy = (1 - 2 * tails) * jnp.expm1(tails * exponential) / jnp.where(tails > 0, tails, 1)
    base = jnp.sqrt(jnp.where(tails > 0, heavy, exponential)) * jnp.cos(2 * jnp.pi * uniform[1])
    edges, means, spreads = mixtures.transpose(1, 2, 0)
    first, second, third = means[:, None] + spreads[:, None] * base
    return jnp.where(uniform[2] < edges[0], first, jnp.where(uniform[2] < edges[1], second, third))


def _stationary_normal(key: Array, lags: int) -> Float[Array, " lags"]:
    """Standard normal autoregressive coefficients, given that they are stationary.

    Redrawing normals until they are would take too long with many lags. Beta partial
    autocorrelations are uniform on the stationary region, and are kept by the normal density.
    """
    order, place = np.arange(1, lags + 1)[:, None], np.arange(lags + 1)

    def propose(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        key, draw = split(state[0])
        exponential = jax.random.exponential(quick(draw), (lags + 1, lags + 1), jnp.float32)
        below, total = (
            (exponential[1:] * (place < n)).sum(1) for n in ((order + 1) // 2, order + 1)
        )
        partial = 2 * below / total - 1
        coefs = partial[:1]
        for lag in range(1, lags):
            coefs = jnp.append(coefs - partial[lag] * coefs[::-1], partial[lag])
        return key, coefs, exponential[0, 0] < (coefs**2).sum() / 2

    start = key, jnp.zeros(lags, jnp.float32), jnp.bool(True)
    return jax.lax.while_loop(lambda state: state[2], propose, start)[1]


@compiled
def _simulate(
    key: Array,
    mixtures: Array,
    tails: Array,
    alpha: Array,
    coefs: Array | None,
    *,
    rows: int,
    lags: int,
    horizon: int,
) -> NonGaussianSample:
    count, dtype = len(tails), alpha.dtype
    keys, identity = split(key, count + 1), jnp.eye(count, dtype=dtype)
    # Drawn in float32, so that a key gives the same sample in either precision.
    uniform = jax.random.uniform(quick(keys[0]), (3, BURN_IN + rows, count), jnp.float32)
    shocks = _shocks(uniform.astype(dtype), mixtures, tails)
    if coefs is None:
        own = jax.vmap(lambda one: _stationary_normal(one, lags))(keys[1:])
        coefs = own.T[..., None].astype(dtype) * identity
    rotation = identity
    for angle, (i, j) in zip(alpha, itertools.combinations(range(count), 2), strict=True):
        cos, sin, left, right = jnp.cos(angle), jnp.sin(angle), rotation[:, i], rotation[:, j]
        rotation = rotation.at[:, i].set(cos * left + sin * right)
        rotation = rotation.at[:, j].set(cos * right - sin * left)
    factor = np.linalg.cholesky(_CORRELATION + (1 - _CORRELATION) * np.eye(count)).astype(dtype)
    whitened = shocks @ rotation.T
    y = recurse(coefs, jnp.zeros((lags, count, 1), dtype), (whitened @ factor.T)[..., None])
    irf = moving_average(coefs, horizon) @ (factor @ rotation)
    kept = slice(BURN_IN, None)
    return NonGaussianSample(y[kept, :, 0], shocks[kept], whitened[kept], alpha, coefs, irf)
