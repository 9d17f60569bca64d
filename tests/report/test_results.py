"""What users do with a result, and the troubles that users of other packages have had."""

import html
import warnings

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import PolyCollection

import tvjax
from tests.economy import DATES, OPTIONS, economy

Y, Z = economy()
pytestmark = pytest.mark.filterwarnings("ignore:Weak instrument")


def path(y=Y, z=Z, **options):
    settings = {"scale": "unit", "bandwidth": 40, "kernel": "epanechnikov", **OPTIONS}
    return tvjax.svar_iv(y, z, **{**settings, **options})


@pytest.fixture(scope="module")
def fit():
    return path()


@pytest.fixture(scope="module")
def results(fit):
    var = tvjax.var(Y, lags=2, bandwidth=40, at=DATES, hac_lags=2)
    regression = tvjax.regress(Y.gdp, Y.rate, z=Z, bandwidth=40, at=DATES)
    return {
        "svar_iv": fit.select(DATES),
        "constant svar_iv": fit.constant(),
        "var": var,
        "recursive": var.irf(2),
        "forecast": var.forecast(3),
        "regress": regression,
        "constant regress": regression.constant(),
    }


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_a_short_instrument_equals_its_padded_version_and_zeros_are_data():
    padded = path(z=Z.where(Z.index >= "1974Q1"))
    np.testing.assert_array_equal(path(z=Z["1974Q1":]).irf, padded.irf)
    np.testing.assert_array_equal(padded.n_eff, path().n_eff)
    assert not np.allclose(path(z=Z.where(Z.index >= "1974Q1", 0.0)).se, padded.se)


def test_a_skipped_date_is_a_gap_that_lags_do_not_cross():
    gap = Y.index[80]
    skipped = path(Y.drop(gap).iloc[::-1])
    weights = pd.Series(1.0, Y.index).mask(Y.index.isin(Y.index[80:83]), 0.0)
    np.testing.assert_allclose(skipped.irf, path(weights=weights).irf, rtol=1e-9)
    np.testing.assert_allclose(skipped.se, path(weights=weights).se, rtol=1e-9)
    assert skipped.dates.equals(Y.index[2:])


def test_arrays_give_the_same_numbers_labelled_by_row(fit):
    plain = path(Y.to_numpy(), Z.to_numpy())
    np.testing.assert_array_equal(plain.irf, fit.irf)
    assert list(plain.dates) == list(range(2, 160)) and plain.names == ("y0", "y1")
    assert isinstance(plain.irf, np.ndarray) and plain.irf.dtype == np.float64
    assert "row 2" in plain.summary(at=2)


def test_bands_nest_strictly_for_every_result_and_kind(results):
    for name, result in results.items():
        for kind in result._BAND_KINDS:
            bands = [result.bands(level, kind, draws=500) for level in (0.68, 0.9, 0.95)]
            free = np.asarray(result.se) > 0
            assert np.all(np.diff([b.lower[free] for b in bands], axis=0) < 0), (name, kind)
            assert np.all(np.diff([b.upper[free] for b in bands], axis=0) > 0), (name, kind)


def test_sup_t_lies_between_pointwise_and_bonferroni_and_follows_its_key(results):
    few = results["svar_iv"]
    upper = {kind: few.bands(kind=kind).upper for kind in ("pointwise", "bonferroni")}
    first, again, other = (
        few.bands(kind="sup_t", draws=500, key=k) for k in (1, jax.random.key(1), 2)
    )
    np.testing.assert_array_equal(first.upper, again.upper)
    assert not np.array_equal(first.upper, other.upper) and first.joint_over == "horizon"
    assert np.all(upper["pointwise"] <= first.upper) and np.all(first.upper <= upper["bonferroni"])


