"""Which kind of device a program is for, and branches that follow it."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import jax

Out = TypeVar("Out")

# JAX's caches of traces tell apart the values of this setting.
_assumed = jax.make_user_context(default_value=None)
_NOT_CPU, _NOT_TPU = "accelerator", "gpu"


def assume(platform: str | None) -> contextlib.AbstractContextManager:
    """A block whose programs take the branches for "cpu", "gpu" or "tpu", wherever they run."""
    return _assumed(platform)


def assumed() -> str | None:
    """The platform that is being traced for, if it is known."""
    return _assumed.value


def on_cpu() -> bool:
    """Whether this code is for a CPU. Inside a `compiled` core, that is the real target."""
    return platform_of() == "cpu"


def platform_of(*trees: object) -> str:
    """Where a call on these concrete arrays runs, unless a platform is being assumed."""
    if (platform := assumed()) is not None:
        return platform
    for leaf in jax.tree.leaves(trees):
        if isinstance(leaf, jax.Array) and not isinstance(leaf, jax.core.Tracer) and leaf.committed:
            return next(iter(leaf.devices())).platform
    return _default_platform() or jax.default_backend()


def devices() -> list[Any]:
    """This process's devices, of the default device's kind."""
    return jax.local_devices(backend=_default_platform())


def _default_platform() -> str | None:
    chosen = jax.default_device.value  # a device, a platform's name or None
    return getattr(chosen, "platform", chosen)


def by_target(
    *, cpu: Callable[..., Out], other: Callable[..., Out], tpu: Callable[..., Out] | None = None
) -> Callable[..., Out]:
    """A function that is `cpu` on a CPU, `tpu` on a TPU if that is given, and else `other`.

    All return the same shapes. Under a caller's transformation the target is not known until the
    program is lowered, so each branch is traced, and only the right one is compiled.
    """

    def chosen(*args: Any) -> Out:
        platform = _assumed.value
        if platform is None:
            rest = _assuming(_NOT_CPU, chosen, args)
            return jax.lax.platform_dependent(cpu=_assuming("cpu", cpu, args), default=rest)
        if platform == _NOT_CPU and tpu is not None:
            rest = _assuming(_NOT_TPU, other, args)
            return jax.lax.platform_dependent(tpu=_assuming("tpu", tpu, args), default=rest)
        if platform == "cpu":
            return cpu(*args)
        return tpu(*args) if platform == "tpu" and tpu is not None else other(*args)

    return chosen


def _assuming(platform: str, function: Callable[..., Out], args: tuple) -> Callable[[], Out]:
    def branch() -> Out:
        with assume(platform):
            return function(*args)

    return branch
