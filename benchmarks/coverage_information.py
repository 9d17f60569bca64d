"""Size of fluctuation_test and coverage of bvar_iv: python -m benchmarks.coverage_information"""

import numpy as np

import tvjax

REPLICATIONS = 500
SLOPES = np.array([[0.8, 0.1], [-0.2, 0.7]])
IMPACT = np.array([[1.0, 0.3], [0.5, 1.0]])
RESPONSES = np.array([np.linalg.matrix_power(SLOPES, h) @ IMPACT[:, 0] for h in range(5)])


def proxy_sample(rng: np.random.Generator, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """A VAR(1), and its first shock measured with noise of the same variance."""
    shocks = rng.normal(size=(rows, 2))
    y = shocks @ IMPACT.T
    for t in range(1, rows):
        y[t] += SLOPES @ y[t - 1]
    return y, shocks[:, 0] + rng.normal(size=rows)


def rejection_rate(rows: int, window: int, slopes: int, variance: str) -> float:
    """How often the 5% test rejects on independent normal data; with no slopes, of the mean."""
    tables = np.random.default_rng(0).normal(size=(REPLICATIONS, rows, 1 + slopes))
    tests = (
        tvjax.fluctuation_test(
            table[:, 0], table[:, 1:] if slopes else None, window=window, variance=variance
        )
        for table in tables
    )
    return float(np.mean([test.pvalue <= 0.05 for test in tests]))


def coverage(proxy_uncertainty: bool) -> np.ndarray:
    """How often 90% bands hold the second variable's response, at each horizon."""
    rng, covered = np.random.default_rng(0), []
    for key in range(REPLICATIONS):
        y, z = proxy_sample(rng, 300)
        fit = tvjax.bvar_iv(
            y, z, lags=2, horizon=4, proxy_uncertainty=proxy_uncertainty, draws=500, key=key
        )
        bands = fit.bands(0.9)
        covered.append((bands.lower <= RESPONSES) & (bands.upper >= RESPONSES))
    return np.mean(covered, axis=0)[:, 1]


if __name__ == "__main__":
    print("| Rows | Window | Slopes | window | full |")
    for design in [(256, 60, 0), (256, 60, 1), (256, 60, 3), (1000, 300, 1)]:
        rates = [f"{rejection_rate(*design, variance):.3f}" for variance in ("window", "full")]
        print("|", " | ".join([*map(str, design), *rates]), "|", flush=True)
    for uncertain in (True, False):
        print(f"proxy_uncertainty={uncertain}, horizons 0 to 4:", coverage(uncertain))
