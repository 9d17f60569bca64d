"""GMM one date at a time, in NumPy and SciPy, straight from the formulas.

Here `moments(theta, rows)` takes all rows at once, on the last axis of both arguments.
"""

from math import factorial
from types import SimpleNamespace

import numpy as np
from scipy import linalg, optimize, stats

KERNELS = {
    "gaussian": lambda v: np.exp(-(v**2) / 2) * (np.abs(v) <= 8),
    "epanechnikov": lambda v: np.maximum(1 - v**2, 0),
    "triangular": lambda v: np.maximum(1 - np.abs(v), 0),
}


def exponential_moments(theta, row):
    """E[(y - exp(a + b x)) (1, z1, z2, z1 z2)] = 0, for NumPy's rows or JAX's single one."""
    xp = row.__array_namespace__()
    y, x, first, second = row
    error = y - xp.exp(theta[0] + theta[1] * x)
    return xp.stack([error, error * first, error * second, error * first * second])


def exponential_sample(seed=0, rows=240, drift=0.5):
    """Rows for `exponential_moments`, with an endogenous x and an MA(1) error."""
    rng = np.random.default_rng(seed)
    z, shocks = rng.uniform(-1.5, 1.5, (2, rows)), rng.normal(size=rows + 1)
    error, u = 0.2 * (shocks[1:] + 0.5 * shocks[:-1]), np.arange(1, rows + 1) / rows
    x = 0.5 * z.sum(axis=0) + 0.5 * error + 0.2 * rng.normal(size=rows)
    y = np.exp(0.2 + drift * np.sin(3 * u) + (0.3 + drift * u) * x) + error
    return np.column_stack([y, x, *z])


def with_gaps(data):
    """`data` with missing values and a wild row of weight zero, and uneven weights."""
    data, weights = data.copy(), np.random.default_rng(1).uniform(0.5, 2, len(data))
    data[[3, 100, 101], 0] = data[150, 2] = np.nan
    data[60, 1], weights[[60, 61, 200]] = 1e6, 0
    return data, weights


def bartlett(count, hac_lags):
    return linalg.toeplitz(np.maximum(1 - np.arange(count) / (hac_lags + 1), 0))


def long_run(scores, hac_lags):
    total = scores.T @ scores
    for lag in range(1, hac_lags + 1):
        product = scores[lag:].T @ scores[:-lag]
        total = total + (1 - lag / (hac_lags + 1)) * (product + product.T)
    return total


def complex_step(function, point):
    steps = 1e-30j * np.eye(len(point))
    return np.stack([function(point + step).imag / 1e-30 for step in steps], axis=-1)


def inverse_root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(values) @ vectors.T


def multipliers(data, weights):
    return np.isfinite(data).all(axis=1) * (1.0 if weights is None else weights)


