"""`lp` against regressions that are built by hand and fitted by statsmodels and linearmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from scipy import stats

import tvjax

ROWS, HORIZON, LAGS = 140, 3, 2
pytestmark = pytest.mark.filterwarnings(
    "ignore:Weak instrument", "ignore:The outcomes share", "ignore:Zero weights"
)


def simulate(seed=0, relevance=1.0):
    rng = np.random.default_rng(seed)
    z1, z2, error, other, control = rng.normal(size=(5, ROWS))
    x = relevance * (z1 + 0.5 * z2) + 0.6 * error + 0.5 * rng.normal(size=ROWS)
    y = np.column_stack([x + error + 0.3 * control, other - 0.5 * x])
    for t in range(1, ROWS):
        y[t] += 0.6 * y[t - 1]
    columns = {"a": y[:, 0], "b": y[:, 1], "x": x, "z1": z1, "z2": z2, "c": control}
    columns |= {"w": rng.uniform(0.5, 2, ROWS), "slump": rng.uniform(size=ROWS) < 0.45}
    return pd.DataFrame(columns, pd.period_range("1980Q1", periods=ROWS, freq="Q")).astype(float)


CLEAN = simulate()
GAPPY = CLEAN.copy()
GAPPY.iloc[[30, 77], 0] = GAPPY.iloc[:12, 3] = GAPPY.iloc[55, 2] = np.nan
GAPPY.iloc[100:103, GAPPY.columns.get_loc("w")] = 0
Y = ["a", "b"]


def outcome(series, h, options):
    base = series.shift(1) if options.get("difference") else 0
    first = 0 if options.get("cumulative") or options.get("multiplier") else h
    return sum(series.shift(-s) - base for s in range(first, h + 1))


def by_hand(data, name, h, z=(), date=None, **options):
    """One horizon's fit by a peer, with unused rows kept as zeros so that lags follow the calendar.

    Returns it with the weighted blocks that it was given.
    """
    ys = data[Y].diff() if options.get("difference") else data[Y]
    lagged = pd.concat([ys, data[["x", *z]]], axis=1)
    lags = [lagged.shift(lag).add_suffix(f"-{lag}") for lag in range(1, LAGS + 1)]
    blocks = {
        "y": outcome(data[[name]], h, options),
        "x": outcome(data[["x"]], h, options) if options.get("multiplier") else data[["x"]],
        "z": data[list(z)],
        "others": pd.concat([pd.Series(1.0, data.index, name="one"), data.c, *lags], axis=1),
    }
    steps = range(HORIZON + 1) if options.get("common_sample") else [h]
    needed = [*blocks.values(), *(outcome(data[Y], s, options) for s in steps)]
    weights = data.w * pd.concat(needed, axis=1).notna().all(axis=1)
    distance = (np.arange(ROWS) - (date or 0)) / options.get("bandwidth", np.inf)
    compact = options.get("kernel") == "triangular"
    weights *= np.maximum(1 - abs(distance), 0) if compact else np.exp(-0.5 * distance**2)
    for key in ("x", "z", "others"):
        block = blocks[key]
        if "state" in options:
            share = options["state"]
            block = pd.concat(
                [block.mul(share, axis=0), block.mul(1 - share, axis=0).add_suffix("'")], axis=1
            )
        powers = range(options.get("degree", 0) + 1)
        blocks[key] = pd.concat(
            [block.mul(distance**p, axis=0).add_suffix("v" * p) for p in powers], axis=1
        )
    blocks = {key: block.fillna(0).mul(np.sqrt(weights), axis=0) for key, block in blocks.items()}
    lags = options.get("hac_lags", 0)
    if z:
        model = IV2SLS(blocks["y"], blocks["others"], blocks["x"], blocks["z"])
        peer = model.fit(cov_type="kernel", bandwidth=lags, debiased=False)
        return peer.params, peer.cov, blocks
    peer = ols(blocks["y"], pd.concat([blocks["x"], blocks["others"]], axis=1), lags)
    return peer.params, peer.cov_params(), blocks


def ols(y, x, lags):
    return sm.OLS(y, x).fit(cov_type="HAC", cov_kwds={"maxlags": lags, "use_correction": False})


def fit_lp(data, z=(), date=None, **options):
    given = {"z": data[list(z)].dropna(how="all")} if z else {}
    given |= {} if date is None else {"at": [data.index[date], data.index[70]]}
    return tvjax.lp(
        data[Y],
        data.x,
        horizon=HORIZON,
        lags=LAGS,
        controls=data.c,
        weights=data.w,
        **given,
        **options,
    )


CASES = {
    "level": (CLEAN, {}),
    "gaps": (GAPPY, {}),
    "cumulative, HAC": (GAPPY, {"cumulative": True, "hac_lags": 3}),
    "long difference, common sample": (GAPPY, {"difference": True, "common_sample": True}),
    "short instrument, HAC": (GAPPY, {"z": ["z1"], "hac_lags": 2}),
    "multiplier, two instruments": (GAPPY, {"z": ["z1", "z2"], "multiplier": True}),
    "smooth state": (GAPPY, {"state": 1 / (1 + np.exp(CLEAN.b.shift(3).fillna(0)))}),
    "state, instrument": (CLEAN, {"state": CLEAN.slump, "z": ["z1"]}),
    "local linear IV": (GAPPY, {"z": ["z1"], "bandwidth": 30, "degree": 1, "date": 110}),
    "short window": (CLEAN, {"bandwidth": 45, "kernel": "triangular", "date": 125, "hac_lags": 1}),
}


@pytest.mark.parametrize(("data", "options"), CASES.values(), ids=CASES)
def test_every_horizon_equals_a_peer(data, options):
    fit, first = fit_lp(data, **options), 0 if "date" in options else ...
    every, shocks = fit.coefficients(), ["x", "x'"] if "state" in options else ["x"]
    for h in range(HORIZON + 1):
        for i, name in enumerate(Y):
            params, cov, blocks = by_hand(data, name, h, **options)
            se = pd.Series(np.sqrt(np.diag(cov)), params.index)
            assert_allclose(np.ravel(fit.irf[first][h, i]), params[shocks], rtol=1e-7)
            assert_allclose(np.ravel(fit.se[first][h, i]), se[shocks], rtol=1e-7)
            levels = shocks + [column for column in blocks["others"] if not column.endswith("v")]
            assert_allclose(every.params[first][h, :, i], params[levels], rtol=1e-6, atol=1e-9)
            assert_allclose(every.se[first][h, :, i], se[levels], rtol=1e-6)
        if "z" in options:
            design = pd.concat([blocks["z"], blocks["others"]], axis=1)
            stage, z = ols(blocks["x"].x, design, options.get("hac_lags", 0)), options["z"]
            wald = stage.params[z] @ np.linalg.solve(stage.cov_params().loc[z, z], stage.params[z])
            assert_allclose(np.ravel(fit.strength[first][h])[0], wald / len(z), rtol=1e-7)
        if "date" not in options:
            unused = data.index[(blocks["others"] == 0).all(axis=1)]
            assert fit.dropped(h).equals(unused) and fit.nobs[h] == ROWS - len(unused)


def test_the_covariance_over_horizons_is_the_bartlett_sum_of_influence_terms():
    options = CASES["cumulative, HAC"][1]
    terms = []
    for h in range(HORIZON + 1):
        params, _, blocks = by_hand(GAPPY, "b", h, **options)
        design = pd.concat([blocks["x"], blocks["others"]], axis=1)
        terms.append(np.linalg.pinv(design)[0] * (blocks["y"].b - design @ params))
    bartlett = np.maximum(1 - abs(np.subtract.outer(range(ROWS), range(ROWS))) / 4, 0)
    expected = np.array(terms) @ bartlett @ np.array(terms).T
    fit = fit_lp(GAPPY, **options)
    assert_allclose(fit.cov[1], expected, rtol=1e-7)
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(HORIZON + 1), expected, 100_000)
    value = np.quantile(abs(draws / fit.se[:, 1]).max(axis=1), 0.9)
    assert_allclose(fit.bands(kind="sup_t").critical[0, 1], value, atol=0.04)


@pytest.mark.parametrize(
    "case", ["short instrument, HAC", "multiplier, two instruments", "local linear IV"]
)
@pytest.mark.parametrize("relevance", [1.0, 0.1])
def test_anderson_rubin_sets_invert_the_robust_test(case, relevance):
    data, options = CASES[case]
    data = data * 0 + simulate(relevance=relevance).assign(w=data.w)
    z, first = options["z"], 0 if "date" in options else ...
    sets = fit_lp(data, **options).bands(0.9, "anderson_rubin")
    critical = stats.chi2.ppf(0.9, len(z))
    for h in range(HORIZON + 1):
        blocks = by_hand(data, "a", h, **options)[2]

        def wald(value, blocks=blocks):
            design = pd.concat([blocks["z"], blocks["others"]], axis=1)
            test = ols(blocks["y"].a - value * blocks["x"].x, design, options.get("hac_lags", 0))
            return test.params[z] @ np.linalg.solve(test.cov_params().loc[z, z], test.params[z])

        lower, upper, shape = (a[first][h, 0] for a in (sets.lower, sets.upper, sets.shape))
        if shape < 2:
            assert_allclose([wald(lower), wald(upper)], critical, rtol=1e-6)
            assert (wald((lower + upper) / 2) < critical) == (shape == 0)
        else:
            assert all((wald(v) < critical) == (shape == 2) for v in (-50, -1, 0, 0.5, 1, 2, 50))


def test_states_differ_by_their_contrast():
    data, options = CASES["state, instrument"]
    fit = fit_lp(data, **options)
    gap, (params, cov, _) = fit.state_difference(), by_hand(data, "b", 2, **options)
    variance = cov.loc["x", "x"] + cov.loc["x'", "x'"] - 2 * cov.loc["x", "x'"]
    assert_allclose([gap.irf[2, 1], gap.se[2, 1] ** 2], [params.x - params["x'"], variance])
    one, joint = fit.state_test("b", horizon=2), fit.state_test("b")
    assert_allclose(one.pvalue, 2 * stats.norm.sf(abs(gap.irf[2, 1] / gap.se[2, 1])))
    assert_allclose(joint.stat, gap.irf[:, 1] @ np.linalg.solve(gap.cov[1], gap.irf[:, 1]))
    sets = fit.bands(kind="anderson_rubin")
    assert np.all((sets.lower < fit.irf) & (fit.irf < sets.upper))
    assert fit.bands(kind="sup_t", draws=500).critical.shape == (1, 2, 2)
    assert set(fit.tidy().state) == {"slump", "not slump"} and len(fit.plot().axes) == 4


def test_the_state_test_counts_only_the_horizons_that_it_tests():
    fit = tvjax.lp(CLEAN.a, CLEAN.a, horizon=HORIZON, lags=1, state=CLEAN.slump)
    test = fit.state_test()  # on impact the response is one in both states
    assert test.df == HORIZON
    assert_allclose(test.pvalue, stats.chi2.sf(test.stat, test.df))


def test_a_shock_that_is_a_response_moves_itself_by_exactly_one():
    fit = tvjax.lp(CLEAN[Y], CLEAN.a, horizon=HORIZON, lags=LAGS)
    assert fit.se[0, 0] == 0 and fit.irf[0, 0] == pytest.approx(1, abs=1e-12)
    assert len(fit.coefficients().names) == 2 + 2 * LAGS
    assert np.isfinite(fit.bands(kind="sup_t").upper).all()


def test_bands_nest_scale_with_size_and_run_from_horizon_zero():
    data, options = CASES["short instrument, HAC"]
    fit, cut = fit_lp(data, **options), fit_lp(data, size=-0.25, **options)
    for kind in ("pointwise", "bonferroni", "sup_t", "anderson_rubin"):
        bands = [fit.bands(level, kind) for level in (0.68, 0.9, 0.95)]
        assert np.all(np.diff([b.upper for b in bands], axis=0) > 0)
        assert np.all(np.diff([b.lower for b in bands], axis=0) < 0)
        assert_allclose(cut.bands(0.9, kind).lower, -0.25 * bands[1].upper)
    frame = fit.tidy()
    assert list(frame.horizon[:4]) == [0, 1, 2, 3] and list(frame.nobs[:4]) == list(fit.nobs)
    assert list(fit.plot().axes[0].lines[0].get_xdata()) == [0, 1, 2, 3]
    assert "h=0" in fit.summary() and "z1(t-2)" in fit.coefficients().summary()


@given(
    scales=st.lists(st.sampled_from([1e-4, 1.0, 1e4]), min_size=4, max_size=4),
    shift=st.floats(-1e3, 1e3),
)
def test_units_and_column_order_change_nothing_else(scales, shift):
    fit, data = fit_lp(CLEAN), CLEAN.copy()
    data[["b", "a", "x", "c"]] = (CLEAN[["a", "b", "x", "c"]].to_numpy() + shift) * scales
    moved, factor = fit_lp(data), np.array(scales[:2]) / scales[2]
    assert_allclose(moved.irf[:, ::-1], fit.irf * factor, rtol=1e-7)
    assert_allclose(moved.se[:, ::-1], fit.se * factor, rtol=1e-7)


def test_a_window_without_shocks_fails_alone():
    data, options = CASES["short window"]
    with pytest.warns(tvjax.EstimationWarning, match="1 of 2 dates"):
        fit = fit_lp(data.assign(x=data.x.where(data.index < data.index[78], 0)), **options)
    assert list(fit.ok) == [False, True] and np.isnan(fit.cov[0]).all()
    assert np.isfinite(fit.bands(kind="sup_t", draws=500).upper[1]).all()


def test_cross_validation_narrows_the_window_when_the_response_drifts():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 400))
    wave = np.sin(np.linspace(0, 2 * np.pi, 400))
    still, moving = (
        tvjax.lp((1 + k * wave) * x + noise, x, horizon=1, lags=0, bandwidth="cv", u=[0.25, 0.75])
        for k in (0, 1)
    )
    assert 10 < moving.bandwidth < 60 < still.bandwidth
    assert_allclose(moving.irf[:, 0, 0], [2, 0], atol=0.45)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": CLEAN.a[:55], "horizon": 48}, "largest feasible horizon is 46"),
        ({"horizon": 10**7}, "largest feasible horizon is 129"),
        ({"lags": 60}, "Too few rows"),
        ({"x": CLEAN[["x", "c"]]}, "x must be one series"),
        ({"controls": 2 * CLEAN.x.rename("twice")}, "x is collinear with controls"),
        ({"z": CLEAN.z1 * 0}, "constant"),
        ({"multiplier": True}, "needs an instrument"),
        ({"state": CLEAN.c}, "state must lie from 0 to 1"),
        ({"state": CLEAN.slump * 0}, "state.*is constant"),
        ({"lagged": CLEAN.c, "lags": 0}, "no effect"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(tvjax.InputError, match=message):
        tvjax.lp(**{"y": CLEAN[Y], "x": CLEAN.x, "horizon": 3, "lags": 2, **options})


def test_requests_that_a_fit_cannot_meet():
    with pytest.raises(tvjax.InputError, match="needs an instrument"):
        fit_lp(CLEAN).bands(kind="anderson_rubin")
    with pytest.raises(tvjax.InputError, match="state="):
        fit_lp(CLEAN).state_test()
    with pytest.raises(tvjax.InputError, match="smooth weight"):
        fit_lp(CLEAN, z=["z1"], state=CLEAN.slump / 2 + CLEAN.w / 5).bands(kind="anderson_rubin")
