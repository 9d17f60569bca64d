import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tvjax.kernels import batching
from tvjax.kernels.batching import batch_size_for, chunked_map


def test_batches_fit_the_budget_and_are_as_few_and_even_as_can_be():
    for most in (1, 3, 8, 100):
        for count in range(1, 60):
            size = batch_size_for(count, batching.CPU_BATCH_BYTES // most)
            batches = -(-count // size)
            assert size <= most and batches == -(-count // most)
            assert batches * size - count < batches
    assert batch_size_for(5, 10 * batching.CPU_BATCH_BYTES) == 1
    assert batch_size_for(5, 0) == 5


@pytest.mark.parametrize("backend", ["gpu"], indirect=["backend"])
def test_an_accelerator_gets_larger_batches(backend):
    assert batch_size_for(20, batching.CPU_BATCH_BYTES) == 20


@pytest.mark.parametrize(("count", "most"), [(1, 4), (7, 1), (7, 3), (8, 4), (7, 100)])
def test_values_and_gradients_do_not_depend_on_the_batches(count, most, rng):
    rows, traces = rng.normal(size=(count, 3)), []

    def total(rows, rate):
        def one(item):
            traces.append(item)
            return {"wave": jnp.sin(rate * item["row"]), "twice": 2 * item["number"]}

        items = {"row": rows, "number": np.arange(count)}
        out = chunked_map(one, items, item_bytes=batching.CPU_BATCH_BYTES // most)
        return out["wave"].sum(), out

    (by_row, by_rate), out = jax.jit(jax.grad(total, (0, 1), has_aux=True))(rows, 0.7)
    assert_allclose(out["wave"], np.sin(0.7 * rows))
    assert_array_equal(out["twice"], 2 * np.arange(count))
    assert_allclose(by_row, 0.7 * np.cos(0.7 * rows))  # padding adds nothing to the last row's
    assert_allclose(by_rate, np.sum(rows * np.cos(0.7 * rows)))
    assert len(traces) == 1


def test_a_staged_map_equals_the_composition():
    items = np.arange(23.0, dtype=np.float32)
    budget = batching.CPU_BATCH_BYTES
    out = batching.staged_map(
        jnp.sqrt, jnp.cos, items, first_bytes=budget // 8, second_bytes=budget // 3
    )
    np.testing.assert_allclose(out, np.cos(np.sqrt(items)), atol=1e-6)


def test_shares_across_cores_are_joined_in_order(monkeypatch):
    monkeypatch.setattr(batching, "cpu_cores", lambda: 3)
    items, shares = np.arange(401.0, dtype=np.float32), []

    def double(share):
        shares.append(len(share))
        return {"twice": jnp.multiply(share, 2)}

    np.testing.assert_array_equal(batching.across_cores(double, items, ())["twice"], 2 * items)
    assert shares == [134] * 3
