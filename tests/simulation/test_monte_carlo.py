"""`monte_carlo` in one process."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tvjax
from tests.simulation.study_script import draw
from tests.transforms import compilations
from tvjax import monte_carlo
from tvjax.simulation import workers

SCALE, SHIFTS = 1.0, np.zeros(3)


def looped(fn, count, seed=7):
    with jax.enable_x64(True):
        one = jax.jit(lambda i: fn(jax.random.fold_in(jax.random.key(seed), i)))
        found = [jax.device_get(one(i)) for i in range(count)]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *found)


def assert_trees_close(found, expected, atol=1e-14):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for one, other in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert_allclose(one, other, rtol=0, atol=atol, strict=True)


@pytest.fixture(scope="module")
def expected():
    return looped(draw, 1101)


@pytest.mark.parametrize(
    ("count", "batch_size"),
    [(1, None), (103, None), (103, 1), (103, 8), (103, 500), (1101, 1), (9, 8)],
)
def test_replication_i_is_the_function_of_its_own_key(expected, count, batch_size):
    found = monte_carlo(draw, replications=count, key=7, batch_size=batch_size)
    assert isinstance(found["x"], np.ndarray) and found["x"].dtype == np.float64
    assert_trees_close(found, jax.tree.map(lambda leaf: leaf[:count], expected))
    assert not jax.enable_x64.value


def test_results_too_large_to_share_a_call(expected, monkeypatch):
    monkeypatch.setattr(workers, "_MOST_BYTES_PER_CALL", 1)
    found = monte_carlo(draw, replications=21, key=7, batch_size=8)
    assert_array_equal(found["x"], expected["x"][:21])


def test_every_kind_of_key_and_float32(expected):
    for key in (jax.random.key(7), jax.random.PRNGKey(7)):
        found = monte_carlo(draw, replications=9, key=key, batch_size=8)
        assert_array_equal(found["x"], expected["x"][:9])
    single = monte_carlo(draw, replications=9, key=7, dtype="float32")
    assert single["mean"].dtype == np.float32
    last = draw(jax.random.fold_in(jax.random.key(7), 8))
    assert_allclose(single["mean"][8], last["mean"], rtol=1e-5)


def test_any_pytree_can_be_returned():
    def nested(key):
        u = jax.random.uniform(key)
        return [u, (None, {"z": u * 1j, "n": (9 * u).astype(jnp.int8)}), 2.5, jnp.zeros((0, 2))]

    assert_trees_close(monte_carlo(nested, replications=5, key=7), looped(nested, 5))


def test_a_result_can_be_returned_and_its_failures_are_counted():
    def fit(key):
        x, noise = jax.random.normal(key, (2, 40))
        return tvjax.regress(x + noise, jnp.where(noise[0] > 0.5, 0, x))

    expected = looped(fit, 12)
    failed = np.count_nonzero(expected.status)
    with pytest.warns(tvjax.EstimationWarning, match=f"^{failed} of 12 ") as caught:
        found = monte_carlo(fit, replications=12, key=7)
    assert isinstance(found, tvjax.RegressionResult) and 0 < failed < 12 and len(caught) == 1
    assert_trees_close((found.params, found.se), (expected.params, expected.se), 1e-12)
    assert_array_equal(found.status, expected.status)


def test_a_replication_with_several_nans_is_counted_once(expected):
    def logs(key):
        x = draw(key)["x"]
        return jnp.log(x[:2] + 1), jnp.log(x[0] + 1)

    bad = np.flatnonzero((expected["x"][:50, :2] < -1).any(axis=1))
    with pytest.warns(tvjax.EstimationWarning, match=f"^{len(bad)} of 50 .* {bad[0]}\\.") as caught:
        found = monte_carlo(logs, replications=50, key=7)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert_array_equal(np.flatnonzero(np.isnan(found[0]).any(axis=1)), bad)


def test_a_changed_global_is_not_stale(monkeypatch):
    def scaled(key):
        return SCALE * jax.random.uniform(key, (3,)) + SHIFTS

    plain = monte_carlo(scaled, replications=4)
    monkeypatch.setitem(globals(), "SCALE", 2.0)
    assert_allclose(monte_carlo(scaled, replications=4), 2 * plain)
    monkeypatch.setitem(globals(), "SHIFTS", np.ones(3))
    assert_allclose(monte_carlo(scaled, replications=4), 2 * plain + 1)
    SHIFTS[:] = 5
    assert_allclose(monte_carlo(scaled, replications=4), 2 * plain + 5)


def test_another_call_key_count_or_copy_of_the_function_does_not_compile():
    monte_carlo(draw, replications=103, key=7, batch_size=8)
    with compilations() as compiled:
        monte_carlo(draw, replications=103, key=7, batch_size=8)
        monte_carlo(lambda key: draw(key), replications=500, key=8, batch_size=8)
    assert not compiled


def test_under_jit_and_grad(expected, x64, tmp_path):
    found = jax.jit(lambda key: monte_carlo(draw, replications=9, key=key))(jax.random.key(7))
    assert_trees_close(jax.device_get(found), jax.tree.map(lambda leaf: leaf[:9], expected))

    def total(scale, **options):
        return monte_carlo(lambda k: scale * draw(k)["x"], replications=9, key=7, **options).sum()

    assert jax.jit(jax.grad(total))(2.0) == pytest.approx(expected["x"][:9].sum(), rel=1e-12)
    with pytest.raises(tvjax.InputError, match="checkpoint cannot be used inside"):
        jax.grad(total)(2.0, checkpoint=tmp_path)


def test_the_bar_counts_every_replication(capsys):
    monte_carlo(draw, replications=103, key=7, batch_size=8, progress=True)
    assert "103/103" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("fn", "options", "message"),
    [
        (lambda key: 1.0 if jax.random.normal(key) > 0 else 0.0, {}, "cannot be traced"),
        (lambda key: np.sort(jax.random.normal(key, (3,))), {}, "cannot be traced"),
        (lambda key: "text", {}, "cannot be traced"),
        (lambda: 1.0, {}, "cannot be traced"),
        (lambda key: None, {}, "must return arrays"),
        (lambda key: key, {}, "key_data"),
        (3, {}, "must be a function"),
        (lambda key: jnp.zeros(10**6), {"replications": 10**6}, "Storing 1,000,000.*Return less"),
        (lambda key: jnp.ones(10**9).sum(), {"batch_size": 10}, "smaller batch_size"),
        (draw, {"replications": 0}, "replications"),
        (draw, {"batch_size": 0}, "batch_size"),
        (draw, {"key": -1}, "key"),
    ],
)
def test_bad_input_is_refused_before_the_run(fn, options, message, tmp_path, monkeypatch):
    monkeypatch.setenv("TVJAX_MEMORY_LIMIT_GB", "16")
    monkeypatch.setattr(workers, "_replicate", None)
    with pytest.raises(tvjax.InputError, match=message):
        monte_carlo(fn, **{"replications": 10, "checkpoint": tmp_path / "study", **options})
    assert not (tmp_path / "study").exists()
