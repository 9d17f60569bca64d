"""Running many chains that each have data of their own: countries, origins or both.

A lane is one chain on one data set. Lanes are dealt into programs of equal width, which share a
compilation and run side by side.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tvjax.kernels import targets
from tvjax.kernels.batching import cpu_cores, side_by_side
from tvjax.kernels.compiling import compiled, is_tracing
from tvjax.kernels.keys import fold_in, quick
from tvjax.samplers import chains
from tvjax.samplers.gibbs_kernel import GibbsState
from tvjax.samplers.var_model import VarData


class Lanes(NamedTuple):
    """Every array leads with the lane. The kernel gets a `VarData`, and then `priors`."""

    y: Any
    x: Any
    count: Any
    priors: tuple
    floor: Any = None


@compiled
def lane_keys(key: Array, *, count: tuple[int, int]) -> Array:
    """Raw keys, (chain, system, 2). A chain's keys do not depend on how many chains there are."""

    def one(chain: Array, system: Array) -> Array:
        own = fold_in(fold_in(key, chain), system)
        return jax.random.bits(quick(own), (2,), jnp.uint32)

    return jnp.vectorize(one, signature="(),()->(k)")(*jnp.indices(count))


def _mapped(function: Callable[..., Any], first: Any, lanes: Lanes) -> Any:
    def one(own: Any, lane: Lanes) -> Any:
        return function(own, (VarData.of(lane.y, lane.x, lane.count, lane.floor), *lane.priors))

    if len(lanes.y) > 1:
        return jax.vmap(one)(first, lanes)
    # Without vmap, a large model's products and factorisations are plain library calls.
    found = one(*jax.tree.map(operator.itemgetter(0), (first, lanes)))
    return jax.tree.map(lambda leaf: leaf[None], found)


@compiled
def _start(keys: Array, warmup: Array, lanes: Lanes, *, kernel: type) -> GibbsState:
    return _mapped(lambda key, args: kernel().init(key, warmup, None, args, {}), keys, lanes)


@compiled
def _advance(
    state: GibbsState, strides: Array, lanes: Lanes, *, kernel: type, skip: tuple[str, ...]
) -> tuple[GibbsState, dict[str, Array]]:
    def advance(own: GibbsState, args: tuple) -> Any:
        return chains.advance(own, strides, args, kernel)

    state, draws = _mapped(advance, state, lanes)
    return state, {name: values for name, values in draws.items() if name not in skip}


def run_lanes(
    kernel: type,
    keys: Any,
    lanes: Lanes,
    *,
    warmup: int,
    draws: int,
    thinning: int,
    widest: int,
    skip: tuple[str, ...] = (),
    advanced: Callable[[int], object] = lambda sweeps: None,
) -> dict[str, Any]:
    """Run `warmup` sweeps, then keep `draws`. Returns (lane, draw) arrays, apart from `skip`.

    On a CPU a program holds at most `widest` lanes. `advanced` is told of the sweeps made.
    """
    count, tuning = len(keys), np.int32(warmup)
    if is_tracing():
        strides = np.full(draws, thinning, np.int32) + tuning * (np.arange(draws) == 0)
        state = _start(keys, tuning, lanes, kernel=kernel)  # type: ignore[arg-type]
        return _advance(state, strides, lanes, kernel=kernel, skip=skip)[1]

    devices = targets.devices()
    programs = len(devices)
    if targets.on_cpu():
        programs = -(-count // (widest * cpu_cores())) * cpu_cores()
    width = -(-count // programs)
    firsts, calls = range(0, count, width), []
    for number, first in enumerate(firsts):
        rows = np.minimum(np.arange(first, first + width), count - 1)
        own = jax.tree.map(operator.itemgetter(rows), (keys, lanes))
        own_keys, own = jax.device_put(own, devices[number % len(devices)])
        calls.append((_start(own_keys, tuning, own, kernel=kernel), own))  # type: ignore[arg-type]

    stored: dict[str, Any] = {}
    done = 0
    with side_by_side() as run_all:
        for strides, new in chains.plan(0, warmup, warmup + draws * thinning, thinning):
            found = run_all(
                lambda call: _advance(*call, kernel=kernel, skip=skip),
                [(state, strides, own) for state, own in calls],
            )
            calls = [(state, own) for (state, _), (_, own) in zip(found, calls, strict=True)]
            for first, (_, kept) in zip(firsts, found, strict=True):
                for name, values in kept.items():
                    if name not in stored:
                        stored[name] = np.empty((count, draws, *values.shape[2:]), values.dtype)
                    real = np.asarray(values)[: count - first, :new]
                    stored[name][first : first + width, done : done + new] = real
            done += new
            advanced(int(strides.sum()))
    return stored
