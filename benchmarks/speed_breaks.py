"""Speed and memory of break dating and its null: python -m benchmarks.speed_breaks

The dates are timed against tsecon. The simulated null
is timed against NumPy, which scores all blocks at once in float32, on fewer draws.
"""

import itertools
from functools import partial

import jax
import numpy as np

import tvjax
from benchmarks import harness, table
from tvjax.instability import nulls

BREAKS, TRIM = 5, 0.1
STEPS, NULL_TRIM, DRAWS, NUMPY_DRAWS = 1000, 0.05, 10_000, 200
_fresh_keys = itertools.count()


def simulate(rows):
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(rows), rng.normal(size=(rows, 2))])
    coef = rng.normal(size=(BREAKS + 1, 3))[np.arange(rows) * (BREAKS + 1) // rows]
    return np.sum(design * coef, axis=1) + rng.normal(size=rows), design


def with_tvjax(y, design):
    fit = tvjax.bai_perron(y, design[:, 1:], max_breaks=BREAKS, trim=TRIM, draws=0)
    return fit.ssr, fit.breaks[-1]


def with_tsecon(y, design):
    import tsecon

    fit = tsecon.bai_perron(y, design, max_breaks=BREAKS, trim=TRIM)
    return np.asarray(fit["ssr_path"]), np.asarray(fit["break_dates_by_m"][-1])


def null_with_tvjax(draws):
    """A new key each time, since a null is remembered."""
    return nulls.partition_null(1, NULL_TRIM, BREAKS, draws, next(_fresh_keys), STEPS)


def null_with_numpy(normals):
    """A draw at a time, in reused arrays that stay in the cache and skip impossible blocks."""
    shortest = nulls.shortest_block(NULL_TRIM, STEPS)
    span = STEPS + 1 - shortest
    lengths = (np.arange(shortest, STEPS + 1) - np.arange(span)[:, None]).astype(np.float32)
    weights = 1 / np.maximum(lengths, 1)
    barred = np.where(lengths < shortest, np.float32(-np.inf), np.float32(0))
    scores, work, found = np.empty_like(weights), np.empty_like(weights), []
    for draw in normals:
        sums = np.append(np.float32(0), draw.cumsum())
        np.subtract(sums[shortest:], sums[:span, None], out=scores)
        scores *= scores
        scores *= weights
        scores += barred
        best = [scores[0]]
        for k in range(1, BREAKS + 1):
            skip = k * shortest
            totals = work[skip:, skip:]
            np.add(best[-1][: span - skip, None], scores[skip:, skip:], out=totals)
            best.append(totals.max(axis=0))
        found.append([row[-1] for row in best])
    return np.array(found)


def first_normals():
    """The normals behind the first draws of the null with key 0."""
    keys = jax.vmap(partial(jax.random.fold_in, jax.random.key(0)))(np.arange(NUMPY_DRAWS))
    return np.asarray(jax.vmap(lambda key: jax.random.normal(key, (STEPS,), "float32"))(keys))


def rows():
    data = simulate(1000)
    ours, larger = (harness.measure(partial(with_tvjax, *d)) for d in (data, simulate(10_000)))
    theirs = harness.measure(partial(with_tsecon, *data))
    harness.check_agreement(ours.answer, theirs.answer, tolerance=1e-8)
    yield table.Row("`bai_perron`", ours, "tsecon", theirs.warm, larger)

    ours, larger = (harness.measure(partial(null_with_tvjax, n)) for n in (DRAWS, 10 * DRAWS))
    theirs = harness.measure(partial(null_with_numpy, first_normals()))
    harness.check_agreement(ours.answer[:NUMPY_DRAWS], theirs.answer, tolerance=1e-4)
    scaled = theirs.warm * DRAWS / NUMPY_DRAWS
    yield table.Row("The D-sup null", ours, "NumPy", scaled, larger, "draws")


if __name__ == "__main__":
    table.show(rows())
