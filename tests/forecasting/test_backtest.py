"""`backtest` as users call it, mostly with a NumPy model of their own."""

import functools
import sys
import warnings
from types import SimpleNamespace

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import tvjax
from tests.transforms import compilations
from tvjax.forecasting.scores import fixed_b_pvalue
from tvjax.report.progress import progress_bar

DATES = pd.period_range("2000Q1", periods=60, freq="Q")
NAMES = ["USA g", "USA p", "CAN g", "CAN p"]
Y = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 4)), DATES, NAMES)
LONG = pd.concat(
    {c: Y.filter(like=c).set_axis(["g", "p"], axis=1) for c in ("USA", "CAN")},
    names=["country", "date"],
)


class Normal:
    """Normal draws around the mean of the last `memory` rows."""

    def __init__(self, y, key, memory=100):
        self.mean = np.asarray(y)[-memory:].mean(axis=0)

    def forecast(self, horizon, key):
        rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        return SimpleNamespace(draws=self.mean + rng.normal(size=(2, 15, horizon, self.mean.size)))


def returning(**fields):
    return lambda y, key: SimpleNamespace(forecast=lambda horizon, key: SimpleNamespace(**fields))


def run(model=Normal, y=Y, **options):
    return tvjax.backtest(model, y, **{"start": "2010Q1", "horizon": 3, **options})


def training_sets(y, **options):
    seen = []

    def model(train, key):
        seen.append(train)
        return Normal(np.zeros((1, 4)), key)

    return seen, run(model, y, **options)


@pytest.fixture(scope="module")
def result():
    return run()


def test_scores_equal_a_plain_loop(result):
    errors, crps = [], []
    for row in range(40, 58):
        keys = jax.random.split(jax.random.fold_in(jax.random.key(0), row))
        draws = Normal(Y[:row], keys[0]).forecast(3, keys[1]).draws.reshape(30, 3, 4)
        actual = Y.to_numpy()[row : row + 3]
        errors.append(actual - np.median(draws, axis=0))
        crps.append(abs(draws - actual).mean(0) - abs(draws - draws[:, None]).mean((0, 1)) / 2)
    assert result.origins.equals(DATES[39:57]) and result.ok.all()
    assert_allclose(result.errors, errors)
    assert_allclose(result.scores, crps)
    assert_allclose(result.rmsfe, np.sqrt(np.mean(np.square(errors), axis=0)))
    assert_allclose(result.crps, np.mean(crps, axis=0))


@pytest.mark.parametrize("loss", ["squared", "crps"])
def test_a_comparison_equals_its_formula(result, loss):
    rival = run(functools.partial(Normal, memory=1))
    own, other = (r.errors**2 if loss == "squared" else r.scores for r in (result, rival))
    gap = own - other
    weights = np.maximum(1 - abs(np.arange(18)[:, None] - np.arange(18)) / 4, 0)
    variance = np.einsum("shv,st,thv->hv", gap - gap.mean(0), weights, gap - gap.mean(0)) / 18
    test = result.compare(rival, loss=loss)
    assert_allclose(test.stat, gap.mean(0) / np.sqrt(variance / 18))
    assert_allclose(test.pvalue, fixed_b_pvalue(test.stat, 18, 4))
    assert_allclose(test.ratio ** (2 if loss == "squared" else 1), own.mean(0) / other.mean(0))
    assert_allclose(rival.compare(result, loss=loss).stat, -test.stat)
    assert test.stat.mean() < -1 and test.ok.all() and "h=3" in test.to_latex()
    assert test.tidy().set_index(["horizon", "variable"]).stat[2, "CAN g"] == test.stat[1, 2]


def test_the_direction_test_equals_pesaran_and_timmermann_s_formula(result):
    last, values = Y.to_numpy()[39:57], Y.to_numpy()[40:58]
    called, rose = values - result.errors[:, 0] > last, values > last
    p, q, hits = called.mean(0), rose.mean(0), (called == rose).mean(0)
    chance = p * q + (1 - p) * (1 - q)
    of_chance = ((2 * q - 1) ** 2 * p * (1 - p) + (2 * p - 1) ** 2 * q * (1 - q)) / 18
    of_chance += 4 * p * q * (1 - p) * (1 - q) / 18**2
    stat = (hits - chance) / np.sqrt(chance * (1 - chance) / 18 - of_chance)
    test = result.direction_test()
    assert_allclose([test.stat, test.pvalue, test.hit_rate], [stat, stats.norm.sf(stat), hits])
    assert "hit rate" in test.summary()


