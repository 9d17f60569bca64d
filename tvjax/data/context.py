"""What a fit was computed from, and the smoothing keywords that produce it."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float

from tvjax.data import options
from tvjax.data.calendar import Calendar
from tvjax.data.inputs import Inputs
from tvjax.data.limits import check_memory
from tvjax.data.precision import cast, choose_dtype, evaluate, has_tracers
from tvjax.data.stand_ins import TabulatedKernel
from tvjax.errors import InputError, suggestion
from tvjax.kernels.custom_kernels import DISTANCES, FrozenKernel, freeze, tried
from tvjax.kernels.windows import KERNELS, Kernel, Sample, Smoother, window_length

Out = TypeVar("Out")
Bandwidth = float | Array | str | None

_HIGHEST_DEGREE = 10
_BEFORE_THE_SAMPLE = -1.001
_LEAST_BYTES_PER_DATE = 200


class CrossValidation(eqx.Module):
    """The bandwidths tried, the loss of each (infinite where a fit failed), and the choice."""

    grid: Float[Array, " grid"]
    loss: Float[Array, " grid"]
    bandwidth: Float[Array, ""]


class Context(eqx.Module):
    """The data, dates and labels of a fit. Results keep it to compute more on demand.

    `positions` are the row numbers of the dates; a constant fit has one, which is not reported.
    `extras` holds an estimator's own numeric options.
    """

    sample: Sample
    positions: Float[Array, " dates"]
    extras: dict[str, Any]
    cv: CrossValidation | None
    calendar: Calendar = eqx.field(static=True)
    columns: tuple[tuple[str, tuple[str, ...]], ...] = eqx.field(static=True)

    @property
    def varying(self) -> bool:
        """Whether results have a date axis."""
        return self.sample.smoother.bandwidth is not None

    @property
    def dtype(self) -> np.dtype:
        """The precision of the fit."""
        return self.positions.dtype

    def names(self, argument: str) -> tuple[str, ...]:
        """The column names of a data argument; none if it was left out."""
        return dict(self.columns).get(argument, ())

    def run(self, core: Callable[..., Out], *args: object, **static: object) -> Out:
        """Call `core(sample, positions, *args, **static)` in the fit's precision."""
        if self.positions.ndim > 1:
            raise InputError(
                "This result holds a batch of fits. Pick one with .replication(i), or call the "
                "method inside the function that is mapped."
            )
        return evaluate(core, self.dtype, self.sample, self.positions, *args, **static)

    def run_by_date(self, core: Callable[..., Out], *args: object, **static: object) -> Out:
        """Run a core whose outputs lead with a date axis, which a constant fit drops."""
        out = self.run(core, *args, **static)
        return out if self.varying else jax.tree.map(lambda leaf: leaf[0], out)

    def moved(self, positions: Any) -> "Context":
        """The same fit at other positions."""
        return dataclasses.replace(self, positions=cast(positions, self.dtype))

    def without_bandwidth(self) -> "Context":
        """The same data, with constant parameters."""
        rows = len(self.calendar)
        sample = self.sample.with_smoother(Smoother.constant(rows, self.sample.smoother.hac_lags))
        return dataclasses.replace(self, sample=sample, cv=None).moved([rows - 1])

    def _for_saving(self) -> "Context":
        """With a custom kernel as a table of every weight that the fit can need."""
        smoother, positions = self.sample.smoother, np.asarray(self.positions)
        if isinstance(smoother.kernel, str | TabulatedKernel):
            return self
        if (anchor := self.extras.get("anchor")) is not None:
            anchors = np.reshape(anchor, (*positions.shape[:-1], -1))
            positions = np.concatenate([positions, anchors], axis=-1)
        widths: Any = smoother.bandwidth
        if (second := self.extras.get("first_stage_bandwidth")) is not None:
            widths, positions = np.stack([widths, second]), np.stack([positions, positions])
        table = TabulatedKernel.of(smoother.kernel, widths, positions, len(self.calendar))
        sample = self.sample.with_smoother(dataclasses.replace(smoother, kernel=table))
        return dataclasses.replace(self, sample=sample)


