"""Gafarov et al.'s (2024) estimator in plain NumPy: one `lstsq` per horizon, one draw at a time."""

from types import SimpleNamespace

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import norm


def regress(outcomes, regressors, weights):
    """Weighted coefficients, and residuals that are zero where the weight is."""
    rows, root = weights > 0, np.sqrt(weights)[:, None]
    coefs = np.linalg.lstsq((root * regressors)[rows], (root * outcomes)[rows], rcond=None)[0]
    return coefs, np.where(rows[:, None], outcomes - regressors @ coefs, 0)


def continued(coefs, known, horizon):
    """Equation (30)."""
    path = list(known)
    while len(path) <= horizon:
        path.append(sum(a @ c for a, c in zip(coefs, path[::-1], strict=False)))
    return np.array(path[: horizon + 1])


def backward(path, lags):
    """Equation (29)."""
    coefs = []
    for i in range(1, lags + 1):
        coefs.append(path[i] - sum(coefs[lag - 1] @ path[i - lag] for lag in range(1, i)))
    return np.array(coefs)


def bartlett_variance(terms, block):
    weights = np.maximum(1 - np.abs(np.subtract.outer(*[np.arange(len(terms))] * 2)) / block, 0)
    return np.einsum("s...,st,t...->...", terms, weights, terms)


def quantile(values, level):
    return np.quantile(values, level, axis=0, method="inverted_cdf")


def svar_lp(
    y, z, normals, *, lags, horizon, identify, shock=0, scale="sd", size=1.0, trend=0,
    lp_horizon=None, smooth=False, weights=None, hac_lags=None,
):  # fmt: skip
    """`normals(length)` gives a row of standard normals for each draw."""
    total, count = y.shape
    last, identity = lp_horizon or max(horizon, lags), np.eye(count)
    time = np.vander(np.arange(lags, total) / total, trend + 1)
    past = np.hstack([*(y[lags - lag : total - lag] for lag in range(1, lags + 1)), time])
    now = y[lags:]
    weights = np.ones(total) if weights is None else weights
    weights = np.where(np.isnan(np.hstack([past, now])).any(axis=1), 0, weights[lags:])
    block = round(0.75 * np.sum(weights > 0) ** (1 / 3)) if hac_lags is None else hac_lags + 1
    share = weights / weights.sum()
    var_coefs, eta = regress(now, past, weights)
    products = eta[:, :, None] * eta[:, None]
    sigma = np.tensordot(share, products, 1)
    sigma_terms = share[:, None, None] * (products - sigma)

    gamma, gamma_terms = np.zeros(count), np.zeros_like(eta)
    if z is not None:
        own = np.where(np.isnan(z[lags:]), 0, weights)
        seen, own = own.sum(), own / own.sum()
        centred = np.where(own > 0, z[lags:] - own @ np.nan_to_num(z[lags:]), 0)[:, None]
        if identify == "proxy":
            gamma = own @ (eta * centred)
            summands = eta * regress(centred, past, weights)[1]
            gamma_terms = weights[:, None] / seen * summands - np.outer(own, gamma)
        else:
            summands = (products[:, shock] - own @ products[:, shock]) * centred
            gamma = own @ summands
            gamma_terms = own[:, None] * (summands - gamma)

    dynamics, terms, nobs = [], [], [np.sum(weights > 0)]
    for h in range(1, last + 1):
        lead = np.vstack([now[h:], np.full((h, count), np.nan)])
        kept = np.where(np.isnan(lead).any(axis=1), 0, weights)
        coefs, xi = regress(lead, np.hstack([now, past]), kept)
        news = regress(now, past, kept)[1]
        loadings = kept[:, None] * news @ np.linalg.inv(news.T * kept @ news)
        dynamics.append(coefs[:count].T)
        terms.append(xi[:, :, None] * loadings[:, None])
        nobs.append(np.sum(kept > 0))
    dynamics, terms = np.array(dynamics), np.stack(terms, axis=1)

    if smooth:
        target, root = dynamics, bartlett_variance(terms, block) ** -0.5

        def gaps(flat):
            path = continued(flat.reshape(lags, count, count), [identity], last)
            return (root * (path[1:] - target)).ravel()

        start = var_coefs[: lags * count].reshape(lags, count, count).swapaxes(1, 2).ravel()
        best = least_squares(gaps, start, "3-point", ftol=1e-14, xtol=1e-14, gtol=1e-14)
        dynamics = best.x.reshape(lags, count, count)
        terms = (root * terms).reshape(len(terms), -1) @ np.linalg.pinv(best.jac).T
        terms = terms.reshape(-1, lags, count, count)

    def structural(multipliers):
        change = np.tensordot(multipliers, sigma_terms, 1)
        covariance = sigma + change + change @ np.linalg.solve(sigma, change) / 4
        moment = gamma + multipliers @ gamma_terms
        impact = column = np.linalg.cholesky(covariance)[:, shock]
        if z is not None:
            length = np.sqrt(moment @ np.linalg.solve(covariance, moment))
            impact = np.sign(moment[shock]) * moment / length
        drawn = dynamics + np.tensordot(multipliers, terms, 1)
        known = [identity] if smooth else [identity, *drawn]
        path = continued(drawn if smooth else backward(known, lags), known, horizon)
        irf = size * path @ (impact / impact[shock] if scale == "unit" else impact)
        return irf, impact - column, path, impact

    irf, gap, path, impact = structural(np.zeros(len(now)))
    noise = normals(len(now) + block - 1)
    draws = [structural(np.convolve(row, np.ones(block), "valid") / block**0.5) for row in noise]
    irf_draws, gap_draws = (np.array([draw[i] for draw in draws]) for i in (0, 1))

    def spread_and_largest_t(values, centre):
        se = (quantile(values, norm.cdf(1)) - quantile(values, norm.cdf(-1))) / 2
        return se, np.max(np.abs(values - centre) / np.where(se > 0, se, np.inf), axis=1)

    se, largest = spread_and_largest_t(irf_draws, irf)
    variances = np.cumsum([np.diag(c @ sigma @ c.T) for c in path], axis=0)
    fevd = np.cumsum((path @ impact) ** 2, axis=0) / variances
    found = SimpleNamespace(irf=irf, se=se, irf_draws=irf_draws, fevd=fevd, sigma=sigma)
    found.reduced_irf, found.nobs, found.sup_t = path, nobs, quantile(largest, 0.9)
    found.coefs = backward(path, lags)
    if z is not None:
        found.gamma = gamma
        found.relevance = gamma[shock] / np.sqrt(bartlett_variance(gamma_terms[:, shock], block))
        gap_se, largest = spread_and_largest_t(gap_draws, gap)
        found.cholesky_stat = np.max(np.abs(gap) / gap_se)
        found.cholesky_pvalue = np.mean(largest >= found.cholesky_stat)
    return found
