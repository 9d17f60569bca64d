"""`sign_svar` against a NumPy sampler, and its draws against their restrictions."""

import functools
import inspect

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import tvjax
from benchmarks import numpy_signs
from tvjax.svar import signs_core
from tvjax.svar.signs_core import log_dominance_chance

SAMPLE = tvjax.designs.drifting_svar(0, rows=80)
QUARTERS = pd.period_range("1990Q1", periods=80, freq="Q")
Y = pd.DataFrame(SAMPLE.y + 3, QUARTERS, ["rate", "output", "prices"])
ROW = 2 + int(SAMPLE.shock[2:].argmax())
DATE, DRAWS = QUARTERS[ROW], 3000
MODEL = {"lags": 2, "horizon": 4, "sign_horizon": 2, "draws": DRAWS}
EVENTS = {
    "signs": {"rate": 1, "prices": -1},
    "shock_signs": {DATE: 1},
    "dominates": {DATE: "output"},
}


def fit(y=Y, **options):
    return tvjax.sign_svar(y, **MODEL | EVENTS | options)


@pytest.fixture(scope="module")
def found():
    return fit()


def test_every_draw_obeys_every_restriction(found):
    assert found.irf_draws.shape == (DRAWS, 5, 3) and found.ok
    assert np.all(found.irf_draws[:, :3, [0, 2]] * [1, -1] > 0)
    assert np.all(found.shock_draws[:, ROW] > 0) and np.all(found.dominance > 1)
    assert np.isnan(found.shock_draws[:, :2]).all()
    assert found.shock_draws[:, 2:].std() == pytest.approx(1, abs=0.06)
    assert DRAWS / 4 < found.effective_draws < DRAWS


@pytest.mark.parametrize("narrative", [True, False])
def test_the_posterior_is_the_numpy_samplers(found, narrative):
    ours = found if narrative else fit(shock_signs=None, dominates=None, intercept=False)
    options = {"signs": {0: 1, 2: -1}, "event": (ROW, 1) if narrative else None, "rotations": 5}
    theirs, rate = numpy_signs.sign_svar(Y.to_numpy(), intercept=narrative, **MODEL, **options)
    assert ours.acceptance == pytest.approx(rate, rel=0.08)
    assert stats.ks_2samp(ours.irf_draws, theirs).statistic.max() < 0.07


def test_the_chance_of_dominance_matches_simulation():
    rng, loadings = np.random.default_rng(0), np.array([[1, 0.5, -2], [-3, 1, 1], [0.05, 1, 1]])
    shares = np.abs(loadings[:, None] * rng.normal(size=(10**6, 3)))
    angles = (np.arange(256) + 0.5) / 256 * np.pi / 2
    logs = jax.jit(log_dominance_chance)(loadings, np.array([np.cos(angles), np.sin(angles)]))
    assert_allclose(
        np.exp(logs), np.mean(2 * shares[..., 0] > shares.sum(axis=2), axis=1), rtol=0.08
    )


def test_units_spellings_and_keys(found):
    scaled = fit(Y * [8, 1, 0.25] + [0, 100, 0], signs={2: -1, 0: 1}, dominates={str(DATE): 1})
    assert_allclose(scaled.irf_draws, found.irf_draws * [8, 1, 0.25], atol=1e-8)
    assert not np.allclose(fit(key=1).irf, found.irf)


def test_the_batch_size_changes_no_draw(monkeypatch, x64):
    places = (np.array(part) for part in ([0, 2], [1.0, -1], [ROW], [1.0], [ROW], [1]))
    key = jax.random.key(0)
    model = signs_core.prepare(
        Y.to_numpy(), signs_core.Restrictions(*places), key, lags=2, intercept=True
    )
    found = []
    for rounds in (1, 4):
        monkeypatch.setattr(signs_core, "batch_size_for", lambda *_, rounds=rounds: rounds)
        search = functools.partial(
            inspect.unwrap(signs_core.search), model, key, draws=150, horizon=1, sign_horizon=1
        )
        found.append(jax.jit(search)(1e6))
    assert found[0]["kept"] >= 150
    for name in found[0]:
        assert_allclose(found[1][name], found[0][name], rtol=1e-9, err_msg=name)


def test_a_gap_drops_its_rows():
    gapped = fit(Y.drop(QUARTERS[ROW + 2]))
    assert np.flatnonzero(np.isnan(gapped.shock_draws[0])).tolist() == [
        0,
        1,
        *range(ROW + 2, ROW + 5),
    ]


def test_under_jit_and_vmap_running_out_is_a_status(found, x64):
    events = {"signs": {0: 1, 2: -1}, "shock_signs": {ROW: 1}, "dominates": {ROW: 1}}
    values = np.stack([Y, Y])
    values[1, ROW, 0] -= 1e3
    both = jax.jit(jax.vmap(lambda y: fit(y, **events, max_attempts=200_000)))(values)
    assert_array_equal(both.status, [0, tvjax.Status.NOT_CONVERGED])
    assert_allclose(both.irf[0], found.irf, atol=1e-8)
    assert np.isnan(both.irf[1]).all()


def test_restrictions_that_almost_never_hold_name_the_culprit():
    with pytest.raises(tvjax.InputError, match=rf"attempts.*the shock dominates output in {DATE}"):
        fit(shock_signs={DATE: -1}, max_attempts=5000)


def test_reports_and_saving(found, tmp_path):
    assert f"the shock is positive in {DATE}" in str(found.summary())
    assert found.shocks().tidy().set_index("date").loc[DATE, "conf_low"] > 0
    tvjax.save(found, tmp_path / "fit")
    pd.testing.assert_frame_equal(tvjax.load(tmp_path / "fit").tidy(), found.tidy())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"signs": {"rate": 1, 0: -1}}, "contradicts itself: 'rate' and 0"),
        ({"shock_signs": {"2000Q1": 1, pd.Period("2000Q1"): -1}}, "shock_signs contradicts"),
        ({"signs": {"rat": 1}}, "Did you mean 'rate'"),
        ({"dominates": {DATE: "wages"}}, "dominates='wages'"),
        ({"shock_signs": {"2050Q1": 1}}, "2050Q1"),
        ({"dominates": {"1990Q2": 0}}, "1990Q2, where the VAR has no residual"),
        ({"signs": {"rate": 0}}, "must be 1 or -1"),
        ({"signs": ["rate"]}, "must be a dict"),
        ({"signs": {}, "shock_signs": None}, "both empty"),
        ({"y": Y["output"], "signs": {0: 1}}, "at least two variables"),
        ({"draws": 10**9, "max_attempts": 10**10}, "Use fewer draws"),
    ],
)
def test_bad_restrictions(options, message):
    with pytest.raises(tvjax.InputError, match=message):
        fit(**options)
