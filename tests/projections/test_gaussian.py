"""Gaussian-basis fits: the optimum, the draws, the bands and the reports."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tvjax
from tests.projections.gaussian_twin import (
    COV,
    H,
    awkward,
    bell,
    least_cost,
    least_pair_cost,
    polished,
)
from tvjax import EstimationWarning, InputError, Status, gaussian_basis

CURVES, COVS, Q = awkward(), np.stack([COV] * 10), 1.6448536269514722
HUMP = bell(1, 6, 3) + 0.1 * np.sin(2 * H)
ROOTS = {
    "identity": np.eye(17),
    "diagonal": np.diag(np.diag(COV) ** -0.5),
    "optimal": np.linalg.inv(np.linalg.cholesky(COV)),
}


@pytest.fixture(scope="module")
def fit():
    return gaussian_basis(CURVES, COVS, draws=200, key=1)


@pytest.mark.parametrize(
    ("weighting", "asymmetric"), [("identity", False), ("optimal", False), ("diagonal", True)]
)
def test_one_term_reaches_the_global_optimum_in_any_units(weighting, asymmetric):
    choices, root = {"weighting": weighting, "asymmetric": asymmetric}, ROOTS[weighting]
    least = np.array([least_cost(curve, root, 1 + asymmetric) for curve in CURVES.T])
    for scale in (1e-4, 1, 1e4):
        found = gaussian_basis(scale * CURVES, scale**2 * COVS, draws=0, **choices)
        costs = np.sum((root @ (found.irf / scale - CURVES)) ** 2, axis=0)
        assert np.all(costs <= least * (1 + 1e-8) + 1e-12)
        assert np.all((found.half_life >= 0.5) & (found.half_life <= 32))
        widths = found.half_life.reshape(10, -1).T
        rebuilt = bell(found.peak.T, found.peak_time.T, *widths, h=H[:, None])
        assert_allclose(found.irf, rebuilt, atol=1e-12 * scale)


def test_two_terms_reach_the_global_optimum_in_order_of_peak_time():
    found = gaussian_basis(CURVES, n_basis=2)
    least = np.array([least_pair_cost(curve) for curve in CURVES.T[5:]])
    assert np.all(np.sum((found.irf - CURVES) ** 2, axis=0)[5:] <= least * (1 + 1e-8))
    planted = [found.peak[3], found.peak_time[3], found.half_life[3]]
    assert_allclose(planted, [[1, 0.9], [3, 12], [1.5, 1.9]], rtol=1e-8)
    assert found.ok.all() and np.all(np.diff(found.peak_time) >= 0)
    assert np.all(np.abs(found.peak) <= 5 * np.abs(CURVES).max(axis=0)[:, None])


def test_three_asymmetric_terms_are_recovered():
    terms = np.array([[1, 2.2, 1, 1.4], [-0.8, 8.3, 1.5, 1.1], [0.5, 13.4, 1.2, 1.6]])
    curve = sum(bell(*term) for term in terms)
    found = gaussian_basis(curve, 1e-10 * COV, n_basis=3, asymmetric=True, draws=4)
    assert_allclose(np.column_stack([found.peak, found.peak_time, found.half_life]), terms, 1e-6)
    assert_allclose(found.half_life_draws, np.broadcast_to(terms[:, 2:], (4, 3, 2)), 1e-3)
    assert found.parameters().names[6] == "half_life_rise_2"


def test_bounds_hold_and_are_flagged(fit):
    assert fit.at_bound[[0, 2, 4]].all() and not gaussian_basis(HUMP).at_bound.any()
    narrow = gaussian_basis(CURVES, COVS, half_life_bounds=(2, 3), draws=0)
    assert_allclose(narrow.half_life[[0, 4], 0], [3, 2])
    zero = gaussian_basis(0 * CURVES, COVS, draws=0)
    assert zero.ok.all() and zero.at_bound.all() and not zero.irf.any()


def test_draws_have_the_covariance_and_follow_the_key(fit):
    whitened = (fit.raw_draws - CURVES)[..., 0] @ ROOTS["optimal"].T
    assert np.abs(whitened.T @ whitened / 200 - np.eye(17)).max() < 4 * np.sqrt(2 / 200)
    assert_array_equal(gaussian_basis(CURVES, COVS, draws=200, key=1).irf_draws, fit.irf_draws)
    assert not np.allclose(gaussian_basis(CURVES, COVS, draws=200, key=2).raw_draws, fit.raw_draws)
    rigid = gaussian_basis(CURVES, np.ones_like(COVS), draws=200)
    assert np.ptp(rigid.raw_draws - CURVES, axis=1).max() < 1e-12


@pytest.mark.parametrize(("weighting", "asymmetric"), [("identity", False), ("optimal", True)])
def test_refits_are_minima_and_nearly_always_global(weighting, asymmetric):
    choices, root = {"weighting": weighting, "asymmetric": asymmetric}, ROOTS[weighting]
    found = gaussian_basis(CURVES, COVS, draws=200, **choices)
    assert found.draws_converged.mean() > 0.999
    costs = np.sum((root @ (found.irf_draws - found.raw_draws)) ** 2, axis=1)
    for i in range(10):
        start = np.r_[found.peak_draws[i, i], found.peak_time_draws[i, i]]
        start = np.append(start, found.half_life_draws[i, i])
        assert costs[i, i] <= polished(found.raw_draws[i, :, i], start, root) * (1 + 1e-8)
    best = np.stack([gaussian_basis(d, COVS, draws=0, **choices).irf for d in found.raw_draws[:20]])
    excess = costs[:20] / np.sum((root @ (best - found.raw_draws[:20])) ** 2, axis=1) - 1
    assert np.mean(excess < 1e-8) > 0.9 and excess.max() < 0.05


def test_shrinkage_mixes_the_fit_and_its_refits_with_the_input(fit):
    mixed = gaussian_basis(CURVES, COVS, shrinkage=0.25, draws=200, key=1)
    assert_allclose(mixed.irf, 0.25 * fit.irf + 0.75 * CURVES, atol=1e-14)
    assert_allclose(mixed.irf_draws, 0.25 * fit.irf_draws + 0.75 * fit.raw_draws, atol=1e-14)
    assert_array_equal(mixed.peak, fit.peak)


def test_bands_follow_their_formulas(fit):
    se = np.sqrt(np.diag(COV))[:, None]
    joint = fit.bands(kind="sup_t")
    normals = np.random.default_rng(0).multivariate_normal(0 * H, COV, 50_000) / se.T
    assert_allclose(joint.critical, np.quantile(np.abs(normals).max(axis=1), 0.9), atol=0.04)
    for band, critical in ((fit.bands(), Q), (joint, joint.critical)):
        assert_allclose(band.lower, np.minimum(fit.irf, CURVES - critical * se))
        assert_allclose(band.upper, np.maximum(fit.irf, CURVES + critical * se))
    reach = Q * np.sqrt(np.mean((fit.irf_draws - CURVES) ** 2, axis=0))
    assert_allclose(fit.bands(kind="mse").upper, fit.irf + reach)
    assert_allclose(fit.bands(kind="max_mse").lower, fit.irf - reach.max(axis=0))
    assert_allclose(fit.se, fit.irf_draws.std(axis=0, ddof=1))
    intervals = fit.parameters().bands(0.8)
    assert_allclose(intervals.lower[1], np.quantile(fit.peak_time_draws[..., 0], 0.1, axis=0))
    assert_allclose(intervals.upper[2], np.quantile(fit.half_life_draws[..., 0], 0.9, axis=0))
    assert_allclose(fit.parameters().se[0], fit.peak_draws[..., 0].std(axis=0, ddof=1))


@pytest.mark.usefixtures("optimised")
def test_the_default_band_covers_shapes_that_are_not_gaussian():
    truth, rng = np.tile(CURVES[:, :5], 2), np.random.default_rng(0)
    covered = []
    for errors in np.linalg.cholesky(COV) @ rng.normal(size=(250, 17, 10)):
        band = gaussian_basis(truth + errors, COVS, draws=0).bands()
        covered.append((band.lower <= truth) & (truth <= band.upper))
    by_shape = np.reshape(covered, (-1, 5)).mean(axis=0)
    assert np.all((by_shape > 0.89) & (by_shape < 0.95))


def test_a_time_varying_projection_gives_paths_and_passes_on_failed_dates():
    rng, index = np.random.default_rng(0), pd.period_range("1900Q1", periods=500, freq="Q")
    x = rng.normal(size=500)
    y = np.convolve(x * np.linspace(1, 3, 500), bell(1, 6, 2))[:500]
    data = pd.DataFrame({"a": y, "b": -y + rng.normal(size=500), "x": x}, index)
    data.iloc[:150] = np.nan
    at = index[[20, 220, 280, 340, 400]]
    smoothing = {"bandwidth": 80, "kernel": "uniform", "at": at}
    with pytest.warns(EstimationWarning):
        raw = tvjax.lp(data[["a", "b"]], data["x"], horizon=16, lags=0, **smoothing)
    path = gaussian_basis(raw, draws=200)
    assert_array_equal(path.status, np.column_stack([raw.status] * 2))
    assert path.status[0, 0] and np.isnan(path.peak[0]).all() and np.isnan(path.se[0]).all()
    assert np.abs(path.peak_time[1:] - 6).max() < 1 and np.all(path.peak[1:, 1] < -1)
    assert_allclose(path.bands(kind="sup_t").critical, raw.bands(kind="sup_t").critical)
    with pytest.warns(EstimationWarning, match=r"2 of 10 curves \(first: 0, y0\)"):
        arrays = gaussian_basis(raw.irf, raw.cov, draws=200)
    assert_allclose(arrays.irf_draws, path.irf_draws)
    assert_allclose(path.select(at[2]).peak_draws, arrays.select(2).peak_draws)

    frame = path.parameters().tidy().set_index(["date", "parameter", "variable"])
    assert frame.loc[(at[3], "half_life", "b"), "estimate"] == path.half_life[3, 1, 0]
    assert len(path.tidy(kind="max_mse")) == 5 * 17 * 2 and path.dates.equals(raw.dates)
    assert "peak_time in b" in path.summary(at=at[2], horizon=6)
    assert len(path.parameters().plot(constant=True).axes) == 6
    assert len(path.plot(at=at[1:3], kind="mse").axes) == 4
    plt.close("all")


def test_each_state_is_fitted_on_its_own():
    rng = np.random.default_rng(0)
    x, state = rng.normal(size=400), 1.0 * (rng.uniform(size=400) < 0.5)
    y = np.convolve(x * state, bell(2, 4, 2)) + np.convolve(x * (1 - state), bell(-2, 11, 2))
    raw = tvjax.lp(y[:400, None] + rng.normal(size=(400, 5)), x, horizon=16, lags=0, state=state)
    found = gaussian_basis(raw, draws=200)
    assert found.irf_draws.shape == (200, 17, 5, 2) and len(found.parameters().tidy()) == 30
    assert np.abs(found.peak_time[..., 0] - [4, 11]).max() < 1
    with pytest.raises(InputError, match="brings its own"):
        gaussian_basis(raw, raw.cov)


def test_one_curve_without_a_covariance_is_reported_without_bands():
    bare = gaussian_basis(HUMP)
    assert bare.peak.shape == (1,) and bare.irf.shape == (17,) and bare.se is None
    assert_array_equal(bare.tidy()["estimate"], bare.irf)
    assert bare.parameters().tidy()["conf_low"].isna().all()
    assert "half_life" in repr(bare) and "tabular" in bare.parameters().to_latex()
    assert_array_equal(bare.plot().axes[0].lines[0].get_ydata(), bare.irf)
    plt.close("all")
    for call in (bare.bands, bare.parameters().bands):
        with pytest.raises(InputError, match="cov"):
            call()
    with pytest.raises(InputError, match="needs refits"):
        gaussian_basis(CURVES, COVS, draws=0).bands(kind="mse")


def test_a_singular_weighting_fails_only_its_own_curve():
    covs = np.concatenate([np.ones((1, 17, 17)), COVS[1:]])
    with pytest.warns(EstimationWarning, match="no inverse"):
        found = gaussian_basis(CURVES, covs, weighting="optimal", draws=0)
    assert found.status.tolist() == [Status.SINGULAR_COVARIANCE] + [0] * 9
    with pytest.raises(InputError, match="singular"):
        gaussian_basis(CURVES, np.ones_like(COVS), weighting="optimal", draws=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cov": COV[1:, 1:]}, r"cov has shape \(16, 16\)"),
        ({"cov": COV - 0.03 * np.eye(17)}, "not positive semi-definite"),
        ({"cov": -1e-20 * COV}, "not positive semi-definite"),
        ({"cov": np.tril(COV)}, "not symmetric"),
        ({"cov": COV * np.nan}, "cov has missing"),
        ({"cov": None, "weighting": "diagonal"}, "Pass cov"),
        ({"irf": np.where(H == 3, np.nan, HUMP)}, "irf has missing"),
        ({"irf": "gdp"}, "real numbers"),
        ({"irf": 1.0}, "got shape"),
        ({"n_basis": 6}, "too few"),
        ({"n_basis": 0}, "n_basis"),
        ({"weighting": "optimum"}, "Did you mean 'optimal'"),
        ({"shrinkage": 2}, "shrinkage"),
        ({"half_life_bounds": (3, 2)}, "lowest value first"),
        ({"half_life_bounds": (0, 2)}, "positive"),
        ({"half_life_bounds": 3}, "pair"),
        ({"draws": 1}, "draws=1"),
        ({"draws": 10**10}, "GB"),
        ({"key": "seed"}, "key"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        gaussian_basis(**{"irf": HUMP, "cov": COV} | change)


def test_the_response_of_gdp_to_technology(papers_data):
    def read(name):
        frame = pd.read_csv(Path(papers_data) / f"{name}_quarterly.csv", index_col="date")
        return frame.set_axis(pd.PeriodIndex(frame.index, freq="Q"))

    growth = 400 * np.log(read("ramey_technology")["real_gdp"]).diff()["1947Q2":"2007Q2"]
    shock = read("fernald_tfp")["d_tfp_util"]["1947Q2":"2007Q2"]
    found = gaussian_basis(tvjax.lp(growth, shock, horizon=20, lags=4, cumulative=True), draws=0)
    paper_scale = [found.peak, found.peak_time, found.half_life**2 / np.log(2)]
    assert_allclose(np.ravel(paper_scale), [0.606, 9.70, 25.4], rtol=0.01)
