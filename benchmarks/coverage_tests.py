"""How often tests reject a true null at 5%: python -m benchmarks.coverage_tests

These are the tests that no other coverage study measures, and D-sup's hard cases. A test that
fails counts as a rejection. There are no targets.
"""

import numpy as np
from scipy.signal import lfilter

import tvjax
from benchmarks.coverage_regress import (
    BURN_IN,
    JOINT_DRAWS,
    Table,
    autoregression,
    inside,
    rates,
    rejects,
    run,
)
from benchmarks.coverage_var import process, propagate, simulate
from tvjax.forecasting import scores


def forecast_accuracy(replications: int = 5000) -> Table:
    """The statistic of `compare`, on squared errors.

    Two rivals' errors are independent sums of as many normal terms as there are steps. In the
    nested case the data are white noise, and a forecast of zero meets the mean of all earlier rows,
    of which there are 80 at first. The two are equally good only in the limit.
    """
    yield "Origins", "1 step", "4 steps", "12 steps", "Nested, 1 step"
    for origins in (40, 89, 200):
        rng, differences = np.random.default_rng(0), []
        for steps in (1, 4, 12):
            noise = rng.normal(size=(2, origins + steps - 1, replications))
            first, second = lfilter(np.ones(steps), [1], noise, axis=1)[:, steps - 1 :]
            differences.append(first**2 - second**2)
        y = rng.normal(size=(80 + origins, replications))
        means = (y.cumsum(axis=0) / np.arange(1, len(y) + 1)[:, None])[79:-1]
        differences.append(y[80:] ** 2 - (y[80:] - means) ** 2)
        found = [rejects(scores.diebold_mariano(one)[1]) for one in differences]
        yield origins, *rates(np.transpose(found))


def directions(replications: int = 5000) -> Table:
    """The statistic of `direction_test`, for independent AR(1) predicted and actual changes.

    Samples in which either series keeps one sign have no statistic, and are left out.
    """
    roots = 0, 0.5, 0.9
    yield "Origins", *(f"AR(1) of {root:g}" for root in roots)
    for origins in (40, 89):
        rng, cells = np.random.default_rng(0), []
        for root in roots:
            changes = (autoregression(rng, root, origins, replications).T for _ in range(2))
            pvalue = scores.pesaran_timmermann(*changes)[1]
            cells += rates(rejects(pvalue[np.isfinite(pvalue), None]))
        yield origins, *cells


def qll(replications: int = 500) -> Table:
    """The test of `parameter_path`, when nothing drifts."""

    def regression(rng, slopes, root=0.0, hac_lags=0):
        error, *x = autoregression(rng, root, 200, 1 + slopes)
        return tvjax.regress(error, np.transpose(x), hac_lags=hac_lags)

    def svar(rng):
        return tvjax.svar_iv(*simulate(rng, 3, 0.8, 200, 0.5), lags=2, horizon=0)

    cases = {
        "`regress`, 2 coefficients": lambda rng: regression(rng, 1),
        "`regress`, 10 coefficients": lambda rng: regression(rng, 9),
        "`regress`, 2 coefficients, AR(1) of 0.5": lambda rng: regression(rng, 1, 0.5),
        "The same, `hac_lags=4`": lambda rng: regression(rng, 1, 0.5, 4),
        "`svar_iv`, 3 variables, 2 lags": svar,
    }
    yield "Fit, on 200 rows", "Rejected"
    for name, fit in cases.items():
        rng = np.random.default_rng(0)
        tests = (tvjax.parameter_path(fit(rng), at=100).qll for _ in range(replications))
        yield name, *rates([[rejects(test.pvalue)] for test in tests])


