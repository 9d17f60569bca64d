"""Bai's (2022, chapter 2) panel estimators from their definitions, a unit and a date at a time."""

from types import SimpleNamespace

import numpy as np
from scipy import stats

from tests.influence import KERNELS, distances


def cross(left, weights, right):
    return (left.T * weights) @ right


def usable_units(weights, min_obs, *designs):
    """The units with enough weight, on which each of `designs` has full rank."""

    def full_rank(design, unit):
        rows = design[:, unit] * np.sqrt(weights[:, unit, None])
        return np.linalg.matrix_rank(rows, rtol=1e-7) == design.shape[-1]

    return [
        unit
        for unit in range(weights.shape[1])
        if weights[:, unit].sum() >= min_obs and all(full_rank(d, unit) for d in designs)
    ]


def first_stage_slopes(x, z, weights, units, estimator):
    grams = np.array([cross(z[:, i], weights[:, i], z[:, i]) for i in units])
    products = np.array([cross(z[:, i], weights[:, i], x[:, i]) for i in units])
    if estimator == "pooled":
        return np.linalg.solve(grams.sum(axis=0), products.sum(axis=0))
    return np.linalg.solve(grams, products).mean(axis=0)


def second_stage(y, x, fitted, weights, units, estimator):
    """The estimate, each used unit's influence on it, and those units' own estimates."""
    slopes, levels = [], []
    for i in units:
        gram = cross(fitted[:, i], weights[:, i], fitted[:, i])
        scale = np.linalg.inv(gram) if estimator == "mean_group" else np.eye(len(gram))
        slopes.append(scale @ cross(fitted[:, i], weights[:, i], x[:, i]))
        levels.append(scale @ cross(fitted[:, i], weights[:, i], y[:, i]))
    slopes, levels = np.array(slopes), np.array(levels)
    params = np.linalg.solve(slopes.mean(axis=0), levels.mean(axis=0))
    influence = np.linalg.solve(slopes.mean(axis=0), (levels - slopes @ params).T).T
    return params, influence, np.linalg.solve(slopes, levels[..., None])[..., 0]


def covariance(influence):
    return influence.T @ influence / (len(influence) * (len(influence) - 1))


def j_statistic(y, x, z, weights, units, params):
    slopes = np.array([cross(z[:, i], weights[:, i], x[:, i]) for i in units])
    levels = np.array([cross(z[:, i], weights[:, i], y[:, i]) for i in units])
    moments = levels - slopes @ params
    root = np.linalg.cholesky(moments.T @ moments)
    design, target = (np.linalg.solve(root, part.sum(axis=0)) for part in (slopes, levels))
    return np.sum((target - design @ np.linalg.lstsq(design, target)[0]) ** 2)


class Twin:
    """A panel after its first stage. `fit` and `cv_loss` run the second."""

    def __init__(
        self,
        y,
        x,
        *,
        z=None,
        estimator="mean_group",
        first_stage="mean_group",
        intercept=True,
        bandwidth=None,
        first_stage_bandwidth=None,
        kernel="gaussian",
        weights=None,
        endogenous=None,
        min_obs=None,
    ):
        self.estimator, self.bandwidth, self.kernel = estimator, bandwidth, KERNELS[kernel]
        self.tested = np.array(range(x.shape[-1]) if endogenous is None else endogenous) + intercept
        self.instrumented = z is not None
        z = x if z is None else z
        complete = ~np.isnan(np.dstack([y, x, z])).any(axis=-1)
        self.weights = complete * (1.0 if weights is None else weights.reshape(len(y), -1))
        if intercept:
            x, z = (np.dstack([np.ones_like(y), columns]) for columns in (x, z))
        self.y, self.x, self.z = map(np.nan_to_num, (y, x, z))
        self.min_obs = z.shape[-1] + 1 if min_obs is None else min_obs
        self.fitted = self.x
        if self.instrumented:
            self.run_first_stage(first_stage, first_stage_bandwidth or bandwidth)

    def local_weights(self, date, bandwidth):
        return self.kernel(distances(len(self.y), date, bandwidth))[:, None] * self.weights

    def run_first_stage(self, estimator, bandwidth):
        self.fitted, estimated = np.zeros_like(self.x), np.zeros((len(self.y), 1))
        for row in range(len(self.y)):
            weights = self.local_weights(row, bandwidth)
            units = usable_units(weights, self.min_obs, self.z)
            if len(units) >= 2:
                slopes = first_stage_slopes(self.x, self.z, weights, units, estimator)
                self.fitted[row], estimated[row] = self.z[row] @ slopes, 1
        self.weights = self.weights * estimated

    def at_date(self, date):
        y, x, z, weights = self.y, self.x, self.z, self.local_weights(date, self.bandwidth)
        units = usable_units(weights, self.min_obs, x, self.fitted)
        count, shape = len(units), x.shape[1:]
        found = {
            "n_units": count,
            "params": np.full(shape[1], np.nan),
            "cov": np.full((shape[1], shape[1]), np.nan),
            "unit_params": np.full(shape, np.nan),
            "influence": np.zeros(shape),
            "hausman": np.nan,
            "j": np.nan,
        }
        if count < 2:
            return found
        params, influence, own = second_stage(y, x, self.fitted, weights, units, self.estimator)
        found.update(params=params, cov=covariance(influence))
        found["unit_params"][units] = own
        found["influence"][units] = influence / np.sqrt(count * (count - 1))
        if self.instrumented and count > len(self.tested):
            plain, plain_influence, _ = second_stage(y, x, x, weights, units, self.estimator)
            gap = (params - plain)[self.tested]
            variance = covariance((influence - plain_influence)[:, self.tested])
            found["hausman"] = gap @ np.linalg.solve(variance, gap)
        if count > z.shape[-1] > x.shape[-1]:
            found["j"] = j_statistic(y, x, z, weights, units, params)
        return found

    def fit(self, at=None):
        if self.bandwidth is None:
            fit = SimpleNamespace(**self.at_date(0))
        else:
            dates = [self.at_date(date) for date in (range(len(self.y)) if at is None else at)]
            fit = SimpleNamespace(**{key: np.array([d[key] for d in dates]) for key in dates[0]})
        fit.se = np.sqrt(np.diagonal(fit.cov, axis1=-2, axis2=-1))
        fit.hausman_df, fit.j_df = len(self.tested), self.z.shape[-1] - self.x.shape[-1]
        fit.hausman_pvalue = stats.chi2.sf(fit.hausman, fit.hausman_df)
        fit.j_pvalue = stats.chi2.sf(fit.j, fit.j_df)
        return fit

    def cv_loss(self):
        """The weighted mean squared error of predicting each date from the others."""
        total = 0.0
        for date in np.flatnonzero(self.weights.any(axis=1)):
            weights = self.local_weights(date, self.bandwidth)
            weights[date] = 0
            units = usable_units(weights, self.min_obs, self.x, self.fitted)
            if len(units) < 2:
                return np.inf
            params = second_stage(self.y, self.x, self.fitted, weights, units, self.estimator)[0]
            total += self.weights[date] @ (self.y[date] - self.fitted[date] @ params) ** 2
        return total / self.weights.sum()
