"""Each estimator's influence terms, passed through the smoother."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tvjax.kernels.batching import chunked_map
from tvjax.kernels.compiling import compiled
from tvjax.kernels.hac import bartlett_covariance, bartlett_variance
from tvjax.kernels.lags import impulse_responses
from tvjax.kernels.linalg import safe_divide, safe_sqrt, spd_inverse
from tvjax.kernels.status import Status, blank_failed, first_failure
from tvjax.kernels.windows import Sample
from tvjax.moments import gmm_core, regress_core
from tvjax.moments.local_gmm import Problem
from tvjax.paths.smoother import Smoothed, smooth
from tvjax.projections import lp_core
from tvjax.projections.design import LpSpec, Projection
from tvjax.projections.local_fit import local_projections
from tvjax.svar.identification import external_impact
from tvjax.svar.iv_core import IvSpec
from tvjax.svar.reduced_form import KernelVar

Fields = dict[str, Array]


def _path(found: Smoothed, estimate: Array, variance: Array) -> Fields:
    """Estimates and standard errors by date, from the constant estimate and its variance."""
    mean, spread = found.centred()
    between = jnp.sum(found.weights[:, None] * spread**2, axis=1)
    return {"path": estimate + mean, "se": safe_sqrt(found.inflation[:, None] * variance + between)}


def _finished(by_date: Fields, found: Smoothed, status: Array, dated: Array | int = 0) -> Fields:
    """`status` is the whole fit's, and `dated` each date's own."""
    status = first_failure((found.ok.all(), Status.SINGULAR_COVARIANCE), after=status)
    dated = jnp.broadcast_to(jnp.where(status == 0, dated, status), len(by_date["se"]))
    whole = {"scale_weights": found.weights, "qll": found.qll, "pvalue": found.pvalue}
    return blank_failed(status, whole) | jax.vmap(blank_failed)(dated, by_date)


def _parameters(
    sample: Sample, influence: Array, used: Array, params: Array, status: Array, *where: Array
) -> Fields:
    lags = sample.smoother.hac_lags
    found = smooth(influence, used, *where, hac_lags=lags)
    return _finished(_path(found, params, bartlett_variance(influence, lags)), found, status)


@compiled
def of_regression(
    sample: Sample, positions: Array, scales: Array, dates: Array, *, intercept: bool
) -> Fields:
    """The paths of `regress`'s coefficients."""
    regression = regress_core.prepare(sample, intercept)
    window, solution, influence = regress_core.local_fits(regression, sample, 1)(positions[0])
    params, used = regression.coefficients(solution)[:, 0], window.weights != 0
    return _parameters(sample, influence, used, params, solution.status, scales, dates)


@compiled
def of_gmm(
    sample: Sample, positions: Array, scales: Array, dates: Array, problem: Problem, fit: tuple
) -> Fields:
    """The paths of `gmm`'s parameters. `fit` holds the estimate, its bread and its status."""
    window, influence = gmm_core.influence_of(sample, problem)(positions[0], *fit)
    return _parameters(sample, -influence, window.weights != 0, fit[0], fit[2], scales, dates)


@compiled
def of_projections(
    sample: Sample, positions: Array, scales: Array, dates: Array, size: Array, *, spec: LpSpec
) -> Fields:
    """The paths of `lp`'s responses. Each horizon's and variable's regression stands alone."""
    projection, lags = Projection.prepare(sample, spec), sample.smoother.hac_lags
    fit = local_projections(projection, sample.smoother, 1)(positions[0])
    steps, count, states = fit.slopes.shape

    def one(place: Array) -> tuple[Fields, Smoothed]:
        step, variable = jnp.divmod(place, count)
        residuals = fit.residuals[step, variable] * fit.weights[step, 0]
        # Only the responses inform the weights and qLL. The controls' scores overlap across rows
        # beyond horizon 0, and the smoother would take that for drift.
        terms = fit.leverage[step] * residuals
        exact, used = ~residuals.any(), projection.used[step]
        found = smooth(terms, used, scales, dates, hac_lags=lags)
        own = functools.partial(lp_core.reported, sample=sample, spec=spec)
        found = found._replace(
            gaps=size * own(found.gaps, 2),
            ok=found.ok | exact,
            **{name: jnp.where(exact, jnp.nan, getattr(found, name)) for name in ("qll", "pvalue")},
        )
        variance = bartlett_variance(size * own(terms, 0), lags)
        return _path(found, size * own(fit.slopes[step, variable], 0), variance), found

    cells = 4 * (len(scales) + 1) * states * len(sample.weights)
    by_date, found = jax.tree.map(
        lambda leaf: leaf.reshape(steps, count, *leaf.shape[1:]),
        chunked_map(one, jnp.arange(steps * count), item_bytes=size.dtype.itemsize * cells),
    )
    by_date = {name: lp_core.one_state(jnp.moveaxis(v, 2, 0), 3) for name, v in by_date.items()}
    own_status = lp_core.response_status(fit, spec)
    status = first_failure((found.ok[..., None], Status.SINGULAR_COVARIANCE), after=own_status)
    # The states of one regression share their scale and their test, so they fail together.
    ok = ~status.any(axis=2)
    cells_ok = ok.reshape(1, *ok.shape, *[1] * (by_date["se"].ndim - 3))
    return {
        **{name: jnp.where(cells_ok, values, jnp.nan) for name, values in by_date.items()},
        "scale_weights": jnp.where(ok[..., None], found.weights, jnp.nan),
        "qll": jnp.where(ok, found.qll, jnp.nan),
        "pvalue": jnp.where(ok, found.pvalue, jnp.nan),
        "status": jnp.broadcast_to(lp_core.overall_status(status), len(dates)),
    }


