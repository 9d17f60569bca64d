"""A slow NumPy twin of `regress`: one date at a time, sharing no code with it."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from tests import influence as ref


@dataclass
class Regression:
    y: np.ndarray
    x: np.ndarray
    z: np.ndarray | None = None
    intercept: bool = True
    bandwidth: float | None = None
    kernel: object = "gaussian"
    degree: int = 0
    weights: np.ndarray | None = None
    hac_lags: int = 0
    at: object = None
    u: object = None

    def __post_init__(self):
        self.rows = len(self.y)
        ones = np.ones((self.rows, int(self.intercept)))
        x = np.column_stack([ones, self.x])
        z = x if self.z is None else np.column_stack([ones, self.z])
        complete = ~np.isnan(np.column_stack([self.y, x, z])).any(axis=1)
        self.multipliers = complete * (1.0 if self.weights is None else self.weights)
        self.target, self.regressors, self.instruments = map(np.nan_to_num, (self.y, x, z))
        self.centres = ref.centres(self.rows, 0, self.bandwidth, self.at, self.u)

    def local(self, centre, multipliers, bandwidth):
        distance = ref.distances(self.rows, centre, bandwidth)
        x, z = (ref.interact(v, distance, self.degree) for v in (self.regressors, self.instruments))
        return ref.local_weights(multipliers, distance, self.kernel), x, z

    def params(self, centre, multipliers, bandwidth):
        """The level block of 2SLS.

        The combination of instruments is held at its estimate under a complex step. That is the
        textbook 2SLS sandwich, and changes nothing unless the model is overidentified.
        """
        w, x, z = self.local(centre, multipliers, bandwidth)
        weighted = (z @ ref.weighted_fit(z, x, w.real)).T * w
        return np.linalg.solve(weighted @ x, weighted @ self.target)[: self.regressors.shape[1]]

    def fit(self):
        def at_date(centre):
            def estimate(multipliers):
                return {"params": self.params(centre, multipliers, self.bandwidth)}

            terms = ref.influence(estimate, self.multipliers)["params"]
            w, _, _ = self.local(centre, self.multipliers, self.bandwidth)
            return estimate(self.multipliers) | {
                "terms": terms,
                "se": ref.standard_error(terms, self.hac_lags),
                "cov": ref.covariance_matrix(terms, self.hac_lags),
                "n_eff": 1 / np.sum(w**2),
            }

        return ref.stack_dates([at_date(centre) for centre in self.centres], self.bandwidth)

    def strength(self):
        """Kleibergen and Paap's (2006) Wald statistic for rank one short of full, per excluded
        instrument, by their singular value decomposition. Higher powers count as controls."""

        def at_date(centre):
            w, _, expanded = self.local(centre, self.multipliers, self.bandwidth)
            x, z = self.regressors, self.instruments
            same = (x[:, :, None] == z[:, None, :]).all(axis=0)
            controls = np.hstack([x[:, same.any(axis=1)], expanded[:, z.shape[1] :]])
            x, z = x[:, ~same.any(axis=1)], z[:, ~same.any(axis=0)]
            x, z = (v - controls @ ref.weighted_fit(controls, v, w) for v in (x, z))
            x, z = (v @ linalg.inv(linalg.cholesky((v.T * w) @ v)) for v in (x, z))
            first_stage = ref.weighted_fit(z, x, w)
            left, _, right = np.linalg.svd(first_stage)
            weakest, unused = x @ right[-1], z @ left[:, x.shape[1] - 1 :]
            residuals = weakest - z @ first_stage @ right[-1]
            terms = unused * (w * residuals)[:, None]
            values = (w * weakest) @ unused
            wald = values @ np.linalg.solve(ref.covariance_matrix(terms, self.hac_lags), values)
            return {"strength": wald / z.shape[1]}

        fits = [at_date(centre) for centre in self.centres]
        return ref.stack_dates(fits, self.bandwidth)["strength"]

    def cv(self):
        """Grid and mean squared leave-one-out error."""
        grid = self.rows ** np.linspace(0.5, 1, 21)

        def loss(row, bandwidth):
            others = self.multipliers * (np.arange(self.rows) != row)
            fitted = self.regressors[row] @ self.params(row, others, bandwidth)
            return (self.target[row] - fitted) ** 2

        usable = np.flatnonzero(self.multipliers)
        return grid, np.array([np.mean([loss(row, h) for row in usable]) for h in grid])
