"""Speed and memory of the Monte Carlo driver: python -m benchmarks.speed_monte_carlo"""

import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy.signal import lfilter

import tvjax
from benchmarks import harness, numpy_svar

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


def seconds(job):
    """The best of three warm calls, and how many cores it kept busy."""
    job()
    found = []
    for _ in range(3):
        wall, cpu = time.perf_counter(), time.process_time()
        jax.block_until_ready(job())
        found.append((time.perf_counter() - wall, time.process_time() - cpu))
    wall, cpu = min(found)
    return wall, cpu / wall


def bare(function, replications, batch):
    """A loop over one `jit(vmap(function))`."""
    key = jax.random.key(0)
    run = jax.jit(
        lambda first: jax.vmap(lambda i: function(jax.random.fold_in(key, first + i)))(
            jnp.arange(batch)
        )
    )
    with jax.enable_x64(True):
        return seconds(lambda: [run(first) for first in range(0, replications, batch)])[0]


def main():
    print(harness.describe_machine(), end="\n\n")
    rows = []
    jobs = {
        "svar_iv": (svar_replication, REPLICATIONS, (8, 40, 250)),
        "regress, 50 rows": (small_replication, 50_000, (500, 5000)),
    }
    for name, (function, count, batches) in jobs.items():
        ours, cores = seconds(partial(study, function, count))
        best = min(bare(function, count, batch) for batch in batches)
        rows.append([f"{name}, {count:,} times", f"{ours:.3f}", cores, f"{best:.3f}", ours / best])
    print(
        harness.markdown_table(
            ["Study", "Warm (s)", "Cores busy", "Bare vmap (s)", "Cost ratio"], rows
        )
    )

    ours = harness.measure(partial(study, svar_replication, REPLICATIONS))
    noises = study(noise_of, 20)
    form, threads = harness.fastest(
        {form: partial(numpy_study, form, noises) for form in numpy_svar.FORMS}
    )
    harness.check_agreement(
        [part[:20] for part in ours.answer], numpy_study(form, noises), tolerance=1e-8
    )
    theirs = harness.measure(
        partial(harness.with_threads, partial(numpy_study, form), threads), repeats=1
    )
    print(
        f"\nsvar_iv: first call {ours.first:.1f} s, warm {ours.warm:.3f} s, {ours.peak_gb:.2f} GB."
    )
    print(
        f"NumPy loop: {theirs.warm:.2f} s, which is {theirs.warm / ours.warm:.1f} times as long.\n"
    )
    for count in (10_000, 1_000_000):
        found = harness.measure(partial(study, small_replication, count), repeats=1)
        print(f"{count:,} small replications: {found.warm:.2f} s, peak {found.peak_gb:.3f} GB.")


if __name__ == "__main__":
    main()
