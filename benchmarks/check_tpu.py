"""Compile every estimator for a TPU, without one. Run it as `make check-tpu`.

libtpu calls a cloud metadata address when it loads, so this starts only with the network cut off.
"""

import argparse
import os
import sys
import time
from pathlib import Path
from typing import Any

SETTINGS = {
    "JAX_PLATFORMS": "cpu",
    "TPU_SKIP_MDS_QUERY": "1",
    "TPU_ACCELERATOR_TYPE": "v5litepod-4",
    "TPU_WORKER_ID": "0",
    "TPU_WORKER_HOSTNAMES": "localhost",
    "ENABLE_RUNTIME_UPTIME_TELEMETRY": "0",
}


def is_isolated(network: Path = Path("/proc/self/net")) -> bool:
    """Whether Linux shows this process no interface but the loopback. If in doubt, it is not."""
    try:
        rows = (network / "dev").read_text().splitlines()[2:]
    except OSError:
        return False
    return {row.partition(":")[0].strip() for row in rows} == {"lo"}


def compile_all(names: list[str], dtype: str, gradients: bool) -> list[str]:
    """Print a row for each job, and return those that do not compile."""
    os.environ.update(SETTINGS)
    import jax
    from jax.experimental import topologies

    from benchmarks.device_jobs import chosen

    jax.config.update("jax_enable_x64", dtype == "float64")
    device = topologies.get_topology_desc("v5e:2x2", "tpu").devices[0]
    sharding, failed = jax.sharding.SingleDeviceSharding(device), []
    print(f"Compiling for a {device.device_kind}, in {dtype}. JAX {jax.__version__}.")
    for name, job in chosen(names).items():

        def total(values: Any, job: Any = job) -> Any:
            return job.run(values).sum()

        function = jax.value_and_grad(total) if gradients and job.differentiable else total
        shape, start = jax.ShapeDtypeStruct(job.data.shape, dtype, sharding=sharding), time.time()
        try:
            jax.jit(function).trace(shape).lower().compile()
            outcome = f"compiles in {time.time() - start:.0f} s"
        except Exception as error:
            outcome = f"FAILS: {str(error).splitlines()[0][:200]}"
            failed.append(name)
        print(f"{name:32}{outcome}", flush=True)
    return failed


def main(arguments: list[str] | None = None) -> int | str:
    parser = argparse.ArgumentParser("python -m benchmarks.check_tpu", description=__doc__)
    parser.add_argument("names", nargs="*", help="only the jobs that begin with these")
    parser.add_argument("--dtype", choices=["float32", "float64"], default="float32")
    parser.add_argument("--gradients", action="store_true", help="compile gradients too")
    options = parser.parse_args(arguments)
    if not is_isolated():
        return "This process can reach a network, so libtpu is not loaded. Run `make check-tpu`."
    failed = compile_all(options.names, options.dtype, options.gradients)
    return f"These do not compile: {'; '.join(failed)}." if failed else 0


if __name__ == "__main__":
    sys.exit(main())
