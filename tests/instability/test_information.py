"""The information-robust instrument against statsmodels and pandas."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import tvjax
from tvjax import InputError, information_robust_instrument

RNG = np.random.default_rng(0)
DAYS = pd.Timestamp("2000-01-05") + pd.to_timedelta(RNG.integers(8, 70, 40).cumsum(), "D")
FORECASTS = pd.DataFrame(RNG.normal(3, size=(40, 2)), DAYS, ["growth", "revision"])
SURPRISE = FORECASTS["growth"].rename("ff4") + RNG.normal(size=40)
SPLIT = DAYS[18]


def test_it_matches_statsmodels_summed_by_month():
    result = information_robust_instrument(SURPRISE, FORECASTS, splits=[SPLIT])
    parts = (DAYS < SPLIT, DAYS >= SPLIT)
    fits = [sm.OLS(SURPRISE[part], sm.add_constant(FORECASTS[part])).fit() for part in parts]
    for name, field in {"instrument": "resid", "information": "fittedvalues"}.items():
        monthly = pd.concat([getattr(fit, field) for fit in fits]).resample("MS").sum()
        np.testing.assert_allclose(getattr(result, name), monthly, atol=1e-12)
    np.testing.assert_allclose(result.r_squared, [fit.rsquared for fit in fits])
    assert list(result.dates) == list(monthly.index.to_period("M"))
    assert (result.instrument == 0).any() and DAYS.to_period("M").has_duplicates
    assert f"{fits[0].rsquared_adj:.4f}" in result.summary()


def test_meetings_on_a_monthly_grid_may_skip_months():
    months = pd.period_range("2000-01", periods=60, freq="M")[np.arange(60) % 3 != 1]
    result = information_robust_instrument(SURPRISE.set_axis(months), FORECASTS.set_axis(months))
    plain = information_robust_instrument(SURPRISE.to_numpy(), FORECASTS.to_numpy())
    np.testing.assert_allclose(result.instrument[np.arange(60) % 3 != 1], plain.instrument)
    assert not result.instrument[1::3].any()


def test_traced_arrays_take_their_dates_separately(x64):
    def instrument(surprise):
        return information_robust_instrument(
            surprise, FORECASTS.to_numpy(), dates=DAYS, splits=SPLIT - pd.Timedelta(days=1)
        ).instrument

    expected = information_robust_instrument(SURPRISE, FORECASTS, splits=[SPLIT]).instrument
    batch = jax.jit(jax.vmap(instrument))(np.outer([1, 2], SURPRISE))
    np.testing.assert_allclose(batch, np.outer([1, 2], expected), atol=1e-12)


def test_reports_and_files(tmp_path):
    result = information_robust_instrument(SURPRISE, FORECASTS.iloc[1:], splits=[SPLIT])
    assert "1 at the start" in result.summary() and "R-squared" in result.to_latex()
    assert result.tidy()["surprise"].sum() == pytest.approx(SURPRISE.iloc[1:].sum())
    assert len(result.plot().axes[0].lines) == 3
    plt.close("all")
    tvjax.save(result, tmp_path / "instrument")
    assert tvjax.load(tmp_path / "instrument").summary() == result.summary()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"splits": ["1990-01"]}, "no meeting on one side"),
        ({"splits": [18]}, "must hold dates"),
        ({"splits": [DAYS[2]]}, "needs at least 4 usable rows and has 2"),
        ({"forecasts": FORECASTS.drop(DAYS[5])}, f"is missing at {DAYS[5]:%Y-%m-%d}"),
        ({"forecasts": FORECASTS.assign(late=DAYS >= SPLIT)}, "subsample.*'late'.* is constant"),
        ({"dates": DAYS}, "surprise be an array"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        information_robust_instrument(
            SURPRISE, **{"forecasts": FORECASTS, "splits": [SPLIT], **change}
        )
