"""The G7 forecast comparison of Bai and others (2022): python -m benchmarks.replicate_g7

The default is the paper's design: 89 origins, 12 steps, and 20,000 draws, with the data in their
own units. That takes days on a CPU. Each origin is stored in `--folder` when it is done, and
running the command again picks up from there. It needs the data sets `g7` and `g7_trade`. Exits
with 1 if the country VAR misses Table 1.17's US scores by more than 4%.
"""

import argparse
import functools
import resource
import sys
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np

import tvjax
from benchmarks.harness import markdown_table

STUDY = ("CVAR", "CVAR-H", "CFAVAR", "GVAR", "CC", "MIN", "SSSS", "HS", "NG", "NGG")
SERIES = {"gdp_growth": "Growth", "inflation": "Inflation", "short_rate_noisy": "Rate"}
STEPS, TOLERANCE = np.array([1, 4, 8, 12]), 0.04
TABLE_1_17 = {
    ("USA gdp_growth", "rmsfe"): (2.335, 2.548, 2.594, 2.542),
    ("USA gdp_growth", "crps"): (1.266, 1.364, 1.393, 1.367),
    ("USA inflation", "rmsfe"): (2.151, 2.227, 2.223, 2.193),
    ("USA inflation", "crps"): (0.988, 1.102, 1.185, 1.160),
}
# Wins out of 84, by RMSFE and then by CRPS, for each series in turn.
TABLE_1_6 = {
    "CVAR": (0, 0, 13, 10, 6, 10),
    "CVAR-H": (0, 0, 0, 2, 6, 13),
    "CFAVAR": (1, 3, 8, 6, 0, 0),
    "GVAR": (0, 0, 3, 10, 0, 1),
    "CC": (4, 1, 0, 0, 30, 16),
    "MIN": (5, 7, 8, 9, 1, 1),
    "SSSS": (19, 11, 4, 3, 8, 0),
    "HS": (9, 31, 44, 42, 19, 22),
    "NG": (40, 15, 1, 2, 10, 11),
    "NGG": (6, 16, 3, 0, 4, 10),
}


def models(lags: int = 4, **sampling: Any) -> dict[str, Any]:
    """The paper's Table 1.2, and its two univariate models."""
    sampling["standardize"], rivals = False, tvjax.models
    large = functools.partial(tvjax.bvar_sv, lags=lags, **sampling)
    return {
        "CVAR": rivals.cvar(lags=lags, **sampling),
        "CVAR-H": rivals.cvar(lags=lags, prior="minnesota_ng", **sampling),
        "CFAVAR": rivals.cfavar(lags=lags, **sampling),
        "GVAR": rivals.gvar(None, tvjax.datasets.load("g7_trade"), lags=lags, **sampling),
        "CC": rivals.factor_panel(lags=lags, intercepts="common", **sampling),
        "MIN": functools.partial(large, prior="minnesota"),
        "SSSS": rivals.ssss(**sampling),
        "HS": functools.partial(large, prior="horseshoe"),
        "NG": functools.partial(large, prior="ng"),
        "NGG": functools.partial(large, prior="ngg"),
        "AR-SV": rivals.ar_sv({"gdp_growth": 2, "inflation": 4, "short_rate_noisy": 4}, **sampling),
        "UCSV": rivals.ucsv(**sampling),
    }


def series_of(name: str) -> str:
    return SERIES[name.split()[1]]


def check_levels(cvar: tvjax.BacktestResult) -> bool:
    rows, worst = [], 0.0
    for (name, score), published in TABLE_1_17.items():
        ours = getattr(cvar, score)[STEPS - 1, cvar.names.index(name)]
        worst = np.max([worst, *np.abs(ours / published - 1)])
        cells = (f"{a:.3f} / {b:.3f}" for a, b in zip(published, ours, strict=True))
        rows.append([f"{name}, {score.upper()}", *cells])
    print(markdown_table(["CVAR: published / ours", *(f"h = {h}" for h in STEPS)], rows))
    print(f"\nThe largest gap is {worst:.1%}.\n")
    return bool(worst <= TOLERANCE)


def report(backtests: dict[str, Any], folder: Path) -> None:
    comparison = tvjax.compare_backtests(backtests)
    header = [f"{series} {loss}" for series in SERIES.values() for loss in ("RMSFE", "CRPS")]
    ratios = np.stack([comparison.ratios(loss) for loss in ("squared", "crps")], axis=-1)
    means = ratios.reshape(len(ratios), -1, len(header)).mean(axis=1)
    print(f"Ratios to {comparison.benchmark}, averaged over countries and steps\n")
    rows = [[name, *(f"{x:.3f}" for x in row)] for name, row in zip(backtests, means, strict=True)]
    print(markdown_table(["Model", *header], rows), end="\n\n")
    comparison.tidy().to_csv(folder / "scores.csv", index=False)
    for loss in ("squared", "crps"):
        (folder / f"{loss}.tex").write_text(comparison.to_latex(loss=loss))
    if all(name in backtests for name in STUDY):
        study = tvjax.compare_backtests({name: backtests[name] for name in STUDY})
        wins = np.dstack([study.wins(loss, by=series_of) for loss in ("squared", "crps")])
        rows = [
            [name, *(f"{a} / {b}" for a, b in zip(TABLE_1_6[name], own.ravel(), strict=True))]
            for name, own in zip(STUDY, wins, strict=True)
        ]
        print("Wins out of 84: published / ours\n")
        print(markdown_table(["Model", *header], rows), end="\n\n")
        study.plot(by=series_of, horizon=4).savefig(folder / "cumulative.png", dpi=110)


def main() -> int:
    everything = [*STUDY, "AR-SV", "UCSV"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path("g7-study"))
    parser.add_argument("--models", nargs="+", choices=everything, default=everything)
    parser.add_argument("--warmup", type=int, default=2_000, help="sweeps per chain")
    parser.add_argument("--draws", type=int, default=20_000, help="over all chains")
    parser.add_argument("--chains", type=int, default=2)
    options = parser.parse_args()
    sampling = {"num_warmup": options.warmup, "num_chains": options.chains}
    built = models(**sampling, num_samples=options.draws // options.chains)
    folder = options.folder / f"{options.chains}-{options.warmup}-{options.draws}"
    y, backtests = tvjax.datasets.load("g7"), {}
    warnings.simplefilter("ignore", tvjax.EstimationWarning)  # printed below
    for name in options.models:
        backtests[name] = one = tvjax.backtest(
            built[name], y, start="1995Q1", horizon=12, checkpoint=folder / name
        )
        print(f"{name}: done.", *one._notes(), file=sys.stderr, flush=True)
        jax.clear_caches()
    if len(backtests) > 1:
        report(backtests, folder)
    if sys.platform == "linux":
        print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB\n")
    return int("CVAR" in backtests and not check_levels(backtests["CVAR"]))


if __name__ == "__main__":
    sys.exit(main())
