"""Speed of `read_table` on clean files: python -m benchmarks.speed_reading"""

import gzip
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import tvjax
from benchmarks import harness, table

# The index and the number of series that make a file of about so many megabytes.
MONTHS = pd.period_range("1960-01", periods=750, freq="M", name="date")
DAYS = pd.bdate_range("1970-01-01", periods=12_000, name="date")
SHAPES = {
    "wide": lambda size: (MONTHS, 157 * size),
    "daily": lambda size: (DAYS, 10 * size),
    "long": lambda size: (
        pd.MultiIndex.from_product([[f"firm{i}" for i in range(30 * size)], MONTHS]).rename(
            ["firm", "date"]
        ),
        3,
    ),
}


def write(path, shape, megabytes):
    index, columns = SHAPES[shape](megabytes)
    values = np.random.default_rng(0).normal(100, 10, (len(index), columns)).round(4)
    pd.DataFrame(values, index, [f"x{i}" for i in range(columns)]).to_csv(path)
    return path


def last_column(read, path):
    return read(path).iloc[:, -1].to_numpy()


def rows():
    with tempfile.TemporaryDirectory() as name:
        for shape in SHAPES:
            small, large = (write(Path(name, f"{size}.csv"), shape, size) for size in (10, 100))
            ours, larger = (
                harness.measure(partial(last_column, tvjax.read_table, path))
                for path in (small, large)
            )
            theirs = harness.measure(partial(last_column, pd.read_csv, small))
            harness.check_agreement(ours.answer, theirs.answer, tolerance=1e-12)
            yield table.Row(f"`read_table`, {shape}", ours, "pandas", theirs.warm, larger, "bytes")
        small.write_bytes(gzip.compress(b"1\n" * 2 * 10**8, 1))
        begun = time.perf_counter()
        try:
            tvjax.read_table(small)
        except tvjax.InputError:
            print(f"Refusing 400 MB, gzipped, takes {time.perf_counter() - begun:.3f} s.")
        else:
            raise SystemExit("A file over the limit was read.")


if __name__ == "__main__":
    table.show(rows())
