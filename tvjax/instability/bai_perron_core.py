"""Least-squares break dates and their tests (Bai and Perron 1998, 2003), in pure JAX.

The regressors are made orthonormal and y is replaced by its standardised residual. Dates and
tests do not change, and differences of cumulative sums then lose few digits.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from tvjax.kernels.compiling import compiled
from tvjax.kernels.linalg import rank_tolerance, safe_divide, safe_sqrt, spd_inverse, spd_inverses
from tvjax.kernels.local_moments import pair_list, pair_places
from tvjax.kernels.long_run import long_run_covariance
from tvjax.kernels.partitions import Score, best_edges, cumulative
from tvjax.kernels.status import Status, first_failure

_COLLINEAR = 1e-11


class _Blocks(NamedTuple):
    """Least squares on rows `first` up to `stop`, for an array of blocks. An empty one is zero."""

    first: Array
    stop: Array
    gram: Array
    inverse: Array
    coef: Array
    explained: Array
    ok: Array


def _whiten(columns: Float[Array, "k rows"]) -> tuple[Array, Array, Array]:
    """Orthogonal series of mean square one, the matrix that makes them, and which are not noise.

    Unlike `least_squares.whiten`, it judges each column, so that y can be the last of them.
    """
    count, rows = columns.shape
    index = np.arange(count)
    both = jnp.concatenate([columns, jnp.eye(count, dtype=columns.dtype)], axis=1)
    for pivot in range(count - 1):
        products = jnp.sum(both[:, :rows] * both[pivot, :rows], axis=1)
        loadings = jnp.where(index > pivot, safe_divide(products, products[pivot]), 0)
        both = both - loadings[:, None] * both[pivot]
    left = jnp.mean(both[:, :rows] ** 2, axis=1)
    least = max(_COLLINEAR, 10 * float(jnp.finfo(columns.dtype).eps)) ** 2
    independent = left > least * jnp.mean(columns**2, axis=1)
    both = both / jnp.sqrt(jnp.where(independent, left, 1))[:, None]
    return both[:, :rows], both[:, rows:], independent


def _explained(sums: Sequence[Array], *, size: int, floor: float) -> Array:
    """A block's explained sum of squares, by elimination. A pivot below `floor` is skipped."""
    cross = dict(zip(pair_list(size + 1), sums, strict=False))
    total = jnp.zeros_like(sums[0])
    for p in range(size):
        reciprocal = 1 / jnp.where(cross[p, p] > floor, cross[p, p], np.inf)
        total = total + cross[p, size] ** 2 * reciprocal
        for i in range(p + 1, size):
            for j in range(i, size + 1):
                cross[i, j] = cross[i, j] - cross[p, i] * reciprocal * cross[p, j]
    return total


def _fit_blocks(sums: Array, edges: Array, size: int, floor: float) -> _Blocks:
    """Fit the blocks between consecutive entries on the last axis of `edges`."""
    cross = jnp.diff(sums[:, edges], axis=-1)[pair_places(size + 1)[:size]]
    gram, moment = cross[:, :size], cross[:, size]
    inverse, ok = spd_inverses(gram.reshape(size, size, -1), floor)
    inverse, first, stop = inverse.reshape(gram.shape), edges[..., :-1], edges[..., 1:]
    coef = jnp.sum(inverse * moment, axis=1)
    return _Blocks(
        first,
        stop,
        jnp.moveaxis(gram, (0, 1), (-2, -1)),
        jnp.moveaxis(inverse, (0, 1), (-2, -1)),
        jnp.moveaxis(coef, 0, -1),
        jnp.sum(coef * moment, axis=0),
        ok.reshape(first.shape) | (first == stop),
    )


def _split_totals(score: Score, sums: Array, first: Array, stop: Array, shortest: int) -> Array:
    """For each block, its explained sum if a new regime starts at each row; -1 where none can."""
    first, stop = first[:, None], stop[:, None]
    before = score([row - row[first] for row in sums])
    after = score([row[stop] - row for row in sums])
    at = jnp.arange(sums.shape[1])
    return jnp.where((at >= first + shortest) & (at <= stop - shortest), before + after, -1)


