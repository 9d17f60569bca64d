"""Running chains in short stretches, so that one compiled program serves any run.

The host sees each stretch end, which is what progress bars and preallocated storage need.
"""

import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.infer import MCMC
from numpyro.infer.mcmc import MCMCKernel

from tvjax.kernels import targets
from tvjax.kernels.batching import side_by_side
from tvjax.kernels.compiling import compiled, is_tracing
from tvjax.kernels.keys import fold_in, quick
from tvjax.samplers.gibbs_kernel import GibbsKernel, GibbsState

CHAIN_METHODS = ("parallel", "vectorized")

_SLOTS = 25  # draws kept per stretch
_WARMUP_STRETCH = 50


def default_method() -> str:
    """A single accelerator batches its chains; anything else gives each a device or a core."""
    alone = not targets.on_cpu() and len(targets.devices()) == 1
    return "vectorized" if alone else "parallel"


class _Slot(NamedTuple):
    number: Array
    chain: GibbsState
    position: Any
    rng_key: None = None


class _Strided(MCMCKernel):
    """A kernel whose step i is `strides[i]` sweeps of another. The strides need not be static."""

    sample_field = "position"
    default_fields = ("position",)

    def __init__(self, kernel: GibbsKernel, chain: GibbsState, strides: Array) -> None:
        self.kernel, self.chain, self.strides = kernel, chain, strides

    def init(self, *_: Any, **__: Any) -> _Slot:
        return _Slot(jnp.int32(0), self.chain._replace(position=None), self.chain.position)

    def sample(self, state: _Slot, model_args: tuple, model_kwargs: dict) -> _Slot:
        def step(_: Array, chain: GibbsState) -> GibbsState:
            return self.kernel.sample(chain, model_args, model_kwargs)

        chain = state.chain._replace(position=state.position)
        chain = lax.fori_loop(0, self.strides[state.number], step, chain)
        return _Slot(state.number + 1, chain._replace(position=None), chain.position)

    def postprocess_fn(self, model_args: tuple, model_kwargs: dict) -> Any:
        return self.kernel.postprocess_fn(model_args, model_kwargs)


@compiled
def start_chains(
    key: Array, num_warmup: Array, args: tuple, *, kernel: type, chains: int
) -> GibbsState:
    """The first state of each chain. Chain c's own key comes from `fold_in(key, c)`."""
    keys = jax.vmap(lambda chain: jax.random.bits(quick(fold_in(key, chain)), (2,), jnp.uint32))(
        jnp.arange(chains)
    )
    return jax.vmap(lambda one: kernel().init(one, num_warmup, None, args, {}))(keys)


@compiled
def _stretch(
    state: GibbsState, strides: Array, args: tuple, *, kernel: type
) -> tuple[GibbsState, dict]:
    """Advance one chain or a batch of them, and keep a draw after each of `strides`."""

    def one(chain: GibbsState) -> tuple[GibbsState, dict]:
        return advance(chain, strides, args, kernel)

    return (one if state.i.ndim == 0 else jax.vmap(one))(state)


def advance(
    chain: GibbsState, strides: Array, args: tuple, kernel: type
) -> tuple[GibbsState, dict]:
    """One chain's state after all `strides`, and its draw after each."""
    strided = _Strided(kernel(), chain, strides)
    driver = MCMC(strided, num_warmup=0, num_samples=len(strides), progress_bar=False)
    driver.run(chain.rng_key, *args)
    last = driver.last_state
    return last.chain._replace(position=last.position), driver.get_samples()


class Stretch(NamedTuple):
    """The sweeps from `first` to `stop` of a run: its state after them, and its draws."""

    first: int
    stop: int
    state: GibbsState
    draws: dict[str, Any]


def plan(done: int, warmup: int, total: int, thinning: int) -> Iterator[tuple[np.ndarray, int]]:
    """The strides of each stretch after `done` sweeps, and how many of its draws count."""
    slots = np.arange(_SLOTS)
    for first in range(done, warmup, _WARMUP_STRETCH):
        yield np.where(slots == 0, min(_WARMUP_STRETCH, warmup - first), 0).astype(np.int32), 0
    each = max(1, min(_SLOTS, 2 * _WARMUP_STRETCH // thinning))
    for first in range(max(done, warmup), total, each * thinning):
        count = min(each, (total - first) // thinning)
        yield np.where(slots < count, thinning, 0).astype(np.int32), count


def run_chains(
    kernel: type[GibbsKernel],
    state: GibbsState,
    args: tuple,
    *,
    warmup: int,
    draws: int,
    thinning: int,
    method: str,
    earlier: Iterable[Stretch] = (),
    finished: Callable[[Stretch, bool], object] = lambda stretch, new: None,
) -> tuple[GibbsState, dict[str, Any]]:
    """Run `warmup` sweeps, then keep `draws`. Returns the last state, and (chain, draw) arrays.

    With the "parallel" method each chain is a program of its own, on its own device or core.
    Stretches from an `earlier` attempt, in order, are used as far as they join up. `finished`
    is told of each stretch, and of whether it is new.
    """
    if is_tracing():
        strides = np.full(draws, thinning, np.int32) + warmup * (np.arange(draws) == 0)
        return _stretch(state, strides.astype(np.int32), args, kernel=kernel)
    total = warmup + draws * thinning
    stored: dict[str, Any] = {}
    last = Stretch(0, 0, jax.device_get(state), {})

    def keep(stretch: Stretch, new: bool) -> Stretch:
        for name, values in stretch.draws.items():
            if name not in stored:
                stored[name] = np.empty((len(values), draws, *values.shape[2:]), values.dtype)
            place = (stretch.first - warmup) // thinning
            stored[name][:, place : place + values.shape[1]] = values
        finished(stretch, new)
        return stretch

    for stretch in earlier:
        if stretch.first <= last.stop < stretch.stop <= total:
            last = keep(stretch, False)
    for stretch in _stretches(kernel, last, args, plan(last.stop, warmup, total, thinning), method):
        last = keep(stretch, True)
    return last.state, stored


def _stretches(
    kernel: type, last: Stretch, args: tuple, planned: Iterator[tuple[np.ndarray, int]], method: str
) -> Iterator[Stretch]:
    chains, devices, stop = len(last.state.i), targets.devices(), last.stop
    apart = method == "parallel" or chains == 1
    states = (
        [jax.tree.map(operator.itemgetter(c), last.state) for c in range(chains)]
        if apart
        else [last.state]
    )
    homes = [devices[number % len(devices)] for number in range(len(states))]
    placed = {device: jax.device_put(args, device) for device in set(homes)}
    states = jax.device_put(states, homes)
    with side_by_side() as run_all:
        for strides, count in planned:
            calls = [(one, strides, placed[home]) for one, home in zip(states, homes, strict=True)]
            found = run_all(lambda call: _stretch(*call, kernel=kernel), calls)
            states, on_host = [one for one, _ in found], jax.device_get(found)
            state, kept = (
                jax.tree.map(lambda *parts: np.stack(parts), *on_host) if apart else on_host[0]
            )
            first, stop = stop, stop + int(strides.sum())
            yield Stretch(
                first, stop, state, {name: v[:, :count] for name, v in kept.items() if count}
            )
