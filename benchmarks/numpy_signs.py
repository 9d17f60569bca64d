"""Sign and narrative restrictions in NumPy, vectorised over rotations: a twin and the baseline.

Only a rotation's first column is drawn, until it passes the signs.
"""

import numpy as np
from scipy.linalg import solve_triangular


def responses(slopes, impact, horizon):
    state, path = np.zeros((slopes.shape[1], *impact.shape[1:])), [impact]
    for _ in range(horizon):
        state = np.concatenate([path[-1], state[: -len(impact)]])
        path.append(slopes @ state)
    return np.array(path)


def sign_svar(y, *, lags, horizon, signs, sign_horizon, event, intercept, draws, rotations, seed=0):
    """Resampled responses, and the acceptance rate.

    At the row of `event`, (row, variable), the shock is positive and dominates. It may be None.
    """
    rng, count = np.random.default_rng(seed), y.shape[1]
    x = np.hstack(
        [y[lags - i : -i] for i in range(1, lags + 1)] + [np.ones((len(y) - lags, 1))] * intercept
    )
    (basis, triangle), y = np.linalg.qr(x), y[lags:]
    spread = np.linalg.inv(triangle)
    estimate = spread @ basis.T @ y
    scale = np.linalg.cholesky((y - x @ estimate).T @ (y - x @ estimate))
    variables, wanted = list(signs), np.array(list(signs.values()))[:, None]
    kept, weights, attempts, normals = [], [], 0, np.abs(rng.standard_normal((1000, count)))
    while len(kept) < draws:
        bartlett = np.tril(rng.standard_normal((count, count)), -1)
        bartlett[np.diag_indices(count)] = np.sqrt(rng.chisquare(len(y) - np.arange(count)))
        root = solve_triangular(bartlett, scale.T, lower=True, check_finite=False).T
        coefs = estimate + spread @ rng.standard_normal(estimate.shape) @ root.T
        slopes = np.ascontiguousarray(coefs[: lags * count].T)
        rows = (responses(slopes, root, sign_horizon)[:, variables] * wanted).reshape(-1, count)
        if event is not None:
            surprise = np.linalg.solve(root, y[event[0] - lags] - x[event[0] - lags] @ coefs)
            rows = np.vstack([rows, surprise])
        columns, attempts = rng.standard_normal((count, rotations)), attempts + rotations
        values = rows @ columns
        columns = (columns * np.sign(values[0]))[:, (values * values[0] > 0).all(axis=0)]
        if not columns.size:
            continue
        turns = np.dstack([columns.T, rng.standard_normal((len(columns.T), count, count - 1))])
        turns, triangles = np.linalg.qr(turns)
        turns *= np.sign(triangles[:, :1, :1])
        if event is not None:
            loadings = np.abs(root[event[1]] @ turns)
            shares = loadings * np.abs(surprise @ turns)
            dominant = 2 * shares[:, 0] > shares.sum(axis=1)
            turns, loadings = turns[dominant], loadings[dominant]
            passed = 2 * loadings[:, :1] * normals[:, 0] > loadings @ normals.T
            weights += list(1 / np.maximum(passed.mean(axis=1), 1 / len(normals)))
        if len(turns):
            kept += list(responses(slopes, root @ turns[..., 0].T, horizon).transpose(2, 0, 1))
    weights = np.array(weights or np.ones(len(kept)))
    chosen = rng.choice(len(kept), draws, p=weights / weights.sum())
    return np.array(kept)[chosen], len(kept) / attempts
