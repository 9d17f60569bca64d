"""What must not change a fit. The options repeat a twin case, to share its compilation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tvjax
from tests.svar.samples import ROWS, sample, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::tvjax.EstimationWarning")

Y, Z, _ = sample()


def estimate(y=Y, z=Z, weights=None):
    weights = np.ones(ROWS) if weights is None else weights
    return tvjax.svar_iv(
        y, z, lags=2, horizon=4, bandwidth=25.0, at=[2, 41, 89], hac_lags=3, weights=weights
    )


def assert_same_fit(fit, base, transform=lambda responses: responses):
    assert_allclose(fit.irf, transform(base.irf), rtol=1e-7)
    assert_allclose(fit.se, transform(base.se), rtol=1e-7)


@given(powers=st.lists(st.integers(-6, 6), min_size=4, max_size=4), level=st.floats(-1e4, 1e4))
def test_units_and_levels_only_rescale_the_responses(powers, level):
    z_unit, *units = 10.0 ** np.array(powers)
    fit, base = estimate((Y + level) * units, (Z - level) * z_unit), estimate()
    assert_same_fit(fit, base, lambda responses: responses * units)
    assert_allclose(fit.fevd, base.fevd, rtol=1e-7)
    assert_allclose(fit.strength, base.strength, rtol=1e-7)
    assert_allclose(fit.alpha, base.alpha * z_unit, rtol=1e-7)


@given(order=st.permutations(range(3)))
def test_column_order_only_reorders_the_responses(order):
    assert_same_fit(estimate(Y[:, order]), estimate(), lambda responses: responses[..., order])


@given(row=st.integers(0, ROWS - 1), column=st.integers(0, 2))
def test_a_gap_drops_its_row_and_the_rows_that_lag_it(row, column):
    weights, outlier = np.ones(ROWS), Y.copy()
    weights[row : row + 3], outlier[row, column] = 0, 1e6
    assert_same_fit(estimate(with_gaps(Y, (row, column))), estimate(outlier, weights=weights))


@given(power=st.integers(-12, 12))
def test_only_relative_weights_matter(power):
    assert_same_fit(estimate(weights=np.full(ROWS, 10.0**power)), estimate())


def test_flipping_the_instrument_flips_a_standard_deviation_shock():
    fit, base = estimate(z=-Z), estimate()
    assert_allclose(fit.irf, -base.irf, rtol=1e-9)
    assert_allclose(fit.se, base.se, rtol=1e-9)
