"""Gafarov et al.'s (2024) sign-restricted comparison: python -m benchmarks.replicate_signs

Uhlig's six variables, with 12 lags and no intercept. The shock raises the funds rate and lowers
the deflator, commodity prices and non-borrowed reserves. In the narrative it is positive in October
1979 and dominates the funds rate. Targets come from a separate implementation of the same formulas.
Exits with 1 if a figure is outside its tolerance.
"""

import sys

import tvjax
from benchmarks.replicate_gmm import Figure, report

SIGNS = {
    "log_gdp_deflator": -1,
    "log_commodity_prices": -1,
    "log_nonborrowed_reserves": -1,
    "fed_funds": 1,
}
NARRATIVE = {"shock_signs": {"1979-10": 1}, "dominates": {"1979-10": "fed_funds"}}
# The events, the tolerance, and for each horizon the target and the published figure.
SCHEMES = {
    "Signs only": ({}, 0.04, {24: (0.08, ""), 60: (0.02, "")}),
    "With the narrative": (NARRATIVE, 0.02, {24: (-0.085, "-0.10"), 60: (-0.115, "-0.12")}),
}


def figures() -> list[Figure]:
    """Median responses of GDP, in percent, over the median impact on the rate in quarter points."""
    y, found = tvjax.datasets.load("us_monetary") * [100, 100, 100, 100, 100, 1], []
    model = {"lags": 12, "horizon": 60, "signs": SIGNS, "intercept": False, "draws": 4000}
    for name, (events, tolerance, cells) in SCHEMES.items():
        fit = tvjax.sign_svar(y, **model, **events)
        print(f"{name}: {fit.acceptance:.2%} of the attempts are accepted.")
        for horizon, (target, published) in cells.items():
            ours = 0.25 * fit.irf[horizon, 0] / fit.irf[0, 5]
            label = f"{name}, GDP at {horizon} months"
            found.append(Figure(label, target, tolerance, ours, None, published))
    return found


if __name__ == "__main__":
    sys.exit(report(figures()))
