import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tvjax.kernels.windows import Smoother, kernel_weights, window_length

SHAPES = {
    "gaussian": lambda v: np.exp(-(v**2) / 2),
    "epanechnikov": lambda v: np.maximum(1 - v**2, 0),
    "triangular": lambda v: np.maximum(1 - abs(v), 0),
    "uniform": lambda v: 1.0 * (abs(v) <= 1),
}
ROWS = 150
weigh = jax.jit(kernel_weights, static_argnums=0)


@pytest.mark.parametrize("kernel", SHAPES)
def test_weights_follow_the_formula_and_vanish_for_a_bad_bandwidth(kernel):
    offset = np.arange(-60.0, 61)
    for bandwidth in (0.4, 6.5, 49.0):  # 49 * (1 / 49) is not 1
        expected = SHAPES[kernel](offset / bandwidth)
        assert_allclose(weigh(kernel, offset, bandwidth), expected, atol=2e-14)
    for bandwidth in (0.0, -3.0, np.nan):
        assert_array_equal(weigh(kernel, offset, bandwidth), 0)


def test_a_function_is_a_kernel_without_a_known_support():
    def cauchy(v):
        return 1 / (1 + v * v)

    offset = np.arange(-60.0, 61)
    assert_allclose(weigh(cauchy, offset, 2.0), cauchy(offset / 2))
    assert window_length(cauchy, 2.0, 5000) == 5000


def test_window_lengths_are_few_and_not_wasteful():
    bandwidths = np.arange(40, 1000, 0.5)
    lengths = np.array([window_length("uniform", h, 10**6) for h in bandwidths])
    assert np.all((lengths > 2 * bandwidths + 1) & (lengths < 3 * bandwidths + 5))
    assert len(set(lengths)) <= 10
    assert window_length("gaussian", 100.0, 300) == 300


@pytest.mark.parametrize(
    ("kernel", "bandwidth"), [("gaussian", 3.8), ("epanechnikov", 30.9), ("uniform", 30.0)]
)
def test_a_short_window_holds_all_the_weight_at_every_position(kernel, bandwidth, rng):
    length = window_length(kernel, bandwidth, ROWS)
    assert length < ROWS
    multipliers = rng.uniform(size=ROWS) * (rng.uniform(size=ROWS) > 0.2)
    positions = np.arange(0, ROWS - 0.9, 0.25)
    series = rng.normal(size=ROWS)

    def at(position):
        window = Smoother(bandwidth, kernel, 0, 0, length).window(position, multipliers)
        mean = window.weights @ window.take(series)
        return window.place(window.weights, ROWS), mean, window.n_eff

    weights, means, n_eff = jax.jit(jax.vmap(at))(positions)
    expected = SHAPES[kernel]((np.arange(ROWS) - positions[:, None]) / bandwidth) * multipliers
    expected /= expected.sum(axis=1, keepdims=True)
    assert_allclose(weights, expected, atol=1e-13)
    assert_allclose(means, expected @ series, atol=1e-12)
    assert_allclose(n_eff, 1 / (expected**2).sum(axis=1))


def test_without_a_bandwidth_only_the_row_weights_count():
    @jax.jit
    def describe(multipliers):
        window = Smoother(None, "gaussian", 0, 0, 4).window(0.0, multipliers)
        return window.weights, window.count, window.n_eff

    weights, count, n_eff = describe(np.array([1.0, 0, 2, 1]))
    assert_allclose(weights, [0.25, 0, 0.5, 0.25])
    assert (count, n_eff) == (3, pytest.approx(16 / 6))
    assert_array_equal(np.hstack(describe(np.zeros(4))), 0)


def test_the_local_polynomial_design_has_the_levels_first(rng):
    columns = rng.normal(size=(2, 9))
    smoother = Smoother(2.0, "gaussian", 2, 0, 9)
    design = jax.jit(lambda x: smoother.window(3.0, np.ones(9)).expand(x))(columns)
    distance = (np.arange(9) - 3) / 2
    assert_allclose(design, np.vstack([columns, columns * distance, columns * distance**2]))


@pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov", "triangular"])
def test_the_gradient_in_the_bandwidth_equals_a_finite_difference(kernel):
    @jax.jit
    @jax.value_and_grad
    def n_eff(bandwidth):
        return Smoother(bandwidth, kernel, 0, 0, 40).window(5.0, jnp.ones(40)).n_eff

    difference = (n_eff(7.3 + 1e-6)[0] - n_eff(7.3 - 1e-6)[0]) / 2e-6
    assert_allclose(n_eff(7.3)[1], difference, rtol=1e-7)
    assert n_eff(0.0) == (0, 0)
