"""Flores's (2022) Table B.7: python -m benchmarks.replicate_technology

One Gaussian term is fitted to the cumulative response of GDP growth to utilisation-adjusted TFP,
1947Q2 to 2007Q2, with 4 lags and 20 horizons. The table does not reproduce, so the targets come
from a separate implementation of the same formulas. Exits with 1 if one is missed by over 1%.

TVJAX_DATA must hold `ramey_technology_quarterly.csv`, with the columns `date` and `real_gdp`, and
`fernald_tfp_quarterly.csv`, with `date` and `d_tfp_util`.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import tvjax
from benchmarks.replicate_gmm import Figure, report

# The published figure and the target, for a term a exp(-(h - b)² / c).
TABLE_B_7 = {"a": ("1.10", 0.606), "b": ("14.2", 9.70), "c": ("138.9", 25.4)}


def read(name: str, column: str) -> pd.Series:
    folder = os.environ.get("TVJAX_DATA") or sys.exit(f"Set TVJAX_DATA to the folder of {name}.")
    series = pd.read_csv(Path(folder).expanduser() / name, index_col="date")[column]
    return series.set_axis(pd.PeriodIndex(series.index, freq="Q"))


def figures() -> list[Figure]:
    growth = 400 * np.log(read("ramey_technology_quarterly.csv", "real_gdp")).diff()
    shock, span = read("fernald_tfp_quarterly.csv", "d_tfp_util"), slice("1947Q2", "2007Q2")
    raw = tvjax.lp(growth[span], shock[span], horizon=20, lags=4, cumulative=True)
    fit = tvjax.gaussian_basis(raw, draws=0)
    found = np.ravel([fit.peak, fit.peak_time, fit.half_life**2 / np.log(2)])
    return [
        Figure(f"Table B.7, GDP, {name}", target, target / 100, ours, None, published)
        for (name, (published, target)), ours in zip(TABLE_B_7.items(), found, strict=True)
    ]


if __name__ == "__main__":
    sys.exit(report(figures()))
