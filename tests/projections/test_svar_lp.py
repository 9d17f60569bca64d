import functools

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import tvjax
from benchmarks import numpy_svar_lp, replicate_svar_lp
from tests.projections import svar_lp_twin
from tests.transforms import assert_lowers_for_accelerators, central_difference, compilations
from tvjax import EstimationWarning, InputError, Status, svar_lp
from tvjax.kernels.bands import normal_draws

pytestmark = pytest.mark.filterwarnings(
    "ignore:Zero weights", "ignore:Weak instrument:tvjax.EstimationWarning"
)

ROWS, DRAWS = 230, 60
MODEL = {"lags": 2, "horizon": 6, "identify": "heteroskedasticity"}
CASES = {
    "heteroskedasticity": {},
    "hybrid proxy": {"identify": "proxy", "lags": 3, "lp_horizon": 4, "trend": 2, "hac_lags": 2}
    | {"scale": "unit", "size": -0.25},
    "smooth cholesky": {"identify": "cholesky", "shock": 1, "smooth": True, "lp_horizon": 5},
}


@functools.cache
def sample(seed=0):
    return tvjax.designs.trending_var(seed, rows=ROWS, horizon=6)


def data(identify="heteroskedasticity"):
    found = sample()
    proxy = 3 + found.shock + np.random.default_rng(0).normal(size=ROWS)
    z = {"heteroskedasticity": found.z, "proxy": proxy, "cholesky": None}[identify]
    return found.y.copy(), None if z is None else z.copy()


def fit(y, z, **options):
    return svar_lp(y, z, **{**MODEL, "draws": DRAWS, **options})


@pytest.mark.parametrize("flaws", ["none", "weights and a short instrument", "gaps too"])
@pytest.mark.parametrize("case", CASES)
def test_equals_the_twin(case, flaws):
    options = MODEL | CASES[case]
    y, z = data(options["identify"])
    if flaws != "none":
        options["weights"] = np.random.default_rng(1).uniform(0.5, 2, ROWS)
        options["weights"][[30, 31, ROWS - 2]] = 0
        if z is not None:
            z[:40] = z[100] = np.nan
    if flaws == "gaps too":
        y[70, 1] = y[150:162] = y[-1] = np.nan

    def normals(length):
        """Gaps can shorten the default block, which leaves the last normals unused."""
        longest = max(length, 232 * ("hac_lags" not in options))
        drawn = normal_draws(jax.random.key(0), np.arange(DRAWS), longest, "f")
        return np.asarray(drawn, float)[:, :length]

    ours, twin = fit(y, z, **options), svar_lp_twin.svar_lp(y, z, normals, **options)
    # Smoothing stops at a relative gain of 1e-8, which fixes about five digits.
    close = functools.partial(assert_allclose, rtol=0, atol=2e-5 if "smooth" in options else 1e-9)
    for field in ("irf", "se", "irf_draws", "fevd", "sigma", "reduced_irf", "nobs"):
        close(getattr(ours, field), getattr(twin, field), err_msg=field)
    close(ours.bands(kind="sup_t").upper, twin.irf + twin.sup_t * twin.se)
    close(ours.bands(0.68).lower, twin.irf - norm.ppf(0.84) * twin.se)
    close(ours.bands(kind="bonferroni").upper, twin.irf + norm.isf(0.05 / 7) * twin.se)
    if "lp_horizon" in options:
        companion = np.vstack([np.hstack(twin.coefs), np.eye(3 * options["lags"])[:-3]])
        assert_allclose(ours.largest_root, np.abs(np.linalg.eigvals(companion)).max(), rtol=1e-4)
    if z is None:
        assert ours.gamma is ours.relevance is ours.cholesky_test is None
        assert ours.impact[0] == ours.se[0, 0] == 0
        return
    close(ours.gamma, twin.gamma)
    close(ours.relevance.stat, twin.relevance)
    close(ours.relevance.pvalue, 2 * norm.sf(abs(twin.relevance)))
    close(ours.cholesky_test.stat, twin.cholesky_stat)
    close(ours.cholesky_test.pvalue, twin.cholesky_pvalue)


@pytest.mark.parametrize("form", numpy_svar_lp.FORMS)
def test_the_speed_baseline_equals_the_twin(form):
    y, z = data()
    noise = np.random.default_rng(0).normal(size=(DRAWS, 232))
    options = {"lags": 2, "horizon": 6, "lp_horizon": 3}
    twin = svar_lp_twin.svar_lp(y, z, lambda _: noise, **MODEL | options)
    found = numpy_svar_lp.svar_lp(y, z, **options, draws=DRAWS, form=form, normals=noise)
    assert_allclose(found, (twin.irf, twin.se, twin.irf + twin.sup_t * twin.se), atol=1e-9)