def _responses(theta: Array, count: int, spec: IvSpec) -> tuple[Array, Array]:
    """Responses and their status, from the lag matrices, Σ's lower triangle and any g."""
    rows, columns = np.tril_indices(count)
    slopes, packed, g = jnp.split(theta, np.cumsum([spec.lags * count**2, len(rows)]))
    places = np.zeros((count, count), int)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    sigma, entry = packed[places], spec.shock + spec.internal
    precision, regular = spd_inverse(sigma)
    impact = sigma[0] if spec.internal else g
    square = sigma[0, 0] if spec.internal else g @ precision @ g
    divisor = impact[entry] if spec.unit else safe_sqrt(square)
    impact = safe_divide(impact, divisor)
    impact = impact.at[entry].set(1) if spec.unit else impact
    coefs = slopes.reshape(count, spec.lags, count).swapaxes(0, 1)
    irf = impulse_responses(coefs, impact[:, None], spec.horizon)[:, int(spec.internal) :, 0]
    status = first_failure(
        (regular & (jnp.diagonal(sigma) > 0).all(), Status.NOT_POSITIVE_DEFINITE),
        (divisor != 0, Status.UNIDENTIFIED),
        (jnp.isfinite(irf).all(), Status.NOT_FINITE),
    )
    return jnp.cumsum(irf, axis=0) if spec.cumulative else irf, status


@compiled
def of_svar(
    sample: Sample, positions: Array, scales: Array, dates: Array, size: Array, *, spec: IvSpec
) -> Fields:
    """The paths of `svar_iv`'s reduced form, and each date's responses by the delta method."""
    model = KernelVar.prepare(sample, spec.lags, with_instrument=spec.internal)
    fit, count, lags = model.at(positions[0]), model.count, sample.smoother.hac_lags
    weights, errors, lower = fit.window.weights, fit.residuals, np.tril_indices(count)
    leverage = model.regression.leverage(fit.solution, fit.window)[1 : 1 + spec.lags * count]
    theta = [model.slopes(fit.solution).swapaxes(0, 1).ravel(), fit.sigma[lower]]
    terms = [
        (errors[:, None] * leverage * weights).reshape(-1, len(weights)),
        (errors[lower[0]] * errors[lower[1]] - fit.sigma[lower][:, None]) * weights,
    ]
    status, z = fit.status, sample.series["z"][:, 0]
    if not spec.internal:
        impact, throughout = external_impact(fit, z), ~jnp.any(jnp.isnan(z) & (weights != 0))
        status = first_failure((throughout, Status.NO_INSTRUMENT), after=impact.status)
        theta, terms = [*theta, impact.vector], [*terms, impact.influence]
    influence = jnp.concatenate(terms)
    found = smooth(influence, weights != 0, scales, dates, hac_lags=lags)
    cov, (mean, spread) = bartlett_covariance(influence, lags), found.centred()

    def at_date(item: tuple[Array, Array, Array]) -> tuple[Fields, Array]:
        def moved(point: Array) -> tuple[Array, tuple[Array, Array]]:
            irf, own = _responses(point, count, spec)
            return irf, (irf, own)

        jacobian, (irf, own) = jax.jacfwd(moved, has_aux=True)(item[0])
        within = item[2] * jnp.sum((jacobian @ cov) * jacobian, axis=-1)
        se = safe_sqrt(within + (jacobian @ item[1].T) ** 2 @ found.weights)
        return {"path": size * irf, "se": jnp.abs(size) * se}, own

    cells = len(cov) * count * (3 * (spec.horizon + 1) + spec.lags * count)
    items = jnp.concatenate(theta) + mean, spread, found.inflation
    by_date, dated = chunked_map(at_date, items, item_bytes=size.dtype.itemsize * cells)
    return _finished(by_date, found, status, dated)
