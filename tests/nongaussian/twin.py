"""Hoesch's (2021) score test and bands in plain NumPy: every score written out, no shortcut.

Derivatives are complex steps, so a model's functions must accept complex numbers.
"""

import itertools
from types import SimpleNamespace

import numpy as np
from scipy import stats


def givens(alpha, count):
    product = np.eye(count)
    for angle, (i, j) in zip(alpha, itertools.combinations(range(count), 2), strict=True):
        turn = np.eye(count, dtype=np.result_type(angle, float))
        turn[i, i] = turn[j, j] = np.cos(angle)
        turn[i, j], turn[j, i] = -np.sin(angle), np.sin(angle)
        product = product @ turn
    return product


def rotation_impact(alpha, sigma):
    count = len(sigma) - len(alpha)
    factor = np.zeros((count, count), sigma.dtype)
    factor[np.tril_indices(count)] = sigma
    return factor @ givens(alpha, count)


def rotation_scale(alpha, cov):
    return np.linalg.cholesky(cov)[np.tril_indices(len(cov))]


def market_impact(alpha, sigma):
    """Example 3.3.2."""
    demand, supply = alpha
    rows = [[sigma[0], -sigma[1]], [sigma[0] * supply, -sigma[1] * demand]]
    return np.array(rows) / (supply - demand)


def market_scale(alpha, cov):
    equations = np.column_stack([-alpha, np.ones(2)])
    return np.sqrt(np.diag(equations @ cov @ equations.T))


MODELS = {
    "rotation": (rotation_impact, rotation_scale),
    "supply_demand": (market_impact, market_scale),
}


def derivatives(function, point):
    """One derivative of `function` for each entry of `point`, on the first axis."""
    return np.array([function(point + 1e-30j * e).imag / 1e-30 for e in np.eye(len(point))])


def density_score(shock, n_splines):
    """Equations (37), (38), (41) and (42)."""
    low, high = np.quantile(shock, [0.05, 0.95])
    margin = np.log(np.log(len(shock)))
    ends = max(low - margin, shock.min()), min(high + margin, shock.max())
    knots, x = np.linspace(*ends, n_splines + 4), shock[:, None]
    basis = ((knots[:-1] <= x) & (x < knots[1:])).astype(float)
    for order in (2, 3, 4):
        left = basis[:, :-1] / (knots[order - 1 : -1] - knots[:-order])
        right = basis[:, 1:] / (knots[order:] - knots[1 : 1 - order])
        slope = (order - 1) * (left - right)
        basis = (x - knots[:-order]) * left + (knots[order:] - x) * right
    return -basis @ np.linalg.solve(basis.T @ basis, slope.sum(0))


def scores(y, x, alpha, sigma, coefs, impact, n_splines, printed):
    """A row's scores for alpha, sigma and the coefficients, regressor by regressor.

    `printed` takes those of the coefficients as Lemma 3.3.1 has them, with no projection.
    """
    mixing = impact(alpha, sigma)
    unmixing = np.linalg.inv(mixing)
    shocks = (y - x @ coefs) @ unmixing.T
    phi = np.column_stack([density_score(shock, n_splines) for shock in shocks.T])
    kappa, third, fourth = shocks**2 - 1, (shocks**3).mean(0), (shocks**4).mean(0) - 1
    determinant = fourth - third**2
    scale = 2 * (third * shocks - kappa) / determinant
    location = (fourth * shocks - third * kappa) / determinant

    def inverse(both):
        return np.linalg.inv(impact(both[: len(alpha)], both[len(alpha) :]))

    columns, pairs = [], list(itertools.permutations(range(len(mixing)), 2))
    for zeta in derivatives(inverse, np.concatenate([alpha, sigma])) @ mixing:
        cross = sum(zeta[k, j] * phi[:, k] * shocks[:, j] for k, j in pairs)
        columns.append(cross + scale @ np.diag(zeta))
    for r, regressor in enumerate(x.T):
        terms = -(regressor - regressor.mean())[:, None] * phi
        if not printed:
            terms = terms + regressor.mean() * location
        elif r == 0:
            terms = -phi
        columns.extend((terms @ unmixing).T)
    return np.column_stack(columns)


