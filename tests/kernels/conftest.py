import numpy as np
import pytest

from tvjax.kernels import targets


@pytest.fixture(autouse=True)
def always_x64(x64):
    """Kernels follow their caller's precision."""


@pytest.fixture
def backend(request):
    """Take the branches of this platform."""
    with targets.assume(request.param):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)
