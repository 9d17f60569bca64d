"""Small seeded samples for the regression tests."""

import numpy as np

ROWS = 80


def sample(seed=0, rows=ROWS):
    """y, x and z. The first column of x is exogenous and leads z; the other two are endogenous."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(rows, 4)) + np.array([3.0, -1.0, 0.0, 0.5])
    errors = rng.standard_t(8, rows) * (0.5 + np.abs(z[:, 2]))
    first_stage = np.array([[0.3, -0.2], [1.0, 0.3], [-0.4, 1.2], [0.5, 0.5]])
    endogenous = z @ first_stage + 0.4 * errors[:, None] + 0.5 * rng.normal(size=(rows, 2))
    x = np.column_stack([z[:, 0], endogenous])
    slopes = np.outer(np.linspace(0, 2, rows), [1.0, -0.5, 0.2])
    return 1 + (x * slopes).sum(axis=1) + errors, x, z
