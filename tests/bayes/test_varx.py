"""`tvp_varx` against its joint law, least squares and a known break."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvjax
from benchmarks import geweke_varx
from benchmarks.replicate_appendix_e import AWAY, DATES, simulate

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not mixed:tvjax.EstimationWarning")
SAMPLE = simulate(0)
MONTHS = pd.period_range("1970-01", periods=500, freq="M")
Y, Z = pd.DataFrame(SAMPLE.y, MONTHS, ["a", "b"]), pd.Series(SAMPLE.z, MONTHS)


def fit(y=Y, z=Z, **options):
    where = {"anchor": MONTHS[DATES[1]], "shock": "b", "at": MONTHS[DATES]}
    sweeps = {"num_warmup": 150, "num_samples": 150, "num_chains": 1}
    return tvjax.tvp_varx(y, z, **{"lags": 1, "horizon": 12, **where, **sweeps, **options})


@pytest.fixture(scope="module")
def found():
    return fit()


def test_a_sweep_keeps_the_joint_law():
    assert geweke_varx.check(2000, 4).passes


def test_the_break_is_found(found):
    truth = SAMPLE.irf[DATES]
    assert found.irf.shape == truth.shape and found.irf_draws.shape == (150, *truth.shape)
    assert_allclose(found.irf_draws[:, 1, 0, 1], 1)
    bands = found.bands(0.9)
    assert bands.lower[:3, 0, 1].min() > 0 > bands.upper[4:, 0, 1].max()
    assert np.all(np.abs(found.irf - truth)[AWAY] <= 4 * found.se[AWAY] + 1e-12)
    assert found.se[AWAY].max() < 0.4 and found.explosive_share.max() < 0.05
    assert found.step_variances.mean(axis=(0, 1)).argmax() == 7


def test_dates_are_selected_as_in_any_fit(found):
    some = found.select(found.dates[[1, 3]])
    assert some.dates.equals(found.dates[[1, 3]]) and some.names == ("a", "b")
    assert_allclose(some.irf, found.irf[[1, 3]])
    assert some.explosive_share.shape == (2,) and some.ok.all() and not some.status.any()
    batch = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), found).select(some.dates)
    assert_allclose(batch.replication(1).irf, some.irf)


def test_without_drift_it_is_least_squares_on_the_complete_rows():
    z = Z.where(np.arange(500) < 250)
    still = fit(z=z, step_size=1e-7)
    x = np.c_[np.ones(249), SAMPLE.y[:249], SAMPLE.z[1:250]]
    coefs = np.linalg.lstsq(x, SAMPLE.y[1:250])[0]
    expected = [np.linalg.matrix_power(coefs[1:3].T, h) @ coefs[3] / coefs[3, 1] for h in range(13)]
    assert np.all(np.abs(still.irf - expected) <= 0.5 * still.se + 1e-4)
    assert_allclose(still.anchor_impact.mean(), coefs[3, 1], rtol=0.03)
    assert_allclose(
        still.sigma.mean(axis=(0, 1)), np.cov((SAMPLE.y[1:250] - x @ coefs).T), rtol=0.05
    )


def test_units_do_not_matter(found):
    assert_allclose(fit(Y * [64, 1], Z / 8).irf, found.irf * [64, 1])


def test_an_anchor_without_an_impact_warns():
    with pytest.warns(tvjax.EstimationWarning, match="Choose another anchor"):
        fit(z=pd.Series(np.random.default_rng(1).normal(size=500), MONTHS))


def test_reports_and_saving(found, tmp_path):
    assert "by 1 on impact in 1980-05" in str(found.summary()) and found.dates.equals(MONTHS[DATES])
    assert len(found.plot(at=["1980-05"]).axes) == 2
    plt.close("all")
    tvjax.save(found, tmp_path / "fit")
    pd.testing.assert_frame_equal(tvjax.load(tmp_path / "fit").tidy(), found.tidy())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"z": None}, "z is None"),
        ({"z": 0 * Z}, "z"),
        ({"anchor": "1970-01"}, "anchor must name rows from 1970-02"),
        ({"anchor": ["1980-01", "1990-01"]}, "one date"),
        ({"at": "2050-01"}, "at"),
        ({"shock": "c"}, "shock"),
        ({"step_size": 0}, "step_size"),
        ({"num_samples": 10**9}, "Keep fewer dates"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(tvjax.InputError, match=message):
        fit(**options)