def _f_ratio(wald: Array, rows: Array | int, breaks: Array | int, size: int) -> Array:
    return wald * (rows - (breaks + 1) * size) / (rows * breaks)


def _wald(blocks: _Blocks, precision: Array) -> Array:
    """The test that some blocks share their coefficients, given the scores' inverse variance."""
    count = jnp.maximum(blocks.stop - blocks.first, 1).astype(precision.dtype)
    weights = blocks.gram @ precision @ blocks.gram / count[:, None, None]
    pooled = spd_inverse(weights.sum(axis=0))[0] @ jnp.einsum("rab,rb->a", weights, blocks.coef)
    return jnp.einsum("ra,rab,rb->", blocks.coef - pooled, weights, blocks.coef - pooled)


def _score_covariances(
    white: Array, design: Array, fits: Sequence[_Blocks], hac_lags: int | None
) -> list[Array]:
    """The HAC covariance of regressors × residual, over the rows of each partition in `fits`."""
    at, most = jnp.arange(white.shape[1]), max(fit.first.shape[1] for fit in fits)

    def padded(field: Array) -> Array:
        widths = [(0, 0), (0, most - field.shape[1])] + [(0, 0)] * (field.ndim - 2)
        return jnp.pad(field, widths)

    def one(partition: Sequence[Array]) -> Array:
        first, stop, coef = partition
        inside = (at >= first[:, None]) & (at < stop[:, None])
        residual = white[-1] - jnp.sum(jnp.where(inside, coef @ white[:-1], 0), axis=0)
        scores, raw = white[:-1] * residual, design * residual
        return long_run_covariance(scores, hac_lags, used=inside.any(axis=0), bandwidth_from=raw)

    fields = zip(*[(fit.first, fit.stop, fit.coef) for fit in fits], strict=True)
    found = lax.map(one, [jnp.concatenate([padded(part) for part in parts]) for parts in fields])
    return jnp.split(found, np.cumsum([len(fit.first) for fit in fits])[:-1])


