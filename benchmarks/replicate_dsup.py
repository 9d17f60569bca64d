"""Hoesch's (2021) Tables A.4, 1.2 and 1.3, and the test's size: python -m benchmarks.replicate_dsup

Table 1.3 needs the data set "goyal_welch". Name parts to run only those.
"""

import argparse
import itertools
import sys
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy.signal import lfilter

import tvjax
from benchmarks.harness import markdown_table
from benchmarks.replicate_gmm import Figure, mean_and_error

REPLICATIONS = 4000
BURN_IN = 50
TABLE_1_3 = {
    "payout ratio": (13.72, 14.42),
    "earnings-price ratio": (13.86, 12.24),
    "long-term yield": (8.57, 8.50),
    "bill rate": (12.07, 11.50),
    "term spread": (8.40, 9.30),
    "dividend-price ratio": (16.01, 14.86),
    "dividend yield": (15.68, 14.85),
    "default spread": (13.89, 13.54),
    "book-to-market ratio": (6.55, 5.76),
    "net issuance": (21.43, 21.62),
    "inflation": (17.46, 11.03),
}


def critical_values() -> list[Figure]:
    """Table A.4 at 5%. With 4,000 draws, 3% is over two standard errors of the D-sup quantile."""
    fine = tvjax.dsup_critical_values(1, sizes=0.05, draws=4000, steps=3600)
    coarse = tvjax.dsup_critical_values(1, sizes=0.05)
    cells = [
        ("D-sup, 3,600 steps", 11.57, fine.dsup[0], "11.57"),
        ("sup(5), 3,600 steps", 35.64, fine.sup[0, 4], "35.64"),
        ("D-sup, 1,000 steps", 11.55, coarse.dsup[0], ""),
        ("sup(5), 1,000 steps", 34.57, coarse.sup[0, 4], ""),
    ]
    return [
        Figure(f"Table A.4, {name}", target, 0.03 * target, ours, None, published)
        for name, target, ours, published in cells
    ]


def predictors(data: pd.DataFrame) -> pd.DataFrame:
    bill = data["tbl_2021_release"]
    columns = [
        np.log(data["d12"] / data["e12"]),
        np.log(data["e12"] / data["sp500"]),
        data["lty"],
        bill,
        data["lty"] - bill,
        np.log(data["d12"] / data["sp500"]),
        np.log(data["d12"] / data["sp500"].shift()),
        data["baa"] - data["aaa"],
        data["bm"],
        data["ntis"],
        data["infl"],
    ]
    return pd.DataFrame(dict(zip(TABLE_1_3, columns, strict=True)))


def equity_premium() -> list[Figure]:
    data = tvjax.datasets.load("goyal_welch")
    premium = np.log1p(data["sp500_return"]) - np.log1p(data["rfree"])
    lagged, figures = predictors(data).shift(), []
    for column, (start, tolerance) in enumerate([("1946", 0.3), ("1952", 0.7)]):
        for name, published in TABLE_1_3.items():
            stat = tvjax.dsup_test(premium.loc[start:], lagged[name], draws=0).stat
            label, target = f"Table 1.3, from {start}, {name}", published[column]
            figures.append(Figure(label, target, tolerance, stat, None, f"{target:.2f}"))
    return figures


def rejections(rows: int, p: int, phi: float, trim: float, **options: Any) -> np.ndarray:
    """Whether the 5% test rejects in each draw of equations (1.21) and (1.22), under the null."""
    shocks = np.random.default_rng([rows, p]).normal(size=(REPLICATIONS, BURN_IN + rows, p + 2))
    persistent = lfilter([1], [1, -phi], shocks[..., 1:], axis=1)[:, BURN_IN:]
    error, x = persistent[..., 0], persistent[..., 1:]
    control = 0.25 * x[..., 0] + shocks[:, BURN_IN:, 0]

    def stat(sample: tuple[jax.Array, ...]) -> jax.Array:
        y, x, control = sample
        return tvjax.dsup_test(y, x, controls=control, trim=trim, draws=0, **options).stat

    with jax.enable_x64(True):
        stats = np.asarray(
            jax.jit(lambda all: jax.lax.map(stat, all))((control + error, x, control))
        )
    draws = 10000 if (p, trim) == (1, 0.05) else 4000
    return stats > tvjax.dsup_critical_values(p, trim, sizes=0.05, draws=draws).dsup[0]


def published_size() -> list[Figure]:
    """Table 1.2 at 250 rows. Its HAC cell is known not to replicate, and is only printed."""
    figures = []
    for phi, target, tolerance in [(0, 0.042, 0.02), (0.5, 0.289, 0.04)]:
        rate, error = mean_and_error(rejections(250, 1, phi, 0.05, intercept=False, hac_lags=0))
        name = f"Table 1.2, White, autocorrelation {phi}"
        figures.append(Figure(name, target, tolerance, rate, error, f"{target}"))
    rate, error = mean_and_error(rejections(250, 1, 0.5, 0.05, intercept=False))
    print(f"Table 1.2, HAC, autocorrelation 0.5: {rate:.3f} ({error:.3f}); published 0.045")
    return figures


def size() -> list[Figure]:
    """The default test across regressor counts and trimming. The Wald form is only printed."""
    figures = []
    for p, trim in itertools.product((1, 2, 5), (0.05, 0.15)):
        rate, error = mean_and_error(rejections(250, p, 0, trim))
        figures.append(Figure(f"Size, LM, {p} tested, trim {trim}", 0.05, 0.025, rate, error))
    for trim in (0.05, 0.15):
        rate, error = mean_and_error(rejections(250, 1, 0, trim, form="wald"))
        print(f"Size, Wald, 1 tested, trim {trim}: {rate:.3f} ({error:.3f})")
    return figures


def main() -> int:
    parts = {f.__name__: f for f in (critical_values, equity_premium, published_size, size)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    figures = [figure for name in parser.parse_args().parts for figure in parts[name]()]
    header = ["Figure", "Published", "Target", "Tolerance", "tvjax", ""]
    print(f"\n{markdown_table(header, [figure.cells() for figure in figures])}")
    return 0 if all(figure.passed for figure in figures) else 1


if __name__ == "__main__":
    sys.exit(main())
