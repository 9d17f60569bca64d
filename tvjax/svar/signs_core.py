"""Drawing VARs and rotations, and keeping the pairs that obey sign and narrative restrictions.

Each draw of the VAR gets a uniform rotation of its own, and then tries that times each member of
a fixed pool. Every product is uniform, and all of a draw's tries are one matrix product.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int
from scipy import special

from tvjax.kernels.batching import batch_size_for, chunked_map
from tvjax.kernels.compiling import compiled
from tvjax.kernels.keys import fold_in, normal, quick, split
from tvjax.kernels.lags import impulse_responses, lag_matrix
from tvjax.kernels.least_squares import Regression
from tvjax.kernels.linalg import small_cholesky
from tvjax.kernels.products import chain_product, short_product
from tvjax.samplers.variates import bartlett_factor, log_gamma

ROTATIONS = 128
_ROUND = 64  # draws of the VAR in a round of the search, and in its pilot
_KEPT_PER_DRAW = 0.5  # on average, so that kept pairs seldom share their VAR
_DIRECTIONS, _LOG_RATIOS = 256, np.linspace(-12, 12, 2401)


class Restrictions(NamedTuple):
    """Variables and the signs of their responses; rows and the shock's signs; rows and the
    variables whose surprise the shock dominates. Any of the three may be empty."""

    variables: Int[Array, " a"]
    signs: Float[Array, " a"]
    signed_rows: Int[Array, " b"]
    shock_signs: Float[Array, " b"]
    dominated_rows: Int[Array, " c"]
    dominated: Int[Array, " c"]


class Model(NamedTuple):
    """The least-squares fit in a basis of orthonormal regressors, and the pool of rotations."""

    residuals: Float[Array, "n T"]
    regressors: Float[Array, "k T"]
    used: Bool[Array, " T"]
    slopes: Float[Array, "states n"]
    to_slopes: Float[Array, "states k"]
    scale_root: Float[Array, "n n"]
    pool: Float[Array, "n n rotations"]
    directions: Float[Array, "others directions"]
    restrictions: Restrictions


def _rotation(noise: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Uniform on the orthogonal matrices, by modified Gram-Schmidt on standard normals."""
    index = np.arange(len(noise))[:, None]

    def settle(i: Array, rows: Array) -> Array:
        unit = rows[i] * lax.rsqrt(jnp.sum(rows[i] ** 2))
        rest = rows - (index > i) * jnp.sum(rows * unit, axis=1, keepdims=True) * unit
        return jnp.where(index == i, unit, rest)

    return lax.fori_loop(0, len(noise), settle, noise)


@compiled
def prepare(
    y: Array, restrictions: Restrictions, key: Array, *, lags: int, intercept: bool
) -> Model:
    """Fit the VAR, and draw what all its draws share."""
    count, dtype, (first, second) = y.shape[1], y.dtype, split(key)
    fit = Regression.prepare(y, lag_matrix(y, lags), jnp.ones(len(y), dtype), intercept=intercept)
    used = fit.weights != 0
    shrink, own = lax.rsqrt(used.sum().astype(dtype)), slice(int(intercept), None)
    pool = jax.vmap(_rotation, out_axes=2)(normal(first, (ROTATIONS, count, count), dtype))
    directions = jnp.abs(normal(second, (count - 1, _DIRECTIONS), dtype))
    return Model(
        fit.outcomes,
        fit.regressors * shrink,
        used,
        fit.offset[own],
        fit.to_original[own] * shrink,
        small_cholesky(fit.outcomes @ fit.outcomes.T)[0],
        pool,
        directions / jnp.linalg.norm(directions, axis=0),
        restrictions,
    )


class _Draw(NamedTuple):
    """A VAR whose `impact` is a uniformly rotated root of Σ.

    Its shocks are `unmixing` times the least-squares residuals, less `noise`′ times the regressors.
    """

    slopes: Float[Array, "n states"]
    impact: Float[Array, "n n"]
    unmixing: Float[Array, "n n"]
    noise: Float[Array, "k n"]

    def shocks(self, model: Model, rows: Array) -> Float[Array, "rows n"]:
        fitted = model.regressors[:, rows].T @ self.noise
        return chain_product(model.residuals[:, rows].T, self.unmixing.T) - fitted


def _draw(model: Model, key: Array) -> _Draw:
    """Σ is inverse Wishart with a degree of freedom per row, and the slopes normal given it."""
    (count, _), (first, second), dtype = (
        model.residuals.shape,
        split(key),
        model.pool.dtype,
    )
    noise = normal(first, (2 * count + len(model.regressors), count), dtype)
    shapes = (model.used.sum() - jnp.arange(count)).astype(dtype) / 2
    bartlett = bartlett_factor(noise[:count], log_gamma(second, shapes))
    turn, noise = _rotation(noise[count : 2 * count]), noise[2 * count :]
    inverse = small_cholesky(chain_product(bartlett, bartlett.T))[1]
    impact = chain_product(model.scale_root, inverse.T, turn)
    whitener = small_cholesky(model.scale_root @ model.scale_root.T)[1]
    slopes = model.slopes.T + short_product(impact, noise.T @ model.to_slopes.T)
    return _Draw(slopes, impact, chain_product(turn.T, bartlett.T, whitener), noise)