@dataclasses.dataclass
class Smoothing:
    """The keywords that every estimator shares, checked as far as is possible without data."""

    bandwidth: Any
    kernel: Kernel
    degree: int
    at: Any
    u: Any
    hac_lags: int
    dtype: DTypeLike | None

    @staticmethod
    def constant(dtype: DTypeLike | None, hac_lags: int = 0) -> "Smoothing":
        """The keywords of an estimator that has only constant parameters."""
        return Smoothing(None, "gaussian", 0, None, None, hac_lags, dtype)

    def __post_init__(self) -> None:
        self.degree = options.whole_number("degree", self.degree, 0, _HIGHEST_DEGREE)
        self.hac_lags = options.whole_number("hac_lags", self.hac_lags)
        if not callable(self.kernel):
            options.choice("kernel", self.kernel, list(KERNELS))
        if self.at is not None and self.u is not None:
            raise InputError("Give the dates through at or through u, not both.")
        for name, chosen in (("at", self.at), ("u", self.u)):
            if isinstance(chosen, range):  # the one form that is long before it takes any memory
                count = abs(chosen.stop - chosen.start) // abs(chosen.step)
                check_memory(_LEAST_BYTES_PER_DATE * count, f"{name}={chosen}", "Name fewer dates")
        if self.bandwidth is None:
            unused = {"at": self.at is not None, "u": self.u is not None, "degree": self.degree > 0}
            unused["kernel"] = self.kernel != "gaussian"
            for name in filter(unused.get, unused):
                raise InputError(f"{name} needs a bandwidth; without one, parameters are constant.")
        elif isinstance(self.bandwidth, str):
            if self.bandwidth != "cv":
                raise InputError(
                    f"bandwidth must be a positive number, 'cv' or None; got {self.bandwidth!r}."
                    + suggestion(self.bandwidth, ["cv"])
                )
        else:
            self.bandwidth = options.scalar("bandwidth", self.bandwidth, positive=True)

    def date_count(self, rows: int) -> int:
        """At most how many dates will be estimated."""
        chosen = self.u if self.at is None else self.at
        if self.bandwidth is None or isinstance(chosen, str):
            return 1
        if chosen is None:
            return rows
        return len(chosen) if isinstance(chosen, list | tuple | range) else int(np.size(chosen))

    def positions(self, calendar: Calendar, first_row: int) -> Any:
        """The row numbers at which to estimate."""
        rows = len(calendar)
        if self.bandwidth is None:
            return np.array([rows - 1])
        if self.at is not None:
            return locate(calendar, self.at, "at")
        if self.u is None:
            return np.arange(first_row, rows)
        if has_tracers(self.u):
            return _vector(self.u, "u") * rows - 1
        try:
            fractions = np.atleast_1d(np.asarray(self.u, np.float64))
        except (TypeError, ValueError):
            fractions = np.array([])
        if fractions.ndim > 1 or not fractions.size or not np.all(abs(fractions - 0.5) <= 0.5):
            raise InputError(f"u must hold fractions of the sample, from 0 to 1; got {self.u!r}.")
        # A fraction that stands for a whole row, such as 0.07 of 100, lands exactly on it.
        found = fractions * rows - 1
        return np.where(abs(found - found.round()) < 1e-9, found.round(), found)

    def _check_hac_lags(self, rows: int) -> None:
        if self.hac_lags >= rows:
            raise InputError(f"hac_lags={self.hac_lags} must be less than the {rows} rows.")

    def check(self, inputs: Inputs) -> None:
        """Refuse now what `context` would, for an estimator that has work to do before it."""
        self._check_hac_lags(len(inputs.calendar))
        _checked_kernel(self.kernel, choose_dtype(self.dtype, (inputs.series, inputs.weights)))
        self.positions(inputs.calendar, 0)

    def context(
        self,
        inputs: Inputs,
        *,
        first_row: int = 0,
        cross_validate: Callable[[Sample], tuple[Array, Array, Array]] | None = None,
        **extras: Any,
    ) -> Context:
        """Settle precision, dates and bandwidth.

        `first_row` is the first default date. `cross_validate` is a compiled core that returns
        the fields of `CrossValidation`.
        """
        calendar, rows = inputs.calendar, len(inputs.calendar)
        self._check_hac_lags(rows)
        dtype = choose_dtype(self.dtype, (inputs.series, inputs.weights))
        positions = cast(self.positions(calendar, first_row), dtype)
        series = {name: cast(values, dtype) for name, values in inputs.series.items()}
        smoother = Smoother(
            None, _checked_kernel(self.kernel, dtype), self.degree, self.hac_lags, rows
        )
        sample = Sample(series, cast(valid_weights(inputs.weights), dtype), smoother)

        bandwidth, cv = self.bandwidth, None
        if isinstance(bandwidth, str):
            cv = _cross_validation(cross_validate, sample, dtype)
            bandwidth = cv.bandwidth
        if bandwidth is not None:
            smoother = smoothed(smoother, bandwidth, rows, dtype)
        extras = {name: None if v is None else cast(v, dtype) for name, v in extras.items()}
        columns = tuple(inputs.names.items())
        return Context(sample.with_smoother(smoother), positions, extras, cv, calendar, columns)


