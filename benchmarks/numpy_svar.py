"""A NumPy loop over dates for the external-instrument SVAR: the speed baseline.

It uses the same influence functions as tvjax and never forms the parameter covariance.
The convolution over horizons, which dominates, comes in three forms; the benchmark times
them all and keeps the fastest.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

FORMS = ("toeplitz", "fourier", "direct")


def _convolution(form, horizon, count):
    """Return f(loadings (H, T), ma (H, n, n), residuals (n, T)) -> (H, n, T)."""
    steps = np.arange(horizon)
    gap = steps[:, None] - steps
    angle = np.pi * (steps + 0.5)[:, None] * steps / horizon
    transform = np.vstack([np.cos(angle), np.sin(angle)])
    inverse = np.ascontiguousarray(transform.T) / horizon

    def toeplitz(loadings, ma, residuals):
        padded = np.concatenate([ma, np.zeros((1, count, count))])
        blocks = padded[np.where(gap >= 0, gap, horizon)].transpose(0, 2, 1, 3)
        products = (loadings[:, None] * residuals).reshape(horizon * count, -1)
        return (blocks.reshape(horizon * count, -1) @ products).reshape(horizon, count, -1)

    def fourier(loadings, ma, residuals):
        a, b = (transform @ loadings).reshape(2, horizon, 1, -1)
        spectrum = (transform @ ma.reshape(horizon, -1)).reshape(-1, count)
        c, d = (spectrum @ residuals).reshape(2, horizon, count, -1)
        product = np.empty((2, *c.shape))
        np.multiply(a, c, out=product[0])
        np.multiply(a, d, out=product[1])
        product[0] -= np.multiply(b, d, out=d)
        product[1] += np.multiply(b, c, out=c)
        return (inverse @ product.reshape(2 * horizon, -1)).reshape(horizon, count, -1)

    def direct(loadings, ma, residuals):
        paths = (ma.reshape(-1, count) @ residuals).reshape(horizon, count, -1)
        out = np.empty_like(paths)
        for h in steps:
            np.einsum("mj,mij->ij", loadings[h::-1], paths[: h + 1], out=out[h])
        return out

    return {"toeplitz": toeplitz, "fourier": fourier, "direct": direct}[form]


def svar_iv(y, z, *, lags, horizon, bandwidth, form, at=None):
    """Responses to a one-s.d. shock and their standard errors, with a Gaussian kernel."""
    rows, count = y.shape
    y = y - y.mean(axis=0)
    x = np.hstack([np.ones((rows - lags, 1))] + [y[lags - i : -i] for i in range(1, lags + 1)])
    x, triangle = np.linalg.qr(x)
    to_slopes = np.linalg.inv(triangle)[1:]
    x, y, z = np.ascontiguousarray(x.T), np.ascontiguousarray(y[lags:].T), z[lags:]
    calendar = np.arange(lags, rows)
    dates = calendar if at is None else at
    convolve = _convolution(form, horizon, count)
    stacking = lags - 1 + np.arange(horizon)[:, None] - np.arange(lags)
    irf = np.empty((len(dates), horizon + 1, count))
    se = np.empty_like(irf)

    for index, date in enumerate(dates):
        w = np.exp(-0.5 * ((calendar - date) / bandwidth) ** 2)
        w /= w.sum()
        rooted = x * np.sqrt(w)
        factor = cho_factor(rooted @ rooted.T, check_finite=False)
        centred = z - w @ z
        solved = cho_solve(factor, x @ (np.vstack([y, centred]) * w).T, check_finite=False)
        fitted = solved.T @ x
        u = y - fitted[:-1]
        wu = u * w
        g = wu @ centred
        direction = np.linalg.solve(wu @ u.T, g)
        alpha = np.sqrt(g @ direction)
        impact = g / alpha
        on_g = wu * (centred - fitted[-1]) - np.outer(g, w)
        on_alpha = (direction @ on_g - 0.5 * w * ((direction @ u) ** 2 - alpha**2)) / alpha
        on_impact = (on_g - np.outer(impact, on_alpha)) / alpha

        slopes = (to_slopes @ solved[:, :-1]).reshape(lags, count, count)
        oldest_first = slopes[::-1].reshape(-1, count).T.copy()
        ma = np.zeros((lags + horizon, count, count))
        ma[lags - 1] = np.eye(count)
        for h in range(horizon):
            np.matmul(oldest_first, ma[h : h + lags].reshape(-1, count), out=ma[h + lags])
        responses = ma @ impact
        ma = ma[lags - 1 :]
        states = responses[stacking].reshape(horizon, -1)
        loadings = cho_solve(factor, (states @ to_slopes).T, check_finite=False).T @ x
        influence = (ma.reshape(-1, count) @ on_impact).reshape(horizon + 1, count, -1)
        influence[1:] += convolve(loadings, ma[:-1], wu)
        irf[index] = responses[lags - 1 :]
        se[index] = np.sqrt(np.einsum("hij,hij->hi", influence, influence))
    return irf, se
