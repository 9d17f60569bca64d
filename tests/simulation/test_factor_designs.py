import dataclasses
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR, AutoReg

import tvjax
from tvjax import InputError, designs
from tvjax.data import stock_watson

MODEL = designs.FactorModel(
    names=("a", "b", "c", "d"),
    loadings=np.array([[0.8, 0.2], [0.1, 0.1], [-0.3, 0.9], [0.5, -0.6]]),
    factor_coefs=np.array([[[0.5, 0.2], [-0.3, 0.4]], [[0.1, 0.0], [0.2, 0.1]]]),
    factor_sigma=np.array([[1.0, 0.4], [0.4, 0.8]]),
    idiosyncratic_coefs=np.array([[0.3, 0.1], [0.0, 0.0], [-0.4, 0.2], [0.6, -0.2]]),
    idiosyncratic_sd=np.array([0.5, 1.0, 0.7, 0.4]),
)
SERIES, CHOSEN, ROWS, HORIZON = ["d", "a", "c"], [3, 0, 2], 40_000, 5


def simulate(key=0, model=MODEL, series=SERIES, **options):
    settings = {"policy": "a", "rows": ROWS, "horizon": HORIZON, "proxy_noise": 2.0} | options
    return designs.dynamic_factor(key, model, series, **settings)


def autocovariances(count):
    """Of the chosen series, by inverting their spectral density."""
    powers = np.exp(-2j * np.pi * np.outer(np.arange(512) / 512, [1, 2]))
    polynomial = np.eye(2) - np.tensordot(powers, MODEL.factor_coefs, 1)
    common = MODEL.loadings[CHOSEN] @ np.linalg.inv(polynomial)
    own = np.abs(MODEL.idiosyncratic_sd / (1 - powers @ MODEL.idiosyncratic_coefs.T))[:, CHOSEN]
    density = common @ MODEL.factor_sigma @ common.conj().swapaxes(1, 2)
    return np.fft.ifft(density + own[:, None] ** 2 * np.eye(3), axis=0)[:count].real


def test_recursive_responses_are_those_of_the_projection_on_a_long_past():
    gamma, dates = autocovariances(60), range(60)
    stacked = np.block([[gamma[s - t] if s >= t else gamma[t - s].T for t in dates] for s in dates])
    start = 3 * (59 - HORIZON)
    expected = np.linalg.cholesky(stacked)[start:, start + 1].reshape(-1, 3)
    assert_allclose(simulate().recursive_irf, expected, atol=1e-9)


def test_the_sample_has_the_models_moments_and_responses():
    sample, tolerance = simulate(), 8 / np.sqrt(ROWS)  # four standard errors of at most 2 / √rows
    loading = MODEL.loadings[0]
    assert sample.irf[0, 1] == pytest.approx(np.sqrt(loading @ MODEL.factor_sigma @ loading))
    for step, gamma in enumerate(autocovariances(HORIZON + 1)):
        later, now = sample.y[step:].T / (ROWS - step), slice(ROWS - step)
        assert_allclose(later @ sample.y[now], gamma, atol=tolerance)
        assert_allclose(later @ sample.shock[now], sample.irf[step], atol=tolerance)
    noise = (sample.proxy - sample.shock) / 2
    assert_allclose(np.cov(sample.shock, noise), np.eye(2), atol=tolerance)
    assert_allclose(noise @ sample.y / ROWS, 0, atol=tolerance)


def test_a_key_gives_the_same_sample_under_vmap_in_float32():
    keys = jax.random.split(jax.random.key(0))
    batch = jax.jit(jax.vmap(simulate, (0, None)))(keys, MODEL)
    assert batch.y.dtype == np.float32 and not np.allclose(*np.asarray(batch.y))
    for ours, alone in zip(*map(jax.tree.leaves, (batch, simulate(keys[1]))), strict=True):
        assert_allclose(np.asarray(ours)[1], alone, atol=1e-4)


