"""Gibbs sweeps as NumPyro kernels, for `numpyro.infer.MCMC`."""

import abc
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer.mcmc import MCMCKernel
from numpyro.util import is_prng_key

from tvjax.kernels.compiling import own_settings
from tvjax.kernels.keys import fold_in
from tvjax.samplers import var_gibbs
from tvjax.samplers.var_model import VarData, VarPrior

_GAIN_DECAY = 0.55


class GibbsState(NamedTuple):
    """A chain between sweeps. Sweep i draws from `fold_in(rng_key, i)`."""

    i: Array
    num_warmup: Array
    rng_key: Array
    position: Any


class GibbsKernel(MCMCKernel):
    """Subclass this with `start`, `sweep` and `kept`. Each gets the model's arguments.

    They are those of `MCMC.run`, by position or by keyword.
    """

    sample_field = "position"
    default_fields = ("position",)
    model = None  # ArviZ looks for one

    @abc.abstractmethod
    def start(self, *args: Any, **kwargs: Any) -> Any:
        """The first position."""

    @abc.abstractmethod
    def sweep(self, key: Array, position: Any, gain: Array, *args: Any, **kwargs: Any) -> Any:
        """The next position. `gain` falls during warm-up, and is zero after it."""

    @abc.abstractmethod
    def kept(self, position: Any, *args: Any, **kwargs: Any) -> dict[str, Array]:
        """What is stored of a position."""

    @own_settings()
    def init(
        self,
        rng_key: Array,
        num_warmup: Any,
        init_params: Any,
        model_args: tuple,
        model_kwargs: dict,
    ) -> GibbsState:
        def one(key: Array, position: Any) -> GibbsState:
            position = self.start(*model_args, **model_kwargs) if position is None else position
            return GibbsState(jnp.int32(0), jnp.int32(num_warmup), key, position)

        return (one if is_prng_key(rng_key) else jax.vmap(one))(rng_key, init_params)

    @own_settings()
    def sample(self, state: GibbsState, model_args: tuple, model_kwargs: dict) -> GibbsState:
        def one(state: GibbsState) -> GibbsState:
            gain = jnp.where(state.i < state.num_warmup, (1.0 + state.i) ** -_GAIN_DECAY, 0)
            key = fold_in(state.rng_key, state.i)
            position = self.sweep(key, state.position, gain, *model_args, **model_kwargs)
            return state._replace(i=state.i + 1, position=position)

        return (one if state.i.ndim == 0 else jax.vmap(one))(state)

    def postprocess_fn(self, model_args: tuple, model_kwargs: dict) -> Any:
        return lambda position: self.kept(position, *model_args, **model_kwargs)


class VarGibbs(GibbsKernel):
    """The Bayesian VAR's sampler: `MCMC(VarGibbs(), ...).run(key, data, prior)`."""

    def start(self, data: VarData, prior: VarPrior) -> var_gibbs.VarState:
        return var_gibbs.start_state(data, prior)

    def sweep(
        self, key: Array, position: Any, gain: Array, data: VarData, prior: VarPrior
    ) -> var_gibbs.VarState:
        return var_gibbs.sweep(key, position, data, prior, gain)

    def kept(self, position: Any, data: VarData, prior: VarPrior) -> dict[str, Array]:
        return var_gibbs.kept(position, prior)