def test_an_undefined_test_is_nan_and_warns(result):
    with pytest.warns(tvjax.EstimationWarning, match="USA g.*constant"):
        assert np.isnan(result.compare(result).pvalue).all()
    with pytest.warns(tvjax.EstimationWarning, match="always rise"):
        assert run(returning(draws=np.full((1, 1, 3, 4), 99))).direction_test().status.all()


def test_an_origin_depends_on_no_later_row_and_no_other_origin(result):
    changed = run(y=Y + 5.0 * (np.arange(60) >= 50)[:, None])
    assert_array_equal(changed.medians[:11], result.medians[:11])
    assert (changed.medians[11:] != result.medians[11:]).all()
    assert_array_equal(run(y=Y[:55], start="2011Q1").scores, result.scores[4:13])
    assert_array_equal(run(key=jax.random.key(0)).scores, result.scores)
    assert (run(key=1).scores != result.scores).all()


@pytest.mark.parametrize("window", [None, 12])
def test_training_expands_or_rolls(window):
    for row, train in zip(range(40, 58), training_sets(Y[::-1], window=window)[0], strict=True):
        pd.testing.assert_frame_equal(train, Y[row - (window or row) : row], check_freq=False)


def test_a_long_panel_is_cut_by_date_and_stays_long():
    expected, wide = LONG.query("'2007Q1' <= date < '2010Q1'"), training_sets(Y)[1]
    by_date = LONG.iloc[np.arange(120).reshape(2, 60).T.ravel()]
    for panel in (LONG, by_date, by_date.reset_index(), LONG.reset_index("country")):
        seen, found = training_sets(panel, window=12)
        assert list(seen[0].columns) == list(panel.columns) and found.names == tuple(NAMES)
        assert_array_equal(seen[0][["g", "p"]], expected)
        assert_array_equal(found.scores, wide.scores)


def test_arrays_series_and_ragged_ends(result):
    def spoiling(y, key):
        fit = Normal(y, key)
        y[:] = 0
        return fit

    plain = run(spoiling, Y.to_numpy(), start=40)
    assert_allclose(plain.scores, result.scores)
    assert list(plain.origins) == list(range(39, 57))
    assert_allclose(run(spoiling, Y.copy()).scores, result.scores)
    assert_allclose(run(y=Y["USA g"]).scores, run(y=Y["USA g"].to_numpy(), start=40).scores)
    ragged = Y.assign(**{"CAN p": Y["CAN p"][:-2]})
    assert_array_equal(run(y=ragged).scores, result.scores[:-2])


@pytest.mark.filterwarnings("ignore:The model warned")
def test_the_bayesian_var_compiles_once_and_never_sees_the_future():
    compiled_before = []

    def model(y, key):
        compiled_before.append(len(compiled))
        return tvjax.bvar_sv(y, lags=1, num_warmup=10, num_samples=20, num_chains=1, key=key)

    later = LONG.add(3.0 * (LONG.index.get_level_values("date") >= "2014Q1"), axis=0)
    with compilations() as compiled:
        first, changed = (run(model, y, start="2013Q3") for y in (LONG, later))
    assert compiled_before[0] < compiled_before[1] == len(compiled)
    assert_array_equal(changed.medians[:3], first.medians[:3])
    assert (changed.medians[3] != first.medians[3]).all() and first.ok.all()


def test_the_model_s_warnings_become_one_and_others_pass():
    def model(y, key):
        if len(y) > 54:
            warnings.warn("Poor mixing.", tvjax.EstimationWarning, stacklevel=1)
        if len(y) == 41:
            warnings.warn("Old call.", FutureWarning, stacklevel=1)
        return Normal(y, key)

    with pytest.warns(Warning) as caught:
        found = run(model)
    assert [one.category for one in caught] == [FutureWarning, tvjax.EstimationWarning]
    assert "3 of 18 origins, first at 2013Q3: Poor mixing." in str(caught[1].message)
    assert "Poor mixing" in found.summary()


