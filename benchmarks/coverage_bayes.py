"""How often credible bands hold a fixed truth: python -m benchmarks.coverage_bayes

A credible band promises its level on average over the prior, and not for one process. These are
the rates for one process, at 90%. Chains are short: one of 200 + 400 sweeps. There are no targets.
"""

import functools

import numpy as np

import tvjax
from benchmarks.coverage_regress import BURN_IN, LEVEL, Table, inside, rates, run
from benchmarks.coverage_var import HORIZON, STEPS, process, propagate, simulate

SWEEPS = {"num_warmup": 200, "num_samples": 400, "num_chains": 1}
ROWS, COUNTRIES, ROOT = 160, ["A", "A", "B", "B"], 0.8


def signs(replications: int = 200) -> Table:
    """Three variables, 2 lags and a root of 0.8. All restrictions are true, at horizons 0 to 2.

    The signs are those of the first two variables. The true shock explains all of the first
    variable's surprise, so its impact there is at the edge of the identified set. With a mixed
    impact matrix it is not.
    """
    yield (
        "Impact matrix",
        "Rows",
        "Restricted variables",
        "The free variable",
        "Impact on the first",
    )
    coefs, recursive, _ = process(3, ROOT)
    mixed = np.array([[1.0, 1.0, -0.5], [0.5, -1.0, 0.5], [0.5, 0.5, 1.0]])
    for name, impact in {"Recursive": recursive, "Mixed": mixed}.items():
        truth = process(3, ROOT)[2]  # both have the same first column
        for rows in (200, 2000):
            rng, found = np.random.default_rng(0), []
            for key in range(replications):
                y = propagate(coefs, rng.normal(size=(BURN_IN + rows, 3)) @ impact.T)
                restrictions = {"signs": {0: 1, 1: 1}, "sign_horizon": 2, "draws": 300}
                fit = tvjax.sign_svar(y, lags=2, horizon=HORIZON, key=key, **restrictions)
                held = inside(fit.bands(LEVEL), truth)
                found.append([held[:, :2].mean(), held[:, 2].mean(), held[0, 0]])
            yield name, rows, *rates(found)


def proxy(replications: int = 200) -> Table:
    """`bvar_iv` with 3 variables, 4 lags and 200 rows. The normalised response is left out."""
    yield "Root", "Correlation with the shock", "Impact", "Horizons 1-4", "Horizons 5-12"
    for root, relevance in [(0.95, 0.5), (0.5, 0.5), (0.95, 0.1)]:
        rng, truth, found = np.random.default_rng(0), process(3, root)[2], []
        for key in range(replications):
            y, z = simulate(rng, 3, root, 200, relevance)
            fit = tvjax.bvar_iv(y, z, lags=4, horizon=HORIZON, draws=300, key=key)
            held = inside(fit.bands(LEVEL), truth)
            found.append([held[0, 1:].mean(), held[1:5].mean(), held[5:].mean()])
        yield f"{root:g}", f"{relevance:g}", *rates(found)


def volatile(rng: np.random.Generator, jump: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Four series, with `STEPS` rows to forecast, and their shocks' standard deviations.

    Log variances are random walks with steps of s.d. 0.1. After the sample, the standard
    deviations are multiplied by `jump`.
    """
    coefs, impact, _ = process(4, ROOT)
    steps = 0.1 * rng.normal(size=(BURN_IN + ROWS + STEPS, 4))
    steps[:BURN_IN] = 0
    spread = np.exp(steps.cumsum(axis=0) / 2)
    spread[-STEPS:] *= jump
    return propagate(coefs, spread * rng.normal(size=spread.shape) @ impact.T), spread[BURN_IN:]


def large_var(replications: int = 100) -> Table:
    """`bvar_sv` with 2 lags. Responses are to the first shock, at its size in the last row."""
    fitted = "Nonzero coefficients", "Responses", "Volatility"
    yield "`prior`", *fitted, "Forecast, 1 step", "8 steps", "1 step, s.d. doubled"
    coefs, _, truth = process(4, ROOT)
    for prior in ("horseshoe", "ng", "ngg", "minnesota"):
        found = []
        for key in range(replications):
            (y, spread), (jumped, _) = (volatile(np.random.default_rng(key), j) for j in (1, 2))
            fit = tvjax.bvar_sv(
                y[:ROWS], lags=2, prior=prior, countries=COUNTRIES, key=key, **SWEEPS
            )
            low, high = np.quantile(fit.coefs[0, :, 0], [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)
            irf = fit.irf(HORIZON, shock=0, at=ROWS - 1).bands(LEVEL)
            scaled = (spread[ROWS - 1, 0] * truth).reshape(irf.lower.shape)
            ahead = fit.forecast(STEPS, key=replications + key).bands(LEVEL)
            found.append(
                [
                    ((low <= coefs) & (coefs <= high))[coefs != 0].mean(),
                    inside(irf, scaled).mean(),
                    inside(fit.volatility().bands(LEVEL), spread[2:ROWS]).mean(),
                    *inside(ahead, y[ROWS:]).mean(axis=1)[[0, -1]],
                    inside(ahead, jumped[ROWS:])[0].mean(),
                ]
            )
        yield prior, *rates(found)


def rivals(replications: int = 60) -> Table:
    """The forecasting models on that process, read as two countries of two series each."""
    yield "Model", "Forecast, 1 step", "8 steps"
    models, trade = tvjax.models, 1 - np.eye(2)
    builders = {
        "CVAR": functools.partial(models.cvar, COUNTRIES, lags=2),
        "CVAR-H": functools.partial(models.cvar, COUNTRIES, lags=2, prior="minnesota_ng"),
        "CFAVAR": functools.partial(models.cfavar, COUNTRIES, lags=2, max_factors=1),
        "GVAR": functools.partial(models.gvar, COUNTRIES, trade, lags=2),
        "CC": functools.partial(models.factor_panel, COUNTRIES, lags=2),
        "SSSS": functools.partial(models.ssss, COUNTRIES),
        "AR-SV": functools.partial(models.ar_sv, 2),
        "UCSV": models.ucsv,
    }
    for name, build in builders.items():
        model, found = build(**SWEEPS), []
        for key in range(replications):
            y, _ = volatile(np.random.default_rng(key))
            ahead = model(y[:ROWS], key=key).forecast(STEPS, key=replications + key)
            found.append(inside(ahead.bands(LEVEL), y[ROWS:]).mean(axis=1)[[0, -1]])
        yield name, *rates(found)


if __name__ == "__main__":
    run(__doc__, signs, proxy, large_var, rivals)
