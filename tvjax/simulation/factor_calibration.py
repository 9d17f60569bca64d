"""A dynamic factor model fitted to a panel by principal components and least squares."""

from typing import Any

import numpy as np

from tvjax.data import options
from tvjax.data.design import Columns
from tvjax.data.inputs import align
from tvjax.errors import InputError
from tvjax.kernels.compiling import self_contained
from tvjax.simulation.factor_designs import FactorModel


@self_contained
def calibrate_factor_model(
    panel: Any,
    *,
    factors: int = 6,
    lags: int = 2,
    idiosyncratic_lags: int = 2,
    factor_series: Any = None,
) -> FactorModel:
    """Fit the model that `dynamic_factor` simulates (Stock and Watson 2016; Flores 2022).

    Every series is standardised. The factors are principal components and follow a VAR. A
    series' loadings and the autoregression of what remains come from the rows that it has.

    Parameters
    ----------
    panel : stationary series, time first. They may have gaps.
    factors : how many principal components.
    lags, idiosyncratic_lags : the orders of the factors' VAR and of each series' own part.
    factor_series : names or positions of the series that the factors come from; by default
        all. Of these, only the series without gaps are used.

    Returns
    -------
    FactorModel
    """
    factors = options.whole_number("factors", factors, 1)
    lags = options.whole_number("lags", lags, 1)
    own_lags = options.whole_number("idiosyncratic_lags", idiosyncratic_lags, 1)
    inputs = align({"panel": panel}, None)
    if not inputs.concrete:
        raise InputError("panel is traced. Calibrate outside jit, vmap and grad.")
    values, names, labels = inputs.series["panel"], inputs.names["panel"], inputs.describe("panel")
    for column, label in zip(values.T, labels, strict=True):
        if len(np.unique(column[~np.isnan(column)])) < 2:
            raise InputError(f"{label} does not vary. Leave it out.")
    values = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)

    chosen = values[:, options.columns("factor_series", factor_series, names)]
    components = _principal_components(chosen[:, ~np.isnan(chosen).any(axis=0)], factors)
    factor_coefs, factor_sigma = _autoregression(components, lags, "The factors' VAR")
    loadings, own_coefs, own_sd = [], [], []
    for column, label in zip(values.T, labels, strict=True):
        intercept_and_loading, rest = _least_squares(column[:, None], components, label)
        coefs, variance = _autoregression(rest, own_lags, f"The idiosyncratic part of {label}")
        loadings.append(intercept_and_loading[1:, 0])
        own_coefs.append(coefs.ravel())
        own_sd.append(np.sqrt(variance.item()))
    fitted: list[Any] = [loadings, factor_coefs, factor_sigma, own_coefs, own_sd]
    arrays: list[Any] = [np.array(value) for value in fitted]
    return FactorModel(names, *arrays)


def _principal_components(complete: np.ndarray, count: int) -> np.ndarray:
    """With unit variance, and signed so that each one's largest weight is positive."""
    rank = np.linalg.matrix_rank(complete) if complete.size else 0
    if rank <= count:
        raise InputError(
            f"factors={count} needs more than {count} independent series without gaps; there are "
            f"{rank}. Use fewer factors, or drop the rows where most series are missing."
        )
    scores, _, weights = np.linalg.svd(complete, full_matrices=False)
    signs = np.sign(weights[np.arange(count), np.abs(weights[:count]).argmax(axis=1)])
    return np.sqrt(len(complete)) * scores[:, :count] * signs


def _least_squares(y: np.ndarray, x: np.ndarray, label: str) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients, intercept first, and residuals, which are NaN in incomplete rows."""
    x = np.column_stack([np.ones(len(x)), x])
    used = ~np.isnan(np.hstack([y, x])).any(axis=1)
    if used.sum() < x.shape[1] + y.shape[1]:
        raise InputError(
            f"{label} has {used.sum()} usable rows for {x.shape[1]} coefficients. "
            "Use fewer factors or lags, or leave out short series."
        )
    coefs = np.linalg.lstsq(x[used], y[used], rcond=None)[0]
    return coefs, y - x @ coefs


def _autoregression(series: np.ndarray, lags: int, label: str) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients by (lag, equation, variable), and the errors' covariance."""
    count = series.shape[1]
    past = Columns(series, [label] * count).lagged(lags).values
    coefs, errors = _least_squares(series, past, label)
    companion = np.vstack([coefs[1:].T, np.eye((lags - 1) * count, lags * count)])
    if (root := np.abs(np.linalg.eigvals(companion)).max()) >= 1:
        raise InputError(f"{label} has a root of {root:.3f}. Difference the series that trend.")
    errors = errors[~np.isnan(errors).any(axis=1)]
    return coefs[1:].reshape(lags, count, count).swapaxes(1, 2), errors.T @ errors / len(errors)
