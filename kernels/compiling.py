"""The one way that an estimator's core is compiled."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
import jax.extend.core

Params = ParamSpec("Params")
Out = TypeVar("Out")

# XLA's older CPU code generator compiles in half the time, and vectorises reductions of several
# operands, which the newer one does not. Only an outermost jit can ask for it.
_CPU_OPTIONS: dict[str, str | bool] = {"xla_cpu_use_fusion_emitters": False}


def is_tracing() -> bool:
    """Whether the caller is inside `jit`, `vmap` or `grad`, even with only concrete arguments."""
    current = jax.extend.core.get_opaque_trace_state()
    with jax.core.eval_context():
        return bool(current != jax.extend.core.get_opaque_trace_state())


def compiled(core: Callable[Params, Out]) -> Callable[Params, Out]:
    """Jit `core`. Positional arguments are traced; keyword-only ones are static.

    Matrix products keep the full precision of their operands. By default GPUs and TPUs round
    float32 operands to 11 or 8 bits, which a Gram matrix does not survive.
    """

    @functools.wraps(core)
    def precise(*args: Params.args, **kwargs: Params.kwargs) -> Out:
        with jax.default_matmul_precision("highest"):
            return core(*args, **kwargs)

    parameters = inspect.signature(core).parameters.values()
    static = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    portable = jax.jit(precise, static_argnames=static)
    outermost = jax.jit(precise, static_argnames=static, compiler_options=_CPU_OPTIONS)

    @functools.wraps(core)
    def run(*args: Params.args, **kwargs: Params.kwargs) -> Out:
        return (portable if is_tracing() or not _takes_cpu_options() else outermost)(
            *args, **kwargs
        )

    return run


@functools.cache
def _takes_cpu_options() -> bool:
    if jax.default_backend() != "cpu":
        return False
    try:
        jax.jit(lambda: None).lower().compile(_CPU_OPTIONS)
    except jax.errors.JaxRuntimeError:  # a later XLA may not know them
        return False
    return True
