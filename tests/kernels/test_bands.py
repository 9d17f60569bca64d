import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tvjax.kernels import bands
from tvjax.kernels.windows import Smoother

DRAWS = 20_000
# Four standard errors of the simulated 90% quantile of |t|, whose density there is 0.206.
SIMULATION_ERROR = 4 * np.sqrt(0.9 * 0.1 / DRAWS) / 0.206
CRITICAL = stats.chi2.ppf(0.9, 1)


def independent_maximum(count):
    return stats.norm.ppf((1 + 0.9 ** (1 / count)) / 2)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_quantile_is_an_order_statistic(dtype, rng):
    values = rng.exponential(size=(3, 1000)).astype(dtype)
    values[1], values[2] = values[1].round(), 2.5
    quantile = jax.jit(bands.quantile)
    for level, rank in [
        (0.001, 1),
        (0.07, 70),
        (0.68, 680),
        (0.9, 900),
        (0.9005, 901),
        (1.0, 1000),
    ]:
        expected = np.sort(values)[:, rank - 1]
        assert_allclose(quantile(values, level), expected, atol=1e-8, rtol=2e-7)


def test_a_draw_depends_only_on_the_key_and_its_number():
    draw = jax.jit(lambda numbers: bands.normal_draws(jax.random.key(0), numbers, 50, np.float64))
    forward = np.asarray(draw(np.arange(100)))
    assert_array_equal(np.asarray(draw(np.arange(10, 110)))[:90], forward[10:])
    assert stats.kstest(forward.ravel(), "norm").pvalue > 0.01


@pytest.mark.parametrize(
    ("cov", "count"),
    [
        (np.diag([1.0, 1e-8, 4, 1e6]), 4),
        (np.diag([0.0, 2, 0, 3]), 2),
        (np.outer([1.0, -2, 3, 4], [1, -2, 3, 4]), 1),
        (np.kron(np.eye(2), np.ones((2, 2))), 2),
    ],
)
def test_sup_t_counts_independent_entries_with_variance(cov, count, rng):
    value = jax.jit(bands.sup_t_value)(cov, rng.normal(size=(DRAWS, 4)), 0.9)
    assert_allclose(value, independent_maximum(count), atol=SIMULATION_ERROR)


def test_sup_t_over_dates_draws_from_the_bartlett_covariance(rng, monkeypatch):
    rows, lags, positions = 40, 4, np.array([3.0, 8, 13, 20, 26, 38])
    # Negative and positive autocorrelation, so that the Bartlett lags matter.
    terms = np.stack([(-1.0) ** np.arange(rows), rng.uniform(1, 2, rows)])
    failed = 20

    def influence_at(position):
        window = Smoother(4.0, "uniform", 0, lags, 12).window(position, np.ones(rows))
        return window, (position != failed) * window.weights * window.take(terms)

    def simulate():
        options = {"rows": rows, "hac_lags": lags, "draws": DRAWS}
        return jax.jit(
            lambda at: bands.sup_t_over_dates(influence_at, at, jax.random.key(0), 0.9, **options)
        )(positions)

    values = simulate()
    bartlett = np.maximum(1 - abs(np.arange(rows) - np.c_[:rows]) / (lags + 1), 0)
    inside = abs(np.arange(rows) - np.c_[positions[positions != failed]]) <= 4
    for value, term in zip(np.asarray(values), terms, strict=True):
        cov = (inside * term) @ bartlett @ (inside * term).T
        t = rng.multivariate_normal(np.zeros(5), cov, 10 * DRAWS) / np.sqrt(np.diag(cov))
        coverage = np.mean(abs(t).max(axis=1) <= value)
        assert_allclose(coverage, 0.9, atol=4 * np.sqrt(0.9 * 0.1 * 1.1 / DRAWS))

    monkeypatch.setattr(bands, "_MULTIPLIER_BYTES", 2**20)  # seven blocks, the last one padded
    assert_allclose(simulate(), values, rtol=1e-8)


def test_anderson_rubin_sets_hold_exactly_the_values_that_are_not_rejected(rng):
    top, bottom = rng.normal(scale=2, size=(2, 300, 1))
    factors = rng.normal(size=(2, 300, 1, 3)) / np.sqrt(3)
    (top_var, cov), (_, bottom_var) = np.einsum("aijk,bijk->abij", factors, factors)

    def statistic(value):
        return (top - value * bottom) ** 2 / (top_var - 2 * value * cov + value**2 * bottom_var)

    ratio = top / bottom
    se = np.sqrt(top_var - 2 * ratio * cov + ratio**2 * bottom_var) / abs(bottom)
    covariance = (cov - ratio * bottom_var) / bottom**2
    lower, upper, shape = jax.device_get(
        bands.anderson_rubin(ratio, se, covariance, bottom_var / bottom**2, CRITICAL)
    )
    assert set(shape.ravel()) == {bands.INTERVAL, bands.TWO_RAYS, bands.WHOLE_LINE}
    grid = np.tan(np.linspace(-1.5707, 1.5707, 2000))
    between = (lower <= grid) & (grid <= upper)
    assert_array_equal(between != (shape == bands.TWO_RAYS), statistic(grid) <= CRITICAL)
    finite = shape != bands.WHOLE_LINE
    for end in (lower, upper):
        assert_allclose(statistic(np.where(finite, end, 0))[finite], CRITICAL, rtol=1e-7)


@pytest.mark.parametrize(
    ("estimate", "se", "covariance", "variance", "expected"),
    [
        pytest.param(1, 0.5, 0, 0, (0, 2, bands.INTERVAL), id="known denominator"),
        pytest.param(1, 0, 0, 9, (1, 1, bands.INTERVAL), id="fixed by normalisation"),
        pytest.param(0, 1, 0.25, 0.25, (-np.inf, 2, bands.INTERVAL), id="lower ray"),
        pytest.param(0, 1, -0.25, 0.25, (-2, np.inf, bands.INTERVAL), id="upper ray"),
        pytest.param(0, 1, 0, 9, (-np.inf, np.inf, bands.WHOLE_LINE), id="whole line"),
        pytest.param(*[np.nan] * 4, (np.nan, np.nan, bands.EMPTY), id="failed"),
    ],
)
def test_anderson_rubin_limiting_cases(estimate, se, covariance, variance, expected):
    arguments = np.array([estimate, se, covariance, variance, 4.0])
    assert_allclose(bands.anderson_rubin(*arguments), expected, atol=1e-14)


def test_anderson_rubin_gradients_are_right_and_finite_at_a_fixed_response():
    upper = jax.jit(jax.value_and_grad(lambda x: bands.anderson_rubin(*x, CRITICAL)[1]))
    point = np.array([1.0, 0.5, 0.05, 0.1])
    differences = [(upper(point + h)[0] - upper(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(4)]
    assert_allclose(upper(point)[1], differences, rtol=1e-7)
    assert_array_equal(upper(np.array([1.0, 0, 0, 0.1]))[1], [1, 0, 0, 0])
