"""Country VARs in NumPy and LAPACK, a country and an origin at a time: the speed baseline."""

import math

import numpy as np

from benchmarks.numpy_bvar import draw_regressions, draw_step_precision, draw_volatility
from tvjax.forecasting.scores import crps

MEANS = (0.04, 0.04**2)


def draw_gig(rng, p, a, b):
    """One draw, by rejection in logs under a flat top and two tangents. SciPy's is far slower."""
    mode = b / (math.sqrt(p * p + a * b) - p)
    u, v = a * mode / 2, b / mode / 2

    def drop(z):
        return u * math.expm1(z) + v * math.expm1(-z) - p * z

    reach = math.sqrt(2 / (u + v))
    slopes = [u * math.exp(z) - v * math.exp(-z) - p for z in (-reach, reach)]
    low, high = (z - drop(z) / slope for z, slope in zip((-reach, reach), slopes, strict=True))
    while True:
        place, depth = rng.uniform(low + 1 / slopes[0], high + 1 / slopes[1]), 0.0
        if not low <= place <= high:
            depth = rng.standard_exponential()
            place = low + depth / slopes[0] if place < low else high + depth / slopes[1]
        if drop(place) - depth <= rng.standard_exponential():
            return mode * math.exp(place)


def sample(rng, series, *, lags, warmup, draws):
    """One country's draws of coefficients, A, the inverse of Φ and the last h, given s = 1."""
    x = np.vstack(
        [np.ones(len(series) - lags), *(series[lags - i : -i].T for i in range(1, lags + 1))]
    )
    y, count = np.ascontiguousarray(series[lags:].T), series.shape[1]
    coefs, a, h = np.zeros((count, len(x))), np.eye(count), np.zeros((y.shape[1] + 1, count))
    member, decay = (
        1 - np.tile(np.eye(count, dtype=int), lags),
        np.arange(1, lags + 1).repeat(count),
    )
    variance = np.append(np.full(coefs.size, 100.0), [10.0] * (count * (count - 1) // 2))
    of_lags, sizes = variance[: coefs.size].reshape(coefs.shape)[:, 1:], np.bincount(member.ravel())
    phi_inverse, tightness, kept = 100 * np.eye(count), np.array(MEANS), []
    for sweep in range(warmup + draws):
        of_lags[:] = tightness[member] / decay**2
        residuals = draw_regressions(rng, y, x, coefs, a, np.exp(-h[1:].T), variance)
        sums = np.bincount(member.ravel(), ((coefs[:, 1:] * decay) ** 2).ravel())
        for i, mean in enumerate(MEANS):
            tightness[i] = draw_gig(rng, 1 - sizes[i] / 2, 2 / mean, sums[i])
        h = draw_volatility(rng, a @ residuals, h, phi_inverse)
        phi_inverse = draw_step_precision(rng, h)
        if sweep >= warmup:
            kept.append((coefs.copy(), a.copy(), phi_inverse, h[-1]))
    return [np.array(part) for part in zip(*kept, strict=True)]


def forecast(rng, series, *, lags, horizon, **sweeps):
    """One country's paths, (draw, step, variable)."""
    fits = [np.polyfit(column[:-1], column[1:], 1, full=True)[1][0] for column in series.T]
    spread = np.sqrt(np.array(fits) / (len(series) - 3))
    coefs, a, phi_inverse, last = sample(rng, series / spread, lags=lags, **sweeps)
    noise = rng.standard_normal((2, *last.shape, horizon))
    h = last[..., None] + np.linalg.cholesky(np.linalg.inv(phi_inverse)) @ noise[0].cumsum(axis=2)
    paths = np.linalg.solve(a, np.exp(h / 2) * noise[1]) + coefs[..., :1]
    state = np.tile((series[::-1][:lags] / spread).reshape(-1, 1), (len(a), 1, 1))
    for step in range(horizon):
        paths[..., step, None] += coefs[..., 1:] @ state
        state = np.concatenate([paths[..., step, None], state[:, : -len(spread)]], axis=1)
    return paths.swapaxes(1, 2) * spread


def backtest(panel, first_rows, *, horizon, **options):
    """Mean CRPS, (step, variable). `panel` is (row, country, variable)."""
    rng, scores = np.random.default_rng(0), []
    for row in first_rows:
        paths = [
            forecast(rng, own, horizon=horizon, **options) for own in panel[:row].swapaxes(0, 1)
        ]
        scores.append(crps(np.dstack(paths), panel[row : row + horizon].reshape(horizon, -1)))
    return np.mean(scores, axis=0)
