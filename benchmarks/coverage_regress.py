"""Coverage of `regress`, `bootstrap` and some kernel paths: python -m benchmarks.coverage_regress

Bands are at 90%, and are judged against the true coefficient, so smoothing bias counts against
them. A failed fit is a miss. There are no targets. The other coverage studies that have none
share `inside`, `autoregression` and `run`.
"""

import argparse
import functools
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from scipy.signal import lfilter

import tvjax
from benchmarks.coverage_gmm import rate
from benchmarks.harness import markdown_table

LEVEL, TEST_SIZE, BURN_IN, JOINT_DRAWS = 0.9, 0.05, 100, 1000

# A part yields its table's header and then its rows. Its argument is the number of samples.
Table = Iterator[Sequence[object]]


def inside(bands: Any, truth: Any) -> np.ndarray:
    """Whether each set holds the truth. Anderson-Rubin sets may be two rays."""
    between = (bands.lower <= truth) & (truth <= bands.upper)
    return between if getattr(bands, "shape", None) is None else between ^ (bands.shape == 1)


def rejects(pvalue: Any) -> np.ndarray:
    """A test that fails counts as a rejection."""
    return ~(np.asarray(pvalue) > TEST_SIZE)


def rates(outcomes: Sequence[Sequence[Any]]) -> list[str]:
    """Each column's mean over samples, with its Monte Carlo error."""
    return [rate(column) for column in np.array(outcomes, float).T]


def autoregression(rng: np.random.Generator, root: float, rows: int, count: int) -> np.ndarray:
    """Independent stationary AR(1) series of unit variance, shaped (count, rows)."""
    shocks = np.sqrt(1 - root**2) * rng.normal(size=(count, BURN_IN + rows))
    return lfilter([1], [1, -root], shocks)[:, BURN_IN:]


def run(description: str | None, *parts: Callable[..., Table]) -> None:
    """The command line of a study."""
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--parts", nargs="+", choices=list(named), default=list(named))
    parser.add_argument("--replications", type=int, help="by default, each part has its own")
    options = parser.parse_args()
    warnings.simplefilter("ignore", tvjax.EstimationWarning)  # the bad cases warn by design
    for name in options.parts:
        header, *rows = named[name](*filter(None, [options.replications]))
        print(f"{name}\n\n{markdown_table(header, rows)}\n", flush=True)
    print("Monte Carlo errors are in parentheses.")


def regression(rng: np.random.Generator, rows: int, root: float) -> tuple[np.ndarray, np.ndarray]:
    """A slope of one. The error's variance is (1 + x²)/2, and both series have this root."""
    x, error = autoregression(rng, root, rows, 2)
    return x + error * np.sqrt((1 + x**2) / 2), x


@functools.partial(jax.jit, static_argnames="hac_lags")
def _bootstrap_slope(key: jax.Array, y: jax.Array, x: jax.Array, hac_lags: int) -> Any:
    def slope(weights: jax.Array) -> jax.Array:
        return tvjax.regress(y, x, weights=weights).params[1:]

    found = tvjax.bootstrap(slope, rows=len(y), draws=300, block_length=hac_lags + 1, key=key)
    return found.bands(LEVEL)


def constant(replications: int = 500) -> Table:
    """The analytic interval, and the percentile bootstrap with blocks of `hac_lags` + 1."""
    yield "Rows", "AR(1)", "`hac_lags`", "`regress`", "`bootstrap`"
    for rows, root, lags in [(50, 0, 0), (200, 0, 0), (200, 0.5, 4), (200, 0.9, 0), (200, 0.9, 4)]:
        rng, found = np.random.default_rng(0), []
        for key in range(replications):
            y, x = regression(rng, rows, root)
            analytic = tvjax.regress(y, x, hac_lags=lags).bands(LEVEL)
            with jax.enable_x64(True):
                resampled = jax.device_get(_bootstrap_slope(jax.random.key(key), y, x, lags))
            found.append([inside(analytic, 1)[1], inside(resampled, 1)[0]])
        yield rows, f"{root:g}", lags, *rates(found)


def instrumented(replications: int = 500) -> Table:
    """Two-stage least squares on 200 rows. Four instruments; the two errors correlate 0.8."""
    yield "First-stage coefficients", "Median `strength`", "Covered"
    for loading in (0.4, 0.2, 0.07):
        rng, found, strength = np.random.default_rng(0), [], []
        for _ in range(replications):
            z, (error, noise) = rng.normal(size=(200, 4)), rng.normal(size=(2, 200))
            x = loading * z.sum(axis=1) + 0.8 * error + 0.6 * noise
            fit = tvjax.regress(x + error, x, z=z)
            found.append([inside(fit.bands(LEVEL), 1)[1]])
            strength.append(fit.strength)
        yield loading, f"{np.median(strength):.1f}", *rates(found)


