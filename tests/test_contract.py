"""Every estimator keeps the same conventions: of data, JAX, precision, files and reports."""

import functools

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tvjax
from tests.contract import CASES, Data, simulate
from tests.keywords import assert_refuses_unknown_keywords
from tests.transforms import assert_lowers_for_accelerators, central_difference, compilations
from tvjax.kernels import targets
from tvjax.report.references import PAPERS

pytestmark = pytest.mark.filterwarnings("ignore::tvjax.EstimationWarning")

ON_THE_HOST = {
    "backtest",
    "compare_backtests",
    "dsup_critical_values",
    "enable_cache",
    "load",
    "monte_carlo_summary",
    "plot_responses",
    "read_table",
    "save",
}
NOTHING_TO_DRAW = ("gmm_stability_test", "nongaussian_rival_tests", "nongaussian_test")
ANY_FUNCTION = ("bootstrap", "monte_carlo")  # they wrap the caller's method, and have no paper


def test_every_public_function_is_listed():
    public = {name for name in tvjax.__all__ if name.islower() and callable(getattr(tvjax, name))}
    assert public - ON_THE_HOST == set(CASES)


def numbers(name, values, k=0, **options):
    return CASES[name].numbers(CASES[name].call(Data(values, k), **options))


@functools.cache
def expected(name):
    return numbers(name, simulate(0))


def labelled(name):
    return CASES[name].call(Data(simulate(0), labelled=True))


def assert_close(found, wanted, tolerance):
    assert_allclose(found, wanted, rtol=0, atol=tolerance * np.abs(wanted).max(), equal_nan=False)


# An estimator's tests run together, so that they share its compilations.
@pytest.mark.parametrize("name", CASES, scope="class")
class TestContract:
    def test_concrete_data_give_float64_numpy(self, name):
        found = expected(name)
        assert isinstance(found, np.ndarray | np.generic) and found.dtype == np.float64
        assert not jax.enable_x64.value

    def test_a_second_call_compiles_nothing(self, name):
        first = expected(name)
        with compilations() as compiled:
            second = numbers(name, simulate(1), 1)
        assert not compiled and np.isfinite(second).all() and not np.array_equal(first, second)

    def test_pandas_equals_arrays(self, name):
        assert_close(CASES[name].numbers(labelled(name)), expected(name), 1e-12)

    def test_float32(self, name):
        result = CASES[name].call(Data(simulate(0)), dtype="float32")
        assert name == "monte_carlo" or "Precision" in result.summary()
        found = CASES[name].numbers(result)
        assert found.dtype == np.float32 and found.shape == expected(name).shape
        assert np.isfinite(found).all()
        if not CASES[name].draws:
            assert_close(found, expected(name), 2e-3)

    def test_an_accelerators_branches_give_the_same_numbers(self, name):
        with targets.assume("tpu"):
            found = numbers(name, simulate(0), dtype="float64")
        # Each branch has its own preconditioner for the volatilities, whose solver stops at 1e-6.
        assert_close(found, expected(name), 1e-6 if name == "bvar_sv" else 1e-8)

    def test_jit_vmap_and_grad(self, name):
        def total(values):
            found = numbers(name, values)
            return found.ravel() @ np.cos(np.arange(found.size)), found

        batch, direction = np.stack([simulate(0), simulate(1)]), simulate(2)
        differentiable = not CASES[name].no_grad
        with jax.enable_x64(True), targets.assume(None):
            mapped = jax.vmap(jax.grad(total, has_aux=True) if differentiable else total)
            gradient, found = jax.device_get(jax.jit(mapped)(batch))
        assert_close(found, [expected(name), numbers(name, batch[1])], 1e-6)
        if differentiable:
            slope = central_difference(lambda v: total(v)[0], batch[0], direction, CASES[name].step)
            assert_allclose(np.sum(gradient[0] * direction), slope, rtol=1e-3)

    def test_save_and_load(self, name, tmp_path):
        result = labelled(name)
        tvjax.save(result, tmp_path / "result.tvjax")
        loaded = tvjax.load(tmp_path / "result.tvjax")
        assert type(loaded) is type(result) and repr(loaded) == repr(result)
        np.testing.assert_array_equal(CASES[name].numbers(loaded), CASES[name].numbers(result))

    def test_reports(self, name):
        result = labelled(name)
        if name == "monte_carlo":  # it returns the function's own arrays
            assert len(tvjax.monte_carlo_summary(result, truth=0.0)) == 3
            return
        assert result._title() in result.summary() and "<table" in result._repr_html_()
        assert r"\begin{tabular}" in result.to_latex() and len(result.tidy()) > 0
        if name not in NOTHING_TO_DRAW:
            assert result.plot().axes[0].has_data()
        plt.close("all")
        assert "Precision" not in result.summary()
        assert_refuses_unknown_keywords(result)
        papers = result.references()
        assert set(papers) <= set(PAPERS.values()) and bool(papers) != (name in ANY_FUNCTION)
        if hasattr(result, "bands"):
            narrow, wide = result.bands(0.9), result.bands(0.99)
            assert not np.any((wide.lower > narrow.lower) | (wide.upper < narrow.upper))
            assert np.any(wide.upper > narrow.upper)


@pytest.mark.parametrize("name", CASES)
def test_lowering_inside_a_strict_callers_shard_map(name):
    def total(batch):
        return numbers(name, batch[0]).sum()[None]

    mesh = jax.make_mesh((1,), ("sample",), (jax.sharding.AxisType.Auto,))
    mapped = jax.shard_map(total, mesh=mesh, in_specs=jax.P("sample"), out_specs=jax.P("sample"))

    def function(batch):
        return mapped(batch)[0]

    with (
        jax.numpy_rank_promotion("raise"),
        jax.numpy_dtype_promotion("strict"),
    ):
        function = function if CASES[name].no_grad else jax.value_and_grad(function)
        text = assert_lowers_for_accelerators(function, simulate(0)[None].astype(np.float32))
    if name not in ANY_FUNCTION:  # their functions keep the caller's precision
        assert text.count("stablehlo.dot_general") == text.count("[HIGHEST, HIGHEST]")
