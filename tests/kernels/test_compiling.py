import jax
import numpy as np
from numpy.testing import assert_array_equal

from tvjax.kernels.compiling import compiled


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
