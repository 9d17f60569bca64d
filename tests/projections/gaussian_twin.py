"""A brute-force Gaussian-basis fit in SciPy, and curves that are hard to fit."""

import itertools

import numpy as np
from scipy.optimize import least_squares

H = np.arange(17.0)
COV = 0.04 * 0.6 ** np.abs(H - H[:, None]) * np.outer(1 + H / 16, 1 + H / 16)


def bell(peak, time, rise, decay=None, h=H):
    width = rise if decay is None else np.where(h < time, rise, decay)
    return peak * 2.0 ** -(((h - time) / width) ** 2)


def awkward(seed=0):
    """Ten curves in columns: five shapes, clean and noisy."""
    shapes = [H * 0 + 1, H / 16, -(0.8**H), bell(1, 3, 1.5) + bell(0.9, 12, 1.9), 1.0 * (H == 7)]
    clean = np.column_stack(shapes)
    return np.hstack([clean, clean + 0.3 * np.random.default_rng(seed).normal(size=clean.shape)])


def total(x, terms):
    return sum(bell(*term) for term in np.reshape(x, (terms, -1)))


def polished(curve, start, root=None, terms=1):
    """The weighted sum of squares at the local minimum from `start`."""
    root, most = np.eye(len(H)) if root is None else root, 5 * np.abs(curve).max()
    sides = len(start) // terms - 2
    lower, upper = [-most, 0, *[0.5] * sides] * terms, [most, 16, *[32] * sides] * terms
    found = least_squares(
        lambda x: root @ (total(x, terms) - curve),
        np.clip(start, lower, upper),
        bounds=(lower, upper),
        ftol=1e-12,
        xtol=1e-12,
        gtol=1e-12,
        max_nfev=150,
    )
    return 2 * found.cost


def least_cost(curve, root=None, sides=1):
    """One term: search a fine grid, and polish the best point in each of six stretches of time."""
    root = np.eye(len(H)) if root is None else root
    widths = np.geomspace(0.5, 32, 60 // sides)
    points = np.array(list(itertools.product(np.linspace(0, 16, 126), *[widths] * sides)))
    bells = bell(1, *points.T[..., None]) @ root.T
    scores, norms = bells @ root @ curve, np.sum(bells**2, axis=1)
    gains = (scores**2 / norms).reshape(6, -1)
    best = gains.argmax(axis=1) + gains.shape[1] * np.arange(6)
    return min(polished(curve, [scores[i] / norms[i], *points[i]], root) for i in best)


def least_pair_cost(curve, tries=5):
    """Two terms: polish the best of 60,000 random pairs."""
    rng, count = np.random.default_rng(0), 60_000
    times, widths = rng.uniform(0, 16, (count, 2)), 0.5 * 64 ** rng.uniform(size=(count, 2))
    bells = bell(1, times[..., None], widths[..., None])
    peaks = np.linalg.solve(bells @ bells.mT + 1e-9 * np.eye(2), bells @ curve[:, None])[..., 0]
    peaks = np.clip(peaks, -5 * np.abs(curve).max(), 5 * np.abs(curve).max())
    costs = np.sum((np.einsum("ni,nih->nh", peaks, bells) - curve) ** 2, axis=1)
    starts = np.stack([peaks, times, widths], axis=-1)[np.argsort(costs)[:tries]]
    return min(polished(curve, start.ravel(), terms=2) for start in starts)
