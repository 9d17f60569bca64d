"""Principal components and their VAR, with sizes chosen from the data but fixed shapes.

`xp` is NumPy, or jax.numpy for traced values. A factor that is not chosen is a column of zeros.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from tvjax.kernels.ar1 import residual_spread
from tvjax.kernels.keys import normal

_PRIOR_VARIANCE = 100.0


def principal_components(values: Any, most: int, xp: Any) -> Any:
    """The first of `most` components that IC2 picks, each with an AR(1) residual s.d. of one."""
    rows, count = values.shape
    standard = (values - values.mean(axis=0)) / values.std(axis=0)
    sizes, vectors = (part[..., ::-1] for part in xp.linalg.eigh(standard.T @ standard))
    numbers = np.arange(1, min(most, max(count - 1, 1)) + 1)
    left = xp.maximum(sizes.sum() - xp.cumsum(sizes)[numbers - 1], 1e-6 * sizes[0])
    penalty = (rows + count) / (rows * count) * np.log(min(rows, count))
    chosen = numbers <= 1 + xp.argmin(xp.log(left) + penalty * numbers)
    factors = standard @ vectors[:, : len(numbers)]
    # An eigenvector's sign is arbitrary, and would otherwise follow the rounding.
    factors *= xp.sign((factors**3).sum(axis=0)) / residual_spread(factors, xp)
    return xp.pad(xp.where(chosen, factors, 0), ((0, 0), (0, most - len(numbers))))


class FactorLaw(NamedTuple):
    """The posterior of a VAR's coefficients, (equation, regressor), given its covariance.

    A draw is `mean` + `left` (`spread` * standard normals) `right`. `root` is the covariance's
    Cholesky factor, and `lags` the order.
    """

    mean: Any
    left: Any
    spread: Any
    right: Any
    root: Any
    lags: Any

    def draw(self, key: Array) -> Array:
        """One draw."""
        noise = normal(key, self.spread.shape, self.spread.dtype)
        return self.mean + self.left @ (self.spread * noise) @ self.right


def factor_law(factors: Any, lags: int, skipped: int, xp: Any) -> FactorLaw:
    """The VAR whose order BIC picks. At each lag, `skipped` other regressors come first."""
    count, active = factors.shape[1], (factors != 0).any(axis=0)
    y, x = factors[lags:], xp.hstack([factors[lags - lag : -lag] for lag in range(1, lags + 1)])
    orders = np.arange(1, lags + 1)
    masks = xp.tile(active, lags) & (orders.repeat(count) <= orders[:, None])
    designs = x * masks[:, None]
    grams, crosses = designs.swapaxes(1, 2) @ designs, designs.swapaxes(1, 2) @ y
    errors = y - designs @ xp.linalg.solve(grams + np.eye(len(x.T)) * ~masks[:, None], crosses)
    covs = errors.swapaxes(1, 2) @ errors / len(y) + xp.diag(~active)
    penalty = active.sum() ** 2 * np.log(len(y)) / len(y)
    best = xp.argmin(xp.linalg.slogdet(covs)[1] + penalty * orders)
    cov = covs[best] * len(y) / (len(y) - masks[best].sum())

    # The posterior precision, Σ⁻¹ ⊗ X′X + I/100, is diagonal along the two sets of eigenvectors.
    (variances, left), (sizes, right) = xp.linalg.eigh(cov), xp.linalg.eigh(grams[best])
    posterior = 1 / (xp.maximum(sizes, 0) / variances[:, None] + 1 / _PRIOR_VARIANCE)
    centre = posterior * (left.T @ crosses[best].T @ right) / variances[:, None]
    left, right = left * active[:, None], (right.T * masks[best]).reshape(-1, lags, count)
    right = xp.pad(right, ((0, 0), (0, 0), (skipped, 0))).reshape(len(right), -1)
    root = xp.linalg.cholesky(cov) * active
    return FactorLaw(left @ centre @ right, left, xp.sqrt(posterior), right, root, best + 1)
