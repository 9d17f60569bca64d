"""Timing, memory and reporting for the speed benchmarks.

A job is a picklable function without arguments, such as a `functools.partial` of a
module-level function. It returns arrays, or a pytree of them.
"""

import dataclasses
import multiprocessing
import os
import platform
import resource
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from threadpoolctl import threadpool_limits

Job = Callable[[], Any]

_WARM_SECONDS = 2


@dataclasses.dataclass(frozen=True)
class Measurement:
    """One job's times in seconds, its process's peak resident memory, and its answer."""

    first: float
    warm: float
    peak_gb: float
    answer: Any


def describe_machine() -> str:
    """The device that JAX uses, the processor and the versions."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return (
        f"Device: {jax.devices()[0].device_kind}. "
        f"CPU: {names[0] if names else platform.machine()}, {os.cpu_count()} cores. "
        f"JAX {jax.__version__}, NumPy {np.__version__}."
    )


def measure(job: Job, *, compiles: bool = True) -> Measurement:
    """Run `job` in a fresh process: a first call, then the median of two seconds of warm ones.

    A job that takes longer and `compiles` nothing runs only once.
    """
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure_here, job, compiles).result()


def measure_peer(job: Job, threads: int | None = None) -> Measurement:
    """`measure` for a baseline, by default with the number of BLAS threads that suits it."""
    threads = threads or fastest({"peer": job})[1]
    return measure(partial(with_threads, job, threads), compiles=False)


def matrix_rate() -> float:
    """Float64 operations a second in a large matrix product, by the faster of JAX and NumPy."""
    matrix = np.random.default_rng(0).normal(size=(2048, 2048))
    with jax.enable_x64(True):
        jobs = [partial(jax.jit(jax.numpy.matmul), *[jax.device_put(matrix)] * 2)]
        jobs.append(partial(with_threads, partial(np.matmul, matrix, matrix), os.cpu_count() or 1))
        return 2 * len(matrix) ** 3 / min(_timed(job)[0] for job in jobs for _ in range(6))


def fastest(variants: Mapping[str, Job]) -> tuple[str, int]:
    """The quickest variant of a baseline, and the number of BLAS threads that suits it."""
    cores = os.cpu_count() or 1
    counts = {cores} | {2**power for power in range(cores.bit_length())}
    seconds = {
        (name, threads): min(_timed(partial(with_threads, job, threads))[0] for _ in range(2))
        for name, job in variants.items()
        for threads in sorted(counts)
    }
    return min(seconds, key=seconds.__getitem__)


def with_threads(job: Job, threads: int) -> Any:
    """Run `job` with this many BLAS threads."""
    with threadpool_limits(threads, user_api="blas"):
        return job()


def check_agreement(answer: Any, reference: Any, *, tolerance: float) -> float:
    """Return the largest gap, relative to each array's largest entry; stop if it is too big."""
    pairs = zip(jax.tree.leaves(answer), jax.tree.leaves(reference), strict=True)
    gap = float(np.max([np.max(np.abs(a - b)) / np.max(np.abs(b)) for a, b in pairs]))
    if not gap <= tolerance:
        raise SystemExit(f"The answers differ by {gap:.1e}, so their times are not comparable.")
    return gap


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table, with floats to two decimals."""
    body = [[f"{cell:.2f}" if isinstance(cell, float) else cell for cell in row] for row in rows]
    lines = [header, ["---"] * len(header), *body]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def _timed(job: Job) -> tuple[float, Any]:
    start = time.perf_counter()
    answer = jax.block_until_ready(job())
    return time.perf_counter() - start, answer


def _measure_here(job: Job, compiles: bool) -> Measurement:
    jax.config.update("jax_enable_compilation_cache", False)
    first, answer = _timed(job)
    times = [] if compiles or first < _WARM_SECONDS else [first]
    while sum(times) < _WARM_SECONDS:
        times.append(_timed(job)[0])
    return Measurement(first, statistics.median(times), peak_bytes() / 1e9, jax.device_get(answer))


def peak_bytes() -> int:
    """The most memory that this process has held."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, getrusage would report the parent's peak if that is higher.
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
