"""The array mathematics of kernel least squares and two-stage least squares."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from tvjax.kernels.bands import sup_t_over_dates
from tvjax.kernels.batching import chunked_map
from tvjax.kernels.compiling import compiled
from tvjax.kernels.cross_validation import choose_bandwidth
from tvjax.kernels.hac import bartlett_covariance
from tvjax.kernels.least_squares import LocalSolution, Regression
from tvjax.kernels.linalg import safe_sqrt
from tvjax.kernels.status import Status, blank_failed, first_failure
from tvjax.kernels.strength import rank_statistic
from tvjax.kernels.windows import Sample, Window


def prepare(sample: Sample, intercept: bool) -> Regression:
    y, z = sample.series["y"], sample.series.get("z")
    x = sample.series.get("x", y[:, :0])
    return Regression.prepare(y, x, sample.weights, z=z, intercept=intercept)


def local_fits(
    regression: Regression, sample: Sample, windows: int
) -> Callable[[Array], tuple[Window, LocalSolution, Float[Array, "k rows"]]]:
    """A function from a position to its window, solution and influence terms."""
    solve = regression.solver(windows=windows, length=sample.smoother.length)

    def fit_at(position: Array) -> tuple[Window, LocalSolution, Array]:
        window = sample.smoother.window(position, regression.weights)
        solution = solve(window)
        weighted = window.weights * regression.residuals(solution, window)[0]
        influence = regression.leverage(solution, window) * weighted
        return window, solution, jnp.where(solution.status == 0, influence, 0)

    return fit_at


@compiled
def estimate(sample: Sample, positions: Array, *, intercept: bool) -> dict[str, Array]:
    """Coefficients, their covariance and the instruments' strength at each position."""
    regression, smoother = prepare(sample, intercept), sample.smoother
    fit_at = local_fits(regression, sample, len(positions))

    def at_date(position: Array) -> dict[str, Array]:
        window, solution, influence = fit_at(position)
        cov = bartlett_covariance(influence, smoother.hac_lags)
        params = regression.coefficients(solution)[:, 0]
        fields = {"params": params, "cov": cov, "se": safe_sqrt(jnp.diagonal(cov))}
        if regression.instruments is not None:
            fields["strength"] = rank_statistic(
                regression.regressors, regression.instruments, window, smoother.hac_lags
            )
        finite = jnp.isfinite(cov).all() & jnp.isfinite(params).all()
        status = first_failure((finite, Status.NOT_FINITE), after=solution.status)
        return {**blank_failed(status, fields), "n_eff": window.n_eff}

    row_bytes = 2 * (len(regression.regressors) + 2) * smoother.length * positions.dtype.itemsize
    item_bytes = regression.solve_bytes(smoother.degree, smoother.length) + row_bytes
    return chunked_map(at_date, positions, item_bytes=item_bytes)


@compiled
def sup_t_values(
    sample: Sample, positions: Array, key: Array, level: Array, *, intercept: bool, draws: int
) -> Float[Array, " k"]:
    """Critical values for bands that hold over all dates, by coefficient."""
    fit_at = local_fits(prepare(sample, intercept), sample, 1)
    return sup_t_over_dates(
        lambda position: fit_at(position)[::2],
        positions,
        key,
        level,
        rows=len(sample.weights),
        hac_lags=sample.smoother.hac_lags,
        draws=draws,
    )


@compiled
def cross_validate(sample: Sample, *, intercept: bool) -> tuple[Array, Array, Array]:
    """Choose the bandwidth by leave-one-out squared error."""
    regression = prepare(sample, intercept)
    return choose_bandwidth(regression, sample.smoother, first_row=0, one_sided=False)
