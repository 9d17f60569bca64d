"""Speed and memory of the Monte Carlo driver: python -m benchmarks.speed_monte_carlo"""

import timeit
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy.signal import lfilter

import tvjax
from benchmarks import harness, numpy_svar, table

ROWS, REPLICATIONS, DATES = 500, 1000, np.array([125, 250, 375])
OPTIONS = {"lags": 2, "horizon": 12, "bandwidth": 100.0, "at": DATES}
ROOT, IMPACT = 0.6, np.array([[1.0, 0.0, 0.0], [0.5, 1.0, 0.0], [-0.5, 0.3, 1.0]])


def noise_of(key):
    return jax.random.normal(key, (ROWS, 4), jnp.float32).astype(float)


def svar_replication(key):
    noise = noise_of(key)
    step = lambda last, push: (ROOT * last + push,) * 2  # noqa: E731
    y = jax.lax.scan(step, jnp.zeros(3), noise[:, :3] @ IMPACT.T)[1]
    fit = tvjax.svar_iv(y, noise[:, 0] + noise[:, 3], **OPTIONS)
    return fit.irf, fit.se


def numpy_study(form, noises=None):
    """The same study. It draws its own noise unless given some, to compare answers."""
    rng, found = np.random.default_rng(0), []
    for noise in (
        (rng.normal(size=(ROWS, 4)) for _ in range(REPLICATIONS)) if noises is None else noises
    ):
        y = lfilter([1.0], [1.0, -ROOT], noise[:, :3] @ IMPACT.T, axis=0)
        found.append(numpy_svar.svar_iv(y, noise[:, 0] + noise[:, 3], form=form, **OPTIONS))
    return tuple(map(np.array, zip(*found, strict=True)))


def small_replication(key):
    x, noise = jax.random.normal(key, (2, 50))
    return tvjax.regress(x + noise, x).params[1]


def study(function, replications):
    return tvjax.monte_carlo(function, replications=replications, progress=False)


def bare(function, replications, batch):
    """A loop over one `jit(vmap(function))`."""
    key = jax.random.key(0)
    run = jax.jit(
        lambda first: jax.vmap(lambda i: function(jax.random.fold_in(key, first + i)))(
            jnp.arange(batch)
        )
    )

    def loop():
        jax.block_until_ready([run(first) for first in range(0, replications, batch)])

    with jax.enable_x64(True):
        return min(timeit.repeat(loop, number=1, repeat=4))


def rows():
    ours, larger = (
        harness.measure(partial(study, svar_replication, times * REPLICATIONS)) for times in (1, 10)
    )
    noises = study(noise_of, 20)
    forms = {form: partial(numpy_study, form, noises) for form in numpy_svar.FORMS}
    form, threads = harness.fastest(forms)
    harness.check_agreement([part[:20] for part in ours.answer], forms[form](), tolerance=1e-8)
    theirs = harness.measure_peer(partial(numpy_study, form), threads)
    yield table.Row("`monte_carlo` of `svar_iv`", ours, "NumPy", theirs.warm, larger, "samples")

    ours, larger = (harness.measure(partial(study, small_replication, n)) for n in (10**5, 10**6))
    best = min(bare(small_replication, 10**5, batch) for batch in (500, 5000))
    yield table.Row("`monte_carlo` of `regress`", ours, "`jit(vmap)`", best, larger, "samples")


if __name__ == "__main__":
    table.show(rows())
