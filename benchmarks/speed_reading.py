"""Speed of `read_table` and of the command line: python -m benchmarks.speed_reading"""

import gzip
import os
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import tvjax
from benchmarks import harness


def seconds(job, repeats=5):
    return min(timeit.repeat(job, number=1, repeat=repeats))


def tables(megabytes):
    """Clean files of about that size."""
    rng = np.random.default_rng(0)

    def numbers(index, columns):
        values = rng.normal(100, 10, (len(index), columns)).round(4)
        return pd.DataFrame(values, index, [f"x{i}" for i in range(columns)])

    months = pd.period_range("1960-01", periods=750, freq="M", name="date")
    days = pd.bdate_range("1970-01-01", periods=12_000, name="date")
    firms = pd.Index([f"firm{i}" for i in range(30 * megabytes)], name="firm")
    yield "750 months, many series", numbers(months, 157 * megabytes)
    yield "12,000 days", numbers(days, 10 * megabytes)
    yield "A long panel", numbers(pd.MultiIndex.from_product([firms, months]), 3)


def refusal(path):
    try:
        tvjax.read_table(path)
    except tvjax.InputError:
        return
    raise SystemExit("A file over the limit was read.")


def command(folder, *arguments):
    begun = time.perf_counter()
    line = [sys.executable, "-c", "from tvjax.cli import main; main()", *arguments]
    cache = os.environ | {"TVJAX_CACHE": str(folder / "cache")}
    cache |= {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder / "bytecode")}
    subprocess.run(line, check=True, capture_output=True, env=cache)
    return time.perf_counter() - begun


def main():
    print(harness.describe_machine(), end="\n\n")
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), []
        path = folder / "table.csv"
        for megabytes in (10, 40):
            for label, table in tables(megabytes):
                table.to_csv(path)
                harness.check_agreement(
                    tvjax.read_table(path).values, table.values, tolerance=1e-12
                )
                ours, theirs = (
                    seconds(partial(f, path), 3) for f in (tvjax.read_table, pd.read_csv)
                )
                rows.append([label, path.stat().st_size / 1e6, ours, theirs, ours / theirs])
        print(harness.markdown_table(["File", "MB", "tvjax (s)", "pandas (s)", "Ratio"], rows))
        path.write_bytes(gzip.compress(b"1\n" * 2 * 10**8, 1))
        print(f"\nRefusing 400 MB, gzipped: {seconds(partial(refusal, path), 1):.3f} s")
        print(f"tvjax --help: {min(command(folder, '--help') for _ in range(5)):.2f} s")
        command(folder, "demo", "--output", folder / "bytecode.png")  # as an installer compiles it
        shutil.rmtree(folder / "cache")
        runs = [command(folder, "demo", "--output", folder / f"{i}.png") for i in range(3)]
        print(f"The demo: {runs[0]:.1f} s at first, and {min(runs[1:]):.1f} s with a warm cache")


if __name__ == "__main__":
    main()
