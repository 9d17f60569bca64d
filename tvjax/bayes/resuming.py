"""Keeping the Bayesian VAR's chains in a checkpoint, and picking them up.

A piece holds the names of its draws, those draws, and then the leaves of the chains' state.
"""

import contextlib
import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from tvjax.errors import InputError, listing, warn
from tvjax.kernels.compiling import is_tracing
from tvjax.samplers import chains
from tvjax.samplers.gibbs_kernel import GibbsState, VarGibbs
from tvjax.storage.audits import Audit
from tvjax.storage.checkpoints import AMPLIFIED_ROUNDING, Checkpoint, alike, digest, held
from tvjax.storage.revisions import STILL_SERIES

if TYPE_CHECKING:
    from tvjax.bayes.bvar_run import Run

_COUNTERS = ["i", "num_warmup", "rng_key"]
_CORE_OF_0_2 = ["coefs", "a_matrix", "log_volatility", "phi"]


def folder_of(
    checkpoint: Any, run: "Run", warmup: int
) -> contextlib.AbstractContextManager[Checkpoint | None]:
    """Hold the run's checkpoint, if it has one."""
    if checkpoint is None:
        return contextlib.nullcontext()
    if is_tracing():
        raise InputError("checkpoint cannot be used inside jit, vmap or grad.")
    prior = run.prior
    identity = {
        "kind": "bvar_sv",
        "key": digest(run.key),
        "data": [digest(run.series, run.units), run.rows],
        "model": [
            run.lags,
            repr(prior.shrinkage),
            prior.stochastic,
            digest(*jax.tree.leaves(prior)),
        ],
        "num_warmup, num_chains or thinning": [warmup, run.chains, run.thinning],
    }
    return held(checkpoint, identity)


def store(folder: Checkpoint, stretch: chains.Stretch) -> None:
    """Write a finished stretch."""
    names, leaves = np.array(list(stretch.draws), str), jax.tree.leaves(stretch.state)
    folder.write(stretch.first, stretch.stop, [names, *stretch.draws.values(), *leaves])


def stored_stretches(
    folder: Checkpoint, start: GibbsState, args: tuple, method: str
) -> Iterator[chains.Stretch]:
    """The folder's stretches in this release's layout, once they are known to be this model's.

    The identity settles a prior of tvjax's. A user's own is code, which may have changed.
    """
    shrinkage, start = args[1].shrinkage, jax.device_get(start)
    own = {} if type(shrinkage).__module__.startswith("tvjax.") else {"prior": shrinkage}
    audit, reader = Audit(folder, "prior" if own else "model", **own), _Reader(folder, start, args)
    states, filled = {0: start}, []
    for stretch, lacking in reader.stretches():
        if stretch.first <= max(states) < stretch.stop:
            states[stretch.stop], filled = stretch.state, lacking

    def repeated(first: int, stop: int) -> bool:
        sweeps: Any = {"warmup": stop - first, "draws": 0, "thinning": 1, "method": method}
        state = chains.run_chains(VarGibbs, states[first], args, **sweeps)[0]
        pairs = zip(jax.tree.leaves(state), jax.tree.leaves(states[stop]), strict=True)
        return all(alike(*pair, AMPLIFIED_ROUNDING) for pair in pairs)

    spans = list(itertools.pairwise(states))
    compared = [span for span in spans if not audit.is_inherited(span[0])]
    if not audit.changes:
        compared = compared[-1:] if audit.moved else []
    agrees = all(itertools.starmap(repeated, compared))
    facts = [STILL_SERIES] if args[1].stochastic and np.any(args[0].floor) else []
    audit.conclude(spans, agrees=agrees, facts=facts, notes={"states": reader.layouts})
    if filled:
        warn(
            [
                f"The chains in {folder.folder} were stored with another shape of state. Their "
                f"draws are kept, but {listing(filled)} restarted from the first value, so the "
                "next draws need time to settle. Check the traces, or name a new folder."
            ]
        )
    return (stretch for stretch, _ in reader.stretches())


class _Reader:
    """Pieces of any release, as stretches whose state is shaped like `start`."""

    def __init__(self, folder: Checkpoint, start: GibbsState, args: tuple) -> None:
        named, self._structure = jax.tree.flatten_with_path(start)
        self._folder, self._start = folder, {_name(path): leaf for path, leaf in named}
        kept = jax.vmap(lambda position: VarGibbs().kept(position, *args))
        drawn = jax.eval_shape(kept, start.position)
        self._drawn = {name: draw.shape for name, draw in drawn.items()}
        # The names of the state's leaves in each release that wrote here, the latest first.
        earlier = folder.notes.get("states", [])
        self.layouts = [list(self._start), *(one for one in earlier if one != list(self._start))]

    def stretches(self) -> Iterator[tuple[chains.Stretch, list[str]]]:
        """Each stretch, and the leaves that its piece lacks, which take their starting values."""
        for first, stop, (names, *arrays) in self._folder.pieces():
            draws, leaves = dict(zip(names.tolist(), arrays, strict=False)), arrays[len(names) :]
            fitting = (layout for layout in self.layouts if len(layout) == len(leaves))
            given = zip(next(fitting, _COUNTERS + _CORE_OF_0_2), leaves, strict=False)
            state = {
                name: leaf.astype(self._start[name].dtype)
                for name, leaf in given
                if name in self._start and leaf.shape == self._start[name].shape
            }
            shapes = {name: draw.shape[:1] + draw.shape[2:] for name, draw in draws.items()}
            if not state.keys() >= set(_COUNTERS) or (draws and shapes != self._drawn):
                raise self._folder.refusal("layout of draws")
            whole = jax.tree.unflatten(self._structure, (self._start | state).values())
            lacking = [name for name in self._start if name not in state]
            yield chains.Stretch(first, stop, whole, draws), lacking


def _name(path: tuple) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".").removeprefix("position.")
