"""Speed of local projections: python -m benchmarks.speed_lp

The constant fit is timed against tsecon (`pip install tsecon`), if it is installed. The
time-varying one is timed against a loop of weighted NumPy fits over dates and horizons.
"""

import importlib.util
from functools import partial

import numpy as np

import tvjax
from benchmarks import harness

ROWS, LAGS, HORIZON, BANDWIDTH, DRAWS = 500, 4, 20, 100.0, 10_000


def simulate():
    x, y = np.random.default_rng(0).normal(size=(2, ROWS))
    y += x
    for t in range(1, ROWS):
        y[t] += 0.8 * y[t - 1]
    return y, x


def with_tvjax(y, x, *, sup_t=False, **options):
    fit = tvjax.lp(y, x, horizon=HORIZON, lags=LAGS, **options)
    if sup_t:
        fit.bands(kind="sup_t", draws=DRAWS)
    return fit.irf[..., 0], fit.se[..., 0]


def with_tsecon(y, x, *, sup_t):
    import tsecon

    band = {"band": "sup-t", "band_n_sim": DRAWS} if sup_t else {}
    return np.asarray(tsecon.lp(y, x, horizons=HORIZON, n_lag_controls=LAGS, **band)["irf"])[LAGS]


def with_numpy(y, x):
    lags = [series[LAGS - lag : -lag] for lag in range(1, LAGS + 1) for series in (y, x)]
    design = np.array([x[LAGS:], np.ones(ROWS - LAGS), *lags])
    dates = np.arange(ROWS - LAGS)
    irf, se = np.empty((2, len(dates), HORIZON + 1))
    for date in dates:
        weighted = design * np.exp(-0.5 * ((dates - date) / BANDWIDTH) ** 2)
        for h in range(HORIZON + 1):
            rows, lead = slice(len(dates) - h), y[LAGS + h :]
            inverse = np.linalg.inv(weighted[:, rows] @ design[:, rows].T)
            coefs = inverse @ (weighted[:, rows] @ lead)
            influence = (inverse[0] @ weighted[:, rows]) * (lead - coefs @ design[:, rows])
            irf[date, h], se[date, h] = coefs[0], np.sqrt(influence @ influence)
    return irf, se


def compare(name, ours, theirs, repeats, answer=lambda out: out):
    ours, theirs = harness.measure(ours, repeats=51), harness.measure(theirs, repeats=repeats)
    gap = harness.check_agreement(answer(ours.answer), theirs.answer, tolerance=1e-8)
    warm = [1000 * job.warm for job in (ours, theirs)]
    return [name, ours.first, warm[0], ours.peak_gb, warm[1], warm[1] / warm[0], f"{gap:.0e}"]


def main():
    print(harness.describe_machine(), end="\n\n")
    y, x = simulate()
    rows = []
    if importlib.util.find_spec("tsecon") is None:
        print("tsecon is not installed, so the constant fit is not timed.\n")
    else:
        for name, sup_t in {"Constant, tsecon": False, "With sup-t, tsecon": True}.items():
            # tsecon's faster form lags x as often as the horizon, so only horizon 4 is comparable.
            ours = partial(with_tvjax, y, x, sup_t=sup_t)
            theirs = partial(with_tsecon, y, x, sup_t=sup_t)
            rows.append(compare(name, ours, theirs, 51, lambda out: out[0][LAGS]))
    loop = partial(harness.with_threads, partial(with_numpy, y, x), 1)
    rows.append(
        compare("Every date, NumPy", partial(with_tvjax, y, x, bandwidth=BANDWIDTH), loop, 5)
    )
    header = [
        "Job, baseline",
        "First call (s)",
        "Warm (ms)",
        "Peak (GB)",
        "Baseline (ms)",
        "Ratio",
        "Gap",
    ]
    print(harness.markdown_table(header, rows))


if __name__ == "__main__":
    main()