class _Tried(NamedTuple):
    """For each rotation: the signed quantities, which must share a sign, and the dominance."""

    signed: Float[Array, "rows rotations"]
    dominance: Float[Array, "c rotations"]

    def passes(self) -> Bool[Array, " rotations"]:
        agree = (self.signed.min(axis=0) > 0) | (self.signed.max(axis=0) < 0)
        return agree & (self.dominance > 1).all(axis=0)


def _try(model: Model, draw: _Draw, sign_horizon: int) -> _Tried:
    own, count = model.restrictions, len(draw.impact)
    # Only the first lags bear on the first horizons.
    steps = [draw.impact]
    for _ in range(sign_horizon):
        recent = jnp.concatenate(steps[::-1][: len(draw.slopes.T) // count])
        steps.append(draw.slopes[:, : len(recent)] @ recent)
    responses = jnp.stack(steps, axis=1)[own.variables] * own.signs[:, None, None]
    shocks = draw.shocks(model, own.signed_rows) * own.shock_signs[:, None]
    signed = short_product(
        jnp.concatenate([responses.reshape(-1, count), shocks]), model.pool[:, 0]
    )

    pool = model.pool.reshape(count, -1)
    loadings = short_product(draw.impact[own.dominated], pool)
    shares = jnp.abs(loadings * short_product(draw.shocks(model, own.dominated_rows), pool))
    shares = shares.reshape(-1, count, ROTATIONS)
    return _Tried(signed, shares[:, 0] / shares[:, 1:].sum(axis=1))


def _tries(model: Model, key: Array, numbers: Array, sign_horizon: int) -> _Tried:
    def one(number: Array) -> _Tried:
        return _try(model, _draw(model, fold_in(key, number)), sign_horizon)

    return jax.vmap(one)(numbers)


@functools.cache
def _log_tails(others: int) -> np.ndarray:
    """The log chance that a normal exceeds each ratio times the length of `others` more."""
    squares = np.exp(2 * _LOG_RATIOS)
    return np.log(np.maximum(special.betainc(others / 2, 0.5, 1 / (1 + squares)), 1e-300))


def log_dominance_chance(loadings: Float[Array, "c n"], directions: Array) -> Float[Array, " c"]:
    """How often the first of n standard normals would dominate, with these loadings.

    The others' length is integrated exactly, and their direction by simulation, so that a small
    chance is as accurate as a large one.
    """
    sizes, table = jnp.abs(loadings), _log_tails(len(directions)).astype(loadings.dtype)
    ratios = jnp.log(short_product(sizes[:, 1:], directions) / sizes[:, :1])
    place = (ratios - float(_LOG_RATIOS[0])) / float(_LOG_RATIOS[1] - _LOG_RATIOS[0])
    below = jnp.clip(place.astype(jnp.int32), 0, len(table) - 2)
    low, high = jnp.asarray(table)[below], jnp.asarray(table)[below + 1]
    return jax.nn.logsumexp(low + (place - below) * (high - low), axis=1, b=1 / _DIRECTIONS)


@compiled
def search(
    model: Model, key: Array, limit: Array, *, draws: int, horizon: int, sign_horizon: int
) -> dict[str, Array]:
    """Keep `draws` pairs, or as many as turn up in `limit` attempts.

    An accelerator computes several rounds at once. They are still counted one by one, so that
    every back end keeps the same pairs.
    """
    dtype, rounds = model.pool.dtype, batch_size_for(4, _ROUND * 2**16)
    index, first = np.arange(ROTATIONS, dtype=np.int32)[None], np.arange(_ROUND, dtype=np.int32)

    def attempt(state: tuple) -> tuple:
        numbers = state[0] * _ROUND + np.arange(rounds * _ROUND, dtype=np.int32)
        passes = jax.vmap(_Tried.passes)(_tries(model, key, numbers, sign_horizon))
        state = counted(state, passes[:_ROUND])
        for later in passes.reshape(rounds, _ROUND, -1)[1:]:
            state = lax.cond(unfinished(state), counted, lambda same, _: same, state, later)
        return state

    def counted(state: tuple, passes: Array) -> tuple:
        step, tried, kept, starts = state
        # The first round is a pilot, which only settles how many rotations each draw tries.
        wanted = _KEPT_PER_DRAW * passes.size / jnp.maximum(passes.sum(), 1)
        tried = jnp.where(step == 0, jnp.clip(wanted, 1, ROTATIONS).astype(jnp.int32), tried)
        counts = jnp.sum(passes & (index < tried) & (step > 0), axis=1, dtype=jnp.int32)
        places = jnp.where(counts > 0, kept + jnp.cumsum(counts) - counts, draws)
        starts = starts.at[places].set(step * _ROUND + first, mode="drop")
        return step + 1, tried, kept + counts.sum(dtype=jnp.int32), starts

    def attempts(state: tuple) -> Array:
        return (state[0] - 1).astype(dtype) * _ROUND * state[1].astype(dtype)

    def unfinished(state: tuple) -> Array:
        return (state[2] < draws) & (attempts(state) < limit)

    state: Any = (jnp.int32(0), jnp.int32(1), jnp.int32(0), jnp.zeros(draws, jnp.int32))
    state = lax.while_loop(unfinished, attempt, state)
    numbers, slots = lax.cummax(state[3]), jnp.arange(draws)
    turns = slots - lax.cummax(jnp.where(state[3] > 0, slots, 0))

    def finish(item: tuple[Array, Array]) -> dict[str, Array]:
        """Draw the VAR again, and use the rotation that passed."""
        draw = _draw(model, fold_in(key, item[0]))
        found, count = _try(model, draw, sign_horizon), len(draw.impact)
        passes = found.passes()
        chosen = jnp.argmax(passes & (jnp.cumsum(passes) > item[1]))
        turn = model.pool[..., chosen] * jnp.sign(found.signed[0, chosen])
        impact = chain_product(draw.impact, turn)
        coefs = draw.slopes.reshape(count, -1, count).swapaxes(0, 1)
        shocks = turn[:, 0] @ draw.unmixing @ model.residuals
        shocks -= (draw.noise @ turn[:, 0]) @ model.regressors
        chances = log_dominance_chance(impact[model.restrictions.dominated], model.directions)
        return {
            "irf": impulse_responses(coefs, impact[:, :1], horizon)[..., 0],
            "shocks": jnp.where(model.used, shocks, jnp.nan),
            "dominance": found.dominance[:, chosen],
            "log_weight": jnp.where(passes[chosen], -chances.sum(), -jnp.inf),
        }

    found = chunked_map(finish, (numbers, turns), item_bytes=2**15)
    return found | {"first": turns == 0, "kept": state[2], "attempts": attempts(state)}


@compiled
def resample(parts: list[dict[str, Array]], key: Array, *, draws: int) -> dict[str, Array]:
    """Join the searches, and resample them in proportion to their weights, systematically."""
    parts = [dict(part) for part in parts]
    kept, attempts = (jnp.stack([part.pop(n) for part in parts]) for n in ("kept", "attempts"))
    each = len(parts[0]["first"])
    found = jax.tree.map(lambda *leaves: jnp.concatenate(leaves)[:draws], *parts)
    weights, first = jax.nn.softmax(found.pop("log_weight")), found.pop("first")
    shares = jax.ops.segment_sum(weights, jnp.cumsum(first) - 1, draws)
    rows = jnp.arange(draws)
    if found["dominance"].size:
        total = jnp.cumsum(weights)
        points = (rows + jax.random.uniform(quick(key), (), weights.dtype)) / draws * total[-1]
        rows = jnp.minimum(jnp.searchsorted(total, points), draws - 1)
    ok = (kept >= each).all() & jnp.isfinite(weights).all()
    found = {name: jnp.where(ok, values[rows], jnp.nan) for name, values in found.items()}
    acceptance = kept.sum().astype(weights.dtype) / attempts.sum()
    counts = {"acceptance": acceptance, "attempts": attempts.sum(), "kept": kept.sum()}
    return found | counts | {"effective_draws": 1 / jnp.sum(shares**2), "ok": ok}


@compiled
def failure_rates(model: Model, key: Array, *, sign_horizon: int) -> Float[Array, " a+b+c"]:
    """How often each restriction fails, when the shock has the sign that suits most of them."""
    found = _tries(model, key, jnp.arange(4 * _ROUND), sign_horizon)
    sign_rows = len(model.restrictions.variables) * (sign_horizon + 1)
    votes = jnp.sign(found.signed).sum(axis=1, keepdims=True) + jnp.sign(found.signed[:, -1:]) / 2
    wrong = found.signed * votes <= 0
    responses = (
        wrong[:, :sign_rows].reshape(len(wrong), -1, sign_horizon + 1, ROTATIONS).any(axis=2)
    )
    failed = jnp.concatenate([responses, wrong[:, sign_rows:], ~(found.dominance > 1)], axis=1)
    return failed.mean(axis=(0, 2))