class Window:
    """The stacked moments around one date, or over the whole sample without a bandwidth."""

    def __init__(
        self, moments, data, date=0, *, bandwidth=None, kernel="gaussian", degree=0,
        weights=None, hac_lags=0, center=True,
    ):  # fmt: skip
        self.moments, self.data, self.degree = moments, data, degree
        self.hac_lags, self.center = hac_lags, center
        self.v = (np.arange(len(data)) - date) / (bandwidth or np.inf)
        unscaled = KERNELS[kernel](self.v) * multipliers(data, weights)
        self.w = unscaled / unscaled.sum()

    def rows(self, alpha):
        used, orders = self.w > 0, range(self.degree + 1)
        v, blocks = self.v[used], alpha.reshape(self.degree + 1, -1, 1)
        theta = sum(blocks[r] * v**r / factorial(r) for r in orders)
        values = self.moments(theta, self.data[used].T)
        stacked = np.concatenate([values * v**r for r in orders]).T
        everywhere = np.zeros((len(used), stacked.shape[1]), stacked.dtype)
        everywhere[used] = stacked
        return everywhere

    def mean(self, alpha):
        return self.w @ self.rows(alpha)

    def jacobian(self, alpha):
        return complex_step(self.mean, alpha)

    def scores(self, alpha):
        rows = self.rows(alpha)
        return self.w[:, None] * (rows - self.center * (self.w @ rows))

    def variance(self, alpha):
        return long_run(self.scores(alpha), self.hac_lags)

    def minimise(self, start, weight, bounds):
        """With `weight` None, the continuously updated criterion."""
        root = None if weight is None else np.linalg.cholesky(weight).T

        def residuals(alpha):
            whitener = inverse_root(self.variance(alpha)) if root is None else root
            return whitener @ self.mean(alpha)

        limits = np.full((2, len(start)), np.inf) * [[-1], [1]]
        if bounds is not None:
            limits[:, : len(bounds[0])] = bounds
        return optimize.least_squares(
            residuals,
            start,
            jac="3-point" if root is None else "cs",
            bounds=limits,
            method="trf" if bounds is None else "dogbox",
            ftol=None,
            xtol=1e-10,
            gtol=1e-13,
        ).x

    def fit(self, level, weighting="two_step", weight_matrix=None, bounds=None):
        k, blocks = len(level), self.degree + 1
        alpha = np.concatenate([level, np.zeros(k * self.degree)])
        q = len(self.mean(alpha)) // blocks
        weight = np.kron(np.eye(blocks), np.eye(q) if weight_matrix is None else weight_matrix)
        alpha = self.minimise(alpha, weight, bounds)
        for _ in range({"identity": 0, "iterated": 500}.get(weighting, 1)):
            previous, weight = alpha, np.linalg.inv(self.variance(alpha))
            alpha = self.minimise(alpha, weight, bounds)
            if np.abs(alpha - previous).max() < 1e-9:
                break
        if weighting == "cue":
            alpha = self.minimise(alpha, None, bounds)
            weight = np.linalg.inv(self.variance(alpha))
        jacobian = self.jacobian(alpha)
        bread = np.linalg.solve(jacobian.T @ weight @ jacobian, jacobian.T @ weight)
        cov = bread @ self.variance(alpha) @ bread.T
        return {
            "alpha": alpha.reshape(blocks, k),
            "alpha_se": np.sqrt(np.diag(cov)).reshape(blocks, k),
            "cov": cov[:k, :k],
            "j": self.mean(alpha) @ weight @ self.mean(alpha),
            "influence": self.scores(alpha) @ bread[:k].T,
            "n_eff": 1 / (self.w @ self.w),
        }


def path(
    moments, data, init, *, at, bandwidth, weighting="two_step", weight_matrix=None, bounds=None,
    **options,
):  # fmt: skip
    whole = Window(moments, data, weights=options.get("weights"))
    start = whole.fit(init, "identity", weight_matrix, bounds)["alpha"][0]
    windows = [Window(moments, data, date, bandwidth=bandwidth, **options) for date in at]
    fits = [window.fit(start, weighting, weight_matrix, bounds) for window in windows]
    out = SimpleNamespace(**{name: np.array([fit[name] for fit in fits]) for name in fits[0]})
    per_fraction = (len(data) / bandwidth) ** np.arange(1, out.alpha.shape[1])[:, None]
    out.params, out.derivatives = out.alpha[:, 0], out.alpha[:, 1:] * per_fraction
    out.se, out.derivatives_se = out.alpha_se[:, 0], out.alpha_se[:, 1:] * per_fraction
    return out


def sup_t_critical(influence, hac_lags, level, draws=200_000):
    """For one parameter, whose `influence` is shaped (date, row)."""
    cov = long_run(influence.T, hac_lags)
    normal = np.random.default_rng(0).multivariate_normal(np.zeros(len(cov)), cov, draws)
    return np.quantile(np.abs(normal / np.sqrt(np.diag(cov))).max(axis=1), level)


def cross_validation(moments, data, init, *, kernel, degree, hac_lags):
    """The grid, the losses and the chosen bandwidth."""
    rows, whole = len(data), Window(moments, data, hac_lags=hac_lags)
    theta = whole.fit(init)["alpha"][0]
    jacobian = whole.jacobian(theta)
    efficient = np.linalg.solve(whole.variance(theta), jacobian)
    scores = whole.rows(theta) @ efficient @ inverse_root(jacobian.T @ efficient)

    def loss(bandwidth):
        distance = np.arange(rows) - np.arange(rows)[:, None]
        weights = KERNELS[kernel](distance / bandwidth) * (np.abs(distance) > hac_lags)
        design = (distance / bandwidth)[..., None] ** np.arange(degree + 1)
        weighted = (design * weights[..., None]).mT
        predicted = np.linalg.solve(weighted @ design, weighted @ scores)[:, 0]
        return np.sum((scores - predicted) ** 2) / rows

    grid = np.geomspace(np.sqrt(rows) / 2, rows, 25)
    losses = np.array([loss(bandwidth) for bandwidth in grid])
    return (
        grid,
        losses,
        np.exp(np.average(np.log(grid), weights=np.exp((losses.min() - losses) / 2))),
    )


