"""Tests that a GMM model's parameters are constant and its moments valid throughout."""

import dataclasses
from typing import Any

import equinox as eqx
import numpy as np
import pandas as pd
from jax.typing import DTypeLike

from tvjax.data import options
from tvjax.data.context import Context, Smoothing, smoothed
from tvjax.data.inputs import Data, align
from tvjax.data.limits import check_memory
from tvjax.kernels.compiling import self_contained
from tvjax.kernels.status import Status
from tvjax.kernels.windows import Kernel, Sample
from tvjax.moments import gmm_core, stability_core
from tvjax.moments.local_gmm import Problem
from tvjax.moments.problem import Moments, build_problem
from tvjax.report.base import Result
from tvjax.report.checks import checked
from tvjax.report.hypothesis import HypothesisTest
from tvjax.report.text import Table, number

_OVERSIZED = (
    "The asymptotic Q and J tests reject a true null far too often, because they invert "
    "matrices that are nearly singular. Prefer method='bootstrap'."
)


class StabilityTest(Result):
    """What `gmm_stability_test` returns. Read `j` first: invalid moments also trigger `q`.

    Attributes
    ----------
    q : the test of constant parameters.
    j : the test that the over-identifying restrictions hold at every date; None without any.
    """

    q: HypothesisTest
    j: HypothesisTest | None
    bandwidth: Any
    _dates: Any
    _rows: int = eqx.field(static=True)
    _method: str = eqx.field(static=True)

    def _tests(self) -> dict[str, HypothesisTest]:
        return {"Q": self.q} if self.j is None else {"Q": self.q, "J": self.j}

    def _title(self) -> str:
        return "GMM stability tests"

    def _batch_shape(self) -> tuple[int, ...]:
        return np.shape(self.q.stat)

    def _facts(self) -> dict[str, str]:
        return {"Bandwidth": f"{float(self.bandwidth):.4g}", "P-values": self._method}

    def _notes(self) -> list[str]:
        notes = [self.q.caveat] if self.q.caveat else []
        if not self.q.ok:
            return [*notes, f"No test, as a fit failed: {Status(int(self.q.status)).reason}."]
        if (left_out := self._rows - int(self._dates)) > 0:
            notes.append(f"{left_out} of {self._rows} dates are left out: their windows failed.")
        return notes

    def _table(self, *, digits: int = 4) -> Table:  # type: ignore[override]
        digits = options.digits(digits)
        rows = [
            [name, test.null, number(float(test.stat), digits), f"{float(test.pvalue):.4f}"]
            for name, test in self._tests().items()
        ]
        return Table(["test", "null", "stat", "pvalue"], rows, stubs=2)

    def tidy(self) -> pd.DataFrame:
        """One row per test."""
        self._require_single("tidy")
        rows = [(name, float(t.stat), float(t.pvalue)) for name, t in self._tests().items()]
        return pd.DataFrame(rows, columns=["test", "stat", "pvalue"])


@self_contained
def gmm_stability_test(
    moments: Moments,
    data: Data,
    init: Any,
    *,
    bandwidth: Any,
    draws: int = 999,
    key: Any = 0,
    kernel: Kernel = "gaussian",
    weights: Data | None = None,
    hac_lags: int = 0,
    method: str = "bootstrap",
    bounds: Any = None,
    weight_matrix: Any = None,
    dtype: DTypeLike | None = None,
) -> StabilityTest:
    """Test a GMM model for drifting parameters (Q) and for moments that fail at some dates (J).

    Parameters
    ----------
    moments, data, init, bounds, weight_matrix : as in `gmm`.
    bandwidth, kernel, weights, hac_lags, dtype : as in `regress`; the bandwidth is a number.
    draws, key : of the multiplier bootstrap, which refits nothing.
    method : "bootstrap", or "asymptotic" for the χ² tests of Bai (2022), which over-reject.
    """
    bandwidth = options.scalar("bandwidth", bandwidth, positive=True)
    smoothing = Smoothing.constant(dtype, hac_lags)
    inputs = align({"data": data}, weights, ties=True)
    problem, _ = build_problem(
        moments,
        inputs,
        init,
        smoothing,
        weighting="two_step",
        bounds=bounds,
        weight_matrix=weight_matrix,
        center=True,
        names=None,
    )
    context = dataclasses.replace(smoothing.context(inputs), extras={"problem": problem})
    return stability_of(context, bandwidth, kernel, draws, key, method)


def stability_of(
    context: Context, bandwidth: Any, kernel: Kernel, draws: int, key: Any, method: str
) -> StabilityTest:
    """Run the tests on the data and problem of a context."""
    method = options.choice("method", method, ("bootstrap", "asymptotic"))
    draws, key = options.whole_number("draws", draws, 1), options.random_key(key)
    rows, hac_lags = len(context.calendar), context.sample.smoother.hac_lags
    bandwidth = options.scalar("bandwidth", bandwidth, positive=True)
    Smoothing(bandwidth, kernel, 0, None, None, hac_lags, None)  # checks the kernel
    problem = context.extras["problem"]
    count, parameters = problem.first_root.shape[-1], problem.init.shape[-1]
    if method == "bootstrap":
        cells = 4 * draws * (rows + 64 * count) + 4 * 64 * count * rows
        check_memory(8 * cells, f"draws={draws}", "Use fewer draws")
    else:
        check_memory(8 * 12 * count**2 * rows, "The asymptotic tests", "Use method='bootstrap'")

    smoother = smoothed(
        dataclasses.replace(context.sample.smoother, kernel=kernel, degree=0),
        bandwidth,
        rows,
        context.dtype,
    )
    context = dataclasses.replace(context, sample=context.sample.with_smoother(smoother))
    fields = context.run(_run, problem, key, draws=draws if method == "bootstrap" else None)

    def test(index: int, name: str, null: str, df: int) -> HypothesisTest:
        values = (fields["stat"][index], fields["pvalue"][index], fields["status"])
        if method == "bootstrap":
            return HypothesisTest(*values, df=None, name=name, null=null)
        return HypothesisTest(*values, df=df, name=name, null=null, caveat=_OVERSIZED)

    q = test(0, "Q test", "the parameters are constant", count)
    j = test(1, "J test", "the over-identifying restrictions always hold", count - parameters)
    source = f"multiplier bootstrap, {draws} draws" if method == "bootstrap" else "asymptotic"
    result = StabilityTest(
        q, j if count > parameters else None, smoother.bandwidth, fields["dates"], rows, source
    )
    return checked(result)


def _run(sample: Sample, _: Any, problem: Problem, key: Any, *, draws: int | None) -> dict:
    if draws is not None:
        constant = gmm_core.constant_estimate(sample, problem, "two_step")
        return stability_core.bootstrap(sample, problem, constant, key, draws=draws)
    problem = dataclasses.replace(problem, weighting="cue")
    rows: Any = np.arange(len(sample.weights), dtype=sample.weights.dtype)
    constant = gmm_core.constant_estimate(sample, problem, "cue")
    return stability_core.asymptotic(
        sample, problem, constant, gmm_core.estimate(sample, rows, problem)
    )