def test_calibration_matches_statsmodels():
    panel = pd.DataFrame(simulate().y[:300], columns=SERIES).assign(late=simulate(1).y[:300, 0])
    panel.loc[:49, "late"] = np.nan
    model = designs.calibrate_factor_model(7 + 3 * panel, factors=2)
    standard = ((panel - panel.mean()) / panel.std(ddof=0)).to_numpy()
    variances, weights = (part[..., :0:-1] for part in np.linalg.eigh(panel[SERIES].corr()))
    weights = weights * np.sign(np.sum(weights * model.loadings[:3], axis=0))
    assert_allclose(model.loadings[:3], weights * np.sqrt(variances), atol=1e-10)
    factors = standard[:, :3] @ weights / np.sqrt(variances)
    var = VAR(factors).fit(2)
    assert_allclose(model.factor_coefs, var.coefs, atol=1e-10)
    assert_allclose(model.factor_sigma, var.sigma_u_mle, atol=1e-10)
    own = AutoReg((standard[:, 3] - factors @ model.loadings[3])[50:], 2).fit()
    assert_allclose(model.idiosyncratic_coefs[3], own.params[1:], atol=1e-10)
    assert model.idiosyncratic_sd[3] ** 2 == pytest.approx(own.sigma2)
    chosen = designs.calibrate_factor_model(panel.fillna(0), factors=2, factor_series=SERIES)
    assert_allclose(chosen.factor_coefs, model.factor_coefs, atol=1e-10)


def test_models_and_samples_can_be_saved(tmp_path):
    for value in (MODEL, simulate()):
        tvjax.save(value, tmp_path / f"{type(value).__name__}.npz")
        loaded = tvjax.load(tmp_path / f"{type(value).__name__}.npz")
        np.testing.assert_equal(dataclasses.asdict(loaded), dataclasses.asdict(value))


@pytest.mark.parametrize(
    "options",
    [{"model": 1}, {"series": ["a", "e"]}, {"series": ["a", 0]}, {"policy": "b"}, {"rows": 0}],
)
def test_a_bad_setting_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        simulate(**options)


@pytest.mark.parametrize(
    ("column", "factors", "message"),
    [
        (np.ones(100), 1, "odd.*does not vary"),
        (np.r_[1.0, 2.0, 4.0, np.full(97, np.nan)], 1, "odd.*usable rows"),
        (np.r_[np.nan, 1.1 ** np.arange(99)], 1, "odd.*Difference"),
        (np.r_[np.nan, np.arange(99) % 7], 3, "factors=3"),
    ],
)
def test_a_bad_panel_is_named(column, factors, message):
    panel = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 3))).assign(odd=column)
    with pytest.raises(InputError, match=message):
        designs.calibrate_factor_model(panel, factors=factors)


def test_the_workbook_is_deflated_averaged_and_transformed(tmp_path):
    months, quarters = (pd.date_range("1959", "1959-12", freq=step) for step in ("MS", "QS"))
    codes = ["Tcode", "Defcode", "Include", "CatCode"]
    monthly = {"PCEPILFE": [6, 0, 0, 1, *[2] * 12], " A.B": [2, 2, 1, 1, *np.arange(12) ** 2]}
    quarterly = {"GDP": [6, 0, 2, 1, *np.exp([0, 1, 3, 8])]}
    with pd.ExcelWriter(tmp_path / "panel.xlsx") as file:
        pd.DataFrame(monthly, [*codes, *months]).to_excel(file, sheet_name="Monthly")
        pd.DataFrame(quarterly, [*codes, *quarters]).to_excel(file, sheet_name="Quarterly")
    panel = stock_watson.from_workbook(tmp_path / "panel.xlsx")
    assert panel.index.astype(str).tolist() == ["1959Q3", "1959Q4"]
    assert panel.attrs["include_code"] == {"a_b": 1, "gdp": 2}
    assert_allclose(panel, [[16.5, 1], [25.5, 3]])


def test_the_stock_watson_panel_calibrates(papers_data):
    panel = tvjax.datasets.load("stock_watson")
    levels = pd.read_csv(Path(papers_data) / "stock_watson_quarterly.csv")
    assert panel.shape == (222, 207) and str(panel.index[0]) == "1959Q3"
    assert_allclose(panel["gdpc96"], np.diff(np.log(levels["gdpc96"]))[1:])
    used = [name for name, code in panel.attrs["include_code"].items() if code == 1]
    model = designs.calibrate_factor_model(panel, factor_series=used)
    assert len(used) == 139 and model.loadings.shape == (207, 6)