@compiled
def find_breaks(
    y: Float[Array, " rows"],
    design: Float[Array, "q rows"],
    *,
    shortest: int,
    most_breaks: int,
    hac: bool,
    hac_lags: int | None,
) -> dict[str, Array]:
    """The best partitions with up to `most_breaks` breaks, their fits and their tests."""
    (size, rows), dtype = design.shape, y.dtype
    white, transform, independent = _whiten(jnp.concatenate([design, y[None]]))
    sums = cumulative(jnp.stack([white[i] * white[j] for i, j in pair_list(size + 1)]))
    floor = rank_tolerance(dtype) * rows  # a sum of squares below this is rounding error
    score = partial(_explained, size=size, floor=floor)

    edges = best_edges(score, sums[:-1], shortest=shortest, most_breaks=most_breaks)
    unbroken = np.array([[0] + [rows] * (most_breaks + 1)], np.int32)
    fits = _fit_blocks(sums, jnp.concatenate([unbroken, edges]), size, floor)
    ssr = sums[-1, -1] - fits.explained.sum(axis=1)
    exact, variance = ssr <= floor, jnp.maximum(ssr, floor) / rows
    wald = (ssr[0] - ssr[1:]) / variance[1:]

    # Split each regime of the fits with fewer than the most breaks. The first is the whole sample.
    earlier = np.tril_indices(most_breaks)
    first, stop = fits.first[earlier], fits.stop[earlier]
    totals = _split_totals(score, sums[:-1], first, stop, shortest)
    length, best = (stop - first).astype(dtype), totals.max(axis=1)
    divisible = stop - first >= 2 * shortest
    split_ssr = sums[-1, stop] - sums[-1, first] - best
    split_wald = length * (best - fits.explained[earlier]) / jnp.maximum(split_ssr, floor)
    after = totals[0, 1:]
    path = rows * (after - fits.explained[0, 0]) / jnp.maximum(sums[-1, -1] - after, floor)

    omega = variance[:, None, None] * fits.gram[0, 0] / rows
    cov = variance[:, None, None, None] * fits.inverse
    regular, invertible = fits.ok.all(), jnp.array(True)
    if hac:
        middle = jnp.where(divisible, totals.argmax(axis=1).astype(first.dtype), first)
        halves = _fit_blocks(sums, jnp.stack([first, middle, stop], axis=1), size, floor)
        every = np.tril_indices(most_breaks + 1)
        regimes = jax.tree.map(lambda field: field[every][:, None], fits)
        omega, split_omega, own = _score_covariances(
            white, design, [fits, halves, regimes], hac_lags
        )
        meat = jnp.zeros_like(cov).at[every].set(own)
        count = (fits.stop - fits.first).astype(dtype)[..., None, None]
        cov = count * fits.inverse @ meat @ fits.inverse
        precision, ok = jax.vmap(spd_inverse)(jnp.concatenate([omega, split_omega]))
        precision, split_precision = jnp.split(precision, [most_breaks + 1])
        # An exact fit has no scores, and keeps the statistic from its sum of squares.
        tested = divisible & (split_ssr > floor)
        wald = jnp.where(exact[1:], wald, jax.vmap(_wald)(fits, precision)[1:])
        split_wald = jnp.where(tested, jax.vmap(_wald)(halves, split_precision), split_wald)
        cuts = jnp.stack(jnp.broadcast_arrays(0, jnp.arange(1, rows + 1), rows), axis=1)
        robust = jax.vmap(_wald, (0, None))(_fit_blocks(sums, cuts, size, floor), precision[1])
        path = jnp.where(exact[1], path, robust)
        regular &= jnp.all(halves.ok | ~tested[:, None])
        invertible = jnp.all(ok | jnp.concatenate([exact, ~tested]))

    counts = jnp.arange(most_breaks + 1, dtype=dtype)
    split_f = jnp.where(divisible, jnp.maximum(_f_ratio(split_wald, length, 1, size), 0), -1)
    sequential = jnp.where(earlier[0] == np.arange(most_breaks)[:, None], split_f, -1).max(axis=1)
    jumps = jnp.diff(fits.coef[1:], axis=1)
    noise = jnp.einsum("kja,kab,kjb->kj", jumps, omega[1:], jumps)
    signal = jnp.einsum("kja,ab,kjb->kj", jumps, fits.gram[0, 0] / rows, jumps)

    unit, basis = 1 / transform[-1, -1], transform[:-1, :-1]
    coef = unit * (fits.coef @ basis - transform[-1, :-1])
    se = unit * safe_sqrt(jnp.sum(basis * (cov @ basis), axis=-2))
    exists = np.tri(most_breaks + 1, dtype=bool)
    fit_term = rows * (jnp.log(2 * np.pi * np.e * variance) + 2 * jnp.log(unit))
    fields = {
        "ssr": unit**2 * jnp.maximum(ssr, 0),
        "bic": fit_term + (size + 1) * (counts + 1) * float(np.log(rows)),
        "sup_f": _f_ratio(wald, rows, counts[1:], size),
        "sequential": jnp.where(sequential < 0, np.nan, sequential),
        "path": jnp.where(after < 0, np.nan, _f_ratio(path, rows, 1, size)),
        "coef": jnp.where(exists[..., None], coef, np.nan).mT,
        "se": jnp.where(exists[..., None], se, np.nan).mT,
        "date_scale": jnp.where(exists[1:, 1:], safe_divide(noise, signal**2), np.nan),
    }
    status = first_failure(
        (jnp.isfinite(sums[-1, -1] + jnp.sum(y**2) + jnp.sum(design**2)), Status.NOT_FINITE),
        (independent[:-1].all() & regular, Status.SINGULAR_DESIGN),
        (independent[-1] & invertible, Status.SINGULAR_COVARIANCE),
    )
    fields = {name: jnp.where(status == 0, field, np.nan) for name, field in fields.items()}
    breaks = jnp.where(exists[1:, 1:] & (status == 0), edges[:, 1:-1] - 1, -1)
    return {**fields, "breaks": breaks, "status": status}