@pytest.mark.parametrize("kind", ["pointwise", "anderson_rubin"])
def test_size_scales_estimates_and_a_negative_one_swaps_bounds(fit, kind):
    cut = path(size=-0.25).select(DATES)
    np.testing.assert_allclose(cut.irf, -0.25 * fit.select(DATES).irf)
    unit, scaled = fit.select(DATES).bands(kind=kind), cut.bands(kind=kind)
    np.testing.assert_allclose(scaled.lower, -0.25 * unit.upper)
    np.testing.assert_allclose(scaled.upper, -0.25 * unit.lower)


def test_arrays_tables_and_plots_run_from_horizon_zero(fit):
    assert fit.irf.shape == (158, 5, 2) and np.all(fit.irf[:, 0, 0] == 1)
    assert list(fit.tidy().horizon.unique()) == [0, 1, 2, 3, 4]
    assert "h=0" in fit.summary() and "h=4" in fit.to_latex()
    line = fit.plot(at="1990Q1").axes[0].lines[0]
    np.testing.assert_array_equal(line.get_xdata(), range(5))
    np.testing.assert_array_equal(line.get_ydata(), fit.irf[78, :, 0])


def test_tidy_rows_carry_their_own_labels(fit, results):
    row = fit.tidy(0.68).set_index(["date", "variable", "horizon"]).loc[(Y.index[50], "gdp", 3)]
    bands = fit.bands(0.68)
    expected = [a[48, 3, 1] for a in (fit.irf, fit.se, bands.lower, bands.upper)]
    assert list(row[["estimate", "std_error", "conf_low", "conf_high"]]) == expected
    assert row.n_eff == fit.n_eff[48]
    var = results["var"].tidy().set_index(["date", "parameter", "equation"]).estimate
    assert var[pd.Period(DATES[1]), "gdp(t-2)", "rate"] == results["var"].coefs[1, 1, 0, 1]
    assert list(results["forecast"].tidy().date.astype(str)[:3]) == ["2010Q1", "2010Q2", "2010Q3"]


def test_every_result_reports_and_plots_itself(results):
    for result in results.values():
        assert len(result.tidy()) == result.se.size
        assert repr(result) == result.summary() and "rate" in result._repr_html_()
        assert result.to_latex().startswith(r"\begin{tabular}")
        assert any(len(line.get_xdata()) for line in result.plot().axes[0].lines)


def test_tests_report_themselves_by_date(results):
    test = results["svar_iv"].invertibility_test()
    assert list(test.tidy().date.astype(str)) == DATES and test.df == 4
    assert f"{test.pvalue[1]:.4f}" in test.summary(at=DATES[1])
    np.testing.assert_array_equal(test.plot().axes[0].lines[0].get_ydata(), test.pvalue)
    assert len(results["constant svar_iv"].portmanteau(6).tidy()) == 1


def test_names_stay_text_in_latex_html_and_plots():
    names = ["_a&b 5%", "$<b>x_^{$"]
    odd = path(Y.set_axis(names, axis=1))
    assert r"\_a\&b 5\%" in odd.to_latex() and r"\$\textless{}b" in odd.to_latex()
    assert html.escape("<b>x") in odd._repr_html_() and "<b>" not in odd._repr_html_()
    figure = odd.plot(at="1990Q1", label=names[0])
    figure.canvas.draw()
    assert figure.legends[0].get_texts()[0].get_text().strip() == names[0]


def test_a_singular_window_is_nan_with_a_status_and_one_warning(fit):
    flat = Y.assign(gdp=Y.gdp.where(Y.index >= "1985Q1", 1.0))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        broken = path(flat)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert "between 1970Q3 and" in str(caught[0].message)
    assert broken.status[0] == tvjax.Status.SINGULAR_DESIGN and "collinear" in broken.summary()
    assert np.isnan(broken.irf[~broken.ok]).all() and np.isfinite(broken.se[broken.ok]).all()
    np.testing.assert_allclose(broken.irf[110:], fit.irf[110:], rtol=1e-8)
    assert broken.plot_heatmap().axes[0].collections[0].get_array().mask.any()


