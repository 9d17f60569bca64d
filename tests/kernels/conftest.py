import numpy as np
import pytest


@pytest.fixture(autouse=True)
def always_x64(x64):
    """Kernels follow their caller's precision."""


@pytest.fixture
def rng():
    return np.random.default_rng(0)
