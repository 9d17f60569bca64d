"""The one way that an estimator's core is compiled."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import jax

Params = ParamSpec("Params")
Out = TypeVar("Out")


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
    return cast(Callable[Params, Out], jax.jit(precise, static_argnames=static))
