"""`svar_lp` by heteroskedasticity in vectorised NumPy, for complete data: the speed baseline.

Both forms downdate one Gram matrix across horizons and make all draws in one matrix product.
Beyond `lp_horizon`, "matrices" recurses on each draw's C(h) as the paper does, and "vectors" on
its structural responses alone as tvjax does.
"""

import math

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.special import ndtr

FORMS = ("vectors", "matrices")


def block_length(rows):
    return round(0.75 * rows ** (1 / 3))


def reduced_form(y, z, lags, last):
    """Σ, γ and C(1..last) as one vector, and its influence terms with rows last."""
    rows, count = len(y) - lags, y.shape[1]
    now, centred = y[lags:], z[lags:] - z[lags:].mean()
    design = np.hstack([np.ones((rows, 1)), *(y[i : i + rows] for i in range(lags + 1))])
    basis, triangle = np.linalg.qr(design)
    corner = triangle[-count:, -count:]
    residuals = (basis[:, -count:] @ corner).T
    products = residuals[:, None] * residuals
    sigma = products.mean(axis=-1)
    summands = (products[0] - sigma[0, :, None]) * centred
    gamma = summands.mean(axis=-1)

    terms = np.zeros((count * (count + 1 + last * count), rows))
    terms[: count**2] = (products - sigma[..., None]).reshape(-1, rows) / rows
    terms[count**2 : count**2 + count] = (summands - gamma[:, None]) / rows
    by_horizon = terms[count**2 + count :].reshape(last, count, count, rows)
    selector = np.zeros((basis.shape[1], count))
    selector[-count:] = solve_triangular(corner, np.eye(count)).T
    gram, projections = np.eye(basis.shape[1]), np.empty((last, count, count))
    for h in range(1, last + 1):
        gram -= np.outer(basis[-h], basis[-h])
        kept, changes = basis[:-h], now[h:] - now[:-h]
        right = np.hstack([kept.T @ changes, selector])
        solved = cho_solve(cho_factor(gram, check_finite=False), right, check_finite=False)
        fitted = solved.T @ kept.T
        projections[h - 1] = solved[:, :count].T @ selector + np.eye(count)
        errors = changes.T - fitted[:count]
        np.multiply(errors[:, None], fitted[count:], out=by_horizon[h - 1, ..., :-h])
    return np.concatenate([sigma.ravel(), gamma, projections.ravel()]), terms


def responses(sigma, gamma, projections, lags, horizon, form):
    """Structural responses, (draws, horizon + 1, n)."""
    draws, last, count, _ = projections.shape
    norm = np.sqrt(np.sum(gamma * np.linalg.solve(sigma, gamma[..., None])[..., 0], axis=1))
    impact = (gamma * (np.sign(gamma[:, 0]) / norm)[:, None])[..., None]
    if horizon <= last:
        later = projections.reshape(draws, -1, count) @ impact
        return np.concatenate([impact, later], axis=1).reshape(draws, -1, count)

    # Lag matrices lie side by side with the longest lag first, to meet a slice of the path.
    wide = np.empty((draws, count, lags * count))
    tall = projections.reshape(draws, -1, count)
    for i in range(lags):
        split = (lags - i) * count
        wide[..., split - count : split] = (
            projections[:, i] - wide[..., split:] @ tall[:, : i * count]
        )
    start = impact if form == "vectors" else np.eye(count)
    path = np.empty((draws, (horizon + 1) * count, start.shape[-1]))
    path[:, :count] = start
    path[:, count : (last + 1) * count] = tall @ impact if form == "vectors" else tall
    for row in range((last + 1) * count, (horizon + 1) * count, count):
        np.matmul(wide, path[:, row - lags * count : row], out=path[:, row : row + count])
    return (path if form == "vectors" else path @ impact).reshape(draws, -1, count)


def svar_lp(y, z, *, lags, horizon, lp_horizon, draws, form, normals=None):
    """Responses, standard errors and the upper 90% sup-t band. The shock is variable 0's."""
    count = y.shape[1]
    estimates, terms = reduced_form(y, z, lags, lp_horizon)
    rows = terms.shape[1]
    block = block_length(rows)
    if normals is None:
        normals = np.random.default_rng(0).standard_normal((draws, rows + block - 1))
    multipliers = np.zeros((draws + 1, rows))  # the first draw is the estimate
    for shift in range(block):
        multipliers[1:] += normals[:, shift : shift + rows]
    multipliers /= math.sqrt(block)
    drawn = multipliers @ terms.T
    change = drawn[:, : count**2].reshape(-1, count, count).copy()
    drawn += estimates
    sigma, gamma, projections = np.split(drawn, [count**2, count**2 + count], axis=1)
    sigma = sigma.reshape(-1, count, count)
    sigma = sigma + change @ np.linalg.inv(sigma[0]) @ change / 4
    projections = projections.reshape(draws + 1, -1, count, count)
    paths = responses(sigma, gamma, projections, lags, horizon, form)

    irf, errors = paths[0], paths[1:] - paths[0]
    ordered = np.ascontiguousarray(errors.transpose(1, 2, 0))
    ordered.sort()
    low, high = (ordered[..., math.ceil(draws * ndtr(end)) - 1] for end in (-1, 1))
    se = (high - low) / 2
    critical = np.sort((np.abs(errors) / se).max(axis=1), axis=0)[math.ceil(0.9 * draws) - 1]
    return irf, se, irf + critical * se
