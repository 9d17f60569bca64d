"""Settings and fixtures for the whole suite."""

import gc
import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

from tvjax.kernels import compiling, targets

os.environ["MPLBACKEND"] = "Agg"
os.environ["TVJAX_CACHE"] = "off"

# On these small shapes the time goes into compiling, and unoptimised code compiles four times as
# fast. The benchmarks check the optimised code's answers, and so do tests that ask for `optimised`.
QUICK_COMPILE = ["--xla_cpu_parallel_codegen_split_count=1"]
if jax.__version_info__ < (0, 11):  # XLA aborts on a flag that it no longer knows
    QUICK_COMPILE.append("--xla_cpu_use_fusion_emitters=false")
else:
    QUICK_COMPILE.append("--xla_backend_extra_options=xla_cpu_disable_tiled_emitter=true")
if jax.__version_info__ < (0, 13):
    os.environ.setdefault("XLA_FLAGS", " ".join(QUICK_COMPILE))
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"  # for the processes that tests start
jax.config.update("jax_disable_most_optimizations", True)

# Most of the rest is tracing and lowering, which these two make about a sixth quicker.
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(200_000, 20, 100)

# A file's tests share their programs. `_release_compiled_code` frees them between files.
compiling._MOST_PROGRAMS, compiling._MOST_MAPPINGS = 1000, 45_000

# The first example of a property test compiles, so no deadline can hold.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=15,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _trace_for_this_device_alone():
    """Under `jit` a core is traced for each kind of device. test_contract checks that path."""
    with targets.assume(targets.platform_of()):
        yield


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_code():
    """Each compiled program holds memory maps, and Linux allows a process only 65,530."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 25_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def optimised():
    """For a test that spends longer running than compiling."""
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)


@pytest.fixture
def papers_data():
    """The folder of the papers' data; the test is skipped without one."""
    folder = os.environ.get("TVJAX_DATA")
    if not folder:
        pytest.skip("needs the papers' data: set TVJAX_DATA to their folder")
    return folder


@pytest.fixture
def x64():
    """Float64 for the test's own `jit`, `vmap` and `grad`."""
    with jax.enable_x64(True):
        yield
