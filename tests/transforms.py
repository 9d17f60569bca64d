"""Checks of what every estimator promises under JAX's transformations."""

from contextlib import contextmanager

import jax

from tvjax.kernels import targets

COMPILE_EVENT = "/jax/core/compile/backend_compile_duration"


@contextmanager
def compilations():
    """Yield a list that gains an item for each program XLA compiles inside the block."""
    compiled = []

    def record(event, duration, **details):
        if event == COMPILE_EVENT:
            compiled.append(details)

    jax.monitoring.register_event_duration_secs_listener(record)
    try:
        yield compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(record)


def assert_lowers_for_accelerators(function, *args):
    """`function` lowers for CUDA and TPU, with no call back to the host. Returns the text."""
    with targets.assume("gpu"):
        text = jax.jit(function).trace(*args).lower(lowering_platforms=("cuda", "tpu")).as_text()
    assert "callback" not in text
    return text


def central_difference(function, point, direction=1.0, step=1e-5):
    """The derivative of `function` at `point` along `direction`."""
    return (function(point + step * direction) - function(point - step * direction)) / (2 * step)
