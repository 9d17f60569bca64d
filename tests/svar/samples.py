"""Small seeded samples for the VAR tests."""

import numpy as np

ROWS = 90


def sample(seed=0, rows=ROWS):
    """Three series, an instrument and three controls.

    Nothing is centred or homoskedastic, and the instrument is correlated with the lags and the
    controls, so that every term of the influence functions matters.
    """
    rng = np.random.default_rng(seed)
    shocks = rng.standard_t(8, (rows, 3)) * np.linspace(0.7, 1.4, rows)[:, None]
    exog = rng.normal(size=(rows, 3)) + np.array([1.0, -2.0, 0.5])
    coefs = np.array([[0.5, 0.1, 0.0], [0.2, 0.4, -0.1], [-0.1, 0.2, 0.6]])
    impact = np.array([[1.0, 0.2, 0.1], [0.8, 1.0, 0.0], [-0.9, 0.3, 1.0]])
    y = np.zeros((rows, 3))
    for row in range(1, rows):
        y[row] = 1 + coefs @ y[row - 1] + 0.2 * exog[row] + impact @ shocks[row]
    z = 2 + shocks[:, 0] + 0.5 * rng.normal(size=rows) + 0.2 * (np.roll(y[:, 1], 1) + exog[:, 0])
    return y, z, exog


def with_gaps(values, *where):
    values = values.copy()
    for index in where:
        values[index] = np.nan
    return values


def uneven_weights(rows=ROWS):
    weights = np.random.default_rng(1).uniform(0.5, 2, rows)
    weights[50:53] = 0
    return weights


def cauchy(distance):
    """A callable kernel with heavy tails."""
    return 1 / (1 + distance**2)
