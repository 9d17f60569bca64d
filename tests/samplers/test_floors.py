"""Which series get a floor under their volatility, and how high it is."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tvjax.samplers import VarData
from tvjax.samplers.floors import stillness, variance_floor

ROWS = 240
RNG, DATES = np.random.default_rng(0), np.arange(ROWS)
NOISE, JITTER = RNG.normal(size=(2, ROWS))
WALK, SELDOM = NOISE.cumsum(), NOISE * (RNG.random(ROWS) < 0.4)
STILL = {
    "often unchanged": SELDOM.cumsum(),
    "its changes": SELDOM,
    "with a little noise": SELDOM.cumsum() + 1e-3 * JITTER,
    "in quarter points": np.round(WALK / 4) / 4,
    "at a floor for a while": np.cumsum(NOISE * (abs(DATES - 100) > 6)),
    "at a floor in the end": np.cumsum(NOISE * (DATES < ROWS - 12)),
    "censored": np.maximum(NOISE, -0.2),
    "interpolated": np.interp(DATES, DATES[::4], WALK[::4]),
    "crawling": np.cumsum(0.5 + SELDOM / 2),
    "a dummy": 1.0 * (DATES % 40 < 6),
}
MOVING = {
    "noise": NOISE,
    "a walk": WALK,
    "fat tails": RNG.standard_t(2, ROWS),
    "an outlier": NOISE + 300 * (DATES == 100),
    "a hundred times as calm": NOISE * np.where(DATES < 120, 1, 0.01),
    "rounded like unemployment": np.round(WALK / 6, 1),
    "a trend": DATES + NOISE / 10,
    "skewed": np.exp(NOISE),
}
ALL = np.array([*STILL.values(), *MOVING.values()])


def test_only_series_that_stand_still_have_a_floor():
    floors = dict(zip(STILL | MOVING, stillness(ALL, np).floor, strict=True))
    assert [name for name, floor in floors.items() if floor > 0] == list(STILL)


@pytest.mark.parametrize(("scale", "shift"), [(1e-8, 0), (-1e6, 0), (1 / 3, 1000)])
def test_the_floor_follows_the_units(scale, shift):
    found = stillness(scale * ALL + shift, np).floor
    assert_allclose(found, scale**2 * stillness(ALL, np).floor, rtol=0.05)


def test_the_floor_of_rounded_data_is_near_the_variance_that_rounding_adds():
    walk = np.random.default_rng(1).normal(size=20_000).cumsum()
    assert stillness(np.round(walk)[None], np).floor == pytest.approx(1 / 6, rel=0.1)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_traced_and_padded_data_have_the_same_floors(x64, dtype):
    padded = np.pad(ALL.T, ((0, 30), (0, 0))).astype(dtype)
    found = jax.jit(lambda y, count: VarData.of(y, y, count).floor)(padded, ROWS)
    assert found.dtype == dtype
    assert_allclose(found, variance_floor(ALL.T, np), rtol=1e-5)
