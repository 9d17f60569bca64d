import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.transforms import assert_lowers_for_accelerators
from tvjax import InputError, designs

ROWS = 30_000


def iv_moments(sample):
    return sample.z * (sample.y - sample.params[:, 0] * sample.x)[:, None]


def ma1_moments(sample):
    y, (slope, variance) = sample.y, sample.params[2:].T
    expected = [variance * (1 + slope**2), variance * slope, 0 * slope]
    return (y[2:] * np.array([y[2:], y[1:-1], y[:-2]]) - expected).T


def arch_moments(sample):
    squares, (level, slope) = sample.y**2, sample.params[1:].T
    error = squares[1:] - level - slope * squares[:-1]
    return np.column_stack([error, error * squares[:-1]])


def euler_moments(sample):
    growth, (discount, risk_aversion) = sample.consumption_growth, sample.params.T
    error = (discount * growth**-risk_aversion * sample.returns - 1)[1:]
    return np.column_stack(
        [error, error * np.log(growth[:-1]), error * np.log(sample.returns[:-1])]
    )


def gravity_moments(sample):
    x = np.column_stack([np.ones(ROWS), sample.x])
    return x * (sample.trade - np.exp((x * sample.params).sum(axis=1)))[:, None]


def sdf_moments(sample):
    return sample.returns * (1 - (sample.params * sample.factors).sum(axis=1))[:, None]


MOMENTS = {
    designs.drifting_iv: iv_moments,
    designs.random_walk_iv: iv_moments,
    designs.drifting_ma1: ma1_moments,
    designs.drifting_arch: arch_moments,
    designs.drifting_euler: euler_moments,
    designs.drifting_gravity: gravity_moments,
    designs.drifting_sdf: sdf_moments,
}


def t_ratios(moments):
    """Of each moment's mean in each third of the sample."""
    thirds = np.array_split(moments, 3)
    return np.array([part.mean(axis=0) / part.std(axis=0) * len(part) ** 0.5 for part in thirds])


@pytest.mark.parametrize("design", MOMENTS)
def test_moments_hold_along_the_true_path(design):
    sample = design(0, rows=ROWS)
    assert all(leaf.dtype == np.float64 and len(leaf) == ROWS for leaf in jax.tree.leaves(sample))
    assert np.abs(t_ratios(MOMENTS[design](sample))).max() < 4


def test_drifting_iv_has_the_documented_paths_and_correlations():
    sample = designs.drifting_iv(1, rows=ROWS, path="linear", persistence=0.6)
    assert_allclose(sample.params[[ROWS // 2 - 1, -1], 0], [1.5, 2])
    assert_allclose(designs.drifting_iv(1, rows=ROWS).params[ROWS // 4 - 1], 1.5)
    error, first_stage = sample.y - sample.params[:, 0] * sample.x, sample.x - 0.6 * sample.z.sum(1)
    expected = np.eye(5)
    expected[0, 1] = expected[1, 0] = 0.5
    assert_allclose(np.cov([error, first_stage, *sample.z.T]), expected, atol=0.04)
    moment = iv_moments(sample)[:, 0]
    assert_allclose(np.corrcoef(moment[1:], moment[:-1])[0, 1], 0.36, atol=0.03)


def test_bais_designs_differ_in_the_slope_and_the_middle_third():
    samples = [designs.random_walk_iv(2, rows=ROWS, design=design) for design in (1, 2, 3, 4)]
    assert_allclose(np.diff(samples[0].params[:, 0]).var() * ROWS, 1, atol=0.03)
    assert_allclose(samples[2].params, samples[0].params)
    assert (samples[1].params == 1).all() and (samples[3].params == 1).all()
    for valid, invalid in (samples[::2], samples[1::2]):
        first, middle, last = np.split((invalid.y - valid.y) / valid.z[:, 0], 3)
        assert not first.any() and not last.any() and middle[0] != 0
        assert_allclose(middle, middle[0], rtol=1e-6)


def test_a_key_gives_one_sample_alone_or_batched_in_float32():
    keys = jax.vmap(jax.random.key)(np.arange(2))
    batch = jax.vmap(lambda key: designs.drifting_iv(key, rows=ROWS))(keys)
    assert batch.y.dtype == np.float32
    assert_allclose(batch.y[1], designs.drifting_iv(1, rows=ROWS).y, atol=1e-5)
    assert not np.allclose(batch.y[0], batch.y[1])


def test_lowers_for_accelerators():
    def simulate(key):
        return [design(key, rows=20) for design in MOMENTS]

    assert_lowers_for_accelerators(jax.vmap(simulate), jax.random.split(jax.random.key(0)))


@pytest.mark.parametrize(
    ("design", "options"),
    [
        (designs.drifting_iv, {"path": "cosine"}),
        (designs.drifting_iv, {"persistence": 1.5}),
        (designs.random_walk_iv, {"design": 5}),
        (designs.random_walk_iv, {"endogeneity": -2}),
        (designs.drifting_ma1, {"rows": 0}),
    ],
)
def test_bad_options_are_named(design, options):
    with pytest.raises(InputError, match=next(iter(options))):
        design(0, **options)
