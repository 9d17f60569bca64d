"""The generalised method of moments, constant or time-varying."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from jax.typing import DTypeLike

from tvjax.data.context import Bandwidth, Context, Smoothing
from tvjax.data.inputs import Data, Inputs, align
from tvjax.data.limits import check_memory
from tvjax.data.precision import cast, has_tracers
from tvjax.errors import InputError
from tvjax.kernels.compiling import self_contained
from tvjax.kernels.windows import Kernel
from tvjax.moments import gmm_core
from tvjax.moments.jumps import find_jumps, jump_notes
from tvjax.moments.local_gmm import Problem
from tvjax.moments.problem import Moments, build_problem
from tvjax.moments.stability import StabilityTest, stability_of
from tvjax.report.checks import checked
from tvjax.report.fit import Fit, value_range
from tvjax.report.hypothesis import HypothesisTest

_WEIGHTING_NAMES = {
    "identity": "fixed",
    "two_step": "two-step",
    "iterated": "iterated",
    "cue": "continuously updated",
}


class GmmResult(Fit):
    """What `gmm` and the ready models return.

    Attributes
    ----------
    params, se : ([date,] k). Where a bound binds, `params` is kept and `se` is NaN.
    cov : ([date,] k, k).
    derivatives, derivatives_se : (date, degree, k), the path's derivatives per unit of sample
        fraction; None for a constant fit.
    names : the names of the parameters.
    """

    params: Any
    se: Any
    cov: Any
    derivatives: Any
    derivatives_se: Any
    _j_stat: Any
    _j_pvalue: Any
    _alpha: Any
    _bread: Any
    names: tuple[str, ...] = eqx.field(static=True)
    _model: str = eqx.field(static=True)
    _influence: Any = None  # only in a loaded result, which has no moment function

    _BAND_KINDS = ("pointwise", "bonferroni", "sup_t")

    @property
    def j_test(self) -> HypothesisTest | None:
        """The test of over-identifying restrictions; None without any, or with fixed weights."""
        if self._j_stat is None:
            return None
        spare = self._problem.first_root.shape[-1] - len(self.names)
        return HypothesisTest(
            self._j_stat,
            self._j_pvalue,
            self.status,
            df=spare * (self.context.sample.smoother.degree + 1),
            name="J test",
            null="the over-identifying restrictions hold",
            context=self.context,
        )

    def stability_test(
        self,
        *,
        bandwidth: Any = None,
        kernel: Kernel | None = None,
        draws: int = 999,
        key: Any = 0,
        method: str = "bootstrap",
    ) -> StabilityTest:
        """`gmm_stability_test` on this fit's moments and data, by default with its smoothing."""
        if self._is_loaded():
            raise InputError(
                "stability_test() needs the moment function, and a saved result holds no code. "
                "Fit the model again, or run the test before saving and save it too."
            )
        smoother = self.context.sample.smoother
        if bandwidth is None and smoother.bandwidth is None:
            raise InputError("bandwidth is needed, since this fit has none.")
        bandwidth = smoother.bandwidth if bandwidth is None else bandwidth
        kernel = smoother.kernel if kernel is None else kernel
        return stability_of(self.context, bandwidth, kernel, draws, key, method)

    @property
    def _problem(self) -> Problem:
        return self.context.extras["problem"]

    def _title(self) -> str:
        return (
            f"Time-varying {self._model}"
            if self.context.varying
            else self._model[0].upper() + self._model[1:]
        )

    def _facts(self) -> dict[str, str]:
        weighting = _WEIGHTING_NAMES[self._problem.weighting]
        facts = {"Moments": f"{len(self._problem.first_root)}, with {weighting} weights"}
        facts |= super()._facts()
        if (test := self.j_test) is not None:
            facts["J test"] = (
                f"{value_range(test.stat)} on {test.df} df, p {value_range(test.pvalue)}"
            )
        return facts

    def _notes(self) -> list[str]:
        return super()._notes() + jump_notes(self.context)

    def _with_jumps(self) -> Self:
        """With a record of any jumps between minima, which only the moment function can find."""
        if has_tracers(self) or not self.context.varying:
            return self
        jumps = find_jumps(self.context, self.params, self.se, self._alpha, self.ok)
        if not len(jumps):
            return self
        context = dataclasses.replace(self.context, extras={**self.context.extras, "jumps": jumps})
        return dataclasses.replace(self, context=context)

    def _values(self) -> tuple[Any, Any]:
        return self.params, self.se

    def _axes(self) -> dict[str, pd.Index]:
        return {"parameter": pd.Index(self.names)}

    def _sup_t(self, key: Any, level: float, draws: int) -> Any:
        fits, level = (self._alpha, self._bread, self.status), cast(level, self.context.dtype)
        if self._is_loaded():
            stored = gmm_core.stored_sup_t_values
            return self.context.run(stored, self._influence, key, level, draws=draws)
        return self.context.run(gmm_core.sup_t_values, self._problem, fits, key, level, draws=draws)

    def _refit(self, context: Context) -> Self:
        if self._is_loaded():  # the only refit is the constant one
            return self.context.extras.get("constant", self)
        return self._of(context, self.names, self._model)

    def _is_loaded(self) -> bool:
        return self._problem.moments is None

    def _for_saving(self) -> Self:
        """With what sup-t bands and `constant()` need in place of the moment function."""
        if self._is_loaded() or not self.context.varying:
            return self
        cells = self.params.size * self.context.sample.smoother.length
        check_memory(2 * cells * self.params.itemsize, "Saving this fit", "Select fewer dates")
        influence, constant = self._stored_parts()
        extras = {**self.context.extras, "constant": constant}
        context = dataclasses.replace(self.context, extras=extras)
        return dataclasses.replace(self, context=context, _influence=influence)

    def _stored_parts(self) -> tuple[Any, Self]:
        if batch := self._batch_shape():
            items = [self.replication(i)._stored_parts() for i in range(batch[0])]
            return jax.tree.map(lambda *leaves: np.stack(leaves), *items)
        fits = (self._alpha, self._bread, self.status)
        return self.context.run(gmm_core.influence_terms, self._problem, fits), self.constant()

    @classmethod
    def _of(cls, context: Context, names: tuple[str, ...], model: str) -> Self:
        fields: dict[str, Any] = context.run_by_date(gmm_core.estimate, context.extras["problem"])
        hidden = {
            f"_{name}": fields.pop(name, None) for name in ("j_stat", "j_pvalue", "alpha", "bread")
        }
        fields = {"derivatives": None, "derivatives_se": None, **fields, **hidden}
        return cls(**fields, context=context, names=names, _model=model)


