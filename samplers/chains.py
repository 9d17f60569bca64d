"""Running chains in short stretches, so that one compiled program serves any run.

The host sees each stretch end, which is what progress bars and preallocated storage need.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.infer import MCMC
from numpyro.infer.mcmc import MCMCKernel

from tvjax.kernels.batching import side_by_side
from tvjax.kernels.compiling import compiled, is_tracing
from tvjax.samplers.gibbs_kernel import GibbsKernel, GibbsState

CHAIN_METHODS = ("parallel", "vectorized")

_SLOTS = 25  # draws kept per stretch
_WARMUP_STRETCH = 50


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
    keys = jax.vmap(
        lambda chain: jax.random.bits(jax.random.fold_in(key, chain), (2,), jnp.uint32)
    )(jnp.arange(chains))
    return jax.vmap(lambda one: kernel().init(one, num_warmup, None, args, {}))(keys)


@compiled
def _stretch(
    state: GibbsState, strides: Array, args: tuple, *, kernel: type
) -> tuple[GibbsState, dict]:
    """Advance one chain or a batch of them, and keep a draw after each of `strides`."""

    def one(chain: GibbsState) -> tuple[GibbsState, dict]:
        driver = MCMC(
            _Strided(kernel(), chain, strides),
            num_warmup=0,
            num_samples=len(strides),
            progress_bar=False,
        )
        driver.run(chain.rng_key, *args)
        last = driver.last_state
        return last.chain._replace(position=last.position), driver.get_samples()

    return (one if state.i.ndim == 0 else jax.vmap(one))(state)


def _plan(warmup: int, draws: int, thinning: int) -> Iterator[tuple[np.ndarray, int]]:
    """The strides of each stretch, and how many of its draws count."""
    slots = np.arange(_SLOTS)
    for done in range(0, warmup, _WARMUP_STRETCH):
        yield np.where(slots == 0, min(_WARMUP_STRETCH, warmup - done), 0).astype(np.int32), 0
    each = max(1, min(_SLOTS, 2 * _WARMUP_STRETCH // thinning))
    for done in range(0, draws, each):
        count = min(each, draws - done)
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
    advanced: Callable[[int], object] = lambda sweeps: None,
) -> tuple[GibbsState, dict[str, Any]]:
    """Run `warmup` sweeps, then keep `draws`. Returns the last state, and (chain, draw) arrays.

    With the "parallel" method each chain is a program of its own, on its own device or core.
    `advanced` is told how many sweeps each stretch made.
    """
    if is_tracing():
        strides = np.full(draws, thinning, np.int32) + warmup * (np.arange(draws) == 0)
        return _stretch(state, strides.astype(np.int32), args, kernel=kernel)
    chains, devices = len(state.i), jax.local_devices()
    parts: list[Any] = list(range(chains)) if method == "parallel" or chains == 1 else [slice(None)]
    state = jax.device_get(state)
    homes = [devices[number % len(devices)] for number in range(len(parts))]
    placed = {device: jax.device_put(args, device) for device in set(homes)}
    states = [
        jax.device_put(_take(state, part), home) for part, home in zip(parts, homes, strict=True)
    ]
    stored: dict[str, Any] = {}
    done = 0
    with side_by_side() as run_all:
        for strides, count in _plan(warmup, draws, thinning):
            calls = [(one, strides, placed[home]) for one, home in zip(states, homes, strict=True)]
            found = run_all(lambda call: _stretch(*call, kernel=kernel), calls)
            states = [one for one, _ in found]
            for part, (_, kept) in zip(parts, found, strict=True):
                for name, values in jax.device_get(kept).items() if count else ():
                    values = values[:, :count] if isinstance(part, slice) else values[None, :count]
                    if name not in stored:
                        stored[name] = np.empty((chains, draws, *values.shape[2:]), values.dtype)
                    stored[name][part, done : done + count] = values
            done += count
            advanced(int(strides.sum()))
    join = np.concatenate if isinstance(parts[0], slice) else np.stack
    return jax.tree.map(lambda *leaves: join(leaves), *jax.device_get(states)), stored


def _take(tree: Any, part: int | slice) -> Any:
    return jax.tree.map(lambda leaf: leaf[part], tree)
