"""`bvar_sv` as users call it. The sampler's own correctness is tested under tests/samplers."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from numpyro.infer import MCMC

import tvjax
from tests.transforms import assert_lowers_for_accelerators, compilations
from tvjax import samplers
from tvjax.data.padding import padded_to

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not mixed")

ROWS = 160
COEFS = np.array([[0.6, 0, 0, 0], [0.3, 0.4, 0, 0], [0.5, 0, 0.3, 0], [0, 0, 0, 0.7]])
IMPACT = np.eye(4) + np.diag([0.5, 0, 0], -1)
COUNTRIES = ["USA", "USA", "CAN", "CAN"]


def simulate(seed, rows=ROWS):
    rng = np.random.default_rng(seed)
    deviation = np.exp(np.linspace(0.7, -0.7, rows))[:, None]
    y = (deviation * rng.normal(size=(rows, 4))) @ IMPACT.T + 0.2
    for t in range(1, rows):
        y[t] += COEFS @ y[t - 1]
    names = [f"{country} {name}" for country, name in zip(COUNTRIES, "gpgp", strict=True)]
    return pd.DataFrame(y, pd.period_range("1980Q1", periods=rows, freq="Q"), names)


Y = simulate(0)


def bvar(y=Y, **options):
    settings = {"lags": 2, "countries": COUNTRIES, "num_warmup": 60, "num_samples": 40}
    return tvjax.bvar_sv(y, **{**settings, "num_chains": 2, "key": 1, **options})


@pytest.fixture(scope="module")
def fit():
    return bvar(num_warmup=200, num_samples=400)


def test_the_posterior_finds_the_coefficients_and_the_fall_in_volatility(fit):
    assert fit.coefs.shape == (2, 400, 2, 4, 4) and fit.log_volatility.shape == (2, 400, 158, 4)
    assert fit.coefs.dtype == np.float64 and fit.ok.all() and not fit.explosive.any()
    assert_allclose(fit.coefs.mean(axis=(0, 1)), [COEFS, 0 * COEFS], atol=0.2)
    assert_allclose(fit.a_matrix.mean(axis=(0, 1)), np.linalg.inv(IMPACT), atol=0.2)
    assert_allclose(fit.log_volatility.mean(axis=(0, 1, 3))[[20, 140]], [1.0, -1.1], atol=0.35)
    foreign = ("foreign lags in USA", "foreign lags in CAN")
    assert fit.blocks == ("intercepts", "own lags", "domestic lags", *foreign, "impact")
    assert fit.hyper["lambda"].shape == (2, 400, 6)
    sizes = (
        abs(fit.coefs).mean(axis=(0, 1)).sum(axis=0) * fit._run.spread / fit._run.spread[:, None]
    )
    assert fit.influence().loc["CAN", "USA"] == pytest.approx(sizes[2:, :2].mean())
    assert fit.influence().loc["CAN", "USA"] > fit.influence().loc["USA", "CAN"]


def test_units_change_nothing_else():
    scale = np.array([1e-4, 1, 1e4, 1])
    plain, scaled = bvar(num_warmup=5, num_samples=5), bvar(Y * scale, num_warmup=5, num_samples=5)
    assert_allclose(scaled.coefs, plain.coefs * scale[:, None] / scale, rtol=1e-4)
    assert_allclose(scaled.log_volatility, plain.log_volatility + 2 * np.log(scale), atol=1e-5)
    assert_allclose(scaled.forecast(3).draws / scale, plain.forecast(3).draws, atol=1e-5)


def test_continuing_thinning_and_more_chains_give_the_same_draws_without_compiling(fit):
    whole = bvar()
    with compilations() as compiled:
        continued, thinned = bvar(num_samples=13).extend(27), bvar(thinning=3)
        bvar(simulate(1), key=2)
    assert not compiled
    assert_array_equal(continued.coefs, whole.coefs)
    assert_array_equal(continued.hyper["lambda"], whole.hyper["lambda"])
    assert_array_equal(thinned.log_volatility, whole.log_volatility[:, 2::3])
    assert_array_equal(bvar(num_chains=1).phi[0], whole.phi[0])
    assert not np.array_equal(whole.coefs[0], whole.coefs[1])


def test_vectorised_and_traced_chains_equal_parallel_ones(x64):
    short = {"num_warmup": 2, "num_samples": 3}
    expected = bvar(**short).coefs
    assert_allclose(bvar(chain_method="vectorized", **short).coefs, expected, atol=1e-7)
    traced = jax.jit(lambda y: bvar(y, **short))
    assert_allclose(traced(Y.to_numpy()).coefs, expected, atol=1e-7)
    assert_lowers_for_accelerators(traced, Y.to_numpy())


@pytest.mark.parametrize("method", ["sequential", "vectorized"])
def test_the_kernel_runs_under_numpyro_s_own_driver(fit, x64, method):
    data = samplers.VarData.of_series(Y.to_numpy(), 2)
    prior = samplers.VarPrior.of(samplers.Horseshoe(), np.zeros(4), lags=2, countries=COUNTRIES)
    driver = MCMC(
        samplers.VarGibbs(),
        num_warmup=50,
        num_samples=150,
        num_chains=2,
        chain_method=method,
        progress_bar=False,
    )
    if method == "sequential":
        driver.run(jax.random.key(0), data, prior)
    else:
        driver.run(jax.random.key(0), prior=prior, data=data)
    assert_allclose(
        driver.get_samples()["coefs"].mean(axis=0), fit.coefs.mean(axis=(0, 1)), atol=0.05
    )


def test_long_panels_equal_wide_columns():
    wide = Y.set_axis(
        pd.MultiIndex.from_product([["USA", "CAN"], ["g", "p"]], names=["country", None]), axis=1
    )
    long = pd.concat({c: wide[c] for c in ("USA", "CAN")}, names=["country", "date"])
    forms = [
        (long, None),
        (long.swaplevel(), None),
        (long.reset_index(), "country"),
        (wide, "country"),
    ]
    for frame, countries in forms:
        found = bvar(frame, countries=countries, num_warmup=2, num_samples=2)
        assert found.names == tuple(Y.columns) and found.countries == tuple(COUNTRIES)
        assert_allclose(found.coefs, bvar(num_warmup=2, num_samples=2).coefs, atol=1e-9)


@pytest.mark.usefixtures("optimised")
def test_padding_is_ignored(fit):
    with padded_to(ROWS):
        bvar(Y[:120], num_warmup=1, num_samples=1)
        with compilations() as compiled:
            padded = bvar(Y[:100], num_warmup=200, num_samples=4000, thinning=5)
    plain = bvar(Y[:100], num_warmup=200, num_samples=4000, thinning=5)
    assert not compiled and padded.log_volatility.shape == plain.log_volatility.shape
    assert_allclose(padded.coefs.mean(axis=(0, 1)), plain.coefs.mean(axis=(0, 1)), atol=0.03)
    assert_allclose(
        padded.log_volatility.mean(axis=(0, 1)), plain.log_volatility.mean(axis=(0, 1)), atol=0.15
    )


@pytest.mark.parametrize(
    ("options", "blocks"),
    [
        ({"grouping": "csh"}, 4),
        ({"grouping": "all"}, 2),
        ({"grouping": "equation"}, 5),
        ({"impact_variance": 10.0}, 5),
        ({"countries": None}, 4),
        ({"stochastic": False}, 5),
    ],
)
def test_groupings(options, blocks):
    prior = samplers.VarPrior.of(
        samplers.Horseshoe(), np.zeros(4), **{"lags": 2, "countries": COUNTRIES, **options}
    )
    fixed = "impact_variance" in options or "stochastic" in options
    assert len(prior.block_names) == blocks and prior.blocks.sizes.sum() == 36 + 6 * (not fixed)


def test_minnesota_variances(x64):
    squares = np.array([1.0, 4.0, 9.0, 16.0])
    prior = samplers.VarPrior.of(samplers.Minnesota(), np.log(squares), lags=2, countries=COUNTRIES)
    start = prior.shrinkage.log_variance(prior.shrinkage.start(prior.blocks), prior.blocks)
    coefs, impact = map(np.exp, prior.log_variances(start))
    ratios = np.array([0.04**2, 0.04, 0.02**2, 0.02**2]) * 4 / squares
    assert_allclose(coefs[1], [400, *ratios, *ratios / 4], rtol=1e-5)
    assert_allclose(impact, 10, rtol=1e-5)


def test_constant_volatility_under_a_flat_prior_of_one_s_own_is_least_squares():
    class Flat(samplers.Prior):
        def start(self, blocks):
            return {}

        def log_variance(self, scales, blocks):
            return blocks.per_coefficient(12.0)

        def update(self, key, scales, log_squares, blocks, gain):
            return scales

        def hyper(self, scales):
            return {}

    flat = bvar(prior=Flat(), volatility="constant", num_samples=1500, dtype="float32")
    ols = tvjax.var(Y, lags=2)
    assert flat.coefs.dtype == np.float32 and not flat.phi.any()
    assert_allclose(flat.coefs.mean(axis=(0, 1)), ols.coefs, atol=0.015)
    impact = flat.irf(0).draws[:, :, 0]
    spread = flat._run.spread
    expected = (np.diag(spread**2) + 158 * ols.sigma) / (158 - 9 + 1)
    assert_allclose((impact @ impact.swapaxes(-1, -2)).mean(axis=(0, 1)), expected, atol=0.03)


def test_responses_and_forecasts_follow_each_draw(fit):
    coefs, root = fit.coefs[1, 7], np.linalg.inv(fit.a_matrix[1, 7])
    impact = root[:, 2] * np.exp(fit.log_volatility[1, 7, 38, 2] / 2)
    path = [impact, coefs[0] @ impact, (coefs[0] @ coefs[0] + coefs[1]) @ impact]
    responses = fit.irf(2, shock="CAN g", at="1990Q1")
    assert_allclose(responses.draws[1, 7, :, :, 0], path, atol=1e-12)
    joint, pointwise = responses.bands(kind="sup_t"), responses.bands()
    inside = ((joint.lower <= responses.draws) & (responses.draws <= joint.upper)).all(axis=2)
    assert np.all(abs(inside.mean(axis=(0, 1)) - 0.905) < 0.015) and np.all(
        joint.upper >= pointwise.upper
    )

    ahead = fit.forecast(2, key=3)
    expected = fit.intercept + np.einsum("cdlij,lj->cdi", fit.coefs, Y.to_numpy()[:-3:-1])
    first = np.array([fit.forecast(2, key=key).draws[:, :, 0] for key in range(10)])
    shocks = np.einsum("cdij,kcdj->kcdi", fit.a_matrix, first - expected)
    standard = (shocks / np.exp(fit.log_volatility[:, :, -1] / 2)).reshape(-1, 4)
    assert_allclose(standard.T @ standard / len(standard), np.eye(4), atol=0.08)
    assert list(ahead.dates.astype(str)) == ["2020Q1", "2020Q2"] and ahead.explosive_share == 0


def test_forecast_bands_cover():
    inside = []
    for seed in range(40):
        y = simulate(seed, ROWS + 4)
        bands = bvar(y[:ROWS], num_samples=100, key=seed).forecast(4, key=seed).bands(0.9)
        inside.append((bands.lower <= y[ROWS:]) & (y[ROWS:] <= bands.upper))
    assert 0.85 <= np.mean(inside) <= 0.97


def test_explosive_draws_are_kept_and_counted():
    growing = bvar(Y + 1.04 ** np.arange(ROWS)[:, None] * [1, 0, 0, 0])
    wide = np.concatenate([growing.coefs[:, :, 0], growing.coefs[:, :, 1]], axis=-1)
    companion = np.concatenate([wide, np.broadcast_to(np.eye(4, 8), wide.shape)], axis=-2)
    assert_array_equal(growing.explosive, abs(np.linalg.eigvals(companion)).max(axis=-1) > 1)
    assert growing.forecast(2).explosive_share > 0.9 and "100.0%, kept" in growing.summary()


def test_reports(fit):
    assert fit.rhat["coefs"].shape == (2, 4, 4) and np.isnan(fit.ess["a_matrix"][0, 1])
    assert fit.diagnostics().loc["coefs", "mean_rhat"] == pytest.approx(fit.rhat["coefs"].mean())
    row = fit.tidy().set_index(["parameter", "equation"]).loc["USA g(t-1)", "CAN g"]
    assert (row.estimate, row.conf_low) == (
        np.median(fit.coefs[:, :, 0, 2, 0]),
        fit.bands().lower[0, 2, 0],
    )
    assert "USA g" in fit.to_latex() and "R-hat" in fit._repr_html_()
    assert "1990Q1" in fit.volatility().summary(at="1990Q1") and "h=2" in fit.forecast(2).summary()
    figures = [
        fit.plot(),
        fit.plot_trace(),
        fit.plot_influence(),
        fit.forecast(2).plot(),
        fit.irf(2, shock=0).plot(),
    ]
    assert [len(figure.axes) for figure in figures] == [4, 3, 2, 4, 4]


def test_arviz_summarises_the_draws():
    arviz, short = pytest.importorskip("arviz"), bvar(Y)
    found, modern = short.to_arviz(), not arviz.__version__.startswith("0.")
    place = {"lag": 1, "equation": "CAN g", "series" if modern else "variable": "USA g"}
    assert_array_equal(found.posterior["coefs"].sel(place), short.coefs[:, :, 0, 2, 0])
    table = arviz.summary(found, kind="stats", round_to="none")
    assert table.loc["coefs[1, CAN g, USA g]", "mean"] == pytest.approx(
        short.coefs[:, :, 0, 2, 0].mean()
    )


def test_bands_refuse_a_misspelt_keyword_and_too_much_memory(fit, monkeypatch):
    posterior = fit.volatility()
    assert_array_equal(posterior.bands(draws=500, key=1).lower, posterior.bands().lower)
    with pytest.raises(TypeError, match="levle"):
        posterior.bands(levle=0.68)
    monkeypatch.setenv("TVJAX_MEMORY_LIMIT_GB", "0.01")
    with pytest.raises(tvjax.InputError, match="sup-t band"):
        posterior.bands(kind="sup_t")


def with_a_policy_rate(steps):
    return Y.assign(**{"CAN p": 3 + steps.cumsum()})


def widths(found):
    band = found.forecast(24).bands(0.9)
    return (band.upper - band.lower)[-1]


def test_a_rate_that_seldom_moves_is_named_and_leaves_the_fan_in_bounds(fit):
    steps = np.random.default_rng(0).choice([-0.25, 0, 0.25], ROWS, p=[0.1, 0.8, 0.1])
    with pytest.warns(tvjax.EstimationWarning, match=r"do not move: CAN p \(at \d+% of dates; "):
        found = bvar(with_a_policy_rate(steps), num_warmup=200, num_samples=400)
    assert_allclose(widths(found)[:3], widths(fit)[:3], rtol=0.3)
    assert 0.5 < widths(found)[3] / (3.29 * steps.std() * np.sqrt(24)) < 2
    assert "do not move" in found.summary() and "do not move" not in fit.summary()
    assert "orders of magnitude" not in f"{found.summary()} {fit.summary()}"


def test_a_volatility_that_collapses_all_the_same_is_named():
    spread = np.random.default_rng(0).normal(size=ROWS) * (np.arange(ROWS) < 40)
    with pytest.warns(tvjax.EstimationWarning, match="volatility of CAN p changes by orders"):
        bvar(Y.assign(**{"CAN p": Y["CAN g"] + spread}), num_warmup=400)


def test_japan_s_fan_is_in_bounds(papers_data):
    japan = tvjax.read_table(f"{papers_data}/nine_country_monthly.csv").loc["JPN"]
    growth = japan[["log_ip", "log_cpi"]].diff() * [100, 1200]
    y = growth.join(japan[["short_rate", "long_rate"]])[:"2019-12"][-ROWS:]
    with pytest.warns(tvjax.EstimationWarning, match=r"do not move: short_rate \([^)]*\)\."):
        found = bvar(y, num_warmup=400, num_samples=400)
    assert np.all(widths(found) < [40, 40, 2, 4])


def test_short_chains_warn_once_and_show_progress(capsys):
    with pytest.warns(tvjax.EstimationWarning, match="have not mixed") as caught:
        bvar(num_warmup=0, num_samples=12, progress=True)
    assert len(caught) == 1 and "12/12" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": Y.drop(Y.index[50])}, r"y\['USA g'\] is missing at 1992Q3"),
        ({"y": Y.assign(**{"CAN p": 2.0})}, r"'CAN p'\] is constant"),
        ({"y": Y.assign(**{"CAN p": np.arange(ROWS)})}, r"lag 1 of y\['CAN p'\] is collinear"),
        ({"y": Y[:5]}, "Too few rows"),
        ({"countries": COUNTRIES[:3]}, "3 entries for the 4 columns"),
        ({"countries": "nation"}, "countries='nation'"),
        ({"prior": "horshoe"}, "Did you mean 'horseshoe'"),
        ({"prior": "minnesota", "grouping": "all"}, "does not apply"),
        ({"num_samples": 10**8}, "thinning"),
        ({"thinning": 100}, "keeps no draw"),
        ({"volatility": "constant", "impact_variance": 1.0}, "needs stochastic"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(tvjax.InputError, match=message):
        bvar(**options)
