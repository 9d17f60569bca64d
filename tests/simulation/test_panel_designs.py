import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.transforms import assert_lowers_for_accelerators
from tvjax import InputError, designs

SHAPE = {"rows": 60, "units": 1000}
DESIGNS = [designs.random_walk_panel, designs.heterogeneous_panel]


def walk_panel(regressor, key=0):
    """The regressor, the instrument and the error of Bai's design."""
    sample = designs.random_walk_panel(key, regressor=regressor, **SHAPE)
    x = sample.x[..., 0]
    return x, sample.z[..., 0], sample.y - sample.unit_params[..., 0] * x


def test_slopes_are_random_walks_over_the_root_of_the_date():
    samples = [designs.random_walk_panel(key, **SHAPE) for key in range(20)]
    root = np.sqrt(np.arange(1, 61))[:, None]
    common = np.hstack([sample.params for sample in samples])
    own = samples[0].unit_params[..., 0] - samples[0].params
    for walks in (common, own):
        steps = np.diff(root * walks, axis=0, prepend=0)
        error = steps.size**-0.5
        assert abs(steps.mean()) < 4 * error and abs(steps.std() - 1) < 3 * error
        assert abs(np.mean(steps[1:] * steps[:-1])) < 4 * error


def test_the_variants_differ_in_what_the_error_is_correlated_with():
    x, z, error = walk_panel("exogenous")
    assert abs(np.corrcoef(x.ravel(), error.ravel())[0, 1]) < 0.015
    assert_allclose(error.std(), 1, atol=0.015)

    same_x, _, confounded = walk_panel("endogenous")
    confounder = confounded - error
    assert_array_equal(same_x, x)
    assert_allclose(np.mean(x * confounder) / np.mean(confounder**2), 0.5, atol=0.02)
    assert abs(np.corrcoef(z.ravel(), confounded.ravel())[0, 1]) < 0.015

    plain_x, _, plain_error = walk_panel("independent")
    assert_array_equal(plain_x, z)
    assert_allclose(plain_error, error, atol=1e-12)


@pytest.mark.parametrize("endogeneity", [0.0, 0.6])
def test_only_the_first_regressor_is_endogenous(endogeneity):
    sample = designs.heterogeneous_panel(0, drift=1.0, endogeneity=endogeneity, **SHAPE)
    fitted = sample.unit_params[..., 0] + (sample.unit_params[..., 1:] * sample.x).sum(axis=-1)
    error = sample.y - fitted
    moments = (np.dstack([error, sample.x, sample.z]) * error[..., None]).mean(axis=(0, 1))
    assert_allclose(moments, [1, endogeneity, 0, 0, 0, 0, 0], atol=0.025)


def test_units_scatter_around_the_mean_path_and_the_mean_first_stage():
    sample = designs.heterogeneous_panel(0, slope=2.0, drift=0.5, **SHAPE)
    assert_allclose(sample.params[[14, 44]], [[0, 2.5, 2.5], [0, 1.5, 1.5]])
    own = sample.unit_params - sample.params[:, None]
    assert_allclose(own[0], own[-1], atol=1e-12)
    assert_allclose(own[0].mean(axis=0), 0, atol=0.1)
    assert_allclose(own[0].std(axis=0), [1, 0.5, 0.5], rtol=0.08)

    z, x = sample.z.transpose(1, 2, 0), sample.x.transpose(1, 0, 2)
    first_stages = np.linalg.solve(z @ z.transpose(0, 2, 1), z @ x)
    expected = [[0.8, 0.5, 0.2, 0], [0, 0.2, 0.5, 0.8]]
    assert_allclose(first_stages.mean(axis=0).T, expected, atol=0.04)
    assert_allclose(first_stages.std(axis=0), np.sqrt(0.3**2 + 1 / 55), rtol=0.08)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_key_fixes_the_sample(design):
    first, again, other = (design(key, **SHAPE).y for key in (1, 1, 2))
    assert first.shape == (60, 1000) and first.dtype == np.float64
    assert_array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_batch_of_samples_lowers_for_accelerators(design):
    simulate = jax.vmap(lambda key: design(key, rows=5, units=3))
    assert_lowers_for_accelerators(simulate, jax.random.split(jax.random.key(0)))


@pytest.mark.parametrize(
    ("design", "argument", "value"),
    [
        (designs.random_walk_panel, "regressor", "weak"),
        (designs.random_walk_panel, "rows", 0),
        (designs.random_walk_panel, "units", 2.5),
        (designs.heterogeneous_panel, "units", 0),
        (designs.heterogeneous_panel, "slope", [1.0, 2.0]),
        (designs.heterogeneous_panel, "endogeneity", 1.5),
    ],
)
def test_bad_input_is_named(design, argument, value):
    with pytest.raises(InputError, match=argument):
        design(0, **{argument: value})
