"""The long-run covariance and the smoothed scores, in their forms for a CPU and for a TPU."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tvjax.kernels import targets
from tvjax.kernels.cross_validation import smooth_bandwidth
from tvjax.kernels.long_run import andrews_bandwidth, long_run_covariance
from tvjax.kernels.windows import Smoother

ROWS = 70


def covariance(terms):
    return long_run_covariance(terms, None)


def losses(series):
    return smooth_bandwidth(
        series, np.full(ROWS, 1 / ROWS), Smoother(None, "gaussian", 1, 2, ROWS)
    )[1]


def by_definition(terms):
    bandwidth = float(jax.jit(andrews_bandwidth)(terms, np.ones(ROWS, bool)))
    lags = np.abs(np.arange(ROWS) - np.arange(ROWS)[:, None])
    angle = np.longdouble(1.2 * np.pi) * np.maximum(lags, 1) / bandwidth
    kernel = np.where(lags == 0, 1, 3 * (np.sin(angle) / angle - np.cos(angle)) / angle**2)
    centred = terms - terms.mean(axis=1, keepdims=True)
    return np.float64(centred @ kernel @ centred.T / ROWS)


@pytest.mark.parametrize("platform", ["cpu", "tpu"])
def test_the_covariance_is_the_double_sum(platform, rng):
    terms = np.cumsum(rng.normal(size=(2, ROWS)), axis=1)
    with targets.assume(platform):
        assert_allclose(jax.jit(covariance)(terms), by_definition(terms), rtol=1e-9)


def test_float32_survives_a_bandwidth_beyond_the_sample(rng):
    terms = np.float32(np.arange(ROWS) + 0.1 * rng.normal(size=(2, ROWS)))
    assert_allclose(jax.jit(covariance)(terms), jax.jit(covariance)(np.float64(terms)), rtol=2e-3)


def test_the_losses_agree(rng):
    series = rng.normal(size=(2, ROWS))
    with targets.assume("tpu"):
        direct = jax.jit(losses)(series)
    assert_allclose(direct, jax.jit(losses)(series), rtol=1e-9)


@pytest.mark.parametrize("function", [covariance, losses])
def test_a_tpu_gets_no_float64_transform_and_no_square_matrix(function):
    with targets.assume(None):
        traced = jax.jit(function).trace(np.zeros((2, ROWS)))
    cpu, tpu = (traced.lower(lowering_platforms=(name,)).as_text() for name in ("cpu", "tpu"))
    assert "stablehlo.fft" in cpu and "stablehlo.fft" not in tpu and "complex" not in tpu
    assert f"{ROWS}x{ROWS}x" not in tpu
