"""The rival tests against SciPy's densities and optimisers."""

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import tvjax
from tests.nongaussian.market import assert_close
from tests.nongaussian.twin import givens
from tests.transforms import central_difference
from tvjax import Status
from tvjax.nongaussian import rivals

ANGLE = np.pi / 5


def residuals(shocks="t10"):
    return tvjax.designs.nongaussian_var(3, shocks=shocks).whitened


def statistics(w, alpha=ANGLE, **options):
    return tvjax.nongaussian_rival_tests(w, alpha, **options).tidy()["stat"].to_numpy()


def with_scipy(w, alpha):
    def density(angle, df):
        return stats.t.logpdf(w @ givens([angle], 2), df, scale=np.sqrt(1 - 2 / df)).sum(1)

    def moments(angle):
        first, second = (w @ givens([angle], 2)).T
        return np.array([first**2 - 1, second**2 - 1, first * second, first**3 * second])

    def distance(point):
        mean = moments(point[0]).mean(1)
        return mean @ np.linalg.solve(np.cov(moments(alpha), ddof=0), mean)

    def lowest(loss, start, bounds=None):
        options = {"ftol": 1e-15, "gtol": 1e-9}
        return optimize.minimize(
            loss, start, method="L-BFGS-B", jac="3-point", bounds=bounds, options=options
        )

    tails, five = [(1 / 200, 1 / 4.01)] * 2, np.array([5.0, 5.0])
    null = lowest(lambda x: -density(alpha, 1 / x).mean(), [1 / 8] * 2, tails)
    free = lowest(lambda x: -density(x[0], 1 / x[1:]).mean(), [alpha, *null.x], [(-9, 9), *tails])
    pseudo = lowest(lambda x: -density(x[0], five).mean(), [alpha])
    score = central_difference(lambda angle: density(angle, 1 / null.x), alpha)
    return [
        score.sum() ** 2 / (score @ score),
        2 * len(w) * (null.fun - free.fun),
        -2 * len(w) * (pseudo.fun + density(alpha, five).mean()),
        len(w) * (distance([alpha]) - lowest(distance, [alpha], [(alpha - 0.5, alpha + 0.5)]).fun),
    ]


@pytest.mark.parametrize(
    "shocks", ["t5", "t10", ("gaussian", "t5"), "kurtotic_unimodal", "bimodal"], ids=str
)
def test_statistics_match_scipy_inside_and_on_the_bounds(shocks):
    w = residuals(shocks)
    found, expected = tvjax.nongaussian_rival_tests(w, ANGLE).tidy(), with_scipy(w, ANGLE)
    assert_close(found["stat"], expected, 1e-5)
    assert_close(found["pvalue"], stats.chi2.sf(found["stat"], 1))


def test_gaps_row_order_and_float32():
    w = residuals().copy()
    w[[3, 70], [0, 1]] = np.nan
    found = statistics(w)
    assert_close(found, with_scipy(np.delete(w, [3, 70], axis=0), ANGLE), 1e-5)
    assert_close(statistics(w[::-1]), found)
    assert_close(statistics(w, dtype="float32"), found, 1e-3)


def test_derivatives_under_jit_and_vmap_and_a_failed_neighbour(x64):
    def total(w, alpha):
        tests = tvjax.nongaussian_rival_tests(w, alpha)
        each = [test.stat for test in (tests.t_lm, tests.t_lr, tests.pseudo_lr, tests.gmm)]
        return sum(weight * stat for weight, stat in zip(weights, each, strict=True)), tests

    w, weights = residuals(), np.arange(1.0, 5)
    gradients = jax.jit(jax.vmap(jax.grad(total, (0, 1), has_aux=True), (0, None)))
    (in_w, in_alpha), tests = gradients(np.stack([w, 0 * w, np.nan * w, np.inf * w]), ANGLE)
    codes = [Status.OK, Status.SINGULAR_COVARIANCE, Status.TOO_FEW_ROWS, Status.NOT_FINITE]
    assert tests.status.tolist() == [[code] * 4 for code in codes]
    assert_close(tests.replication(0).tidy()["stat"], statistics(w))
    move = np.random.default_rng(0).normal(size=w.shape)
    assert_close(np.vdot(in_w[0], move), central_difference(statistics, w, move) @ weights, 1e-5)
    assert_close(in_alpha[0], central_difference(lambda a: statistics(w, a), ANGLE) @ weights, 1e-5)


def test_a_search_that_stops_short_is_a_status_and_one_warning(monkeypatch):
    monkeypatch.setattr(rivals, "MAX_STEPS", 1)
    with pytest.warns(tvjax.EstimationWarning, match="t_lr.*did not converge") as caught:
        tests = tvjax.nongaussian_rival_tests(residuals(), ANGLE)
    assert len(caught) == 1 and (tests.status == Status.NOT_CONVERGED).all()
    assert np.isnan(tests.gmm.pvalue) and "did not converge" in str(tests.summary())


def test_bad_input():
    w = residuals()
    refused = {
        "two columns": (w[:, 0], ANGLE),
        "Too few rows": (w[:5], ANGLE),
        "collinear": (w[:, [0, 0]], ANGLE),
        "one angle": (w, [0.1, 0.2]),
        "alpha.*finite": (w, np.nan),
    }
    for pattern, arguments in refused.items():
        with pytest.raises(tvjax.InputError, match=pattern):
            tvjax.nongaussian_rival_tests(*arguments)
    with pytest.warns(tvjax.EstimationWarning, match="does not look whitened"):
        tvjax.nongaussian_rival_tests(3 * w, ANGLE)


def test_reports_survive_saving(tmp_path):
    tests = tvjax.nongaussian_rival_tests(residuals(), [ANGLE])
    tvjax.save(tests, tmp_path / "tests")
    loaded = tvjax.load(tmp_path / "tests")
    assert str(loaded) == str(tests) and f"{tests.gmm.pvalue:.4f}" in loaded.to_latex()
    assert loaded.t_lr.df == 1 and "likelihood-ratio" in str(loaded.t_lr)
