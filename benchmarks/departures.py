"""Printed formulas beside their corrections: python -m benchmarks.departures

Small seeded simulations in NumPy, for the corrections that no other benchmark shows. Each uses the
simplest model in which the two formulas differ, and neither side calls tvjax.
"""

from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter

from benchmarks.harness import markdown_table

SAMPLES = 4000

# What is measured, then its true value, and its value as printed and as corrected.
Rows = Iterator[tuple[str, float | None, float, float]]


def normals(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=shape)


def gaussian(rows: int, date: int, bandwidth: float) -> np.ndarray:
    """Kernel weights that sum to one."""
    weights = np.exp(-(((np.arange(rows) - date) / bandwidth) ** 2) / 2)
    return weights / weights.sum()


def epanechnikov(distance: np.ndarray) -> np.ndarray:
    return 0.75 * np.maximum(1 - distance**2, 0)


def variance_of_a_variance() -> Rows:
    """Braun et al. (2025), Theorem 2 and Corollary 3: unit normals, H = 100, dates 100 apart.

    The paper's weights sum to H.
    """
    bandwidth, squares = 100, normals(SAMPLES, 1000) ** 2
    first, second = (gaussian(1000, date, bandwidth) for date in (450, 550))

    def moments(left: np.ndarray, right: np.ndarray) -> tuple[float, float, float]:
        one, other = squares @ left, squares @ right
        printed = bandwidth * squares**2 @ (left * right) - one * other
        influence = ((squares - one[:, None]) * (squares - other[:, None])) @ (left * right)
        return bandwidth * np.cov(one, other)[0, 1], printed.mean(), bandwidth * influence.mean()

    true, corollary, corrected = moments(first, first)
    theorem = np.mean(squares**2 @ first - (squares @ first) ** 2)
    yield "H × variance, Theorem 2", true, theorem, corrected
    yield "H × variance, Corollary 3", true, corollary, corrected
    yield "H × covariance across dates, Corollary 3", *moments(first, second)


def kernel_constants() -> Rows:
    """Flores (2022), chapter 1: a local-linear mean of 1,000 normals, Epanechnikov, H = 200."""
    bandwidth, y = 200, normals(SAMPLES, 1000)
    for place, date in {"middle": 499, "last row": 999}.items():
        distance = (np.arange(1000) - date) / bandwidth
        x, weights = np.vander(distance, 2, increasing=True), epanechnikov(distance)
        loadings = np.linalg.solve(x.T * weights @ x, x.T * weights)
        coefs = y @ loadings.T
        squares = (y - coefs @ x.T) ** 2
        printed = 0.6 / bandwidth * squares @ weights / weights.sum()  # 0.6 is the integral of K²
        covered = [
            np.mean(coefs[:, 0] ** 2 <= 1.96**2 * variance)
            for variance in (printed, squares @ loadings[0] ** 2)
        ]
        yield f"Coverage of 95% intervals, {place}", 0.95, *covered


def one_weight_hac() -> Rows:
    """Flores (2022), chapter 1: four MA(1) series of coefficient -0.9, H = 20, 8 lags, last row."""
    lags, rows = 8, 40
    g = lfilter([1, -0.9], [1], normals(SAMPLES, 1 + rows, 4), axis=1)[:, 1:]
    weights = epanechnikov((np.arange(rows) - rows + 1) / 20)[:, None]

    def indefinite(later: np.ndarray, earlier: np.ndarray) -> float:
        total = later.mT @ earlier
        for lag in range(1, lags + 1):
            product = later[:, lag:].mT @ earlier[:, :-lag]
            total = total + (1 - lag / (lags + 1)) * (product + product.mT)
        return np.mean(np.linalg.eigvalsh(total)[:, 0] < 0)

    both = indefinite(weights * g, weights * g)
    yield "Share of indefinite matrices", None, indefinite(weights * g, g), both


def centring() -> Rows:
    """Bai (2022), (3.7): a sine wave of height one in unit noise, 750 rows, H = 27, at its peak."""
    y = np.sin(2 * np.pi * np.arange(750) / 750) + normals(SAMPLES, 750)
    weights = gaussian(750, 187, 27)
    local = y @ weights
    errors = [
        np.sqrt((y - centre[:, None]) ** 2 @ weights**2).mean() for centre in (y.mean(1), local)
    ]
    yield "Standard error of the local mean", local.std(), *errors


def drifting_controls() -> Rows:
    """Flores (2022), chapter 2: a response of one, 500 rows, H = 25, at nine tenths of the sample.

    The control's coefficient goes from -1 to 1, both in the outcome and in the shock.
    """
    control, news, error = normals(3, SAMPLES, 500)
    drift = np.linspace(-1, 1, 500) * control
    x = drift + news
    y, weights = x + drift + error, gaussian(500, 449, 25)

    def slope(purging: np.ndarray) -> float:
        left, right = (
            one - control * ((one * control) @ purging / (control**2 @ purging))[:, None]
            for one in (y, x)
        )
        return np.mean((left * right) @ weights / (right**2 @ weights))

    yield "Mean estimate", 1.0, slope(np.ones(500)), slope(weights)


def projection_terms() -> Rows:
    """Gafarov et al. (2024), (27) and (37): an AR(1) of root 0.9 on 250 rows, with one lag."""
    y = lfilter([1], [1, -0.9], normals(SAMPLES, 350))[:, 100:]

    def dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.sum(left * right, axis=1, keepdims=True)

    def purged(values: np.ndarray) -> np.ndarray:
        """The residuals on an intercept and y(t-1), over as many rows as `values` has."""
        past = y[:, : values.shape[1]]
        past, values = (one - one.mean(axis=1, keepdims=True) for one in (past, values))
        return values - past * dot(past, values) / dot(past, past)

    def slope(news: np.ndarray, lead: np.ndarray) -> np.ndarray:
        return dot(news, lead) / dot(news, news)

    news, lead = purged(y[:, 1:-1]), purged(y[:, 2:])
    response = slope(news, lead)
    errors = [
        np.mean(np.sqrt(np.sum((terms - terms.mean(1, keepdims=True)) ** 2, 1)) / dot(news, news).T)
        for terms in (news * lead, news * (lead - response * news))
    ]
    yield "(37), standard error at horizon 1", response.std(), *errors

    lead, direct = purged(y[:, 61:]), []
    for one in y:
        x = np.column_stack([one[1:-60], one[:-61], np.ones(189)])
        direct.append(np.linalg.lstsq(x, one[61:])[0][:1])
    gaps = [
        np.abs(slope(news, lead) - direct).max()
        for news in (purged(y[:, 1:])[:, :-60], purged(y[:, 1:-60]))
    ]
    yield "(27), largest gap to the projection at horizon 60", 0.0, *gaps


def main() -> None:
    studies = variance_of_a_variance, kernel_constants, one_weight_hac, centring
    for study in (*studies, drifting_controls, projection_terms):
        rows = [
            [name, *("" if value is None else f"{value:.3f}" for value in values)]
            for name, *values in study()
        ]
        title = (study.__doc__ or "").splitlines()[0]
        print(f"{title}\n\n{markdown_table(['', 'True', 'As printed', 'Corrected'], rows)}\n")


if __name__ == "__main__":
    main()
