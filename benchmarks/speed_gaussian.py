"""Speed and memory of 10,000 Gaussian refits at 25 horizons: python -m benchmarks.speed_gaussian

tvjax is timed on the whole public call: the fit, the draws and their refits. The baseline calls
`scipy.optimize.least_squares` per draw, with the analytic Jacobian, the same bounds and the same
grid start. It runs on the first 1,000 draws, and its time is multiplied by ten.
"""

import time
from functools import partial

import numpy as np
from scipy.optimize import least_squares

import tvjax
from benchmarks import harness, table

HORIZONS, DRAWS, BASELINE_DRAWS = np.arange(25.0), 10_000, 1000
NOISE = {"clear hump": 0.15, "noisy hump": 0.5}
LOWER, UPPER = np.array([-5, 0, np.log(0.5)]), np.array([5, 24, np.log(48)])


def design(noise: float) -> tuple[np.ndarray, np.ndarray]:
    """An estimate of a skewed hump of height one, and its covariance."""
    cov = noise**2 * 0.7 ** np.abs(HORIZONS - HORIZONS[:, None])
    error = np.linalg.cholesky(cov) @ np.random.default_rng(0).normal(size=len(HORIZONS))
    return (HORIZONS / 6) ** 2 * np.exp(2 - HORIZONS / 3) + error, cov


def with_tvjax(
    irf: np.ndarray, cov: np.ndarray, draws: int = DRAWS
) -> tuple[np.ndarray, np.ndarray]:
    """The draws and their refits."""
    fit = tvjax.gaussian_basis(irf, cov, draws=draws, key=0)
    return fit.raw_draws, fit.irf_draws


def _bell(time: np.ndarray, log_width: np.ndarray) -> np.ndarray:
    return np.exp2(-(((HORIZONS - time) / np.exp(log_width)) ** 2))


def _residuals(x: np.ndarray, target: np.ndarray) -> np.ndarray:
    return x[0] * _bell(x[1], x[2]) - target


def _jacobian(x: np.ndarray, target: np.ndarray) -> np.ndarray:
    bell, gap = _bell(x[1], x[2]), HORIZONS - x[1]
    pull = 2 * np.log(2) * x[0] * bell * gap * np.exp(-2 * x[2])
    return np.column_stack([bell, pull, pull * gap])


def with_scipy(draws: np.ndarray) -> np.ndarray:
    """The refits, one by one, after a vectorised grid search."""
    mesh = np.meshgrid(np.arange(49) / 2, np.linspace(LOWER[2], UPPER[2], 16))
    times, widths = (axis.ravel() for axis in mesh)
    bells = _bell(times[:, None], widths[:, None])
    scales = np.abs(draws).max(axis=1, keepdims=True)
    scores, norms = draws / scales @ bells.T, np.sum(bells**2, axis=1)
    fits = []
    for target, score in zip(draws / scales, scores, strict=True):
        best = np.argmax(score**2 / norms)
        start = np.clip([score[best] / norms[best], times[best], widths[best]], LOWER, UPPER)
        x = least_squares(_residuals, start, _jacobian, (LOWER, UPPER), args=(target,)).x
        fits.append(x[0] * _bell(x[1], x[2]))
    return scales * np.array(fits)


def operations() -> int:
    """For each draw: its product with the grid of 49 by 16 bells, and five Newton steps."""
    return DRAWS * len(HORIZONS) * (2 * 49 * 16 + 5 * 60)


def rows():
    """Time both on each design, after checking that tvjax fits as closely."""
    for name, noise in NOISE.items():
        ours = harness.measure(partial(with_tvjax, *design(noise)))
        draws, refits = (array[:BASELINE_DRAWS] for array in ours.answer)
        start = time.perf_counter()
        reference = harness.with_threads(partial(with_scipy, draws), 1)
        baseline = (time.perf_counter() - start) * DRAWS / BASELINE_DRAWS
        ratios = np.sum((refits - draws) ** 2, axis=1) / np.sum((reference - draws) ** 2, axis=1)
        if (as_close := np.mean(ratios < 1 + 1e-8)) < 0.995:
            raise SystemExit(f"Only {as_close:.1%} of refits are as close as SciPy's.")
        larger = harness.measure(partial(with_tvjax, *design(noise), 10 * DRAWS))
        counted = operations() if name == "clear hump" else None
        yield table.Row(
            f"`gaussian_basis`, {name}", ours, "SciPy", baseline, larger, "draws", counted
        )


if __name__ == "__main__":
    table.show(rows())