def test_units_and_the_instruments_sign_do_not_matter_and_nothing_recompiles():
    y, z = data()
    base, units = fit(y, z), np.array([1e-4, 1, 1e4])
    with compilations() as compiled:
        moved, other_key = fit((y + 50) * units, 7 - 3 * z), fit(y, z, key=1)
    assert not compiled
    assert_allclose(moved.irf_draws / units, base.irf_draws, atol=1e-9)
    assert_allclose(moved.relevance.stat, -base.relevance.stat)
    assert np.all(other_key.irf == base.irf) and np.all(other_key.se != base.se)


def test_draws_do_not_depend_on_how_they_are_batched():
    few, many = fit(*data()), fit(*data(), draws=1103)
    assert many.irf_draws.shape == (1103, 7, 3)
    assert_allclose(many.irf_draws[:DRAWS], few.irf_draws, atol=1e-12)
    assert len(np.unique(many.irf_draws[:, 0, 0])) == 1103


def test_pandas_input_is_matched_by_date_and_reported():
    y, z = data()
    months = pd.period_range("1990-01", periods=ROWS, freq="M")
    frame = pd.DataFrame(y, months, ["rate", "output", "cycle"]).drop(months[90])
    found = fit(frame, pd.Series(z, months)[20:], shock="rate")
    y[90] = z[:20] = np.nan
    assert_allclose(found.irf_draws, fit(y, z).irf_draws, atol=1e-12)
    table = found.tidy(kind="sup_t").set_index(["variable", "horizon"])
    assert table.loc[("output", 3), "conf_high"] == found.bands(kind="sup_t").upper[3, 1]
    assert "Cholesky test" in str(found.summary()) and "cycle" in found.to_latex()
    assert len(found.plot(kind="sup_t").axes) >= 3
    plt.close("all")


def test_float32_keeps_three_digits_in_levels():
    y, z = data()
    single, double = fit(y + 100, z, dtype="float32"), fit(y + 100, z)
    assert (
        single.irf.dtype == single.se.dtype == single.bands(kind="sup_t").upper.dtype == "float32"
    )
    assert_allclose(single.irf, double.irf, atol=2e-4)
    assert_allclose(single.se, double.se, rtol=1e-3)


def test_jit_and_vmap_agree_with_plain_calls_and_isolate_a_failure(x64):
    y, z = data()
    batch = jax.jit(jax.vmap(fit))(np.stack([y, y[:, [0, 0, 1]], y]), np.stack([z, z, 0 * z]))
    assert batch.status.tolist() == [Status.OK, Status.SINGULAR_DESIGN, Status.NO_INSTRUMENT]
    assert np.isnan(batch.irf[1:]).all() and np.isnan(batch.se[1:]).all()
    assert np.isnan(batch.cholesky_test.pvalue[1:]).all()
    expected = fit(y, z).bands(kind="sup_t").upper
    assert_allclose(batch.bands(kind="sup_t").upper[0], expected, atol=1e-9)
    assert_allclose(batch.replication(0).bands(kind="sup_t").upper, expected, atol=1e-9)


@pytest.mark.parametrize(("case", "rtol"), [("hybrid proxy", 1e-6), ("smooth cholesky", 1e-3)])
def test_gradients_match_differences_despite_gaps(case, rtol, x64):
    y, z = data(CASES[case]["identify"])
    y[70] = np.nan
    direction = np.random.default_rng(0).normal(size=y.shape)

    def response(y, draws=0):
        return fit(y, z, **CASES[case], draws=draws).irf[6, 2]

    slope = np.sum(jax.jit(jax.grad(response))(y) * direction)
    difference = central_difference(functools.partial(response, draws=DRAWS), y, direction)
    assert_allclose(slope, difference, rtol=rtol)


@pytest.mark.parametrize("options", [{"lp_horizon": 3}, {"smooth": True, "bootstrap": "recursive"}])
def test_lowers_for_accelerators(options):
    assert_lowers_for_accelerators(
        lambda y, z: fit(y, z, **options).bands(kind="sup_t").upper, *data()
    )


def test_the_recursive_bootstrap_keeps_the_estimate_and_covers_more_often():
    covered = {"wild": [], "recursive": []}
    for seed in range(40):
        found = sample(seed)
        fits = {kind: fit(found.y, found.z, bootstrap=kind, key=99) for kind in covered}
        assert_allclose(fits["recursive"].irf, fits["wild"].irf, atol=1e-12)
        for kind, one in fits.items():
            band = one.bands(kind="sup_t")
            covered[kind].append(np.all((band.lower <= found.irf) & (found.irf <= band.upper), 0))
    # The standard error of each share is about 0.04.
    assert np.mean(covered["wild"]) < np.mean(covered["recursive"])
    assert 0.78 < np.mean(covered["recursive"]) < 0.98


