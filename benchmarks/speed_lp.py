"""Speed of local projections: python -m benchmarks.speed_lp

The constant fit is timed against tsecon, and the time-varying one against
a loop of weighted NumPy fits over dates and horizons.
"""

from functools import partial

import numpy as np

import tvjax
from benchmarks import harness, table

ROWS, LAGS, HORIZON, BANDWIDTH, DRAWS = 500, 4, 20, 100.0, 10_000


def simulate(count):
    x, y = np.random.default_rng(0).normal(size=(2, count))
    y += x
    for t in range(1, count):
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


def rows():
    small, large = simulate(ROWS), simulate(10 * ROWS)
    for name, sup_t in {"`lp`": False, "`lp`, with a sup-t band": True}.items():
        ours, larger = (
            harness.measure(partial(with_tvjax, *data, sup_t=sup_t)) for data in (small, large)
        )
        theirs = harness.measure(partial(with_tsecon, *small, sup_t=sup_t))
        # tsecon's faster form lags x as often as the horizon, so only horizon 4 is comparable.
        harness.check_agreement(ours.answer[0][LAGS], theirs.answer, tolerance=1e-8)
        yield table.Row(name, ours, "tsecon", theirs.warm, larger)
    ours, larger = (
        harness.measure(partial(with_tvjax, *data, bandwidth=BANDWIDTH)) for data in (small, large)
    )
    theirs = harness.measure_peer(partial(with_numpy, *small), 1)
    harness.check_agreement(ours.answer, theirs.answer, tolerance=1e-8)
    yield table.Row("`lp`, at every date", ours, "NumPy", theirs.warm, larger)


if __name__ == "__main__":
    table.show(rows())