def test_regressors_that_share_one_first_stage_warn():
    rng = np.random.default_rng(1)
    z, noise = rng.normal(size=(2, 160, 2))
    shared = z.sum(axis=1, keepdims=True) + noise
    with pytest.warns(tvjax.EstimationWarning, match="Weak instrument"):
        assert tvjax.regress(Y.gdp, shared, z=z).strength < 5
    assert tvjax.regress(Y.gdp, z + noise, z=z).strength > 10


def test_unbounded_sets_are_never_shown_as_intervals():
    with pytest.warns(tvjax.EstimationWarning, match="anderson_rubin"):
        weak = path(*economy(relevance=0.1))
    shapes = weak.bands(kind="anderson_rubin").shape
    assert {1, 2} <= set(shapes[:, 1, 1])
    frame = weak.tidy(kind="anderson_rubin")
    rays = frame[frame["shape"] == "two rays"]
    assert np.isinf(rays.conf_low).all() and (rays.excluded_low < rays.excluded_high).all()

    panel = weak.plot(horizon=1, variables="gdp", kind="anderson_rubin").axes[0]
    fills = [c for c in panel.collections if isinstance(c, PolyCollection)]
    solid = [v for c in fills if not c.get_hatch() for p in c.get_paths() for v in p.vertices[:, 0]]
    open_ended = panel.convert_xunits(weak.dates[shapes[:, 1, 1] > 0].to_timestamp().to_numpy())
    assert not set(solid) & set(open_ended) and any(c.get_hatch() for c in fills)


def test_plots_take_axes_and_carry_names_and_dates(fit):
    figure, axes = plt.subplots(1, 2)
    assert fit.plot(DATES, ax=axes, constant=True) is figure
    assert [panel.get_title() for panel in axes] == ["rate", "gdp"]
    assert {text.get_text() for text in axes[0].get_legend().get_texts()} == {
        *DATES,
        "constant",
        "90% pointwise band",
    }
    dashed = next(line for line in axes[1].lines if line.get_label() == "constant")
    np.testing.assert_array_equal(dashed.get_ydata(), fit.constant().irf[:, 1])
    line = fit.plot_strength().axes[0].lines[0]
    assert line.get_xdata()[0] == np.datetime64("1970-07-01")
    np.testing.assert_array_equal(line.get_ydata(), fit.strength)


def test_a_result_passes_through_jit_and_a_batch_gives_up_its_items(fit, x64):
    assert jax.jit(lambda result: result)(fit).summary() == fit.summary()
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), fit, path(size=2.0))
    np.testing.assert_allclose(
        batch.bands(kind="anderson_rubin").upper[1],
        path(size=2.0).bands(kind="anderson_rubin").upper,
    )
    np.testing.assert_allclose(batch.select(DATES).replication(1).irf, 2 * fit.select(DATES).irf)
    for method in (batch.summary, batch.tidy, batch.plot, batch.shocks):
        with pytest.raises(tvjax.InputError, match="replication"):
            method()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.bands(90), "pass 0.9"),
        (lambda fit: fit.bands(kind="supt"), "Did you mean 'sup_t'"),
        (lambda fit: fit.bands(kind="sup_t", key="a"), "key must be"),
        (lambda fit: fit.select("1970Q1"), "no estimate"),
        (lambda fit: fit.plot(horizon=5), "from 0 to 4"),
        (lambda fit: fit.plot(variables="gpd"), "Did you mean 'gdp'"),
        (lambda fit: fit.plot(ax=plt.gca()), "6 matplotlib axes"),
        (lambda fit: fit.portmanteau(2), "more than the VAR's lags"),
        (lambda fit: fit.constant().plot_heatmap(), "bandwidth"),
        (lambda fit: fit.constant().summary(at="1990Q1"), "no dates"),
    ],
)
def test_bad_requests(fit, call, message):
    with pytest.raises(tvjax.InputError, match=message):
        call(fit)
