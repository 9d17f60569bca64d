"""Run every estimator on your GPU or TPU and on the CPU, and print the errors and times."""

import argparse
import contextlib
import sys
import time
import warnings
from typing import Any

import jax
import numpy as np

import tvjax
from benchmarks.device_jobs import Job, chosen
from tvjax.kernels import targets

TOLERANCES = {"float32": 5e-3, "float64": 1e-6}


def timed(job: Job, dtype: str) -> tuple[np.ndarray, float, float]:
    """The answer, and the seconds of a first and of a second call."""
    seconds = []
    for _ in range(2):
        start = time.perf_counter()
        answer = np.asarray(job.run(job.data, dtype=dtype))
        seconds.append(time.perf_counter() - start)
    return answer, *seconds


def error(found: np.ndarray, wanted: np.ndarray) -> float:
    """The largest gap, as a share of the largest entry. It is infinite if only one has a number."""
    finite = np.isfinite(wanted)
    if not finite.any() or not np.array_equal(finite, np.isfinite(found)):
        return np.inf
    return float(np.abs(found[finite] - wanted[finite]).max() / np.abs(wanted[finite]).max())


def compare(name: str, job: Job, dtype: str, on_device: Any) -> bool:
    """Print one row. Random draws are compared in the same precision, and the rest in float64."""
    with jax.default_device(jax.devices("cpu")[0]):
        wanted, _, cpu = timed(job, dtype if job.draws else "float64")
    try:
        with on_device():
            found, first, warm = timed(job, dtype)
    except Exception as failure:
        print(f"{name:32}FAILED  {type(failure).__name__}: {str(failure).splitlines()[0][:200]}")
        return False
    gap = error(found, wanted)
    verdict = "" if gap <= TOLERANCES[dtype] else "  DIFFERS"
    times = f"{first:10.2f} s{1e3 * warm:10.1f} ms{1e3 * cpu:10.1f} ms"
    print(f"{name:32}{gap:8.1e}{times}{verdict}", flush=True)
    return not verdict


def main(arguments: list[str] | None = None) -> int | str:
    parser = argparse.ArgumentParser("python -m benchmarks.check_device", description=__doc__)
    parser.add_argument("names", nargs="*", help="only the jobs that begin with these")
    parser.add_argument("--dtype", choices=list(TOLERANCES), help="by default, the device's own")
    parser.add_argument(
        "--pretend", choices=["gpu", "tpu"], help="run that platform's branches on this device"
    )
    options = parser.parse_args(arguments)
    device = jax.devices()[0]
    platform = options.pretend or device.platform
    if platform == "cpu":
        return "JAX finds no GPU or TPU. Install the cuda or tpu extra, or pass --pretend gpu."
    dtype = options.dtype or ("float32" if platform == "tpu" else "float64")

    def on_device() -> Any:
        return targets.assume(platform) if options.pretend else contextlib.nullcontext()

    print(f"{device.device_kind} as {platform}, in {dtype}. JAX {jax.__version__}.")
    print(f"{'Job':32}{'Error':>8}{'First call':>12}{'Warm call':>13}{'On the CPU':>13}")
    with warnings.catch_warnings(action="ignore", category=tvjax.EstimationWarning):
        jobs = chosen(options.names).items()
        failed = [name for name, job in jobs if not compare(name, job, dtype, on_device)]
    return f"These failed or differ: {'; '.join(failed)}." if failed else 0


if __name__ == "__main__":
    sys.exit(main())
