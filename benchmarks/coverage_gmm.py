"""Coverage of `gmm`'s bands and size of the stability tests: python -m benchmarks.coverage_gmm

Paths are local linear and two-step, with the Epanechnikov kernel, and the moments are serially
correlated. Bands are judged against the true parameter, so smoothing bias counts against them, and
a failed date is a miss. Exits with 1 if a figure with a target is outside it. The samples of 1,000
rows have no target: they show what to expect at a macroeconomic size.
"""

import argparse
import functools
import sys
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import tvjax
from benchmarks.harness import markdown_table
from tvjax import designs

LEVEL, TEST_SIZE = 0.95, 0.05
COVERAGE_TARGET, SIZE_TARGET = (0.89, 0.975), (0.0, 0.075)

Simulator = Callable[[jax.Array], Any]


def iv_moments(theta: jax.Array, row: jax.Array) -> jax.Array:
    return (row[0] - theta[0] * row[1]) * row[2:]


def ma1_moments(theta: jax.Array, row: jax.Array) -> jax.Array:
    slope, variance = theta
    return row[0] * row - variance * jnp.stack([1 + slope**2, slope])


def iv_rows(sample: Any) -> jax.Array:
    return jnp.column_stack([sample.y, sample.x, sample.z])


def iv_problem(key: jax.Array, rows: int) -> tuple[tuple[Any, ...], jax.Array]:
    """The moments, data and starting values for `gmm`, and the true path."""
    sample = designs.drifting_iv(key, rows=rows, path="linear", persistence=0.5)
    return (iv_moments, iv_rows(sample), np.zeros(1)), sample.params


def ma1_problem(key: jax.Array, rows: int) -> tuple[tuple[Any, ...], jax.Array]:
    sample = designs.drifting_ma1(key, rows=rows + 1)
    data = jnp.column_stack([sample.y[1:], sample.y[:-1]])
    return (ma1_moments, data, np.array([0.0, 1.0])), sample.params[1:]


# The problem and its parameters' names.
MODELS = {"IV": (iv_problem, ["slope"]), "MA(1)": (ma1_problem, ["coefficient", "variance"])}
# Model, rows, bandwidth and HAC lags.
PATHS = [
    ("IV", 4000, 800.0, 6),
    ("MA(1)", 4000, 800.0, 3),
    ("IV", 1000, 200.0, 4),
    ("MA(1)", 1000, 300.0, 3),
]
# Processes with a constant slope and valid instruments, and the HAC lags for each.
STABLE = {
    "Bai's design 2": (functools.partial(designs.random_walk_iv, rows=400, design=2), 0),
    "IV, independent rows": (functools.partial(designs.drifting_iv, rows=400, path="constant"), 0),
    "IV, persistence 0.5": (
        functools.partial(designs.drifting_iv, rows=400, path="constant", persistence=0.5),
        3,
    ),
}


def replicate(function: Simulator, replications: int) -> Any:
    """`function(key)` in float64 for each of a fixed set of keys, stacked."""
    with jax.enable_x64(True):
        compiled = jax.jit(lambda index: function(jax.random.fold_in(jax.random.key(0), index)))
        outcomes = [jax.device_get(compiled(index)) for index in range(replications)]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *outcomes)


def rate(outcomes: np.ndarray) -> str:
    """The mean over replications, with its Monte Carlo error."""
    return f"{outcomes.mean():.3f} ({outcomes.std(ddof=1) / np.sqrt(len(outcomes)):.3f})"


def covered(
    key: jax.Array, model: str, rows: int, bandwidth: float, hac_lags: int, kind: str
) -> tuple[jax.Array, jax.Array]:
    """Coverage and failure by date: the first, middle and last row, or 11 rows for sup-t."""
    at = np.linspace(0, rows - 1, 11 if kind == "sup_t" else 3).astype(int)
    arguments, truth = MODELS[model][0](key, rows)
    fit = tvjax.gmm(
        *arguments, bandwidth=bandwidth, kernel="epanechnikov", degree=1, hac_lags=hac_lags, at=at
    )
    bands = fit.bands(LEVEL, kind, draws=500, key=jax.random.fold_in(key, 1))
    return (bands.lower <= truth[at]) & (truth[at] <= bands.upper), ~fit.ok


