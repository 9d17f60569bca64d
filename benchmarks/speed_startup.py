"""What a new process waits for: python -m benchmarks.speed_startup"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import table

COMMAND = "from tvjax.cli import main; main()"
SOLVE = "import jax, numpy, pandas; jax.jit(jax.numpy.linalg.solve)(numpy.eye(3), numpy.ones(3))"
LP = """import numpy, tvjax
y, x = numpy.random.default_rng(0).normal(size=(2, 200))
print(tvjax.lp(y, x, horizon=12, lags=4).summary())"""
ROUNDS = 3


def seconds(folder, code, *arguments):
    own = {"TVJAX_CACHE": str(folder / "cache"), "PYTHONPYCACHEPREFIX": str(folder / "bytecode")}
    environment = os.environ | own | {"PYTHONDONTWRITEBYTECODE": ""}
    begun = time.perf_counter()
    line = [sys.executable, "-c", code, *arguments]
    subprocess.run(line, check=True, capture_output=True, env=environment)
    return time.perf_counter() - begun


def one_round(folder):
    shutil.rmtree(folder / "cache", ignore_errors=True)
    times = {
        "Import JAX and pandas, and compile one solve": seconds(folder, SOLVE),
        "Import tvjax, fit a small `lp` and print it": seconds(folder, LP),
        "`tvjax --help`": seconds(folder, COMMAND, "--help"),
    }
    for cache in ("an empty", "a warm"):
        figure = folder / "demo.png"
        times[f"`tvjax demo`, with {cache} cache"] = seconds(
            folder, COMMAND, "demo", "--output", figure
        )
        figure.unlink()
    return times


def rows():
    with tempfile.TemporaryDirectory() as name:
        # The first round only compiles Python's bytecode, as an installer does.
        rounds = [one_round(Path(name)) for _ in range(ROUNDS + 1)][1:]
    for job in rounds[0]:
        median = statistics.median(one[job] for one in rounds)
        yield table.Extra("startup", ("A new process", "Seconds"), [job, f"{median:.2f}"])


if __name__ == "__main__":
    table.show(rows())
