"""The one way that an estimator's core is compiled, and the bound on how many are kept."""

import collections
import contextlib
import functools
import inspect
import threading
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import jax
import jax.extend.core
import numpy as np

from tvjax.kernels.shards import as_one_device, partitioned_by_compiler
from tvjax.kernels.targets import assume, assumed, by_target, platform_of

Params = ParamSpec("Params")
Out = TypeVar("Out")

CORE_PREFIX = "tvjax_"
"""What the name of every core begins with, in a traced program or a profile."""

# XLA's older CPU code generator compiles in half the time, and vectorises reductions of several
# operands, which the newer one does not. Only an outermost jit can ask for it.
_CPU_OPTIONS: dict[str, str | bool] = {"xla_cpu_use_fusion_emitters": False}

# A program holds about 9 MB and 260 memory mappings, and Linux ends a process at 65,530 mappings.
_MOST_PROGRAMS, _FEWEST_PROGRAMS = 128, 32
_MOST_MAPPINGS = 12_000

_programs: collections.OrderedDict[Hashable, Callable] = collections.OrderedDict()
_lock = threading.RLock()
_users_code = jax.make_user_context(default_value=None)


def is_tracing() -> bool:
    """Whether the caller is inside `jit`, `vmap` or `grad`, even with only concrete arguments."""
    current = jax.extend.core.get_opaque_trace_state()
    with jax.core.eval_context():
        return bool(current != jax.extend.core.get_opaque_trace_state())


def outside_mesh() -> contextlib.AbstractContextManager:
    """A block in which a concrete call ignores the caller's `jax.set_mesh`."""
    if jax.sharding.get_abstract_mesh().empty or is_tracing():
        return contextlib.nullcontext()
    return jax.set_mesh(None)


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """The settings that our numerics are written for, whatever the caller's are.

    Matrix products keep the full precision of their operands. By default GPUs and TPUs round
    float32 operands to 11 or 8 bits, which a Gram matrix does not survive.
    """
    with (
        jax.default_matmul_precision("highest"),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


def self_contained(function: Callable[Params, Out]) -> Callable[Params, Out]:
    """Run a public function or method under `own_settings`, and `outside_mesh`."""

    @functools.wraps(function)
    def run(*args: Params.args, **kwargs: Params.kwargs) -> Out:
        with own_settings(), outside_mesh():
            return function(*args, **kwargs)

    return run


def depending_on(fingerprint: Hashable) -> contextlib.AbstractContextManager:
    """A block whose cores call a user's Python, and are reused only under the same fingerprint."""
    return _users_code(fingerprint)


def inlined(core: Callable[..., Out], *args: Any) -> Out:
    """Trace `core` under `own_settings`, for its real target, and in any `shard_map`."""

    def on_copies(*values: Any) -> Out:  # it may be traced twice, and may change a container
        return core(*jax.tree.map(lambda leaf: leaf, values))

    for_target = by_target(cpu=on_copies, other=on_copies)
    with own_settings():
        return as_one_device(partitioned_by_compiler(for_target), *args)


def compiled(core: Callable[Params, Out]) -> Callable[Params, Out]:
    """Jit `core`, as `inlined`. Positional arguments are traced; keyword-only ones are static."""
    parameters = inspect.signature(core).parameters.values()
    static_names = {p.name for p in parameters if p.kind is p.KEYWORD_ONLY}

    @functools.wraps(core)
    def run(*args: Params.args, **kwargs: Params.kwargs) -> Out:
        static = {name: kwargs.pop(name) for name in sorted(static_names & kwargs.keys())}
        leaves, structure = jax.tree.flatten((args, kwargs))
        outermost = not is_tracing()
        platform = platform_of(leaves) if outermost else assumed()
        key = (
            (core, structure, outermost, platform, _users_code.value),
            tuple((name, type(value), value) for name, value in static.items()),
            tuple((getattr(leaf, "shape", ()), getattr(leaf, "dtype", None)) for leaf in leaves),
        )
        tuned = outermost and platform == "cpu" and _takes_cpu_options()
        program = _kept(key, lambda: _jit(core, structure, static, tuned))
        with assume(platform), own_settings():  # or each of the caller's would compile again
            return program(*map(_unseen, leaves))

    return run


def _jit(core: Callable, structure: Any, static: dict[str, Any], tuned: bool) -> Callable:
    """A function of its own for each shape, since JAX frees a program only with its function."""

    def call(args: tuple, kwargs: dict[str, Any]) -> Any:
        return core(*args, **kwargs, **static)

    def flat(*leaves: Any) -> Any:
        return inlined(call, *jax.tree.unflatten(structure, leaves))

    flat.__name__ = flat.__qualname__ = CORE_PREFIX + core.__name__.lstrip("_")
    return jax.jit(flat, compiler_options=_CPU_OPTIONS if tuned else None)


def _unseen(leaf: Any) -> Any:
    """JAX remembers the precision in which it first saw a NumPy array, so show it a new view."""
    return leaf.view() if type(leaf) is np.ndarray else leaf


def _kept(key: Hashable, make: Callable[[], Callable]) -> Callable:
    with _lock:
        if key in _programs:
            _programs.move_to_end(key)
        else:
            _make_room()
            _programs[key] = make()
        return _programs[key]


def _make_room() -> None:
    """Drop the programs that have gone longest unused."""
    kept = len(_programs)
    if kept >= _MOST_PROGRAMS or (kept > _FEWEST_PROGRAMS and _mappings() > _MOST_MAPPINGS):
        for _ in range(kept // 4):
            _programs.popitem(last=False)


def _mappings() -> int:
    try:
        return Path("/proc/self/maps").read_bytes().count(b"\n")
    except OSError:  # only Linux counts them
        return 0


@functools.cache
def _takes_cpu_options() -> bool:
    try:
        jax.jit(lambda: None).lower().compile(_CPU_OPTIONS)
    except jax.errors.JaxRuntimeError:  # XLA dropped them with JAX 0.11
        return False
    return True