@functools.partial(jax.jit, static_argnames=("method", "hac_lags"))
def _pvalues(key: jax.Array, data: jax.Array, method: str, hac_lags: int) -> jax.Array:
    options = {"draws": 199, "key": jax.random.fold_in(key, 1)} if method == "bootstrap" else {}
    options |= {"bandwidth": len(data) ** 0.5, "hac_lags": hac_lags, "method": method}
    test = tvjax.gmm_stability_test(iv_moments, data, np.zeros(1), **options)
    return jnp.stack([test.q.pvalue, test.j.pvalue])


def stability_pvalues(
    simulate: Simulator, replications: int, method: str = "bootstrap", hac_lags: int = 0
) -> np.ndarray:
    """The p-values of Q and J by replication, with a Gaussian kernel and bandwidth √rows."""
    keys, samples = replicate(
        lambda key: (jax.random.key_data(key), iv_rows(simulate(key))), replications
    )
    with jax.enable_x64(True), warnings.catch_warnings():
        warnings.simplefilter("ignore", tvjax.EstimationWarning)  # about the printed tests' size
        pairs = zip(keys, samples, strict=True)
        return np.array([np.asarray(_pvalues(*pair, method, hac_lags)) for pair in pairs])


def verdict(rates: np.ndarray, target: tuple[float, float] | None) -> str:
    if target is None:
        return ""
    met = ((target[0] <= rates) & (rates <= target[1])).all()
    return f"{target[0]:g} to {target[1]:g}: {'met' if met else 'MISSED'}"


def coverage_table(replications: int) -> str:
    lines = []
    for model, rows, bandwidth, hac_lags in PATHS:
        study = functools.partial(
            covered, model=model, rows=rows, bandwidth=bandwidth, hac_lags=hac_lags
        )
        inside, failed = replicate(functools.partial(study, kind="pointwise"), replications)
        joint, _ = replicate(functools.partial(study, kind="sup_t"), replications // 4)
        target = COVERAGE_TARGET if rows > 1000 else None
        for column, name in enumerate(MODELS[model][1]):
            outcomes = [*inside[..., column].T, joint[..., column].all(axis=1)]
            design = [f"{model} {name}", rows, f"{bandwidth:g}", hac_lags]
            met = verdict(inside[..., column].mean(axis=0), target)
            lines.append([*design, *map(rate, outcomes), f"{failed.mean():.2%}", met])
            print(*lines[-1], file=sys.stderr)
    header = ["Parameter", "Rows", "Bandwidth", "HAC lags", "First row", "Middle", "Last row"]
    table = markdown_table([*header, "Sup-t, 11 dates", "Failed dates", "Pointwise target"], lines)
    samples = f"{replications} samples ({replications // 4} for sup-t)"
    return f"Coverage of {LEVEL:.0%} bands in {samples}\n\n{table}"


def size_table(replications: int) -> str:
    lines = []
    for method, count in {"bootstrap": replications, "asymptotic": replications // 4}.items():
        for name, (simulate, hac_lags) in STABLE.items():
            pvalues = stability_pvalues(simulate, count, method, hac_lags)
            failed = np.isnan(pvalues).any(axis=1)
            rejects = pvalues[~failed] <= TEST_SIZE
            met = verdict(rejects.mean(axis=0), SIZE_TARGET if method == "bootstrap" else None)
            lines.append([method, name, hac_lags, count, *map(rate, rejects.T), failed.sum(), met])
            print(*lines[-1], file=sys.stderr)
    header = ["Method", "Process", "HAC lags", "Samples", "Q", "J", "Failed", "Target"]
    title = f"Rejections at {TEST_SIZE:.0%} of a stable model, 400 rows, bandwidth 20"
    return f"{title}\n\n{markdown_table(header, lines)}"


def main() -> int:
    studies = {"coverage": coverage_table, "size": size_table}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--only", choices=studies)
    arguments = parser.parse_args()
    print("Monte Carlo errors are in parentheses.")
    passed = True
    for name in [arguments.only] if arguments.only else studies:
        table = studies[name](arguments.replications)
        print(f"\n{table}", flush=True)
        passed &= "MISSED" not in table
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