def test_the_bootstraps_agree_in_a_long_stationary_sample_with_gaps_and_a_short_proxy():
    rng = np.random.default_rng(0)
    shocks = rng.normal(size=(1500, 2))
    y, z = shocks @ [[1, 0.5], [0.4, 1]], 5 + shocks[:, 0] + rng.normal(size=1500)
    for row in range(1, 1500):
        y[row] += 0.5 * y[row - 1]
    y[700:720] = z[:500] = np.nan
    options = {"identify": "proxy", "lags": 1, "horizon": 3, "lp_horizon": 2, "scale": "unit"}
    options |= {"weights": rng.uniform(0.5, 2, 1500), "draws": 1000}
    wild, recursive = fit(y, z, **options), fit(y, z, **options, bootstrap="recursive")
    # Each standard error has a simulation error of 3%.
    assert_allclose(recursive.se, wild.se, rtol=0.2)
    assert np.all(abs(recursive.irf_draws.mean(axis=0) - wild.irf) <= 0.3 * wild.se + 1e-12)
    share = np.mean(recursive.irf_draws <= recursive.bands(0.8).upper + 1e-12, axis=0)
    assert np.all(share >= 0.8)


def test_a_weak_instrument_warns():
    with pytest.warns(EstimationWarning, match="Weak instrument: strength is"):
        found = fit(data()[0], np.random.default_rng(0).normal(size=ROWS))
    assert found.strength < 10


def test_an_explosive_recursion_warns():
    y, z = data("proxy")
    for row in range(1, ROWS):
        y[row, 2] += 1.03 * y[row - 1, 2]
    with pytest.warns(EstimationWarning, match=r"recursion is explosive.*Raise lp_horizon"):
        assert fit(y, z, **CASES["hybrid proxy"]).largest_root > 1.01


def test_a_long_horizon_names_the_largest_that_works():
    y, z = (values[:40] for values in data())
    with pytest.raises(InputError, match=r"horizon=28 is too long.*feasible horizon is 27\."):
        fit(y, z, horizon=28)
    found = fit(y, z, horizon=27, draws=0)
    assert found.nobs[-1] == 11 and np.isfinite(found.irf).all()
    with pytest.raises(InputError, match="draws=0 skipped"):
        found.bands()
    y[-3:] = np.nan
    with pytest.raises(InputError, match=r"feasible lp_horizon is 24\."):
        fit(y, z, lp_horizon=27)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"identify": "proxi"}, "Did you mean 'proxy'"),
        ({"identify": "cholesky"}, "uses no instrument"),
        ({"z": None}, "needs an instrument"),
        ({"z": np.ones(ROWS)}, "z is constant"),
        ({"z": np.ones((ROWS, 2))}, "z must be one series"),
        ({"z": np.r_[1.0, 2.0, 3.0, np.full(ROWS - 3, np.nan)]}, "the instrument z needs"),
        ({"y": np.arange(ROWS) ** 2.0, "trend": 2}, "collinear with power 1 of the trend"),
        ({"y": np.where(np.arange(ROWS) % 3, 1.0, np.nan)}, "A gap also removes"),
        ({"lags": 0}, "lags must be a whole number"),
        ({"lags": 46}, "at most lags=45"),
        ({"horizon": 10**6, "lp_horizon": 2, "draws": 2000}, "would need about"),
        ({"horizon": 10**6, "draws": 2000}, "largest feasible horizon is 217"),
        ({"lp_horizon": 1}, "lp_horizon must be a whole number of at least 2"),
        ({"shock": "gdp"}, "shock='gdp' is not one of"),
        ({"trend": -1}, "trend must be"),
        ({"bootstrap": "block"}, "bootstrap='block' is not one of"),
        ({"draws": 5}, "draws must be at least 20"),
        ({"hac_lags": ROWS}, "hac_lags must be"),
        ({"size": np.nan}, "size must be"),
        ({"key": 0.5}, "key must be"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        fit(**dict(zip("yz", data(), strict=True)) | change)


@pytest.mark.parametrize("design", [tvjax.designs.cointegrated_var, tvjax.designs.trending_var])
def test_a_designs_truth_is_its_response_to_its_shock(design):
    found = design(0, rows=50_000, horizon=4)
    changes = [found.y[1 + h : len(found.y) - 4 + h] - found.y[:-5] for h in range(5)]
    assert_allclose(found.shock[1:-4] @ np.array(changes) / 50_000, found.irf, atol=0.06)
    variances = [found.shock[found.z == value].var() for value in (0, 1)]
    assert_allclose(variances, [1 / 3, 5 / 3], rtol=0.06)


def test_the_monetary_figures(papers_data):
    assert [figure for figure in replicate_svar_lp.figures() if not figure.passed] == []