def left_inverse(jacobian, variance):
    efficient = np.linalg.solve(variance, jacobian)
    return np.linalg.solve(jacobian.T @ efficient, efficient.T)


def bootstrap_stability(moments, data, init, *, bandwidth, kernel, weights, hac_lags, draws):
    """The statistics (Q, J) and their p-values."""
    rows, shared = len(data), {"weights": weights, "hac_lags": hac_lags}
    theta = Window(moments, data, **shared).fit(init)["alpha"][0]
    whole = Window(moments, data, center=False, **shared)
    values, slopes = whole.rows(theta), complex_step(whole.rows, theta)
    bread = left_inverse(whole.jacobian(theta), whole.variance(theta))

    signs = np.random.default_rng(0).choice([-1.0, 1.0], (draws, rows + hac_lags))
    smooth = sum(signs[:, lag : lag + rows] for lag in range(hac_lags + 1)) / np.sqrt(hac_lags + 1)
    shifts = (smooth * whole.w) @ values @ bread.T
    redrawn = smooth[..., None] * values - np.einsum("jqk,dk->djq", slopes, shifts)
    samples = np.concatenate([values[None], redrawn])

    windows = [
        Window(moments, data, date, bandwidth=bandwidth, kernel=kernel, center=False, **shared)
        for date in range(rows)
    ]
    means = np.array([window.w for window in windows]) @ samples
    totals = np.zeros((2, 1 + draws))
    for window, mean in zip(windows, means.swapaxes(0, 1), strict=True):
        jacobian, variance = window.jacobian(theta), window.variance(theta)
        whitened = np.linalg.solve(variance, mean.T).T
        drift = np.sum(whitened * (mean @ (jacobian @ left_inverse(jacobian, variance)).T), axis=1)
        totals += [drift, np.sum(whitened * mean, axis=1) - drift]
    return totals[:, 0] / rows, np.mean(totals >= totals[:, :1], axis=1)


def printed_stability(moments, data, init, *, bandwidth, hac_lags):
    """Bai's (2022) statistics (3.12) and (3.14), with locally centred variances, and p-values."""
    rows, options = len(data), {"bandwidth": bandwidth, "hac_lags": hac_lags}
    whole = Window(moments, data, hac_lags=hac_lags)
    constant = whole.fit(init, "cue")["alpha"][0]
    local = path(moments, data, init, at=range(rows), weighting="cue", **options).params
    windows = [Window(moments, data, date, **options) for date in range(rows)]
    at_constant, at_local = whole.rows(constant), moments(local.T, data.T).T
    kernel = KERNELS["gaussian"]((np.arange(rows) - np.arange(rows)[:, None]) / bandwidth)
    q = at_local.shape[1]

    def projection(window, theta):
        jacobian = window.jacobian(theta)
        return jacobian @ left_inverse(jacobian, window.variance(theta))

    def wald(total, loadings, values):
        terms = np.einsum("tab,tb->ta", loadings, values)
        return total @ np.linalg.solve(terms.T @ terms, total)

    projections = np.array([projection(window, constant) for window in windows])
    smoothed = np.tensordot(kernel / kernel.sum(axis=1, keepdims=True), projections, 1)
    drift = wald(
        np.sum(at_local - at_constant, axis=0), projection(whole, constant) - smoothed, at_constant
    )

    pairs = list(zip(windows, local, strict=True))
    total = sum(inverse_root(w.variance(theta)) @ w.mean(theta) for w, theta in pairs)
    # Bai's W is the variance of the local mean times the effective number of rows.
    annihilators = [
        inverse_root(w.variance(theta) / (w.w @ w.w)) @ (np.eye(q) - projection(w, theta))
        for w, theta in pairs
    ]
    scaled = kernel / np.linalg.norm(kernel, axis=1, keepdims=True)
    restrictions = wald(total, np.tensordot(scaled, annihilators, 1), at_local)
    statistics = np.array([drift, restrictions])
    return statistics, stats.chi2.sf(statistics, [q, q - len(init)])