def projection_paths(replications: int = 500) -> Table:
    """`parameter_path` of `lp`, with 4 lags on 200 rows and a root of 0.8, when nothing drifts."""
    yield "`hac_lags`", "qLL, horizon 0", "Horizon 2", "Horizon 8", "90% band, horizon 8"
    for hac_lags in (0, 8):
        rng, found = np.random.default_rng(0), []
        for _ in range(replications):
            x, error = rng.normal(size=(2, 200))
            y = lfilter([1], [1, -0.8], x + error)
            path = tvjax.parameter_path(
                tvjax.lp(y, x, horizon=8, lags=4, hac_lags=hac_lags), at=100
            )
            held = inside(path.bands(0.9), 0.8**8)[0, 8, 0]
            found.append([*rejects(path.qll.pvalue)[[0, 2, 8], 0], held])
        yield hac_lags, *rates(found)


def states(replications: int = 500) -> Table:
    """`lp` with 4 lags on 250 rows, root 0.8, and an irrelevant state that holds in spells."""
    yield "Wald, horizon 4", "Wald, horizons 0-20", "The 95% sup-t band excludes zero"
    rng, found = np.random.default_rng(0), []
    for _ in range(replications):
        x, error = rng.normal(size=(2, 250))
        (cycle,) = autoregression(rng, 0.9, 250, 1)
        state = (cycle > np.quantile(cycle, 2 / 3)).astype(float)
        fit = tvjax.lp(lfilter([1], [1, -0.8], x + error), x, horizon=20, lags=4, state=state)
        band = fit.state_difference().bands(0.95, "sup_t", draws=JOINT_DRAWS)
        pvalues = [fit.state_test(horizon=[4]).pvalue, fit.state_test().pvalue]
        found.append([*rejects(pvalues), not inside(band, 0).all()])
    yield rates(found)


def identification(replications: int = 300) -> Table:
    """`svar_lp` by heteroskedasticity, with 3 variables, 2 lags and 250 rows.

    The impact is recursive. z is a coin toss, which does nothing for the test of relevance, and
    doubles the first shock's s.d. for the test against the Cholesky column.
    """
    yield "`relevance`", "`cholesky_test`"
    rng, (coefs, impact, _), found = np.random.default_rng(0), process(3, 0.95), []
    model = {"lags": 2, "horizon": 2, "identify": "heteroskedasticity", "draws": 500}
    for key in range(replications):
        shocks, z = rng.normal(size=(BURN_IN + 250, 3)), rng.integers(2, size=BURN_IN + 250)
        idle, active = (
            tvjax.svar_lp(propagate(coefs, one @ impact.T), z[BURN_IN:], key=key, **model)
            for one in (shocks, shocks * (1 + np.outer(z, [1, 0, 0])))
        )
        found.append(rejects([idle.relevance.pvalue, active.cholesky_test.pvalue]))
    yield rates(found)


def dsup(replications: int = 500) -> Table:
    """The default LM test of one lagged predictor on 500 rows, and its form for any moments.

    A predictor's innovation correlates -0.9 with the outcome, as a valuation ratio's does with
    returns.
    """

    def moments(theta, row):
        error = row[0] - theta[0] - theta[1] * row[1]
        return error, error * row[1]

    yield "Predictor's root", "Outcome's s.d.", "`dsup_test`", "`dsup_moments_test`"
    spreads = {"Constant": 1, "Doubled in the first fifth": 1 + (np.arange(500) < 100)}
    cases = [(0, "Constant"), (0.9, "Constant"), (0.99, "Constant")]
    critical = tvjax.dsup_critical_values(1, sizes=0.05).dsup[0]
    for root, spread in [*cases, (0, "Doubled in the first fifth")]:
        rng, found = np.random.default_rng(0), []
        for _ in range(replications):
            error, noise = rng.normal(size=(2, BURN_IN + 501))
            x = lfilter([1], [1, -root], -0.9 * error + np.sqrt(0.19) * noise)[BURN_IN:-1]
            y = error[BURN_IN + 1 :] * spreads[spread]
            general = tvjax.dsup_moments_test(
                moments, np.column_stack([y, x]), np.zeros(2), test=1, draws=0
            )
            stats = np.array([tvjax.dsup_test(y, x, draws=0).stat, general.stat])
            found.append(~(stats <= critical))
        yield f"{root:g}", spread, *rates(found)


if __name__ == "__main__":
    run(__doc__, forecast_accuracy, directions, qll, projection_paths, states, identification, dsup)
