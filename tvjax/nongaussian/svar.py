"""Tests and confidence sets for a structural VAR with independent, non-Gaussian shocks."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from tvjax.data import options
from tvjax.data.design import Columns, check_rows
from tvjax.data.inputs import Data, Inputs, align, as_array
from tvjax.data.limits import check_memory
from tvjax.data.precision import cast, choose_dtype, evaluate, has_tracers
from tvjax.errors import InputError
from tvjax.kernels.compiling import is_tracing, self_contained
from tvjax.kernels.row_function import RowFunction, check_indexing
from tvjax.nongaussian import core
from tvjax.nongaussian.impacts import ImpactModel
from tvjax.nongaussian.reduced_form import WhitenedVar, fit_var, rows_needed
from tvjax.nongaussian.results import NonGaussianSvarResult, ScoreTest
from tvjax.nongaussian.sweep import over_grid
from tvjax.report.checks import checked

Model = str | tuple[Callable[[Any, Any], Any], Callable[[Any, Any], Any]]

_MOST_SPLINES = 50


@self_contained
def nongaussian_test(
    y: Data,
    alpha: Any,
    *,
    lags: int,
    model: Model = "rotation",
    nuisance: str = "one_step",
    n_splines: int = 4,
    dtype: DTypeLike | None = None,
) -> ScoreTest:
    """Test a value of the parameters that only non-Gaussianity identifies (Hoesch 2021).

    The shocks must be independent. The test keeps its size however close to Gaussian they are.

    Parameters
    ----------
    y : the VAR's variables. An intercept is included.
    alpha : the value under the null.
    lags : the VAR's order.
    model : how alpha and the scales sigma make the impact matrix. "rotation": a Cholesky factor
        times a rotation by the angles alpha, in radians, one per pair of variables.
        "supply_demand": y is (price, quantity), and alpha the (demand, supply) elasticities. Or
        two JAX functions: `impact(alpha, sigma)` gives the matrix, and `scale(alpha, cov)`
        gives sigma from the residuals' covariance.
    nuisance : "one_step" moves the least-squares coefficients and scales one step towards the
        efficient ones; "ols" leaves them.
    n_splines : the cubic B-splines that approximate each shock's density score.
    dtype : "float32" to give up double precision.
    """
    inputs, spec = _sample(y, lags, nuisance, n_splines)
    alpha = as_array(alpha, "alpha")
    if alpha.ndim > 1 or alpha.size == 0:
        raise InputError(
            f"alpha must be a number or a vector; got shape {alpha.shape}. To test many values, "
            "pass them to nongaussian_svar as its grid."
        )
    grid, var, impacts = _prepare(inputs, alpha.reshape(1, -1), "alpha", model, spec, dtype)
    found = evaluate(core.statistics, grid.dtype, grid, var, impacts, spec=spec)
    fields = {name: value[0] for name, value in found.items()}
    test = ScoreTest(**fields, alpha=grid[0], nobs=_rows(var), model=impacts.name, _spec=spec)
    return checked(test)


@self_contained
def nongaussian_svar(
    y: Data,
    *,
    lags: int,
    horizon: int,
    grid: Any,
    cumulative: bool = False,
    model: Model = "rotation",
    nuisance: str = "one_step",
    n_splines: int = 4,
    progress: bool | None = None,
    dtype: DTypeLike | None = None,
) -> NonGaussianSvarResult:
    """Confidence sets and response bands, by inverting `nongaussian_test` over a grid.

    Parameters
    ----------
    y, lags, model, nuisance, n_splines, dtype : as in `nongaussian_test`.
    horizon : the last horizon.
    grid : (points, entries of alpha), the values to test; a vector if alpha has one entry.
        Impose sign restrictions, and so label the shocks, by leaving points out.
    cumulative : sum the responses over horizons.
    progress : whether to show a bar. By default one appears if a watched job proves slow.
    """
    inputs, spec = _sample(y, lags, nuisance, n_splines)
    horizon = options.whole_number("horizon", horizon)
    cumulative = options.flag("cumulative", cumulative)
    progress = None if progress is None else options.flag("progress", progress)
    shape: Any = getattr(grid, "shape", ())
    if len(shape) in (1, 2):
        check_memory(shape[0] * (80 + 24 * np.prod(shape[1:])), "This grid", "Use fewer points")
    grid = as_array(grid, "grid")
    if grid.ndim not in (1, 2) or grid.size == 0:
        raise InputError(
            f"grid must have a row per point and a column per entry of alpha; got shape "
            f"{grid.shape}. Flatten a mesh with np.stack(mesh, axis=-1).reshape(-1, len(mesh))."
        )
    cells = 4 * (horizon + 1) * inputs.width("y") ** 4 * (spec.lags + 1)
    cells += 4 * min(len(grid), 256) * (horizon + 1) * inputs.width("y") ** 2
    check_memory(8 * cells, "These responses", "Use a shorter horizon")
    grid, var, impacts = _prepare(inputs, grid.reshape(len(grid), -1), "grid", model, spec, dtype)

    test = functools.partial(core.statistics, var=var, model=impacts, spec=spec)
    fields = over_grid(test, grid, progress)
    xp: Any = jnp if is_tracing() else np
    ok = fields["status"] == 0
    best = xp.asarray(grid)[xp.argmin(xp.where(ok, fields["stat"], np.inf))]
    shape_of = {"spec": spec, "horizon": horizon, "cumulative": cumulative}
    irf, se = evaluate(core.responses, grid.dtype, best[None], var, impacts, **shape_of)
    result = NonGaussianSvarResult(
        grid=grid,
        **fields,
        alpha=xp.where(ok.any(), best, np.nan),
        irf=irf[0],
        se=se[0],
        nobs=_rows(var),
        _var=var,
        _model=impacts,
        names=inputs.names["y"],
        cumulative=cumulative,
        _calendar=inputs.calendar,
        _spec=spec,
    )
    return checked(result)


def _rows(var: WhitenedVar) -> Any:
    return (var.used > 0).sum(dtype=np.int32)


def _sample(y: Data, lags: int, nuisance: str, n_splines: int) -> tuple[Inputs, core.ScoreSpec]:
    inputs = align({"y": y})
    spec = core.ScoreSpec(
        lags=options.whole_number("lags", lags, 1),
        one_step=options.choice("nuisance", nuisance, ("one_step", "ols")) == "one_step",
        n_splines=options.whole_number("n_splines", n_splines, 1, _MOST_SPLINES),
    )
    rows, count, lags = len(inputs.calendar), inputs.width("y"), spec.lags
    if count < 2:
        raise InputError(
            "y has one column, so there are no shocks to tell apart. Pass two or more."
        )
    needed = rows_needed(count, lags, spec.n_splines)
    model = f"the score test in {count} variables with lags={lags}"
    check_rows(rows - lags, needed, model, "Use fewer lags or variables, or more data.")
    cells = 4 * core.point_bytes(count, lags, rows) + 8 * rows * (count * lags) ** 2
    check_memory(cells, "This score test", "Use fewer lags or variables")
    if inputs.concrete:
        current = Columns.of(inputs, "y")
        design = current.lagged(lags) + current
        remedy = "A gap also removes the rows that use it as a lag. Fill it, or use fewer lags."
        check_rows(int(design.complete.sum()), needed, model, remedy)
        current.check_independent(design.complete)
        design.check_independent(design.complete)
    return inputs, spec


def _prepare(
    inputs: Inputs, grid: Any, argument: str, model: Model, spec: core.ScoreSpec, dtype: Any
) -> tuple[Any, WhitenedVar, ImpactModel]:
    """The checked points, the fitted VAR and the model, in the precision of the call."""
    if not has_tracers(grid) and not np.isfinite(grid).all():
        row = int(np.argmin(np.isfinite(grid).all(axis=1)))
        where = f" in row {row}" if argument == "grid" else ""
        raise InputError(f"{argument} must be finite; got {grid[row].tolist()}{where}.")
    dtype = choose_dtype(dtype, (inputs.series, grid))
    impacts = _impact_model(model, inputs.width("y"), grid.shape[1], argument, dtype)
    y = cast(inputs.series["y"], dtype)
    var = evaluate(fit_var, dtype, y, lags=spec.lags, n_splines=spec.n_splines)
    return cast(grid, dtype), var, impacts


def _impact_model(model: Any, count: int, tested: int, argument: str, dtype: Any) -> ImpactModel:
    if not isinstance(model, str):
        return _custom_model(model, count, tested, dtype)
    options.choice("model", model, ("rotation", "supply_demand"))
    if model == "supply_demand" and count != 2:
        raise InputError(f"model='supply_demand' needs y = (price, quantity); got {count} columns.")
    wanted = count * (count - 1) // 2 if model == "rotation" else 2
    if tested != wanted:
        what = "an angle per pair of variables" if model == "rotation" else "(demand, supply)"
        unit = "entries" if argument == "alpha" else "columns"
        raise InputError(
            f"{argument} has the wrong number of {unit}, {tested}: model={model!r} in {count} "
            f"variables needs {wanted}, {what}."
        )
    return ImpactModel(model)


def _custom_model(model: Any, count: int, tested: int, dtype: np.dtype) -> ImpactModel:
    if not isinstance(model, tuple | list) or len(model) != 2 or not all(map(callable, model)):
        raise InputError(
            "model must be 'rotation', 'supply_demand' or a pair of functions, "
            f"(impact(alpha, sigma), scale(alpha, cov)); got {model!r}."
        )
    scale = _traced(model[1], "scale(alpha, cov)", dtype, (tested,), (count, count))
    if len(scale.shape) != 1:
        raise InputError(f"model's scale must return a vector; it returned shape {scale.shape}.")
    impact = _traced(model[0], "impact(alpha, sigma)", dtype, (tested,), scale.shape)
    if impact.shape != (count, count):
        raise InputError(
            f"model's impact must return a {count} by {count} matrix, a row per variable and a "
            f"column per shock; it returned shape {impact.shape}."
        )
    if scale.shape[0] > count * (count + 1) // 2:
        raise InputError(
            f"model's scale returns {scale.shape[0]} values, and a covariance of {count} variables "
            f"identifies at most {count * (count + 1) // 2}. Move the others to alpha."
        )
    return ImpactModel("custom", (impact, scale))


def _traced(function: Callable, name: str, dtype: np.dtype, *shapes: tuple) -> RowFunction:
    def as_floats(*arguments: Any) -> Any:
        check_indexing(function, *shapes)
        value = jnp.atleast_1d(jnp.asarray(function(*arguments)))
        if jnp.iscomplexobj(value):
            raise TypeError("it returned complex numbers")
        return value.astype(dtype)

    try:
        arguments = (jax.ShapeDtypeStruct(shape, dtype) for shape in shapes)
        return RowFunction.trace(as_floats, *arguments, dtype=dtype)
    except Exception as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"model's {name} failed on arrays of shapes {shapes[0]} and {shapes[1]} "
            f"({type(error).__name__}: {cause}). Check those shapes, and write it with jax.numpy, "
            "with jnp.where in place of `if`."
        ) from error
