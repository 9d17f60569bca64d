"""What every rival shares: sampling options, and fitting one sample or several at once."""

import abc
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, TypedDict

import jax
import jax.numpy as jnp
import numpy as np

from tvjax.data import options
from tvjax.data.inputs import Data
from tvjax.data.limits import check_memory
from tvjax.data.precision import evaluate, in_precision
from tvjax.errors import unknown
from tvjax.kernels.batching import ACCELERATOR_BATCH_BYTES, cpu_cores
from tvjax.kernels.compiling import is_tracing, own_settings
from tvjax.kernels.targets import on_cpu
from tvjax.report.checks import checked
from tvjax.report.progress import sweep_bar
from tvjax.rivals.results import RivalFit
from tvjax.rivals.sample import Sample
from tvjax.samplers.lanes import Lanes, lane_keys, run_lanes

_BY_DATE = ("log_volatility", "trend")
_DRAWS_AT_ONCE_BYTES = 2**29


class SamplingOptions(TypedDict, total=False):
    """The keywords that every rival takes. They mean what they do in `bvar_sv`."""

    standardize: bool
    num_warmup: int
    num_samples: int
    num_chains: int
    thinning: int
    dtype: Any


@dataclasses.dataclass(frozen=True)
class Sampling:
    """`SamplingOptions`, checked and with their defaults."""

    standardize: bool = True
    num_warmup: int = 2000
    num_samples: int = 2000
    num_chains: int = 4
    thinning: int = 1
    dtype: Any = None

    @staticmethod
    def of(given: SamplingOptions) -> "Sampling":
        """Check a caller's keywords."""
        known = [field.name for field in dataclasses.fields(Sampling)]
        for name in given.keys() - known:
            raise unknown("keyword", name, known)
        own = Sampling(**given)
        thinning = options.whole_number("thinning", own.thinning, 1)
        return Sampling(
            options.flag("standardize", own.standardize),
            options.whole_number("num_warmup", own.num_warmup),
            options.whole_number("num_samples", own.num_samples, thinning),
            options.whole_number("num_chains", own.num_chains, 1),
            thinning,
            own.dtype,
        )


class Problem(NamedTuple):
    """A lane for each system, and what turns their (chain, draw, system) draws into a fit."""

    kernel: type
    lanes: Lanes
    finish: Callable[[dict[str, Any]], RivalFit]


@dataclasses.dataclass(frozen=True)
class Rival(abc.ABC):
    """A forecasting model. Call it on data to fit it, or hand it to `backtest`."""

    countries: Any
    lags: int
    sampling: Sampling

    _WIDEST: ClassVar[int] = 28  # lanes in one program on a CPU

    @abc.abstractmethod
    def _problem(self, sample: Sample) -> Problem: ...

    def __call__(self, y: Data, *, key: Any = 0, progress: bool | None = None) -> RivalFit:
        """Sample the posterior.

        Parameters
        ----------
        y : wide columns, or a long frame with a row per date and country. It may have no gaps.
        key : chain c of a key has the same draws however many chains there are.
        progress : show a bar. By default, only for a long run in a terminal or notebook.
        """
        key = options.random_key(key)
        return checked(self._fit([self._prepare(y)], [key], (), progress)[0])

    def _prepare(self, y: Data) -> Problem:
        own = self.sampling
        sample = Sample.of(y, self.countries, self.lags, own.standardize, own.dtype)
        with own_settings():
            return self._problem(sample)

    def _draw_bytes(self, problem: Problem, dated: bool) -> int:
        """A rough count of the memory that one fit's draws take."""
        (systems, rows, count), own = problem.lanes.y.shape, self.sampling
        numbers = systems * (count + 1) * (problem.lanes.x.shape[2] + 2 * count + rows * dated)
        draws = own.num_chains * (own.num_samples // own.thinning)
        return problem.lanes.y.dtype.itemsize * numbers * draws

    def _most_at_once(self, problem: Problem) -> int:
        """How many of a backtest's origins to fit together."""
        rows, terms = problem.lanes.x.shape[1:]
        lanes = ACCELERATOR_BATCH_BYTES // (8 * rows * terms**2)
        if on_cpu():
            lanes = self._WIDEST * cpu_cores()
        fill = lanes // (len(problem.lanes.y) * self.sampling.num_chains)
        return max(1, min(fill, _DRAWS_AT_ONCE_BYTES // self._draw_bytes(problem, False)))

    def _fit_origins(self, problems: Sequence[Problem], keys: Sequence[Any]) -> list[Any]:
        """For `backtest`: fits that keep only the last date, each behind a call that warns."""
        fits = self._fit(problems, keys, _BY_DATE, None)
        return [lambda fit=fit: checked(fit) for fit in fits]

    @own_settings()
    def _fit(
        self,
        problems: Sequence[Problem],
        keys: Sequence[Any],
        skip: tuple[str, ...],
        progress: bool | None,
    ) -> list[RivalFit]:
        own, first, tracing = self.sampling, problems[0], is_tracing()
        draws, dtype = own.num_samples // own.thinning, first.lanes.y.dtype
        needed = len(problems) * self._draw_bytes(first, not skip)
        check_memory(
            needed, f"Storing {own.num_chains * draws:,} draws", "Keep fewer with thinning"
        )
        xp: Any = jnp if tracing else np
        shape = own.num_chains, len(first.lanes.y)
        seeds = xp.stack([evaluate(lane_keys, dtype, key, count=shape) for key in keys])
        by_chain = [problem.lanes for problem in problems for _ in range(own.num_chains)]
        sweeps = own.num_warmup + draws * own.thinning
        with (
            in_precision(dtype),
            sweep_bar(sweeps, progress) as bar,
        ):
            found = run_lanes(
                first.kernel,
                seeds.reshape(-1, 2),
                jax.tree.map(lambda *parts: xp.concatenate(parts), *by_chain),
                warmup=own.num_warmup,
                draws=draws,
                thinning=own.thinning,
                widest=self._WIDEST,
                skip=skip,
                advanced=bar.update,
            )
        found = {
            name: values.reshape(len(problems), *shape, *values.shape[1:]).swapaxes(2, 3)
            for name, values in found.items()
        }
        return [
            problem.finish({name: values[i] for name, values in found.items()})
            for i, problem in enumerate(problems)
        ]
