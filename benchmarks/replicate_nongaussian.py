"""Reproduce Hoesch's (2021) chapter 3: python -m benchmarks.replicate_nongaussian

Prints each target beside our value, and exits with 1 if any is outside its tolerance. Tests are
at 5%, in a bivariate SVAR with one lag and 500 rows. The parts `coverage` and `gaps` have no
targets: they measure the bands, and the published figures that do not reproduce.
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import tvjax
from benchmarks.harness import markdown_table
from benchmarks.replicate_gmm import Figure, mean_and_error
from tests.nongaussian import twin
from tvjax import designs

FOOTNOTE = (
    "Targets come from a separate implementation of the same formulas, or are the published "
    "figure where it has none. Monte Carlo errors are in parentheses."
)
SIZE = 0.05
# For each distribution, the published figure and the target with OLS, then with one step.
SCORE_TEST = {
    "gaussian": [(0.052, 0.052), (0.068, 0.072)],
    "t15": [(0.046, 0.046), (0.069, 0.069)],
    "t10": [(0.043, 0.043), (0.061, 0.061)],
    "t5": [(0.040, 0.048), (0.058, 0.054)],
    "skewed_unimodal": [(0.036, 0.040), (0.057, 0.060)],
    "kurtotic_unimodal": [(0.035, 0.038), (0.051, 0.051)],
    "bimodal": [(0.042, 0.043), (0.050, 0.049)],
    "separated_bimodal": [(0.043, 0.043), (0.055, 0.055)],
    "skewed_bimodal": [(0.042, 0.048), (0.052, 0.074)],
    "trimodal": [(0.041, 0.041), (0.051, 0.051)],
}
# The same for t_lr, pseudo_lr and gmm.
RIVALS = {
    "gaussian": [(0.054, 0.047), (0.590, 0.570), (0.115, 0.100)],
    "t5": [(0.053, 0.067), (0.057, 0.063), (0.174, 0.203)],
    "skewed_unimodal": [(0.064, 0.057), (0.147, 0.128), (0.126, 0.128)],
    "bimodal": [(0.000, 0.000), (1.000, 1.000), (0.056, 0.075)],
}
PUBLISHED_LM = {"gaussian": 0.166, "t5": 0.088, "skewed_unimodal": 0.078, "bimodal": 0.239}
PUBLISHED_SKEWED_BIMODAL = {"t_lm": 0.115, "t_lr": 0.083, "pseudo_lr": 0.388, "gmm": 0.123}
# The size with the printed scores, and with the corrected ones.
PRINTED = {"bimodal": (0.092, 0.049), "skewed_bimodal": (0.40, 0.074)}
NUISANCES = ("ols", "one_step")


def study(
    estimate: Callable[[Any], Any], shocks: Sequence[str], replications: int, **design: Any
) -> Any:
    """`estimate(sample)`, with the replications on a first axis and the shocks on a second."""

    def replication(key: jax.Array) -> Any:
        keys = jax.random.split(key, len(shocks))
        samples = [
            designs.nongaussian_var(one, shocks=name, **design)
            for one, name in zip(keys, shocks, strict=True)
        ]
        return jax.lax.map(estimate, jax.tree.map(lambda *parts: jnp.stack(parts), *samples))

    return tvjax.monte_carlo(replication, replications=replications)


def rejections(pvalue: np.ndarray) -> tuple[float, float]:
    """The rate and its Monte Carlo error; NaN if any replication failed."""
    return mean_and_error(np.where(np.isnan(pvalue), np.nan, pvalue < SIZE))


def rate(name: str, published: float, target: float, tolerance: float, pvalue: Any) -> Figure:
    return Figure(name, target, tolerance, *rejections(pvalue), f"{published:.3f}")


def score_pvalues(sample: designs.NonGaussianSample) -> list[jax.Array]:
    lags = len(sample.coefs)
    return [
        tvjax.nongaussian_test(sample.y, sample.alpha, lags=lags, nuisance=name).pvalue
        for name in NUISANCES
    ]


def size(replications: int = 2500) -> list[Figure]:
    """Tables 3.1 and 3.2."""
    pvalues = study(score_pvalues, list(SCORE_TEST), replications)
    return [
        rate(f"3.{i + 1} {nuisance}, {shocks}", *cells[i], 0.025, pvalues[i][:, j])
        for i, nuisance in enumerate(NUISANCES)
        for j, (shocks, cells) in enumerate(SCORE_TEST.items())
    ]


def rivals(replications: int = 1000) -> list[Figure]:
    """Table 3.3, with the true nuisance parameters. Prints the cells that have no target."""
    tests = study(
        lambda sample: tvjax.nongaussian_rival_tests(sample.whitened, sample.alpha),
        [*RIVALS, "skewed_bimodal"],
        replications,
    )
    cells = [("t_lm", i, *item) for i, item in enumerate(PUBLISHED_LM.items())]
    cells += [(name, -1, "skewed_bimodal", x) for name, x in PUBLISHED_SKEWED_BIMODAL.items()]
    print_gaps({f"3.3 {t}, {s}": (x, getattr(tests, t).pvalue[:, i]) for t, i, s, x in cells})
    return [
        rate(f"3.3 {name}, {shocks}", *targets[i], 0.05, getattr(tests, name).pvalue[:, j])
        for i, name in enumerate(("t_lr", "pseudo_lr", "gmm"))
        for j, (shocks, targets) in enumerate(RIVALS.items())
    ]


def print_gaps(cells: dict[str, tuple[float, np.ndarray]]) -> None:
    rows = [
        [name, f"{published:.3f}", "{:.3f} ({:.3f})".format(*rejections(pvalue))]
        for name, (published, pvalue) in cells.items()
    ]
    print(markdown_table(["Without a target", "Published", "tvjax"], rows), end="\n\n")


def gaps(replications: int = 500) -> list[Figure]:
    """The corner of Tables 3.1 and 3.2 with the most parameters per row."""
    ols, one_step = study(score_pvalues, ["gaussian"], replications, rows=200, variables=3, lags=12)
    cell = "gaussian; K = 3, 12 lags, T = 200"
    print_gaps({f"3.1 ols, {cell}": (0.228, ols), f"3.2 one_step, {cell}": (0.043, one_step)})
    return []


def printed(replications: int = 1000) -> list[Figure]:
    """The one-step test with Lemma 3.3.1's scores as printed, and corrected, on the same samples.

    The tolerance is three standard errors of the gap to a target from 2,500 replications.
    """
    figures = []
    for shocks, targets in PRINTED.items():
        samples = [designs.nongaussian_var(key, shocks=shocks) for key in range(replications)]
        pvalues = {
            "Printed": [twin.score_test(s.y, s.alpha, 1, printed=True).pvalue for s in samples],
            "Corrected": [tvjax.nongaussian_test(s.y, s.alpha, lags=1).pvalue for s in samples],
        }
        for (name, pvalue), target in zip(pvalues.items(), targets, strict=True):
            tolerance = 3 * np.sqrt(target * (1 - target) * (1 / replications + 1 / 2500))
            found = rejections(np.array(pvalue))
            figures.append(Figure(f"{name} scores, {shocks}", target, tolerance, *found))
    return figures


def coverage(replications: int = 300) -> list[Figure]:
    """How often 90% bands hold the true response, over horizons 0 to 8, variables and shocks.

    The grid spans the quarter turn around the true angle, and misses it by half a step. The
    VAR's own lags are 0.5. An empty set counts as a miss.
    """
    grid = np.pi / 5 + (np.arange(60) - 29.5) * np.pi / 120
    rows = []
    for shocks in ("gaussian", "t5", "skewed_bimodal"):
        design = {"shocks": shocks, "horizon": 8, "coefs": 0.5 * np.eye(2)[None]}
        samples = [designs.nongaussian_var(key, **design) for key in range(replications)]
        truth = samples[0].irf
        for nuisance in NUISANCES:
            options = {"lags": 1, "horizon": 8, "grid": grid, "nuisance": nuisance}
            fits = [tvjax.nongaussian_svar(sample.y, **options) for sample in samples]
            row = [shocks, nuisance]
            for bonferroni in (True, False):
                bands = [fit.bands(0.9, bonferroni=bonferroni) for fit in fits]
                held = np.mean([(b.lower <= truth) & (truth <= b.upper) for b in bands], axis=0)
                row.append(f"{held.mean():.3f} ({held.min():.3f})")
            rows.append(row)
    header = ["Shocks", "Nuisance", "90% bands: mean (lowest)", "Without Bonferroni"]
    print(markdown_table(header, rows), end="\n\n")
    return []


def labour(_: int = 0) -> list[Figure]:
    """Section 3.6, on a grid of step 0.01."""
    y, steps = tvjax.datasets.load("us_labour"), np.arange(1, 201) / 100
    grid = np.stack(np.meshgrid(-steps, steps), axis=-1).reshape(-1, 2)
    model: dict[str, Any] = {"lags": 8, "model": "supply_demand"}

    def fit(grid: np.ndarray, **options: Any) -> Any:
        return tvjax.nongaussian_svar(y, horizon=0, grid=grid, **model, **options)

    demand, supply = fit(grid).projections(0.67).to_numpy()
    # With six splines the set ends in a strip 0.02 wide, so its top depends on the grid's step.
    fine, coarse = (
        fit(points, n_splines=6).projections(0.67)["conf_high"].iloc[1]
        for points in (grid, grid[((100 * grid).round() % 5 == 0).all(axis=1)])
    )
    print(f"With six splines and a step of 0.01, the supply elasticity reaches {fine}.\n")
    inelastic = fit(np.column_stack([-steps, 0 * steps])).confidence_set(0.95)
    ols, one_step = (
        float(tvjax.nongaussian_test(y, [-0.5, 0.3], nuisance=name, **model).stat)
        for name in NUISANCES
    )
    return [
        Figure("67% set: lowest supply elasticity", 0.10, 0.02, supply[1], None, "0.1"),
        Figure("Highest", 0.65, 0.02, supply[2], None, "0.8"),
        Figure("Highest, with six splines and a step of 0.05", 1.25, 0.02, coarse),
        Figure("Lowest demand elasticity", -2, 0.02, demand[1]),
        Figure("Highest", -0.12, 0.02, demand[2]),
        Figure("Best point: demand", -0.46, 0.02, demand[0]),
        Figure("Best point: supply", 0.30, 0.02, supply[0]),
        Figure("Statistic at (-0.5, 0.3)", 1.048562, 1e-6, one_step),
        Figure("With OLS", 0.519312, 1e-6, ols),
        Figure(
            "Points of zero supply accepted at 5%, demand below -0.01", 0, 0, inelastic[1:].sum()
        ),
    ]


def main() -> int:
    parts = {part.__name__: part for part in (size, rivals, printed, labour, coverage, gaps)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--replications", type=int, help="by default, each part has its own")
    arguments = parser.parse_args()
    count = [arguments.replications] if arguments.replications else []
    # Sets reach the edge of these grids by design.
    warnings.filterwarnings("ignore", r"The [\d.]+% confidence set", tvjax.EstimationWarning)
    figures = [one for name in arguments.parts for one in parts[name](*count)]
    if figures:
        header = ["Table and figure", "Published", "Target", "Tolerance", "tvjax", ""]
        print(f"{markdown_table(header, [one.cells() for one in figures])}\n\n{FOOTNOTE}")
    return 0 if all(one.passed for one in figures) else 1


if __name__ == "__main__":
    sys.exit(main())