@self_contained
def gmm(
    moments: Moments,
    data: Data,
    init: Any,
    *,
    weighting: str = "two_step",
    bounds: Any = None,
    weight_matrix: Any = None,
    center: bool = True,
    names: Sequence[str] | None = None,
    bandwidth: Bandwidth = None,
    kernel: Kernel = "gaussian",
    degree: int = 0,
    at: Any = None,
    u: Any = None,
    weights: Data | None = None,
    hac_lags: int = 0,
    dtype: DTypeLike | None = None,
) -> GmmResult:
    """Estimate parameters, or their path, from moment conditions (Flores 2022; Bai 2022).

    Parameters
    ----------
    moments : a function of the parameters (k,) and one row (d,), written with `jax.numpy`, that
        returns that row's moments (q,), with q at least k. It may close over traced values.
    data : (T, d), with any lags as columns. Rows may be ordered by something other than time;
        a pandas index then labels the path.
    init : the k starting values. A dict or a Series also names the parameters.
    weighting : "identity" for the first step alone, "two_step", "iterated" or "cue".
    bounds : (lower, upper), each None, a number or k numbers.
    weight_matrix : (q, q), the first step's weights; the identity by default.
    center : take the local mean out of the moments in their covariance.
    names : the parameters' names.
    bandwidth, kernel, degree, at, u, weights, hac_lags, dtype : as in `regress`. Here "cv"
        chooses the bandwidth that best predicts the scores of the constant fit.
    """
    return fit_moments(
        moments,
        align({"data": data}, weights, ties=True),
        init,
        Smoothing(bandwidth, kernel, degree, at, u, hac_lags, dtype),
        weighting=weighting,
        bounds=bounds,
        weight_matrix=weight_matrix,
        center=center,
        names=names,
    )


def fit_moments(
    moments: Moments,
    inputs: Inputs,
    init: Any,
    smoothing: Smoothing,
    *,
    weighting: str,
    bounds: Any = None,
    weight_matrix: Any = None,
    center: bool = True,
    names: Sequence[str] | None = None,
    first_row: int = 0,
    title: str = "GMM",
) -> GmmResult:
    """`gmm` on aligned inputs, whose one series is called "data"."""
    problem, names = build_problem(
        moments,
        inputs,
        init,
        smoothing,
        weighting=weighting,
        bounds=bounds,
        weight_matrix=weight_matrix,
        center=center,
        names=names,
    )
    choose = functools.partial(gmm_core.cross_validate, problem=problem)
    context = smoothing.context(inputs, first_row=first_row, cross_validate=choose)
    context = dataclasses.replace(context, extras={"problem": problem})
    return checked(GmmResult._of(context, names, title)._with_jumps())
