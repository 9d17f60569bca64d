"""Studies that need a process of their own: `python study_script.py JOB FOLDER [ARGUMENTS]`."""

import functools
import os
import random
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import tvjax
from tvjax import monte_carlo

ROOT = Path(__file__).parents[2]
WEIGHTS = np.linspace(1, 2, 5)
KILLS, PATIENCE = 20, 120


def draw(key):
    x = jax.random.normal(key, (5,))
    return {"mean": x @ WEIGHTS, "positive": x[0] > 0, "x": x}


def regression(key):
    x, noise = jax.random.normal(key, (2, 40))
    return tvjax.regress(1 + 0.5 * x + noise, x).params


def factorise(key, shape=()):
    """LAPACK calls that do not wait for each other, large enough for XLA to split a batch."""
    a, b, c = jax.random.uniform(key, (3, *shape, 48, 48)) + 48 * jnp.eye(48)
    if shape:
        return jnp.linalg.cholesky(a).sum()
    return jnp.linalg.solve(a, b[0]).sum() + jnp.linalg.cholesky(b).sum() + jnp.linalg.inv(c).sum()


def chains():
    y = np.random.default_rng(0).normal(size=(30, 2))
    settings = {"num_warmup": 5, "num_samples": 10, "num_chains": 4, "volatility": "constant"}
    with warnings.catch_warnings(action="ignore", category=tvjax.EstimationWarning):
        return tvjax.bvar_sv(y, lags=1, **settings).coefs


def start(*arguments, **variables):
    """Start this script, with no proxy, so that loopback connections stay on this machine."""
    kept = {name: value for name, value in os.environ.items() if "_proxy" not in name.lower()}
    return subprocess.Popen(
        [sys.executable, __file__, *map(str, arguments)],
        env=kept | {"PYTHONPATH": str(ROOT), "JAX_PLATFORMS": "cpu"} | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def finish(*children):
    """Wait for these children, which must succeed. None outlives the call."""
    try:
        for child in children:
            output = child.communicate(timeout=PATIENCE)[0]
            assert child.returncode == 0, output
    finally:
        for child in children:
            child.kill()
            child.wait()


def spans(folder):
    """The range of each piece in a checkpoint, in order."""
    return sorted(tuple(map(int, p.stem.split("-")[1:])) for p in folder.glob("piece-*.npz"))


def four_devices(folder):
    from tvjax.samplers import chains as sampler
    from tvjax.simulation import workers

    jax.config.update("jax_num_cpu_devices", 4)
    used = {"_replicate": set(), "_stretch": set()}

    def watched(name, function, *args, **kwargs):
        found = function(*args, **kwargs)
        used[name] |= jax.tree.leaves(found)[0].devices()
        return found

    for module, name in ((workers, "_replicate"), (sampler, "_stretch")):
        setattr(module, name, functools.partial(watched, name, getattr(module, name)))
    np.savez(folder / "plain", **monte_carlo(draw, replications=103, key=7))
    resumed = monte_carlo(draw, replications=103, key=7, checkpoint=folder / "draws")
    np.savez(folder / "resumed", **resumed)
    np.save(folder / "fits", monte_carlo(regression, replications=9, checkpoint=folder / "fitted"))
    np.save(folder / "chains", chains())
    stacked = functools.partial(factorise, shape=(64,))
    np.save(folder / "stacked", monte_carlo(stacked, replications=48, batch_size=4))
    assert used["_replicate"] == used["_stretch"] == set(jax.devices())


def one_of_two_hosts(folder, port, number):
    from jaxlib import _jax

    # Gloo would otherwise listen on whatever address the host's name has.
    gloo = functools.partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")
    _jax.make_gloo_tcp_collectives = gloo
    timeouts = ("initialization_timeout", "heartbeat_timeout_seconds", "shutdown_timeout_seconds")
    patience = dict.fromkeys(timeouts, 60)
    jax.distributed.initialize = functools.partial(jax.distributed.initialize, **patience)
    manual, number = {"jax": jax}, int(number)
    page = (Path(__file__).parents[2] / "docs/clusters.md").read_text()
    exec("def join" + page.split("def join")[1].split("```")[0], manual)
    manual["join"](number, f"127.0.0.1:{port}")
    assert (jax.device_count(), jax.local_device_count()) == (2, 1)
    study = functools.partial(monte_carlo, draw, replications=103, key=7, batch_size=8)
    own = folder / ("unused" if number else "draws")
    np.savez(folder / f"plain{number}", **study())
    np.savez(folder / f"resumed{number}", **study(checkpoint=own))
    with pytest.raises(RuntimeError if number else tvjax.InputError, match=r"first process|key"):
        study(checkpoint=own, key=8)
    with pytest.raises(tvjax.InputError, match="different studies"):
        study(key=number)
    np.savez(folder / f"fresh{number}", **study(checkpoint=folder / "fresh"))
    jax.distributed.shutdown()


def lapack(folder):
    study = functools.partial(monte_carlo, factorise, replications=2048)
    np.save(folder / "plain", study(batch_size=128))
    with jax.enable_x64(True):
        np.save(folder / "jitted", jax.jit(lambda key: study(key=key))(jax.random.key(0)))


def killed(folder):
    """Fork a study again and again, which spares its imports, and kill it at a random moment."""
    jax.config.update("jax_compilation_cache_dir", str(folder / "cache"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    import scipy.linalg  # noqa: F401
    import tqdm  # noqa: F401

    chance, study = random.Random(0), folder / "draws"
    for attempt in range(KILLS):
        before, deadline = len(spans(study)), time.monotonic() + 60
        if not (child := os.fork()):
            try:
                signal.alarm(90)
                size = (8, 13)[attempt % 2]
                monte_carlo(draw, replications=10**6, key=7, batch_size=size, checkpoint=study)
            finally:
                os._exit(1)
        # Every fourth is killed while it starts up or reads the folder, the rest while they write.
        while attempt % 4 and len(spans(study)) == before and time.monotonic() < deadline:
            time.sleep(0.005)
        time.sleep(chance.uniform(0, 0.02 if attempt % 4 else 0.3))
        os.kill(child, signal.SIGKILL)
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL


def full_disk(folder):
    """No file may pass 4 kB, which holds a small piece and not a large one."""
    import resource

    jax.config.update("jax_enable_compilation_cache", False)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
    study = functools.partial(monte_carlo, draw, key=7, checkpoint=folder)
    study(replications=24, batch_size=8)
    with pytest.raises(OSError, match=r"Could not write.*What was written is kept"):
        study(replications=400, batch_size=200)


if __name__ == "__main__":
    globals()[sys.argv[1]](Path(sys.argv[2]), *sys.argv[3:])