def regression(y, lags):
    """The complete rows of y, and of an intercept and its lags."""
    y = np.asarray(y, float)
    lagged = [y[lags - lag : len(y) - lag] for lag in range(1, lags + 1)]
    x, y = np.column_stack([np.ones(len(y) - lags), *lagged]), y[lags:]
    complete = np.isfinite(x).all(1) & np.isfinite(y).all(1)
    return y[complete], x[complete]


def least_squares_covariance(x, residuals, scale):
    """White's sandwich for the scales and the coefficients together."""
    rows, count = residuals.shape
    cov = residuals.T @ residuals / rows
    surprises = residuals[:, :, None] * residuals[:, None] - cov
    scales = [scale(cov + 1e-5 * one * s) for one in surprises for s in (1, -1)]
    scales = np.subtract(scales[::2], scales[1::2]) / (2e-5 * rows)
    coefs = np.linalg.pinv(x).T[:, :, None] * residuals[:, None]
    influence = np.column_stack([scales, coefs.reshape(rows, x.shape[1] * count)])
    return influence.T @ influence


def score_test(y, alpha, lags, model="rotation", nuisance="one_step", n_splines=4, printed=False):
    """Equations (3.12) to (3.16)."""
    impact, scale = MODELS.get(model, model)
    alpha, (y, x) = np.atleast_1d(np.asarray(alpha, float)), regression(y, lags)
    rows, tested = len(y), len(alpha)
    coefs = np.linalg.lstsq(x, y, rcond=None)[0]
    residuals = y - x @ coefs
    sigma = scale(alpha, residuals.T @ residuals / rows)
    if nuisance == "one_step":
        rest = scores(y, x, alpha, sigma, coefs, impact, n_splines, printed)[:, tested:]
        step = np.linalg.solve(rest.T @ rest / rows, rest.mean(0))
        sigma, coefs = sigma + step[: len(sigma)], coefs + step[len(sigma) :].reshape(coefs.shape)
    every = scores(y, x, alpha, sigma, coefs, impact, n_splines, printed)
    own, rest = every[:, :tested], every[:, tested:]
    efficient = own - rest @ np.linalg.solve(rest.T @ rest, rest.T @ own)
    values, vectors = np.linalg.eigh(efficient.T @ efficient / rows)
    kept = values > 1e-12 * np.trace(own.T @ own / rows)
    stat = np.sum((efficient.sum(0) @ vectors[:, kept]) ** 2 / values[kept]) / rows
    if nuisance == "one_step":
        covariance = np.linalg.inv(rest.T @ rest)
    else:
        covariance = least_squares_covariance(x, residuals, lambda cov: scale(alpha, cov))
    return SimpleNamespace(
        stat=stat,
        df=kept.sum(),
        pvalue=stats.chi2.sf(stat, kept.sum()) if kept.any() else 1.0,
        alpha=alpha,
        sigma=sigma,
        coefs=coefs,
        impact=impact,
        covariance=covariance,
    )


def responses(test, horizon, cumulative=False):
    """Equation (43) at a test's estimates, and its delta-method standard errors."""
    count = test.coefs.shape[1]

    def response(nuisance):
        sigma, coefs = np.split(nuisance, [len(test.sigma)])
        slopes = coefs.reshape(-1, count)[1:].T
        companion = np.vstack([slopes, np.eye(slopes.shape[1])[:-count]])
        powers = [np.linalg.matrix_power(companion, h)[:count, :count] for h in range(horizon + 1)]
        irf = np.array(powers) @ test.impact(test.alpha, sigma)
        return irf.cumsum(0) if cumulative else irf

    nuisance = np.concatenate([test.sigma, test.coefs.ravel()])
    gradient = derivatives(response, nuisance)
    variance = np.einsum("ahij,ab,bhij->hij", gradient, test.covariance, gradient)
    return response(nuisance), np.sqrt(variance)


def envelope(tests, horizon, level, bonferroni=True, cumulative=False):
    """Appendix C: the widest interval over the points that the test accepts."""
    size = (1 - level) / (2 if bonferroni else 1)
    accepted = [responses(test, horizon, cumulative) for test in tests if test.pvalue >= size]
    irf, se = np.array(accepted).swapaxes(0, 1)
    margin = stats.norm.ppf(1 - size / 2) * se
    return (irf - margin).min(0), (irf + margin).max(0)
