"""Memory of a process that fits many specifications: python -m benchmarks.long_process [count]"""

import sys
import warnings
from pathlib import Path

import numpy as np

import tvjax
from benchmarks import harness

LIMIT_GB = 2


def fit(number: int) -> None:
    """Each number has a sample length of its own, and so compiles."""
    rows, lags = 200 + number, 1 + number % 5
    values = np.random.default_rng(number).normal(size=(rows, 4))
    y, z = values[:, :3] + values[:, 3:], values[:, 3]
    path = {"bandwidth": 80, "at": [50, 150]}
    if number % 4 == 0:
        tvjax.svar_iv(y, z, lags=lags, horizon=8 + number % 7, **path).tidy()
    elif number % 4 == 1:
        tvjax.lp(y, z, lags=lags, horizon=8 + number % 7, **path).tidy()
    elif number % 4 == 2:
        tvjax.var(y, lags=lags, **path).tidy()
    else:
        tvjax.regress(y[:, 0], z, **path).tidy()


def main(count: int = 1000) -> int | str:
    print(harness.describe_machine())
    warnings.simplefilter("ignore", tvjax.EstimationWarning)
    for number in range(count):
        fit(number)
        if (number + 1) % 50 == 0:
            mappings = Path("/proc/self/maps").read_bytes().count(b"\n")
            peak = harness.peak_bytes() / 1e9
            print(f"{number + 1:5} fits: peak {peak:.2f} GB, {mappings:,} mappings", flush=True)
    return 0 if harness.peak_bytes() <= LIMIT_GB * 1e9 else f"The peak is over {LIMIT_GB} GB."


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
