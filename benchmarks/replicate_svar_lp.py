"""The monetary application of Gafarov et al. (2024): `python -m benchmarks.replicate_svar_lp`.

Exits with 1 if a figure is outside its tolerance. The authors' meeting count is not ours, so the
targets come from a separate implementation of the same formulas; the published values are shown.
"""

import sys
import warnings

import tvjax
from benchmarks.replicate_svar import Figure

MODEL = {"lags": 12, "horizon": 60, "identify": "heteroskedasticity", "shock": "fed_funds"}
PUBLISHED = {
    "GDP at 24 months": -0.25,
    "GDP at 60 months": -0.12,
    "Relevance statistic": 1.77,
    "Cholesky statistic": 1.26,
    "Cholesky p-value": 0.53,
}


def monetary_data():
    """Uhlig's variables, and the number of FOMC meetings that start in each month."""
    y, meetings = tvjax.datasets.load("us_monetary"), tvjax.datasets.load("fomc_meetings")
    return y, meetings.index.asfreq("M").value_counts().reindex(y.index, fill_value=0)


def figures():
    """Responses of GDP are in percent, to a rise of 25 basis points."""
    y, z = monetary_data()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tvjax.EstimationWarning)  # the instrument is weak
        fit = tvjax.svar_lp(y, z, **MODEL, scale="unit", size=25)
        smooth = tvjax.svar_lp(y, z, **MODEL, scale="unit", size=25, smooth=True, draws=0)
        hybrid = tvjax.svar_lp(y, z, **MODEL, lp_horizon=12, draws=0)
    return [
        Figure("GDP at 24 months", -0.210, fit.irf[24, 0], 0.002),
        Figure("GDP at 60 months", -0.086, fit.irf[60, 0], 0.002),
        Figure("Smoothed GDP at 24 months", -0.218, smooth.irf[24, 0], 0.002),
        Figure("Smoothed GDP at 60 months", -0.073, smooth.irf[60, 0], 0.002),
        Figure("Relevance statistic", 1.538, fit.relevance.stat, 0.002),
        Figure("Cholesky statistic", 2.59, fit.cholesky_test.stat, 0.3),
        Figure("Cholesky p-value", 0.18, fit.cholesky_test.pvalue, 0.04),
        Figure("Root with lp_horizon=12", 1.06, hybrid.largest_root, 0.005),
    ]


if __name__ == "__main__":
    found = figures()
    print(f"{'':28}{'published':>10}{'target':>10}{'ours':>10}{'tolerance':>10}")
    for figure in found:
        name, target, ours, tolerance = figure
        verdict = "pass" if figure.passed else "FAIL"
        print(
            f"{name:28}{PUBLISHED.get(name, ''):>10}{target:10}{ours:10.4f}{tolerance:10} {verdict}"
        )
    sys.exit(not all(figure.passed for figure in found))
