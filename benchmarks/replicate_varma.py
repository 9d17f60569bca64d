"""Flores's (2022, section 3.4) factor-model study: python -m benchmarks.replicate_varma

Three series are simulated from a factor model of the `stock_watson` panel, and each estimator
traces output growth's response to a policy shock. Errors are divided by the root mean square of
the true response over horizons 0 to 20. The paper prints only figures, so the target is its
ranking; a separate implementation, with a calibration of its own, is shown beside ours. A last part
checks the coverage of `varma`'s bands. Exits with 1 if a target is missed.
"""

import argparse
import functools
import math
import sys
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.stats import norm

import tvjax
from benchmarks.harness import markdown_table
from benchmarks.replicate_gmm import Figure, mean_and_error
from tvjax import Status, designs

HORIZON, LAGS, LEVEL = 20, 2, 0.9
WINDOWS = {"0-4": slice(0, 5), "5-10": slice(5, 11), "11-20": slice(11, 21)}
ESTIMATORS = ("VAR(2)", "VARMA(2,1)", "LP", "Gaussian basis")
SCHEMES = ("recursive", "observed", "proxy")
# The series in their recursive order, and the policy variable's position.
POLICIES = {
    "fiscal": (("gcec96", "gdpc96", "gdpctpi"), 0),
    "monetary": (("gdpc96", "gdpctpi", "fedfunds"), 2),
}
PARTS = [*(f"{policy}-{scheme}" for policy in POLICIES for scheme in SCHEMES), "coverage"]

# The separate implementation: fiscal, recursive, horizons 5 to 10, the first three estimators.
REFERENCE_BIAS, REFERENCE_SD = (0.58, 0.27, 0.10), (0.15, 0.77, 1.52)

# An identified VARMA(1,1): both matrices and their sum have full rank.
AR = np.array([[0.6, 0.2], [-0.1, 0.5]])
MA = np.array([[0.4, 0.0], [0.2, 0.3]])
IMPACT = np.array([[1.0, 0.0], [0.5, 0.8]])


def calibrated() -> designs.FactorModel:
    panel = tvjax.datasets.load("stock_watson")
    used = [name for name, code in panel.attrs["include_code"].items() if code == 1]
    return designs.calibrate_factor_model(panel, factor_series=used)


def recursive_var(y: jax.Array, shock: int) -> jax.Array:
    responses = tvjax.var(y, lags=LAGS).irf(HORIZON).irf[..., shock]
    return responses / responses[0, shock]


def replication(
    key: jax.Array, model: designs.FactorModel, policy: str, scheme: str
) -> dict[str, jax.Array]:
    """Responses to a unit observed shock, or else to a unit impact on the policy variable."""
    series, position = POLICIES[policy]
    sample = designs.dynamic_factor(key, model, series, policy=position, horizon=HORIZON)
    y, output, z, controls = sample.y, series.index("gdpc96"), None, None
    if scheme == "observed":
        y, position, truth = jnp.column_stack([sample.shock, y]), 0, sample.irf[:, output]
        output += 1
    else:
        true = sample.recursive_irf if scheme == "recursive" else sample.irf
        truth = true[:, output] / true[0, position]
    if scheme == "proxy":
        z = sample.proxy
        var = tvjax.svar_iv(y, z, lags=LAGS, horizon=HORIZON, shock=position, scale="unit").irf
    else:
        var, controls = recursive_var(y, position), y[:, :position] if position else None
    varma = tvjax.varma(y, ar=LAGS, ma=1)
    lp = tvjax.lp(
        y[:, output], y[:, position], z=z, controls=controls, lagged=y, lags=LAGS, horizon=HORIZON
    ).irf[:, 0]
    estimates = [
        var[:, output],
        varma.irf(HORIZON, shock=position, z=z, scale="unit")[:, output],
        lp,
        tvjax.gaussian_basis(lp, draws=0).irf.ravel(),
    ]
    return {
        "truth": truth,
        "estimates": jnp.stack(estimates),
        "status": varma.status,
        "ma_root": varma.largest_roots[1],
    }


def experiment(model: designs.FactorModel, part: str, replications: int) -> dict[str, np.ndarray]:
    """Adds `errors`, (replication, estimator, horizon). Flagged VARMA fits are kept."""
    policy, scheme = part.split("-")
    one = functools.partial(replication, model=model, policy=policy, scheme=scheme)
    run = tvjax.monte_carlo(one, replications=replications)
    truth = run["truth"][0]
    return run | {"errors": (run["estimates"] - truth) / np.sqrt(np.mean(truth**2))}