def smoothed(smoother: Smoother, bandwidth: Any, rows: int, dtype: DTypeLike) -> Smoother:
    """`smoother` with this bandwidth, and a window that is as short as a concrete one allows."""
    traced = has_tracers(bandwidth)
    length = rows if traced else window_length(smoother.kernel, min(bandwidth, rows), rows)
    return dataclasses.replace(smoother, bandwidth=cast(bandwidth, dtype), length=length)


def locate(calendar: Calendar, labels: Any, argument: str) -> Any:
    """Row numbers from index labels, or from row numbers that may be traced."""
    if not has_tracers(labels):
        return calendar.locate(labels, argument)
    if calendar.labelled:
        raise InputError(f"{argument} can be traced only with array input, as row numbers.")
    # Windows allow -1, where u=0 lies. As a row number it is out of range, so it moves beyond.
    rows = _vector(labels, argument)
    return jnp.where(rows < 0, jnp.minimum(rows, _BEFORE_THE_SAMPLE), rows)


def valid_weights(weights: Any) -> Any:
    """Traced weights cannot be refused. If one is negative or not finite, no row is left."""
    if not has_tracers(weights):
        return weights
    return jnp.where(jnp.all((weights >= 0) & (weights < np.inf)), weights, 0)


def _vector(traced: Any, argument: str) -> Array:
    vector = jnp.atleast_1d(jnp.asarray(traced))
    if vector.ndim > 1 or vector.size == 0:
        raise InputError(f"{argument} must be a number or a vector; got shape {vector.shape}.")
    return vector


def _cross_validation(core: Callable | None, sample: Sample, dtype: np.dtype) -> CrossValidation:
    if core is None:
        raise InputError("bandwidth='cv' is not available for this estimator. Give a number.")
    cv = CrossValidation(*evaluate(core, dtype, sample))
    if not has_tracers(cv) and not np.isfinite(cv.loss).any():
        raise InputError(
            "bandwidth='cv' found no bandwidth at which every held-out row can be predicted. "
            "Give a number, use fewer regressors, or replace dummies that are zero for long "
            "stretches by zero weights."
        )
    return cv


def _checked_kernel(kernel: Kernel, dtype: np.dtype) -> Kernel:
    if isinstance(kernel, str | TabulatedKernel | FrozenKernel):
        return kernel
    try:
        values = tried(kernel, dtype)
    except Exception as error:
        raise InputError(
            f"kernel failed on a traced array ({type(error).__name__}). Write it with jax.numpy, "
            "and with jnp.where in place of `if`."
        ) from error
    if values is not None and (
        values.shape != DISTANCES.shape or not np.all((values >= 0) & (values < np.inf))
    ):
        raise InputError("kernel must return one finite weight of zero or more for each distance.")
    return freeze(kernel, dtype)