def test_draws_that_are_not_finite_are_reported():
    def model(y, key):
        return Normal(y + (np.inf if len(y) == 41 else 0), key)

    with pytest.warns(tvjax.EstimationWarning, match="from 2010Q1 are not finite"):
        found = run(model)
    assert list(np.flatnonzero(found.status)) == [1] and np.isnan([found.crps, found.rmsfe]).all()


def test_progress_counts_origins_and_silences_the_fits(capsys, monkeypatch):
    def model(y, key):
        assert progress_bar(1, "sweep", None).disable
        return Normal(y, key)

    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    run(model, progress=True)
    assert "18/18" in capsys.readouterr().err
    with progress_bar(1, "sweep", None) as bar:
        assert not bar.disable


def test_reports(result):
    row = result.tidy().set_index(["origin", "horizon", "variable"]).loc[DATES[40], 2, "CAN g"]
    assert (row.date, row.actual) == (DATES[42], Y["CAN g"].iloc[42])
    assert (row.error, row.crps) == (result.errors[1, 1, 2], result.scores[1, 1, 2])
    assert "18, from 2009Q4 to 2014Q1" in repr(result) and "RMSFE" in result._repr_html_()
    assert f"{result.crps[1, 0]:.3f}" in result.to_latex(horizon=2, digits=3)
    assert "CRPS h=8" in run(horizon=12).summary()
    actual, median = result.plot("CAN g", horizon=2).axes[0].lines
    assert_array_equal(actual.get_xydata()[:, 1], Y["CAN g"][41:59])
    assert_array_equal(median.get_ydata(), result.medians[:, 1, 2])
    plt.close("all")


def test_an_error_in_the_model_names_its_origin():
    with pytest.raises(tvjax.InputError, match=r"(?s)Too few rows.*training up to 2000Q2"):
        run(functools.partial(tvjax.bvar_sv, lags=2), start="2000Q3")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "bvar"}, "model must be a function"),
        ({"model": lambda y, key: 1}, "no forecast method"),
        ({"model": returning()}, "has no draws"),
        ({"model": returning(draws=np.zeros((9, 3, 4)))}, r"must be \(chain, draw, 3, 4\)"),
        ({"model": returning(draws=np.zeros((1, 9, 3, 4)), names=NAMES[::-1])}, "model's order"),
        ({"start": "2030Q1"}, "start='2030Q1' is not in"),
        ({"start": "2000Q1"}, "rows to train on"),
        ({"start": 40.5, "y": Y.to_numpy()}, "whole row"),
        ({"start": "2014Q3"}, "2 complete rows"),
        ({"horizon": 0}, "horizon must be"),
        ({"window": 41}, "longer than the 40 rows"),
        ({"key": -1}, "key must be"),
        ({"y": Y.drop(DATES[45])}, r"y\['USA g'\] is missing at 2011Q2"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(tvjax.InputError, match=message):
        run(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2010Q2"}, r"origins \(17, from 2010Q1"),
        ({"y": Y[NAMES[:3]]}, "only one has CAN p"),
        ({"y": Y[NAMES[::-1]]}, "order"),
        ({"y": Y[:-1], "horizon": 2}, "horizon is 2, not 3"),
        ({"y": 2 * Y}, "different values"),
    ],
)
def test_unlike_backtests_are_not_compared(result, options, message):
    with pytest.raises(tvjax.InputError, match=message):
        result.compare(run(**options))


def test_bad_calls(result):
    for call, message in [
        (lambda: result.compare(result, loss="crsp"), "Did you mean 'crps'"),
        (lambda: result.compare(Y), "other must be"),
        (lambda: result.summary(horizon=4), "from 1 to 3"),
        (lambda: run(start="2014Q1").direction_test(), "at least 4 origins"),
        (lambda: jax.jit(lambda y: run(y=y, start=40))(Y.to_numpy()), "outside jit"),
    ]:
        with pytest.raises(tvjax.InputError, match=message):
            call()
