"""Tests of a kernel VAR: invertibility, and serial correlation in its residuals."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvjax.kernels.compiling import compiled
from tvjax.kernels.distributions import chi2_tail, f_tail
from tvjax.kernels.linalg import spd_inverse
from tvjax.kernels.status import Status, blank_failed, first_failure
from tvjax.kernels.windows import Sample
from tvjax.svar.reduced_form import KernelVar, LocalVar


@compiled
def invertibility(
    sample: Sample, positions: Array, *, lags: int, small_sample: bool
) -> dict[str, Array]:
    """Test that the instrument's lags do not enter the equations of y."""
    model = KernelVar.prepare(sample, lags, with_instrument=True)
    regression, count = model.regression, model.count - 1
    tested = 1 + model.count * np.arange(lags)
    picks = jnp.eye(len(regression.regressors), dtype=positions.dtype)[tested]

    def at_date(fit: LocalVar) -> dict[str, Array]:
        weights, df = fit.window.weights, count * lags
        slopes = regression.coefficients(fit.solution)[tested, 1:]
        leverage = regression.leverage(fit.solution, fit.window, picks) * weights
        across_lags, ok = spd_inverse(leverage @ leverage.T)
        wald = jnp.sum((across_lags @ slopes) * (slopes @ spd_inverse(fit.sigma[1:, 1:])[0]))
        status = first_failure((ok, Status.SINGULAR_DESIGN), after=fit.status)
        wald = jnp.where(status == 0, wald, 1)
        if not small_sample:
            return blank_failed(status, {"stat": wald, "pvalue": chi2_tail(wald, df)})
        design = fit.window.expand(regression.regressors) * weights
        unspent = jnp.where(status == 0, 1 - jnp.sum((fit.solution.inverse @ design) * design), 1)
        stat = unspent * wald / df
        residual_df = jnp.where(status == 0, count * unspent * fit.window.n_eff, 1)
        fields = {"stat": stat, "pvalue": f_tail(stat, df, residual_df), "residual_df": residual_df}
        return blank_failed(status, fields)

    return model.map(at_date, positions)


@compiled
def portmanteau(sample: Sample, positions: Array, *, lags: int, order: int) -> dict[str, Array]:
    """Test that the residuals' autocovariances vanish up to `order`."""
    model = KernelVar.prepare(sample, lags)

    def at_date(fit: LocalVar) -> dict[str, Array]:
        weighted = fit.residuals * fit.window.weights
        padded = jnp.pad(fit.residuals, ((0, 0), (order, 0)))

        def at_lag(lag: Array) -> Array:
            earlier = lax.dynamic_slice_in_dim(padded, order - lag, weighted.shape[1], axis=1)
            covariance = weighted @ earlier.T
            return jnp.sum((fit.precision @ covariance) * (covariance @ fit.precision))

        total = lax.map(at_lag, jnp.arange(1, order + 1)).sum()
        stat = jnp.where(fit.status == 0, fit.window.n_eff * total, 1)
        pvalue = chi2_tail(stat, model.count**2 * (order - lags))
        return blank_failed(fit.status, {"stat": stat, "pvalue": pvalue})

    return model.map(at_date, positions)
