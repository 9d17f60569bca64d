"""Starting and continuing the Bayesian VAR's chains, with draws in the data's units."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from tvjax.bayes.resuming import folder_of, store, stored_stretches
from tvjax.data import options
from tvjax.data.limits import check_memory
from tvjax.data.precision import array_library, in_precision
from tvjax.errors import InputError
from tvjax.kernels.compiling import compiled, depending_on, own_settings
from tvjax.kernels.row_function import RowFunction
from tvjax.report.progress import sweep_bar
from tvjax.samplers import chains
from tvjax.samplers.floors import variance_floor
from tvjax.samplers.gibbs_kernel import GibbsState, VarGibbs
from tvjax.samplers.var_model import VarData, VarPrior


class Run(eqx.Module):
    """All that is needed to go on sampling.

    `series` is the data over `units`, padded beyond `rows`. `spread` is each column's AR(1)
    residual s.d. `state` is None before the first sweep, and `key` is then what starts the chains.
    """

    series: Any
    units: Any
    spread: Any
    prior: VarPrior
    key: Any
    state: GibbsState | None
    rows: int = eqx.field(static=True)
    lags: int = eqx.field(static=True)
    chains: int = eqx.field(static=True)
    thinning: int = eqx.field(static=True)
    method: str = eqx.field(static=True)


@compiled
def _data(series: Array, rows: Array, floor: Array, *, lags: int) -> VarData:
    return VarData.of_series(series, lags, rows, floor)


def check_size(rows: int, count: int, lags: int, draws: int, itemsize: int) -> None:
    """Refuse a model or a number of stored draws that would not fit in memory."""
    terms = 1 + count * lags
    working = 3 * (rows + count) * terms * terms // 2
    check_memory(itemsize * working, "This VAR's sampler", "Use fewer variables, lags or rows")
    stored = itemsize * draws * count * (terms + 2 * count + rows)
    check_memory(
        stored, f"Storing {draws:,} draws", "Keep fewer with thinning, which runs as many sweeps"
    )


def sample(
    run: Run,
    warmup: int,
    sweeps: int,
    progress: bool | None,
    stored: int = 0,
    checkpoint: Any = None,
) -> tuple[Run, dict[str, Any]]:
    """Make `warmup` sweeps, then `sweeps` more, thinned. `stored` draws are already held."""
    draws = options.whole_number("num_samples", sweeps, 1) // run.thinning
    if draws == 0:
        raise InputError(f"num_samples={sweeps} keeps no draw at thinning={run.thinning}.")
    (room, count), dtype = run.series.shape, run.series.dtype
    check_size(
        room, count, run.lags, run.chains * (draws + stored) * (2 if stored else 1), dtype.itemsize
    )
    with (
        folder_of(checkpoint, run, warmup) as folder,
        depending_on(_own_prior(run.prior, dtype)),
        in_precision(dtype),
        sweep_bar(warmup + draws * run.thinning, progress) as bar,
    ):
        rows: Any = np.int32(run.rows)
        floor = variance_floor(run.series[run.lags : run.rows], array_library(run.series))
        args, state = (_data(run.series, rows, floor, lags=run.lags), run.prior), run.state
        if state is None:
            tuning: Any = np.int32(warmup)
            state = chains.start_chains(run.key, tuning, args, kernel=VarGibbs, chains=run.chains)

        def finished(stretch: chains.Stretch, new: bool) -> None:
            if new and folder is not None:
                store(folder, stretch)
            bar.update(stretch.stop - bar.n)

        state, kept = chains.run_chains(
            VarGibbs,
            state,
            args,
            warmup=warmup,
            draws=draws,
            thinning=run.thinning,
            method=run.method,
            earlier=() if folder is None else stored_stretches(folder, state, args, run.method),
            finished=finished,
        )
    return dataclasses.replace(run, key=None, state=state), _in_units(kept, run)


def _own_prior(prior: VarPrior, dtype: np.dtype) -> Hashable:
    """What a prior of the user's computes now, since its methods may read changing variables."""
    shrinkage, blocks = prior.shrinkage, prior.blocks
    if type(shrinkage).__module__.startswith("tvjax."):
        return None

    def sweep(key: Array, log_squares: Array, gain: Array) -> Any:
        with own_settings():
            scales = shrinkage.update(key, shrinkage.start(blocks), log_squares, blocks, gain)
            return scales, shrinkage.log_variance(scales, blocks), shrinkage.hyper(scales)

    forms = [((2,), np.uint32), (blocks.member.shape, dtype), ((), dtype)]
    shapes = (jax.ShapeDtypeStruct(*form) for form in forms)
    traced = RowFunction.trace(sweep, *shapes, dtype=dtype, differentiated=False)
    return traced.fingerprint or object()


def _in_units(kept: dict[str, Any], run: Run) -> dict[str, Any]:
    """Undo the standardisation. NumPy arrays are changed in place, as they can be large."""
    xp = array_library(kept)
    fields = {
        name: kept.pop(name) for name in ("coefs", "intercept", "a_matrix", "phi", "log_volatility")
    }
    ratios = run.units[:, None] / run.units
    fields["coefs"] *= ratios
    fields["a_matrix"] *= ratios
    fields["intercept"] *= run.units
    fields["log_volatility"] += 2 * xp.log(run.units)
    dated = fields["log_volatility"][:, :, : run.rows - run.lags]
    fields["log_volatility"] = xp.broadcast_to(
        dated, (*dated.shape[:2], run.rows - run.lags, len(ratios))
    )
    return {**fields, "hyper": kept}
