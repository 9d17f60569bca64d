"""From a user's moment function, starting values and options to a checked GMM problem."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from tvjax.data import options
from tvjax.data.context import Smoothing
from tvjax.data.design import Columns, check_rows
from tvjax.data.inputs import Inputs
from tvjax.data.limits import check_memory
from tvjax.data.precision import cast, choose_dtype, evaluate, has_tracers
from tvjax.data.tables import by_label
from tvjax.errors import InputError, listing
from tvjax.kernels.compiling import is_tracing
from tvjax.kernels.linalg import small_cholesky
from tvjax.kernels.row_function import RowFunction, check_indexing
from tvjax.kernels.windows import Sample, Smoother
from tvjax.moments import gmm_core
from tvjax.moments.local_gmm import Problem

Moments = Callable[[Any, Any], Any]

WEIGHTINGS = ("identity", "two_step", "iterated", "cue")


def build_problem(
    moments: Moments,
    inputs: Inputs,
    init: Any,
    smoothing: Smoothing,
    *,
    weighting: str,
    bounds: Any,
    weight_matrix: Any,
    center: bool,
    names: Sequence[str] | None,
) -> tuple[Problem, tuple[str, ...]]:
    """Return the problem and the names of its parameters."""
    weighting, center = (
        options.choice("weighting", weighting, WEIGHTINGS),
        options.flag("center", center),
    )
    dtype = choose_dtype(smoothing.dtype, (inputs.series, inputs.weights))
    init, names = _starting_values(init, names)
    lower, upper = _bounds(bounds, init, names)
    function = _traced(moments, len(names), inputs.width("data"), dtype)
    (count,) = function.shape
    _check_size(inputs, smoothing, count, len(names))
    arrays = (cast(a, dtype) for a in (init, lower, upper, _first_root(weight_matrix, count)))
    problem = Problem(
        function, next(arrays), next(arrays), next(arrays), next(arrays), weighting, center
    )
    if not is_tracing():
        _check_moments(problem, inputs, names, dtype)
    return problem, names


def _numeric(argument: str, value: Any) -> Any:
    if has_tracers(value):
        return jnp.asarray(value)
    try:
        return np.array(value, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{argument} must hold numbers; got {value!r}.") from None


def _starting_values(init: Any, names: Sequence[str] | None) -> tuple[Any, tuple[str, ...]]:
    if isinstance(init, Mapping | pd.Series):
        values = {str(label): value for label, value in init.items()}
        names = list(init.keys()) if names is None else names
        labels = [] if isinstance(names, str) else list(map(str, names))
        if len(values) == len(init) and sorted(labels) == sorted(values):
            init = [values[label] for label in labels]
        else:  # other names are new names for the same positions
            init = [value for _, value in init.items()]
    init = _numeric("init", init)
    if init.ndim > 1 or init.size == 0:
        raise InputError(f"init must be a vector of starting values; got shape {init.shape}.")
    init = init.reshape(-1)
    names = [names] if isinstance(names, str) else names
    names = (
        tuple(f"theta{i}" for i in range(len(init))) if names is None else tuple(map(str, names))
    )
    if len(set(names)) != len(init) or len(names) != len(init):
        raise InputError(
            f"names must be {len(init)} different names, as init has; got {listing(names)}."
        )
    if not has_tracers(init) and not np.isfinite(init).all():
        bad = int(np.argmin(np.isfinite(init)))
        raise InputError(f"init is {init[bad]} for {names[bad]!r}. Give finite starting values.")
    return init, names


def _bounds(bounds: Any, init: Any, names: tuple[str, ...]) -> tuple[Any, Any]:
    bounds = (None, None) if bounds is None else bounds
    form = f"bounds must be (lower, upper), each None, a number or {len(names)} numbers"
    if (
        isinstance(bounds, str | Mapping)
        or not np.iterable(bounds)
        or len(sides := list(bounds)) != 2
    ):
        raise InputError(f"{form}; got {bounds!r}.")
    limits = []
    for side, infinity in zip(sides, (-np.inf, np.inf), strict=True):
        side = by_label(side, names, "bounds")
        if isinstance(side, list | tuple):
            side = [infinity if entry is None else entry for entry in side]
        side = _numeric("bounds", infinity if side is None else side)
        if side.shape not in ((), (len(names),)):
            raise InputError(f"{form}; got a side of shape {side.shape}.")
        limits.append(side + np.zeros(len(names), side.dtype))
    if not has_tracers((limits, init)):
        for name, low, start, high in zip(names, limits[0], init, limits[1], strict=True):
            if not low < high:
                raise InputError(
                    f"bounds for {name!r} are {low:g} to {high:g}; lower must be below upper."
                )
            if not low <= start <= high:
                raise InputError(
                    f"init is {start:g} for {name!r}, outside its bounds of {low:g} to {high:g}. "
                    "Start within them."
                )
    return limits[0], limits[1]


def _first_root(weight_matrix: Any, count: int) -> Any:
    if weight_matrix is None:
        return np.eye(count)
    matrix = _numeric("weight_matrix", weight_matrix)
    if matrix.shape != (count, count):
        raise InputError(
            f"weight_matrix must be {count} by {count}, for the moments; got {matrix.shape}."
        )
    if has_tracers(matrix):
        return small_cholesky((matrix + matrix.T) / 2)[0].T
    scale = np.sqrt(np.abs(np.outer(matrix.diagonal(), matrix.diagonal())))
    if np.isfinite(matrix).all() and np.all(np.abs(matrix - matrix.T) <= 1e-5 * scale):
        with contextlib.suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky((matrix + matrix.T) / 2).T
    raise InputError("weight_matrix must be symmetric and positive definite.")


def _traced(moments: Moments, parameters: int, columns: int, dtype: np.dtype) -> RowFunction:
    """Trace the moments of one row, and explain what stops that."""
    if not callable(moments):
        raise InputError(
            f"moments must be a function of (theta, row); got {type(moments).__name__}."
        )
    given = f"theta of shape ({parameters},) and a row of shape ({columns},)"

    def as_vector(theta: Array, row: Array) -> Array:
        check_indexing(moments, (parameters,), (columns,))
        out = jnp.atleast_1d(jnp.asarray(moments(theta, row)))
        if jnp.iscomplexobj(out):
            raise TypeError("the moments are complex; return real and imaginary parts separately")
        return out.astype(dtype)

    try:
        shapes = (jax.ShapeDtypeStruct((size,), dtype) for size in (parameters, columns))
        function = RowFunction.trace(as_vector, *shapes, dtype=dtype)
    except Exception as error:
        raise InputError(_explanation(error, given)) from error
    if len(function.shape) != 1:
        raise InputError(
            f"moments must return a vector for one row; it returned shape {function.shape} for "
            f"{given}. Flatten a matrix of moments with .ravel()."
        )
    if function.shape[0] < parameters:
        raise InputError(
            f"moments returns {function.shape[0]} values for {parameters} parameters. There must "
            "be at least as many moments as parameters: add moments, or fix a parameter."
        )
    return function


def _explanation(error: BaseException, given: str) -> str:
    cause = error.__cause__ if isinstance(error.__cause__, jax.errors.JAXTypeError) else error
    if isinstance(cause, jax.errors.TracerBoolConversionError):
        return (
            "moments branches on its arguments with a Python `if`, `and`, `max` or the like. Use "
            "jnp.where(condition, a, b), jnp.maximum or jnp.minimum."
        )
    if isinstance(cause, jax.errors.JAXTypeError):
        return (
            "moments passes its arguments to NumPy, SciPy, math or float(), which cannot be "
            "differentiated. Use jax.numpy: jnp.exp for np.exp, jnp.array for np.array, and so on."
        )
    detail = next(iter(str(error).splitlines()), "")
    return f"moments(theta, row) failed for {given}: {type(error).__name__}: {detail}"


def _check_size(inputs: Inputs, smoothing: Smoothing, moments: int, parameters: int) -> None:
    rows, stacked = len(inputs.calendar), (smoothing.degree + 1) * moments
    usable = rows
    if inputs.concrete:
        usable = int(np.sum(Columns.of(inputs, "data").complete & (inputs.weights > 0)))
    check_rows(
        usable, stacked + 1, f"GMM with {stacked} moments", "Use fewer moments or more data."
    )
    cells = 8 * stacked**2 * smoothing.date_count(rows) + 8 * rows * stacked * (parameters + 1)
    check_memory(8 * cells, "This GMM fit", "Estimate at fewer dates with at, or use fewer moments")


def _check_moments(
    problem: Problem, inputs: Inputs, names: tuple[str, ...], dtype: np.dtype
) -> None:
    """Refuse moments that are not finite at the start, or that are redundant."""
    init, calendar = problem.init, inputs.calendar
    # Moments can coincide at special values, such as zero, so look at an ordinary point too.
    nudge = np.sqrt(np.arange(2, len(init) + 2)) / 50 * np.where(init == 0, 0.1, np.abs(init))
    nearby = np.clip(
        np.where(init + nudge < problem.upper, init + nudge, init - nudge), problem.lower, None
    )
    smoother = Smoother.constant(len(calendar))
    sample = Sample(
        {"data": cast(inputs.series["data"], dtype)}, cast(inputs.weights, dtype), smoother
    )
    start, other = evaluate(gmm_core.probe, dtype, sample, problem, cast([init, nearby], dtype))
    used = Columns.of(inputs, "data").complete & (inputs.weights > 0)
    if (bad := ~np.isfinite(start) & used).any():
        part, moment, row = np.argwhere(bad)[0]
        what = (
            f"the derivative of moment {moment} in {names[part - 1]!r}"
            if part
            else f"moment {moment}"
        )
        raise InputError(
            f"At init, {what} is {start[part, moment, row]} at {calendar.name(row)}. Start "
            "where the moments are defined, or check that row for values outside their domain."
        )
    labels = [f"moment {i}" for i in range(start.shape[1])]
    errors = []
    for terms in (start[0], other[0]):
        if np.isfinite(terms).all():
            try:
                columns = Columns(terms.T.astype(np.float64), labels)
                return columns.check_independent(used, intercept=problem.center, dtype=dtype)
            except InputError as error:
                errors.append(str(error).replace(" An intercept is already included.", ""))
    raise InputError(f"The moments are redundant: {errors[-1]}")
