"""Coverage and size for `var`, and hard cases of `svar_iv`: python -m benchmarks.coverage_var

The process is a VAR(1) with constant parameters. Its lag matrix is triangular, with `root` and
then 0.5 on the diagonal and 0.2 below it. The first shock moves the first variable by one and each
other by a half. Bands are at 90% and tests at 5%. A failed fit is a miss. There are no targets.
The part `oil_tests` needs the data set `oil_market`.
"""

from collections.abc import Iterable

import numpy as np
from scipy.stats import chi2

import tvjax
from benchmarks.coverage_regress import (
    BURN_IN,
    JOINT_DRAWS,
    LEVEL,
    Table,
    inside,
    rates,
    rejects,
    run,
)
from benchmarks.replicate_svar import braun_data
from benchmarks.replicate_varma import AR, IMPACT, MA

HORIZON, STEPS = 12, 8
FORECASTS = "Forecast, 1 step", "8 steps"


def process(variables: int, root: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lag matrix, the impact matrix, and the responses to the first shock."""
    coefs = np.diag([root, *[0.5] * (variables - 1)]) + 0.2 * np.eye(variables, k=-1)
    impact = np.eye(variables)
    impact[1:, 0] = 0.5
    powers = np.array([np.linalg.matrix_power(coefs, h) for h in range(HORIZON + 1)])
    return coefs, impact, powers @ impact[:, 0]


def propagate(coefs: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The VAR(1) with these errors, less its first `BURN_IN` rows."""
    y = errors.copy()
    for t in range(1, len(y)):
        y[t] += coefs @ y[t - 1]
    return y[BURN_IN:]


def simulate(
    rng: np.random.Generator, variables: int, root: float, rows: int, relevance: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The series, and an instrument that has this correlation with the first shock."""
    coefs, impact, _ = process(variables, root)
    shocks = rng.normal(size=(BURN_IN + rows, variables))
    z = relevance * shocks[BURN_IN:, 0] + np.sqrt(1 - relevance**2) * rng.normal(size=rows)
    return propagate(coefs, shocks @ impact.T), z


def responses(replications: int = 300) -> Table:
    """Coefficients, responses to the first shock, and forecasts. A kernel fit is at mid-sample."""
    design = "Variables, lags, rows", "Root", "H"
    bands = "Own first lag", "Horizons 0-4", "Horizons 5-12", "Sup-t"
    yield *design, *bands, *FORECASTS
    cases = [(3, 4, 200, root, None) for root in (0.5, 0.95, 1)]
    cases += [(3, 4, 200, 0.95, 30), (6, 12, 400, 0.95, None)]
    for variables, lags, rows, root, bandwidth in cases:
        rng, truth, found = np.random.default_rng(0), process(variables, root)[2][..., None], []
        smoothing = {"bandwidth": bandwidth, "at": rows // 2} if bandwidth else {}
        for _ in range(replications):
            y, _ = simulate(rng, variables, root, rows + STEPS)
            fit = tvjax.var(y[:rows], lags=lags, **smoothing)
            irf = fit.irf(HORIZON)
            single, joint = (
                inside(irf.bands(LEVEL, kind, draws=JOINT_DRAWS), truth)[..., 0].squeeze()
                for kind in ("pointwise", "sup_t")
            )
            own = inside(fit.bands(LEVEL), root).squeeze()[1, 0]
            ahead = inside(fit.forecast(STEPS).bands(LEVEL), y[rows:]).mean(axis=1)
            curves = single[:5].mean(), single[5:].mean(), joint.all(axis=0).mean()
            found.append([own, *curves, *ahead[[0, -1]]])
        yield f"{variables}, {lags}, {rows}", f"{root:g}", bandwidth or "", *rates(found)


def instruments(replications: int = 300) -> Table:
    """Constant `svar_iv` with 6 variables, 4 lags, 300 rows and a root of 0.95.

    The response that a unit scale fixes is left out.
    """
    kinds = "pointwise", "anderson_rubin"
    columns = [f"{scale}, {kind}" for scale in ("sd", "unit") for kind in kinds]
    yield "Correlation with the shock", "Median `strength`", *columns
    truth = process(6, 0.95)[2]
    for relevance in (0.5, 0.1, 0.0):
        rng, found, strength = np.random.default_rng(0), [], []
        for _ in range(replications):
            y, z = simulate(rng, 6, 0.95, 300, relevance)
            fits = [tvjax.svar_iv(y, z, lags=4, horizon=HORIZON, scale=s) for s in ("sd", "unit")]
            held = [(inside(f.bands(LEVEL, kind), truth), f.se) for f in fits for kind in kinds]
            found.append([covered[se != 0].mean() for covered, se in held])
            strength.append(fits[0].strength)
        yield f"{relevance:g}", f"{np.median(strength):.1f}", *rates(found)


def diagnostics(samples: Iterable[tuple[np.ndarray, np.ndarray]]) -> Table:
    """With 13 lags and a bandwidth of 150 on 600 rows, as in Braun et al. (2025).

    The portmanteau test has order 26. They scale it by the bandwidth.
    """
    yield "Test", "Middle", "30 rows from the end"
    found = []
    for y, z in samples:
        fit = tvjax.svar_iv(y, z, lags=13, horizon=0, bandwidth=150, at=[299, 569])
        serial = fit.portmanteau(26)
        pvalues = {
            "Invertibility, F": fit.invertibility_test().pvalue,
            "Invertibility, Wald": fit.invertibility_test(small_sample=False).pvalue,
            "Portmanteau": serial.pvalue,
            "Portmanteau, scaled by H": chi2.sf(serial.stat * 150 / fit.n_eff, serial.df),
        }
        found.append(rejects(list(pvalues.values())))
    for name, outcomes in zip(pvalues, np.swapaxes(found, 0, 1), strict=True):
        yield name, *rates(outcomes)


def large_tests(replications: int = 300) -> Table:
    """Six variables, and a root of 0.95."""
    rng = np.random.default_rng(0)
    return diagnostics(simulate(rng, 6, 0.95, 600, 0.5) for _ in range(replications))


def oil_tests(replications: int = 200) -> Table:
    """The null is the constant VAR(13) of the data set `oil_market` to 2019, with normal errors."""
    data = braun_data()[0].loc[:"2019-12"].to_numpy()
    rng, model = np.random.default_rng(0), tvjax.var(data, lags=13)
    factor, slopes = np.linalg.cholesky(model.sigma), np.hstack(model.coefs)

    def sample() -> tuple[np.ndarray, np.ndarray]:
        shocks = rng.normal(size=(600, 6))
        y = np.vstack([data[:13], model.intercept + shocks[13:] @ factor.T])
        for t in range(13, 600):
            y[t] += slopes @ y[t - 13 : t][::-1].ravel()
        return y, 0.5 * shocks[:, 0] + np.sqrt(0.75) * rng.normal(size=600)

    return diagnostics(sample() for _ in range(replications))


def varma(replications: int = 300) -> Table:
    """A bivariate VARMA(1,1) of 200 rows, fitted with its own orders and with one lag too many."""
    yield "`ar`, `ma`", "Has standard errors", "Responses, in those fits", *FORECASTS
    powers = [np.linalg.matrix_power(AR, step) @ (AR + MA) for step in range(STEPS)]
    truth = np.array([np.eye(2), *powers]) @ IMPACT[:, 0]
    for ar, ma in [(1, 1), (2, 2)]:
        rng, found, covered = np.random.default_rng(0), [], []
        for _ in range(replications):
            errors = rng.normal(size=(BURN_IN + 201 + STEPS, 2)) @ IMPACT.T
            y = propagate(AR, errors[1:] + errors[:-1] @ MA.T)
            fit = tvjax.varma(y[:200], ar=ar, ma=ma)
            irf = fit.responses(STEPS)
            ahead = inside(fit.forecast(STEPS).bands(LEVEL), y[200:]).mean(axis=1)
            found.append([np.isfinite(irf.se).all(), *ahead[[0, -1]]])
            if found[-1][0]:
                covered.append([inside(irf.bands(LEVEL), truth).mean()])
        usable, *forecasts = rates(found)
        yield f"{ar}, {ma}", usable, *rates(covered), *forecasts


if __name__ == "__main__":
    run(__doc__, responses, instruments, large_tests, oil_tests, varma)
