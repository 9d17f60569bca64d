import re

import jax
import numpy as np
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

from tvjax.kernels import compiling
from tvjax.kernels.batching import side_by_side
from tvjax.kernels.compiling import compiled
from tvjax.kernels.custom_rules import custom_jvp
from tvjax.kernels.targets import assume, on_cpu


def test_only_a_new_keyword_value_compiles_again():
    traces = []

    @compiled
    def head(values, scale, *, count):
        traces.append(count)
        return scale * values[:count]

    assert_array_equal(head(np.arange(4.0), 2.0, count=2), [0, 2])
    assert_array_equal(head(np.ones(4), 3.0, count=2), [3, 3])
    assert_array_equal(head(np.ones(4), 3.0, count=1), [3])
    assert traces == [2, 1]


def test_products_keep_full_precision():
    product = compiled(lambda a, b: a @ b)
    matrix = np.eye(2, dtype=np.float32)
    assert "HIGHEST" in jax.jit(product).lower(matrix, matrix).as_text()


def test_the_programs_kept_are_bounded_and_the_latest_stay(monkeypatch):
    monkeypatch.setattr(compiling, "_programs", type(compiling._programs)())
    monkeypatch.setattr(compiling, "_MOST_PROGRAMS", 8)
    monkeypatch.setattr(compiling, "_FEWEST_PROGRAMS", 4)
    traces = []

    @compiled
    def total(values):
        traces.append(len(values))
        return values.sum()

    client = jax.devices()[0].client
    before = len(client.live_executables())
    for size in range(2, 22):
        assert total(np.ones(size)) == size and total(np.ones(1)) == 1
    assert traces.count(1) == 1 and len(client.live_executables()) <= before + 8


def test_a_rule_keeps_full_precision_and_the_target():
    @custom_jvp
    def square(matrix):
        return matrix @ matrix

    @square.defjvp
    def _(primals, tangents):
        return square(*primals), primals[0] @ tangents[0] * (2 if on_cpu() else 3)

    core = compiled(lambda matrix: square(matrix))
    with assume(None):
        traced = jax.jit(jax.grad(lambda matrix: core(matrix).sum())).trace(np.eye(2))
    for platform, factor in {"cpu": "2.0", "tpu": "3.0"}.items():
        text = traced.lower(lowering_platforms=(platform,)).as_text()
        assert text.count("dot_general") == text.count("[HIGHEST, HIGHEST]") > 0
        assert re.findall(r"dense<([23]\.0)", text) == [factor]


def test_threads_leave_blas_as_they_found_it():
    def counts():
        return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}

    first, second = side_by_side(), side_by_side()
    with side_by_side():  # loads BLAS
        pass
    with threadpool_limits(2, "blas"):
        before = counts()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert counts() == {1}
        second.__exit__(None, None, None)
        assert counts() == before
