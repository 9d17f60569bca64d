import jax
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

from tvjax.kernels.linalg import psd_sqrt, safe_divide, safe_sqrt, smallest_eigenvector, spd_inverse


@pytest.fixture
def factor(rng):
    return rng.normal(size=(4, 12))


@jax.jit
def invert(factor, floor=0.0):
    """The inverse of a Gram matrix, its flag, and the gradient of its sum in the factor."""

    def total(x):
        inverse, ok = spd_inverse(x @ x.T, floor)
        return inverse.sum(), (inverse, ok)

    slope, (inverse, ok) = jax.grad(total, has_aux=True)(factor)
    return inverse, ok, slope


@pytest.mark.parametrize("units", [[1, 1, 1, 1], [1e-9, 1, 1e9, 1e3]])
def test_the_inverse_is_right_in_any_units(units, factor):
    inverse, ok, _ = invert(factor * np.c_[units])
    assert ok
    assert_allclose(inverse * np.outer(units, units), np.linalg.inv(factor @ factor.T), rtol=1e-10)


def test_the_gradient_of_the_inverse_equals_a_finite_difference(factor, rng):
    step = 1e-6 * rng.normal(size=factor.shape)
    up, down = (np.linalg.inv(x @ x.T).sum() for x in (factor + step, factor - step))
    assert_allclose(np.vdot(invert(factor)[2], step), (up - down) / 2, rtol=1e-6)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_singular_matrices_give_zeros_and_leave_their_neighbours_alone(dtype, factor):
    batch = np.stack([factor] * 5).astype(dtype)
    batch[1, 3] = batch[1, 0]
    batch[2, 3] = 0.3 * batch[2, 0] - 0.7 * batch[2, 1]
    batch[3, 2] = 0
    batch[4, 1, 1] = np.nan
    inverse, ok, slope = jax.device_get(jax.jit(jax.vmap(invert))(batch))
    assert_array_equal(ok, [True, False, False, False, False])
    assert inverse.dtype == dtype
    assert_allclose(inverse[0], np.linalg.inv(factor @ factor.T), atol=10 * np.finfo(dtype).eps)
    assert_array_equal(inverse[1:], 0)
    assert_array_equal(slope[1:4], 0)


def test_a_diagonal_entry_below_the_floor_is_singular(factor):
    smallest = (factor**2).sum(axis=1).min()
    assert invert(factor, 0.99 * smallest)[1] and not invert(factor, 1.01 * smallest)[1]


def test_safe_operations_are_flat_where_undefined_but_keep_nan():
    points = np.array([4.0, 0.0, -1.0, np.nan])
    value, slope = jax.jit(jax.vmap(jax.value_and_grad(safe_sqrt)))(points)
    assert_allclose([value, slope], [[2, 0, 0, np.nan], [0.25, 0, 0, np.nan]])
    value, slope = jax.jit(jax.vmap(jax.value_and_grad(lambda d: safe_divide(2.0, d))))(points)
    assert_allclose([value, slope], [[0.5, 0, -2, np.nan], [-0.125, 0, -2, np.nan]])


def test_the_square_root_is_symmetric_and_allows_low_rank(factor):
    full, low = factor @ factor.T, factor[:, :2] @ factor[:, :2].T
    roots = np.asarray(jax.jit(jax.vmap(psd_sqrt))(np.stack([full, low])))
    assert_allclose(roots[0], scipy.linalg.sqrtm(full), atol=1e-12)
    assert_allclose(roots[1] @ roots[1], low, atol=1e-12)


def test_the_smallest_eigenvector_is_differentiable_when_the_others_tie(rng):
    basis, _ = np.linalg.qr(rng.normal(size=(4, 4)))
    matrix = basis * [1.0, 3, 3, 3] @ basis.T
    noise = rng.normal(size=(4, 4))
    step = 1e-6 * (noise + noise.T)
    vector, change = jax.device_get(
        jax.jit(lambda m, s: jax.jvp(smallest_eigenvector, (m,), (s,)))(matrix, step)
    )

    def reference(m):
        lowest = np.linalg.eigh(m)[1][:, 0]
        return lowest * np.sign(lowest @ vector)

    assert_allclose(vector, reference(matrix), atol=1e-13)
    assert_allclose(change, (reference(matrix + step) - reference(matrix - step)) / 2, atol=1e-14)