def accuracy(errors: np.ndarray, window: slice) -> np.ndarray:
    """Absolute bias, standard deviation and root mean squared error, by estimator."""
    by_horizon = [np.abs(errors.mean(0)), errors.std(0, ddof=1), np.sqrt((errors**2).mean(0))]
    return np.array(by_horizon)[..., window].mean(axis=-1)


def ranking(run: dict[str, np.ndarray]) -> list[Figure]:
    """The paper's finding. Also prints our figures beside the separate implementation's."""
    bias, sd, _ = accuracy(run["errors"], WINDOWS["5-10"])
    rows = [
        [name, REFERENCE_BIAS[i], bias[i], REFERENCE_SD[i], sd[i]]
        for i, name in enumerate(ESTIMATORS[:3])
    ]
    print(markdown_table(["", "Separate bias", "Ours", "Separate s.d.", "Ours"], rows), end="\n\n")
    ranked = bias[0] > bias[1] > bias[2] and sd[0] < sd[1] < sd[2]
    return [Figure("Bias falls and s.d. rises from VAR to VARMA to LP", 1, 0, float(ranked))]


def coverage_figures(replications: int, rows: int = 500, horizon: int = 8) -> list[Figure]:
    """A fit without standard errors counts as not covering."""
    powers = [np.linalg.matrix_power(AR, step) @ (AR + MA) for step in range(horizon)]
    truth = np.array([np.eye(2), *powers]) @ IMPACT[:, 0]

    def responses(key: jax.Array) -> list[Any]:
        shocks = jax.random.normal(key, (100 + rows, 3))
        errors = shocks[:, :2] @ IMPACT.T
        moving = errors[1:] + errors[:-1] @ MA.T
        y = jax.lax.scan(lambda last, push: (AR @ last + push,) * 2, jnp.zeros(2), moving)[1]
        fit = tvjax.varma(y[-rows:], ar=1, ma=1)
        proxy = shocks[-rows:, 0] + shocks[-rows:, 2]
        both = [fit.responses(horizon), fit.responses(horizon, z=proxy)]
        return [(one.irf, one.se, one.bands(LEVEL, "sup_t")) for one in both]

    tolerance = 3 * math.sqrt(LEVEL * (1 - LEVEL) / replications)
    runs, figures = tvjax.monte_carlo(responses, replications=replications), []
    for scheme, (irf, se, band) in zip(("Recursive", "Proxy"), runs, strict=True):
        inside = np.abs(irf - truth) <= norm.ppf((1 + LEVEL) / 2) * se
        outcomes = {
            "pointwise, horizons 0-4": inside[:, :5].mean(axis=(1, 2)),
            f"pointwise, horizons 5-{horizon}": inside[:, 5:].mean(axis=(1, 2)),
            "sup-t": ((band.lower <= truth) & (truth <= band.upper)).all(axis=1).mean(axis=1),
        }
        for name, values in outcomes.items():
            figures.append(Figure(f"{scheme}, {name}", LEVEL, tolerance, *mean_and_error(values)))
    return figures


def report(runs: dict[str, dict[str, np.ndarray]]) -> None:
    for label, window in WINDOWS.items():
        rows = [
            [part, *(" / ".join(f"{x:.2f}" for x in one) for one in accuracy(errors, window).T)]
            for part, errors in ((part, run["errors"]) for part, run in runs.items())
        ]
        print(f"Horizons {label}: absolute bias / s.d. / root mean squared error\n")
        print(markdown_table(["Experiment", *ESTIMATORS], rows), end="\n\n")
    flags = Status.ROOT_ON_BOUNDARY, Status.NOT_CONVERGED
    shares = [
        [part, np.mean(run["ma_root"] > 0.99), *(np.mean(run["status"] == flag) for flag in flags)]
        for part, run in runs.items()
    ]
    header = ["Share of VARMA fits", "Root above 0.99", *(flag.name for flag in flags)]
    print(markdown_table(header, shares), end="\n\n")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    arguments = parser.parse_args()
    figures = []
    if parts := [part for part in arguments.parts if part != "coverage"]:
        model = calibrated()
        runs = {part: experiment(model, part, arguments.replications) for part in parts}
        report(runs)
        if "fiscal-recursive" in runs:
            figures += ranking(runs["fiscal-recursive"])
    if "coverage" in arguments.parts:
        figures += coverage_figures(arguments.replications)
    if figures:
        cells = [[one.name, *one.cells()[2:]] for one in figures]
        print(markdown_table(["Figure", "Target", "Tolerance", "tvjax", ""], cells))
    return 0 if all(one.passed for one in figures) else 1


if __name__ == "__main__":
    sys.exit(main())
