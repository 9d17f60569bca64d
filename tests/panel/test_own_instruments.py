"""Regressors that are among the instruments: Hausman's test, the title and the strength."""

import jax
import numpy as np
import pytest
from scipy import stats

import tvjax
from tests.panel.countries import CONSTANT_POOLED, assert_close, balanced, fit_arrays
from tests.panel.twin import Twin

Y, X, Z = balanced()
OWN = np.dstack([Z[..., :2], 3 - 2 * X[..., 1] + Z[..., 0]])  # the second regressor, disguised


def test_the_pooled_test_leaves_them_out_even_when_traced(x64):
    def pooled(z):
        return fit_arrays(Y, X, z, **CONSTANT_POOLED)

    twin = Twin(Y, X, z=OWN, endogenous=[0], **CONSTANT_POOLED).fit()
    traced = jax.jit(pooled)
    for test in (pooled(OWN).hausman, traced(OWN).hausman):
        assert (test.df, test.null, test.caveat) == (1, "x0 is exogenous", "")
        assert float(test.stat) == pytest.approx(twin.hausman.item())
        assert float(test.pvalue) == pytest.approx(stats.chi2.sf(twin.hausman.item(), 1))
    both = traced(Z).hausman
    assert both.df == 2
    assert float(both.stat) == pytest.approx(
        Twin(Y, X, z=Z, **CONSTANT_POOLED).fit().hausman.item()
    )


def test_with_every_regressor_among_them_the_fit_is_least_squares():
    with pytest.warns(tvjax.EstimationWarning, match="every regressor is among the instruments"):
        fit = fit_arrays(Y, X, np.dstack([X, Z[..., 0]]))
    assert "panel least squares" in fit.summary() and np.isposinf(fit.strength).all()
    assert_close(fit.params, Twin(Y, X, bandwidth=fit.bandwidth).fit().params)


def test_a_first_stage_that_all_units_share_has_no_known_strength():
    x, z = (np.broadcast_to(block[:, :1], block.shape) for block in (X, Z))
    with pytest.warns(tvjax.EstimationWarning, match="strength is not known"):
        assert np.isnan(fit_arrays(Y, x, z).strength).all()
