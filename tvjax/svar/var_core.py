"""The array mathematics of the reduced-form VAR, its recursive responses and its forecasts."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from tvjax.kernels.ar1 import residual_squares
from tvjax.kernels.bands import normal_draws, sup_t_over_dates, sup_t_value
from tvjax.kernels.batching import chunked_map
from tvjax.kernels.compiling import compiled
from tvjax.kernels.cross_validation import choose_bandwidth
from tvjax.kernels.hac import bartlett_covariance, bartlett_variance
from tvjax.kernels.lags import lag_matrix, recurse
from tvjax.kernels.least_squares import Regression
from tvjax.kernels.linalg import safe_sqrt
from tvjax.kernels.status import Status, blank_failed, first_failure
from tvjax.kernels.windows import Sample, Window
from tvjax.svar.identification import recursive_impact
from tvjax.svar.reduced_form import KernelVar, LocalVar, var_blocks


def _coefficient_influence(fit: LocalVar) -> Float[Array, "k n rows"]:
    leverage = fit.model.regression.leverage(fit.solution, fit.window)
    return leverage[:, None] * (fit.residuals * fit.window.weights)


@compiled
def estimate(sample: Sample, positions: Array, *, lags: int) -> dict[str, Array]:
    """Coefficients (regressor, equation), their standard errors and Σ at each position."""
    model, hac_lags = KernelVar.prepare(sample, lags), sample.smoother.hac_lags

    def at_date(fit: LocalVar) -> dict[str, Array]:
        leverage = model.regression.leverage(fit.solution, fit.window)
        errors = fit.residuals * fit.window.weights
        if hac_lags == 0:
            variance = leverage**2 @ errors.T**2
        else:
            variance = chunked_map(
                lambda own: bartlett_variance(leverage * own, hac_lags),
                errors,
                item_bytes=2 * leverage.size * leverage.dtype.itemsize,
            ).T
        params = model.regression.coefficients(fit.solution)
        fields = {"params": params, "se": safe_sqrt(variance), "sigma": fit.sigma}
        status = first_failure((jnp.isfinite(variance).all(), Status.NOT_FINITE), after=fit.status)
        return {**blank_failed(status, fields), "n_eff": fit.window.n_eff}

    return model.map(at_date, positions)


@compiled
def coefficient_sup_t(
    sample: Sample, positions: Array, key: Array, level: Array, *, lags: int, draws: int
) -> Float[Array, "k n"]:
    """Critical values for bands that hold over all dates, by coefficient."""
    model = KernelVar.prepare(sample, lags)

    def influence_at(position: Array) -> tuple[Window, Array]:
        fit = model.at(position)
        influence = jnp.where(fit.status == 0, _coefficient_influence(fit), 0)
        return fit.window, influence.reshape(-1, influence.shape[-1])

    rows, hac_lags = len(sample.weights), sample.smoother.hac_lags
    values = sup_t_over_dates(
        influence_at, positions, key, level, rows=rows, hac_lags=hac_lags, draws=draws
    )
    return values.reshape(-1, model.count)


def _recursive(fit: LocalVar, shock: Array, cumulative: bool, calls: int) -> tuple[Array, list]:
    impact = recursive_impact(fit, shock)
    return fit.responses(impact.vector, impact.influence, cumulative=cumulative, calls=calls)


@compiled
def responses(
    sample: Sample, positions: Array, size: Array, *, lags: int, horizon: int, cumulative: bool
) -> dict[str, Array]:
    """Responses (horizon, variable, shock) to Cholesky shocks, and their standard errors."""
    model, hac_lags = KernelVar.prepare(sample, lags), sample.smoother.hac_lags

    def at_date(fit: LocalVar) -> dict[str, Array]:
        def to_shock(shock: Array) -> tuple[Array, Array]:
            irf, blocks = _recursive(fit, shock, cumulative, len(positions) * model.count)
            return irf, jnp.concatenate([bartlett_variance(block, hac_lags) for block in blocks])

        by_shock = jax.lax.map(to_shock, jnp.arange(model.count))
        irf, variance = (jnp.moveaxis(part, 0, -1) for part in by_shock)
        finite = jnp.all(jnp.isfinite(irf) & jnp.isfinite(variance))
        status = first_failure((finite, Status.NOT_FINITE), after=fit.status)
        fields = {"irf": size * irf, "se": jnp.abs(size) * safe_sqrt(variance)}
        return {**blank_failed(status, fields), "n_eff": fit.window.n_eff}

    return model.map(at_date, positions, horizon)


@compiled
def response_sup_t(
    sample: Sample,
    positions: Array,
    key: Array,
    level: Array,
    *,
    lags: int,
    horizon: int,
    cumulative: bool,
    draws: int,
) -> Float[Array, "dates 1 n n"]:
    """Critical values for bands that hold over all horizons, by date, variable and shock."""
    model, hac_lags = KernelVar.prepare(sample, lags), sample.smoother.hac_lags
    normals = normal_draws(key, jnp.arange(draws), horizon + 1, positions.dtype)

    def at_date(fit: LocalVar) -> Array:
        def to_shock(shock: Array) -> Array:
            blocks = _recursive(fit, shock, cumulative, len(positions) * model.count)[1]
            cov = bartlett_covariance(jnp.concatenate(blocks).swapaxes(0, 1), hac_lags)
            return jax.lax.map(lambda one: sup_t_value(one, normals, level), cov)

        return jax.lax.map(to_shock, jnp.arange(model.count)).T[None]

    return model.map(at_date, positions, horizon)


@compiled
def forecast(
    sample: Sample, positions: Array, exog: Float[Array, "steps m"], *, lags: int
) -> dict[str, Array]:
    """Forecasts for the rows after the sample, from the fit at the one position."""
    model, y = KernelVar.prepare(sample, lags), sample.series["y"]
    fit = model.at(positions[0], len(exog) - 1)
    params = model.regression.coefficients(fit.solution)
    forcing = params[0] + exog @ params[1 + lags * model.count :]
    history = y[::-1][:lags]
    mean = recurse(model.slopes(fit.solution), history[..., None], forcing[..., None])[..., 0]
    variance = jnp.cumsum(jnp.sum((fit.ma @ fit.sigma) * fit.ma, axis=-1), axis=0)
    status = first_failure((jnp.isfinite(mean).all(), Status.NOT_FINITE), after=fit.status)
    return blank_failed(status, {"mean": mean, "se": safe_sqrt(variance)})


@compiled
def cross_validate(sample: Sample, *, lags: int) -> tuple[Array, Array, Array]:
    """Choose the bandwidth by one-step forecasts of y, given the current z if there is one."""
    y, z = sample.series["y"], sample.series.get("z")
    x = var_blocks(sample, lags, with_instrument=z is not None)[1]
    x = x if z is None else jnp.concatenate([x, z], axis=1)

    lagged = lag_matrix(y, 1)
    weights = jnp.where(jnp.isnan(lagged + y), 0, sample.weights[:, None])
    return choose_bandwidth(
        Regression.prepare(y, x, sample.weights),
        sample.smoother,
        first_row=lags,
        one_sided=True,
        error_variance=residual_squares(lagged, y, weights / weights.sum(axis=0)),
    )
