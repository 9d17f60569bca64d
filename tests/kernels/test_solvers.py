"""The solver on problems of Moré, Garbow and Hillstrom (1981), and its implicit derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import optimistix
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

from tests.transforms import assert_lowers_for_accelerators, central_difference
from tvjax.kernels.orthogonal import has_full_rank
from tvjax.kernels.solvers import least_squares

pytestmark = pytest.mark.usefixtures("x64")

MEYER_DATA = np.array(
    [
        [34780, 28610, 23650, 19630, 16370, 13720, 11540, 9744],
        [8261, 7030, 6005, 5147, 4427, 3820, 3307, 2872],
    ]
).ravel()


def rosenbrock(x):
    return jnp.stack([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def powell_singular(x):
    a, b, c, d = x
    return jnp.stack([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def freudenstein_roth(x):
    a, b = x
    return jnp.stack([a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b])


def brown_badly_scaled(x):
    return jnp.stack([x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2])


def brown_dennis(x):
    t = np.arange(1, 21) / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def meyer(x):
    return x[0] * jnp.exp(x[1] / (45 + 5 * np.arange(1, 17) + x[2])) - MEYER_DATA


def jennrich_sampson(x):
    i = np.arange(1, 11)
    return 2 + 2 * i - jnp.exp(i * x[0]) - jnp.exp(i * x[1])


# The standard start, and the published sum of squares at the minimum reached from it.
PROBLEMS = {
    rosenbrock: ([-1.2, 1.0], 0.0),
    powell_singular: ([3.0, -1.0, 0.0, 1.0], 0.0),
    freudenstein_roth: ([0.5, -2.0], 48.9842),
    brown_badly_scaled: ([1.0, 1.0], 0.0),
    brown_dennis: ([25.0, 5.0, -5.0, -1.0], 85822.2),
    meyer: ([0.02, 4000.0, 250.0], 87.9458),
    jennrich_sampson: ([0.3, 0.4], 124.362),
}
SINGULAR_AT_THE_MINIMUM = (powell_singular, freudenstein_roth, jennrich_sampson)

solve = jax.jit(least_squares, static_argnums=0, static_argnames="max_steps")


def by_scipy(problem, start, bounds=(-np.inf, np.inf)):
    tolerances = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "max_nfev": 5000}
    jacobian = jax.jit(jax.jacfwd(problem))
    return optimize.least_squares(jax.jit(problem), start, jacobian, bounds, **tolerances).x


def by_optimistix(problem, start):
    solver = optimistix.LevenbergMarquardt(rtol=1e-12, atol=1e-12)
    return optimistix.least_squares(
        lambda x, _: problem(x), solver, jnp.asarray(start), max_steps=5000, throw=False
    ).value


def sum_of_squares(problem, x):
    return np.sum(np.square(jax.jit(problem)(np.asarray(x))))


@pytest.mark.parametrize("problem", PROBLEMS)
def test_reaches_the_minimum_that_scipy_and_optimistix_reach(problem):
    start, published = PROBLEMS[problem]
    # Brown and Dennis's large residuals take MINPACK, too, more than 400 steps.
    solution = solve(problem, np.array(start), max_steps=600 if problem is brown_dennis else 200)
    reached = sum_of_squares(problem, solution.x)
    assert_allclose(reached, published, rtol=1e-5, atol=1e-18)
    for reference in (by_scipy(problem, start), by_optimistix(problem, start)):
        assert reached <= sum_of_squares(problem, reference) * (1 + 1e-9) + 1e-18
        floor = 1e-4 if problem is powell_singular else 0
        assert_allclose(solution.x, reference, rtol=1e-5, atol=floor)
    assert not solution.at_bound.any()
    if problem not in SINGULAR_AT_THE_MINIMUM:
        assert solution.converged and has_full_rank(solution.jacobian)


@pytest.mark.parametrize(
    ("problem", "lower", "upper", "binds"),
    [
        (rosenbrock, [-2, -np.inf], [0.5, np.inf], [True, False]),
        (rosenbrock, [-1.2, -5], [5, 1.5], [False, False]),  # starts on a bound and leaves it
        (rosenbrock, [-2, 0.9], [-1.1, 1.1], [True, True]),
        (jennrich_sampson, [-1, 0.3], [1, 1], [False, True]),
        (brown_dennis, [-10, 0, -100, -20], [100, 15, 0, 0.2], [True, False, False, True]),
    ],
)
def test_bounds_agree_with_scipy(problem, lower, upper, binds):
    start, lower, upper = (np.array(x, float) for x in (PROBLEMS[problem][0], lower, upper))
    solution = solve(problem, start, lower, upper)
    assert solution.converged
    assert ((lower <= solution.x) & (solution.x <= upper)).all()
    reference = by_scipy(problem, start, (lower, upper))
    assert (
        sum_of_squares(problem, solution.x)
        <= sum_of_squares(problem, reference) * (1 + 1e-13) + 1e-18
    )
    assert_allclose(solution.x, reference, rtol=1e-5)
    assert_array_equal(solution.at_bound, binds)


def test_running_out_of_steps_is_reported():
    solution = solve(rosenbrock, np.array([-1.2, 1.0]), max_steps=3)
    assert not solution.converged and solution.steps == 3


def test_a_flat_direction_is_reported():
    solution = solve(lambda x: (x[0] + 2 * x[1]) * np.arange(3) - 1, np.zeros(2))
    assert not has_full_rank(solution.jacobian)


def test_steps_back_from_where_the_residuals_are_undefined():
    solution = solve(lambda x: jnp.log(x) + 5, np.array([10.0]))
    assert solution.converged
    assert_allclose(solution.x, np.exp(-5), rtol=1e-9)


TIMES = np.linspace(0, 2, 8)
NOISY = 2 * np.exp(-TIMES) + np.random.default_rng(0).normal(0, 0.4, 8)


def fit_decay(observed, ceiling):
    def residuals(x):
        return x[0] * jnp.exp(-x[1] * TIMES) - observed

    upper = jnp.stack([ceiling, jnp.inf])
    return least_squares(residuals, jnp.ones(2), jnp.full(2, -jnp.inf), upper).x


def test_derivatives_are_exact_with_large_residuals_and_at_a_bound():
    fit = jax.jit(fit_decay)
    jacobians = [jax.jit(mode(fit_decay, (0, 1))) for mode in (jax.jacfwd, jax.jacrev)]
    direction = np.random.default_rng(1).normal(size=8)
    for ceiling, binds in [(10.0, False), (1.5, True)]:
        assert (fit(NOISY, ceiling)[0] == ceiling) == binds
        by_data = central_difference(lambda y, c=ceiling: fit(y, c), NOISY, direction, step=1e-4)
        by_bound = central_difference(lambda c: fit(NOISY, c), ceiling, step=1e-4)
        for jacobian in jacobians:
            in_data, in_bound = jacobian(NOISY, ceiling)
            assert_allclose(in_data @ direction, by_data, atol=1e-6)
            assert_allclose(in_bound, by_bound, atol=1e-6)


def test_a_failed_problem_does_not_disturb_its_batch():
    def fit(target):
        return least_squares(lambda x: rosenbrock(x) - target, jnp.array([-1.2, 1.0]))

    solutions = jax.jit(jax.vmap(fit))(np.array([[0, 0], [np.nan, 0], [0, -1]]))
    assert_array_equal(solutions.converged, [True, False, True])
    assert_allclose(solutions.x[::2], [[1, 1], [2, 4]], rtol=1e-9)


def test_float32_converges_to_its_own_precision():
    with jax.enable_x64(False):
        solution = solve(rosenbrock, np.array([-1.2, 1.0], np.float32))
    assert solution.converged and solution.x.dtype == np.float32
    assert_allclose(solution.x, 1, atol=1e-4)


def test_lowers_for_accelerators():
    assert_lowers_for_accelerators(jax.jacrev(fit_decay), NOISY, 1.5)
