"""Scores and tests against their definitions, and the tests' sizes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tvjax.forecasting import scores


def test_crps_equals_both_of_its_definitions():
    rng = np.random.default_rng(0)
    draws, actual = rng.normal(size=(31, 2, 3)).round(1), rng.normal(size=(2, 3)).round(1)
    distance = abs(draws - actual).mean(axis=0)
    pairs = abs(draws[:, None] - draws).mean(axis=(0, 1)) / 2
    ranked = np.tensordot(2 * np.arange(1, 32) - 32, np.sort(draws, axis=0), 1) / 31**2
    assert_allclose(scores.crps(draws, actual), distance - pairs)
    assert_allclose(scores.crps(draws, actual), distance - ranked)
    assert_allclose(scores.crps(draws[:1], actual), abs(draws[0] - actual))


@pytest.mark.parametrize("count", [25, 89, 400, 1500])
def test_the_published_five_percent_value_has_a_pvalue_of_five_percent(count):
    width = scores.bartlett_width(count)
    critical = np.polyval([-0.5324, 0.416, 2.9694, 1.96], width / count)
    # The cubic is a fit to simulated quantiles, good to about 0.02.
    assert scores.fixed_b_pvalue(critical, count, width) == pytest.approx(0.05, abs=0.003)


def test_without_lags_the_pvalue_is_student_s():
    stat = np.array([0, 0.01, 0.5, -2, 6, 30])
    expected = 2 * stats.t.sf(abs(stat) * np.sqrt(19 / 20), 19)
    assert_allclose(scores.fixed_b_pvalue(stat, 20, 1), expected, rtol=1e-6)


@pytest.mark.parametrize("count", [6, 89])
def test_diebold_mariano_pvalues_are_uniform_for_white_noise(count):
    pvalue = scores.diebold_mariano(np.random.default_rng(1).normal(size=(count, 8000)))[1]
    assert stats.kstest(pvalue, "uniform").pvalue > 0.01
    assert np.mean(pvalue < 0.05) == pytest.approx(0.05, abs=0.007)


@pytest.mark.parametrize(("steps", "size"), [(4, 0.07), (12, 0.16)])
def test_overlap_distorts_the_size_as_documented(steps, size):
    noise = np.random.default_rng(2).normal(size=(88 + steps, 5000))
    pvalue = scores.diebold_mariano(sum(noise[i : i + 89] for i in range(steps)))[1]
    assert np.mean(pvalue < 0.05) == pytest.approx(size, abs=0.015)


def test_diebold_mariano_ignores_units_and_needs_variation():
    noise = np.random.default_rng(3).normal(size=30)
    columns = [noise, 1e-200 * noise, 1e200 * noise, 0 * noise, (noise + 0.1) - noise]
    stat, pvalue = scores.diebold_mariano(np.column_stack(columns))
    assert_allclose(stat[1:3], stat[0])
    assert np.isnan(stat[3:]).all() and np.isnan(pvalue[3:]).all()


def test_the_direction_test_has_its_size_and_power():
    predicted, actual = np.random.default_rng(4).normal(0.3, 1, (2, 89, 20000))
    size = np.mean(scores.pesaran_timmermann(predicted, actual)[1] < 0.05)
    assert size == pytest.approx(0.05, abs=0.007)
    assert np.mean(scores.pesaran_timmermann(predicted, actual + predicted)[1] < 0.05) > 0.95
    assert np.mean(scores.pesaran_timmermann(predicted, actual - predicted)[1] < 0.05) == 0