def sine(rows: int) -> tuple[np.ndarray, np.ndarray]:
    """A coefficient's path, and eleven rows of which the first and last are its ends."""
    path = 1 + 0.5 * np.sin(2 * np.pi * np.arange(1, rows + 1) / rows)
    return path, np.linspace(0, rows - 1, 11).astype(int)


def paths(replications: int = 500) -> Table:
    """A slope that follows a sine wave over 240 rows, with a Gaussian kernel."""
    yield "`bandwidth`", "`degree`", "Median bandwidth", "Interior", "Ends", "Sup-t, 11 dates"
    slope, at = sine(240)
    for bandwidth, degree in [(15, 0), (40, 0), (15, 1), (40, 1), ("cv", 0)]:
        rng, found, used = np.random.default_rng(0), [], []
        for _ in range(replications):
            x, error = rng.normal(size=(2, len(slope)))
            fit = tvjax.regress(slope * x + error, x, bandwidth=bandwidth, degree=degree, at=at)
            single, joint = (
                inside(fit.bands(LEVEL, kind, draws=JOINT_DRAWS), slope[at, None])[:, 1]
                for kind in ("pointwise", "sup_t")
            )
            found.append([single[1:-1].mean(), single[[0, -1]].mean(), joint.all()])
            used.append(fit.bandwidth)
        yield bandwidth, degree, f"{np.median(used):.0f}", *rates(found)


def projections(replications: int = 300) -> Table:
    """`lp` with 4 lags on 400 rows of y(t) = 0.8 y(t-1) + b(t) x(t) + e(t), b a sine wave."""
    yield "`bandwidth`", "`degree`", "Interior", "Ends", "Sup-t over horizons 0-8, interior"
    impact, at = sine(400)
    at = at.clip(4)
    truth = (impact[at, None] * 0.8 ** np.arange(9))[..., None]
    for degree in (0, 1):
        rng, found = np.random.default_rng(0), []
        for _ in range(replications):
            x, error = rng.normal(size=(2, len(impact)))
            y = lfilter([1], [1, -0.8], impact * x + error)
            fit = tvjax.lp(y, x, horizon=8, lags=4, bandwidth=40, degree=degree, at=at)
            single = inside(fit.bands(LEVEL), truth)
            joint = inside(fit.bands(LEVEL, "sup_t", draws=JOINT_DRAWS), truth).all(axis=1)
            found.append([single[1:-1].mean(), single[[0, -1]].mean(), joint[1:-1].mean()])
        yield 40, degree, *rates(found)


@jax.jit
def _bootstrap_responses(key: jax.Array, y: jax.Array, x: jax.Array) -> Any:
    def responses(weights: jax.Array) -> jax.Array:
        return tvjax.lp(y, x, horizon=8, lags=4, weights=weights).irf[:, 0]

    found = tvjax.bootstrap(responses, rows=len(y), draws=200, key=key)
    return found.bands(LEVEL), found.bands(LEVEL, "sup_t")


def bootstrapped_responses(replications: int = 300) -> Table:
    """The same process with b = 1 and 250 rows, and 200 bootstrap draws."""
    yield "Percentile", "Sup-t over horizons 0-8"
    rng, truth, found = np.random.default_rng(0), 0.8 ** np.arange(9), []
    for key in range(replications):
        x, error = rng.normal(size=(2, 250))
        with jax.enable_x64(True):
            bands = _bootstrap_responses(jax.random.key(key), lfilter([1], [1, -0.8], x + error), x)
        single, joint = (inside(one, truth) for one in jax.device_get(bands))
        found.append([single.mean(), joint.all()])
    yield rates(found)


def dependent_panel(replications: int = 300) -> Table:
    """Mean-group least squares, 50 units and 60 dates, when x and the error have common parts."""
    yield "Common share of each variance", "95% intervals"
    for share in (0, 0.2, 0.5):
        rng, found = np.random.default_rng(0), []
        for _ in range(replications):
            common, own = rng.normal(size=(2, 60, 1)), rng.normal(size=(2, 60, 50))
            x, error = np.sqrt(share) * common + np.sqrt(1 - share) * own
            fit = tvjax.panel_regress(x + error, x[..., None], bandwidth=8)
            found.append([inside(fit.bands(0.95), 1)[:, 1].mean()])
        yield f"{share:g}", *rates(found)


if __name__ == "__main__":
    parts = constant, instrumented, paths, projections, bootstrapped_responses, dependent_panel
    run(__doc__, *parts)
