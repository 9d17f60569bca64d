"""Run as a script: a MATLAB file on standard input, and its size and matrices pickled on output."""

import io
import math
import pickle
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat


def matrices(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Numbers as float matrices, and lists of text as columns. A struct gives its fields."""
    if isinstance(value, dict):
        for field, inner in value.items():
            if not field.startswith("__"):
                yield from matrices(f"{name}.{field}" if name else field, inner)
    elif isinstance(value, np.ndarray) and value.size and value.ndim in (1, 2):
        if value.dtype.kind in "fiub":
            yield name, value.reshape(len(value), -1).astype(float)
        elif value.ndim == 1 and all(isinstance(item, str) for item in value):
            yield name, np.array([item.strip() for item in value], object)[:, None]


if __name__ == "__main__":
    raw = sys.stdin.buffer.read()
    size = sum(8 * math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(raw)))
    found = loadmat(io.BytesIO(raw), simplify_cells=True) if size <= int(sys.argv[1]) else {}
    sys.stdout.buffer.write(pickle.dumps((size, dict(matrices("", found)))))
