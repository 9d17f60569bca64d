"""A slow NumPy twin of `var` and `svar_iv`: one date at a time, sharing no code with them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from tests import influence as ref


def lagged(values, lag):
    shifted = np.full_like(values, np.nan)
    shifted[lag:] = values[: len(values) - lag]
    return shifted


def cholesky(matrix):
    """The lower factor without conjugation, as a complex step needs."""
    factor, rest = np.zeros_like(matrix), matrix
    for column in range(len(matrix)):
        factor[column:, column] = rest[column:, column] / np.sqrt(rest[column, column])
        rest = rest - np.outer(factor[:, column], factor[:, column])
    return factor


def moving_average(coefs, horizon):
    """C_0, ..., C_horizon as blocks of the companion matrix's powers."""
    lags, n, _ = coefs.shape
    companion = np.vstack([np.hstack(list(coefs)), np.eye(n * (lags - 1), n * lags)])
    return np.array([np.linalg.matrix_power(companion, h)[:n, :n] for h in range(horizon + 1)])


@dataclass
class Var:
    y: np.ndarray
    lags: int
    exog: np.ndarray | None = None
    bandwidth: float | None = None
    kernel: object = "gaussian"
    degree: int = 0
    weights: np.ndarray | None = None
    hac_lags: int = 0
    at: object = None
    u: object = None

    def __post_init__(self):
        self.rows, self.n = self.y.shape
        blocks = [np.ones(self.rows), *(lagged(self.y, lag + 1) for lag in range(self.lags))]
        x = np.column_stack(blocks if self.exog is None else [*blocks, self.exog])
        complete = ~np.isnan(np.hstack([x, self.y])).any(axis=1)
        self.multipliers = complete * (1.0 if self.weights is None else self.weights)
        self.x, self.targets = np.nan_to_num(x), np.nan_to_num(self.y)
        self.centres = ref.centres(self.rows, self.lags, self.bandwidth, self.at, self.u)

    def each_date(self, function):
        return ref.stack_dates([function(centre) for centre in self.centres], self.bandwidth)

    def local(self, centre, multipliers=None):
        """Weights, regressors, all coefficients, residuals and their covariance at one date."""
        multipliers = self.multipliers if multipliers is None else multipliers
        distance = ref.distances(self.rows, centre, self.bandwidth)
        w = ref.local_weights(multipliers, distance, self.kernel)
        x = ref.interact(self.x, distance, self.degree)
        slopes = ref.weighted_fit(x, self.targets, w)
        residuals = self.targets - x @ slopes
        return w, x, slopes, residuals, (residuals.T * w) @ residuals

    def lag_matrices(self, slopes):
        return slopes[1 : 1 + self.n * self.lags].reshape(self.lags, self.n, self.n).mT

    def estimate(self, centre, multipliers, horizon):
        w, _, slopes, _, sigma = self.local(centre, multipliers)
        coefs = self.lag_matrices(slopes)
        irf = moving_average(coefs, horizon) @ cholesky(sigma)
        return {
            "intercept": slopes[0],
            "coefs": coefs,
            "exog_coefs": slopes[1 + self.n * self.lags : self.x.shape[1]].T,
            "sigma": sigma,
            "n_eff": 1 / np.sum(w**2),
            "irf": irf,
            "cumulative_irf": irf.cumsum(axis=0),
        }

    def fit(self, horizon):
        """Every estimate, and its standard error under the same name with `_se` added."""

        def at_date(centre):
            terms = ref.influence(lambda m: self.estimate(centre, m, horizon), self.multipliers)
            errors = {f"{k}_se": ref.standard_error(v, self.hac_lags) for k, v in terms.items()}
            return self.estimate(centre, self.multipliers, horizon) | errors

        return self.each_date(at_date)

    def forecast(self, horizon, exog=None):
        fit = self.estimate(self.rows - 1, self.multipliers, horizon - 1)
        path = list(self.y)
        for step in range(horizon):
            mean = fit["intercept"] + sum(a @ path[-1 - i] for i, a in enumerate(fit["coefs"]))
            path.append(mean if exog is None else mean + fit["exog_coefs"] @ exog[step])
        return np.array(path[self.rows :]), np.sqrt((fit["irf"] ** 2).sum(axis=2).cumsum(axis=0))

    def portmanteau(self, order):
        def at_date(centre):
            w, _, _, residuals, sigma = self.local(centre)
            residuals, precision = residuals * (w > 0)[:, None], np.linalg.inv(sigma)
            total = 0.0
            for lag in range(1, order + 1):
                autocovariance = (residuals[lag:].T * w[lag:]) @ residuals[:-lag]
                total += np.trace(autocovariance.T @ precision @ autocovariance @ precision)
            stat = total / np.sum(w**2)
            return {"stat": stat, "pvalue": stats.chi2.sf(stat, self.n**2 * (order - self.lags))}

        return self.each_date(at_date)

    def cv(self, conditioning=0):
        """Grid and loss of one-step forecasts given the first `conditioning` current values."""
        grid = (self.rows - self.lags) ** np.linspace(0.5, 1, 21)
        x = np.hstack([self.x, self.targets[:, :conditioning]])
        y = self.targets[:, conditioning:]
        variances = [self.ar1_variance(i) for i in range(conditioning, self.n)]
        usable = np.flatnonzero(self.multipliers)

        def loss(row, bandwidth):
            distance = ref.distances(self.rows, row - 1, bandwidth)
            earlier = self.multipliers * (np.arange(self.rows) < row)
            w = ref.local_weights(earlier, distance, self.kernel)
            design = ref.interact(x, distance, self.degree)
            if np.count_nonzero(w) < design.shape[1]:
                return np.inf
            levels = ref.weighted_fit(design, y, w)[: x.shape[1]]
            return np.sum((y[row] - x[row] @ levels) ** 2 / variances)

        targets = usable[len(usable) // 2 :]
        return grid, np.array([np.mean([loss(row, h) for row in targets]) for h in grid])

    def ar1_variance(self, variable):
        """From every row where the variable and its own lag are observed."""
        y = self.y[:, variable]
        seen = ~np.isnan(y + lagged(y, 1))
        weights = (np.ones(self.rows) if self.weights is None else self.weights)[seen]
        x, y = np.column_stack([np.ones(self.rows), lagged(y, 1)])[seen], y[seen]
        return np.average((y - x @ ref.weighted_fit(x, y, weights)) ** 2, weights=weights)


class SvarIv:
    def __init__(
        self,
        y,
        z,
        *,
        horizon,
        method="external",
        scale="sd",
        anchor=None,
        shock=0,
        size=1.0,
        cumulative=False,
        **options,
    ):
        self.z, self.horizon, self.external = z, horizon, method == "external"
        self.scale, self.anchor, self.shock = scale, anchor, shock
        self.size, self.cumulative = size, cumulative
        self.plain = Var(y, **options)
        self.augmented = replace(self.plain, y=np.column_stack([z, y]))
        self.var = self.plain if self.external else self.augmented

    def identify(self, centre, multipliers):
        """The responses of y to g, with g itself and the scale of a one-s.d. shock."""
        w, _, slopes, residuals, sigma = self.var.local(centre, multipliers)
        ma = moving_average(self.var.lag_matrices(slopes), self.horizon)
        shared = {"n_eff": 1 / np.sum(w**2)}
        if not self.external:
            g = cholesky(sigma)[:, 0]
            return shared | {"responses": (ma @ g)[:, 1:], "g": g[1:], "alpha": 1.0}
        v = w * ~np.isnan(self.z)
        v, z = v / v.sum(), np.nan_to_num(self.z)
        g = (v * (z - v @ z)) @ (residuals - v @ residuals)
        alpha = np.sqrt(g @ np.linalg.solve(sigma, g))
        total = np.einsum("hij,jk,hik->hi", ma, sigma, ma).cumsum(axis=0)
        return shared | {
            "responses": ma @ g,
            "g": g,
            "alpha": alpha,
            "fevd": ((ma @ g / alpha) ** 2).cumsum(axis=0) / total,
            "shocks": residuals @ np.linalg.solve(sigma, g / alpha),
        }

    def estimate(self, centre, multipliers):
        fit = self.identify(centre, multipliers)
        base = fit if self.anchor is None else self.identify(self.anchor, multipliers)
        divisor = fit["alpha"] if self.scale == "sd" else base["g"][self.shock]
        responses = fit["responses"].cumsum(axis=0) if self.cumulative else fit["responses"]
        numerator = self.size * responses
        return fit | {"numerator": numerator, "divisor": divisor, "irf": numerator / divisor}

    def fit(self):
        """Estimates, with `terms` holding each row's influence on the responses."""
        hac_lags = self.var.hac_lags

        def at_date(centre):
            fit = self.estimate(centre, self.var.multipliers)
            terms = ref.influence(lambda m: self.estimate(centre, m), self.var.multipliers)
            top, bottom = terms["numerator"], terms["divisor"]
            return fit | {
                "terms": terms["irf"],
                "se": ref.standard_error(terms["irf"], hac_lags),
                "strength": (fit["g"] / ref.standard_error(terms["g"], hac_lags))[self.shock] ** 2,
                "numerator_variance": ref.covariance(top, top, hac_lags),
                "covariance": ref.covariance(top, bottom, hac_lags),
                "divisor_variance": ref.covariance(bottom, bottom, hac_lags),
            }

        return self.var.each_date(at_date)

    def shocks(self):
        shocks = np.full(self.var.rows, np.nan)
        for row in np.flatnonzero(self.var.multipliers):
            shocks[row] = self.identify(row, self.var.multipliers)["shocks"][row]
        return shocks

    def invertibility_test(self, small_sample=True):
        model, n = self.augmented, self.plain.n
        tested, df = 1 + model.n * np.arange(model.lags), n * model.lags

        def at_date(centre):
            w, x, slopes, _, sigma = model.local(centre)
            inverse, squared = np.linalg.inv((x.T * w) @ x), (x.T * w**2) @ x
            sandwich = (inverse @ squared @ inverse)[np.ix_(tested, tested)]
            values = slopes[tested, 1:].T.ravel()
            wald = values @ np.linalg.solve(np.kron(sigma[1:, 1:], sandwich), values)
            if not small_sample:
                return {"stat": wald, "pvalue": stats.chi2.sf(wald, df)}
            kept = 1 - np.trace(inverse @ squared)
            stat = kept * wald / df
            return {"stat": stat, "pvalue": stats.f.sf(stat, df, n * kept / np.sum(w**2))}

        return model.each_date(at_date)


def anderson_rubin(fit, level):
    """Lower end, upper end and shape of {r: (N - r d)^2 <= c var(N - r d)} for a twin's fit."""
    critical = stats.chi2.ppf(level, 1)
    lower, upper, shape = (np.empty(fit["irf"].shape) for _ in range(3))
    for index in np.ndindex(shape.shape):
        top, bottom = fit["numerator"][index], np.asarray(fit["divisor"])[index[:-2]]
        square = bottom**2 - critical * np.asarray(fit["divisor_variance"])[index[:-2]]
        linear = -2 * (top * bottom - critical * fit["covariance"][index])
        roots = np.roots([square, linear, top**2 - critical * fit["numerator_variance"][index]])
        if fit["se"][index] < 1e-12:
            found = fit["irf"][index], fit["irf"][index], 0
        elif np.iscomplex(roots).any():
            found = -np.inf, np.inf, 2
        else:
            found = roots.min(), roots.max(), 0 if square > 0 else 1
        lower[index], upper[index], shape[index] = found
    return lower, upper, shape
