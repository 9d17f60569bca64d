"""What `gmm` says about bad moments, and how it treats functions, names and hard dates."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import tvjax
from tvjax.kernels.row_function import RowFunction
from tvjax.kernels.solvers import Solution
from tvjax.moments.gmm_search import Found, solve_with_retries

RNG = np.random.default_rng(0)
X = RNG.normal(size=120)
DATA = pd.DataFrame(
    {"y": 1 + 0.5 * X + RNG.normal(size=120), "x": X},
    pd.period_range("1990Q1", periods=120, freq="Q"),
)


def line(theta, row):
    return (row[0] - theta[0] - theta[1] * row[1]) * jnp.array([1, row[1], row[1] ** 2])


@pytest.mark.parametrize(
    ("moments", "message"),
    [
        (lambda t, r: jnp.outer(line(t, r), r), r"returned shape \(3, 2\).*ravel"),
        (lambda t, r: line(t, r)[:1], "1 values for 2 parameters"),
        (lambda t, r: line(t, r).sum(), "1 values for 2 parameters"),
        (lambda t, r: np.exp(t) - r, "jnp.exp for np.exp"),
        (lambda t, r: np.array([t[0], t[1] * r[0]]), "jnp.exp for np.exp"),
        (lambda t, r: r - math.exp(t[0]), "jnp.exp for np.exp"),
        (lambda t, r: r - t if r[0] > 0 else t, "jnp.where"),
        (lambda t, r: line(t, r) * r[2], "index 2 is out of bounds"),
        (lambda t, r: line(t, r) * t[2], "index 2 is out of bounds"),
        (lambda t, r: r @ jnp.ones(3), r"failed for theta of shape \(2,\) and a row of shape"),
        (lambda t, r: None, "failed for theta"),
        (lambda t: t, "failed for theta"),
        ("line", "must be a function"),
        (lambda t, r: line(t, r) / t[0], "At init, moment 0 is .*inf at 1990Q1"),
        (lambda t, r: line(jnp.sqrt(t), r), "derivative of moment 0 in 'theta0'"),
        (
            lambda t, r: jnp.append(line(t, r), 2 * line(t, r)[1]),
            "redundant: moment 3 is collinear with moment 1 ",
        ),
        (lambda t, r: jnp.append(line(t, r), t[0] - 1), "redundant: moment 3 is constant"),
    ],
)
def test_bad_moments(moments, message):
    with pytest.raises(tvjax.InputError, match=message):
        tvjax.gmm(moments, DATA, [0.0, 0.0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"init": [0, np.nan]}, "init is nan for 'theta1'"),
        ({"init": np.zeros((2, 2))}, "must be a vector"),
        ({"init": "zero"}, "init must hold numbers"),
        ({"init": {"a": 0, "b": 2}, "bounds": (-1, [None, 1])}, "2 for 'b', outside its bounds"),
        ({"bounds": (1, -1)}, "lower must be below upper"),
        ({"bounds": ([0, 0, 0], None)}, r"bounds must be \(lower, upper\)"),
        ({"bounds": 1.0}, r"bounds must be \(lower, upper\)"),
        ({"names": ["a", "a"]}, "2 different names"),
        ({"weighting": "twostep"}, "Did you mean 'two_step'"),
        ({"weight_matrix": np.eye(2)}, "3 by 3"),
        ({"weight_matrix": np.ones((3, 3))}, "positive definite"),
        ({"data": DATA[:3]}, "Too few rows"),
        ({"data": DATA.iloc[[0, *range(50)]]}, "duplicate dates"),
        ({"bandwidth": 0}, "bandwidth must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(tvjax.InputError, match=message):
        tvjax.gmm(line, **{"data": DATA, "init": [0.0, 0.0], **options})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandwidth": "cv"}, "bandwidth must be"),
        ({"method": "boot"}, "Did you mean 'bootstrap'"),
        ({"draws": 0}, "draws must be"),
        ({"draws": 10**9}, "Use fewer draws"),
        ({"kernel": "box"}, "kernel='box'"),
    ],
)
def test_bad_stability_options(options, message):
    with pytest.raises(tvjax.InputError, match=message):
        tvjax.gmm_stability_test(line, DATA, [0.0, 0.0], **{"bandwidth": 20, **options})


def test_unidentified_parameters_get_a_status_and_no_number():
    def only_their_sum(theta, row):
        return line(jnp.array([theta[0] + theta[1], 0.5]), row)

    with pytest.warns(tvjax.EstimationWarning, match="not identified"):
        fit = tvjax.gmm(only_their_sum, DATA, [0.0, 0.0])
    assert fit.status == tvjax.Status.UNIDENTIFIED
    assert np.isnan(fit.params).all() and np.isnan(fit.se).all() and np.isnan(fit.j_test.pvalue)


def test_names_and_a_distance_index_with_ties_reach_tables_and_plots():
    distance = pd.Index(np.round(np.linspace(1, 50, 120)), name="km")
    shuffled = DATA.set_axis(distance).iloc[np.r_[60:120, 0:60]]
    fit = tvjax.gmm(line, shuffled, {"level": 0, "slope": 0}, bandwidth=30, at=[1, 25.0])
    assert list(fit.tidy().date) == [1, 1, 25, 25] and "slope" in fit.to_latex()
    panel = fit.plot(variables="slope").axes[0]
    assert (panel.get_title(), panel.get_xlabel()) == ("slope", "km")
    assert "J test" in fit.summary() and len(fit.select(25).j_test.tidy()) == 1


def test_a_function_is_known_by_what_it_computes():
    def trace(function):
        return RowFunction.trace(function, jax.ShapeDtypeStruct((2,), np.float32))

    def scaled(factor):
        return trace(lambda x: factor * x)

    def nested(factor):
        return trace(jax.jit(lambda x: factor * x))

    assert scaled(2.0).traced == scaled(2.0).traced != scaled(2.000001).traced
    twice, thrice = (scaled(np.full(2, value, np.float32)) for value in (2, 3))
    assert twice.traced == thrice.traced and list(thrice(np.ones(2, np.float32))) == [3, 3]
    first, second = (nested(np.full(2, value, np.float32)) for value in (2, 3))
    assert first.traced != second.traced or not np.array_equal(first.closure, second.closure)


def test_failed_dates_are_retried_from_solved_neighbours():
    positions = jnp.array([3.0, 0.0, 1.0, 2.0, 50.0])

    def solve_all(start):
        """A solver that finds each date's answer, its position, only from within 1.5 of it."""
        status = jnp.where(abs(start.first[:, 0] - positions) < 1.5, 0, tvjax.Status.NOT_CONVERGED)
        x = positions[:, None]
        return Found(x, x, Solution(*[x] * 6), x, x, status.astype(jnp.int32))

    found = solve_with_retries(solve_all, positions, jnp.zeros(1), jnp.zeros(1))
    assert list(found.status) == [0, 0, 0, 0, tvjax.Status.NOT_CONVERGED]
