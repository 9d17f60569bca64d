"""The tests that Hoesch (2021, section 3.5.2) compares with the robust score test."""

from typing import Any

import numpy as np
import pandas as pd
from jax.typing import DTypeLike

from tvjax.data import options
from tvjax.data.design import Columns, check_rows
from tvjax.data.inputs import Data, Inputs, align, as_array
from tvjax.data.precision import array_library, cast, choose_dtype, evaluate, has_tracers
from tvjax.errors import InputError, warn
from tvjax.kernels.compiling import self_contained
from tvjax.kernels.status import Status
from tvjax.nongaussian.rivals_core import FEWEST_ROWS, MAX_STEPS, TESTS, rival_statistics
from tvjax.report.base import Result
from tvjax.report.hypothesis import HypothesisTest
from tvjax.report.text import Table, number

_TITLES = {
    "t_lm": "Student-t score test",
    "t_lr": "Student-t likelihood-ratio test",
    "pseudo_lr": "Pseudo-likelihood-ratio test, t(5)",
    "gmm": "GMM distance test",
}
_NULL = "the rotation angle is alpha"
_CAVEAT = (
    "The whitening is taken as known, and the size can be far from nominal when the shocks are "
    "nearly Gaussian or unlike a t. nongaussian_test allows for both."
)
_REASONS = {
    Status.TOO_FEW_ROWS: f"w has fewer than {FEWEST_ROWS} complete rows",
    Status.SINGULAR_COVARIANCE: "the shocks' squares and products are collinear or constant",
    Status.NOT_CONVERGED: "the search did not converge",
}
_WHITE_WITHIN = 4.0  # the factor by which a second moment may differ from one


class RivalTests(Result):
    """The result of `nongaussian_rival_tests`: four χ²(1) tests.

    Attributes
    ----------
    t_lm : the score test under t densities with fitted degrees of freedom.
    t_lr : the likelihood ratio in that model.
    pseudo_lr : the same with five degrees of freedom (Gouriéroux, Monfort and Renne 2017).
    gmm : the distance test on variances, covariance and co-kurtosis (Lanne and Luoto 2020).
    """

    t_lm: HypothesisTest
    t_lr: HypothesisTest
    pseudo_lr: HypothesisTest
    gmm: HypothesisTest

    @property
    def status(self) -> Any:
        """The four tests' codes on a last axis, in the order of the attributes."""
        return self._stacked("status")

    @property
    def ok(self) -> Any:
        """Whether each of the four has a statistic."""
        return self.status == 0

    def _stacked(self, field: str) -> Any:
        values = [getattr(getattr(self, name), field) for name in TESTS]
        xp = array_library(values)
        return xp.stack(values, axis=-1)

    def _title(self) -> str:
        return "Likelihood and GMM tests of a rotation"

    def _batch_shape(self) -> tuple[int, ...]:
        return np.shape(self.t_lm.stat)

    def _facts(self) -> dict[str, str]:
        return {"Null": _NULL, "Distribution": "chi-squared, 1 degree of freedom"}

    def _failures(self) -> list[str]:
        names: dict[Status, list[str]] = {}
        for name, code in zip(TESTS, self.status, strict=True):
            if code:
                names.setdefault(Status(int(code)), []).append(name)
        return [
            f"No statistic for {', '.join(failed)}: {_REASONS.get(code, code.reason)}."
            for code, failed in names.items()
        ]

    def _notes(self) -> list[str]:
        return [*self._failures(), _CAVEAT]

    def _table(self, *, digits: int = 4) -> Table:  # type: ignore[override]
        digits = options.digits(digits)
        rows = [
            [name, number(stat, digits), f"{pvalue:.4f}"]
            for name, stat, pvalue in self.tidy().itertuples(index=False)
        ]
        return Table(["test", "stat", "pvalue"], rows)

    def tidy(self) -> pd.DataFrame:
        """One row per test, with `stat` and `pvalue`."""
        self._require_single("tidy")
        return pd.DataFrame(
            {"test": TESTS, "stat": self._stacked("stat"), "pvalue": self._stacked("pvalue")}
        )


def _angle(alpha: Any) -> Any:
    values = as_array(alpha, "alpha")
    if values.size != 1:
        raise InputError(
            f"alpha must be one angle; got shape {values.shape}. Use jax.vmap to try several."
        )
    return options.scalar("alpha", values.reshape(()))


def _check_residuals(inputs: Inputs) -> list[str]:
    """Refuse residuals that no test can use, and return a concern if they are not white."""
    columns = Columns.of(inputs, "w")
    values = columns.values[columns.complete]
    check_rows(len(values), FEWEST_ROWS, "each rival test", "Pass more complete rows of w.")
    columns.check_independent(columns.complete)
    largest, smallest = np.linalg.svd(values / np.sqrt(len(values)), compute_uv=False)
    if smallest > _WHITE_WITHIN**-0.5 and largest < _WHITE_WITHIN**0.5:
        return []
    return [
        f"w does not look whitened: its root mean square runs from {smallest:.3g} to "
        f"{largest:.3g} with the direction, and the tests take it to be 1. Centre the residuals "
        "and multiply each by the inverse Cholesky factor of their covariance."
    ]


@self_contained
def nongaussian_rival_tests(w: Data, alpha: Any, *, dtype: DTypeLike | None = None) -> RivalTests:
    """Test the angle of a bivariate rotation by maximum likelihood and by GMM.

    These are benchmarks for `nongaussian_test`, and are not robust to nearly Gaussian shocks.
    Each search starts at the null and stops at the nearest optimum. The t densities have unit
    variance and from 4.01 to 200 degrees of freedom.

    Parameters
    ----------
    w : (rows, 2), whitened residuals. Under the null, a row is [[cos, -sin], [sin, cos]] of
        `alpha` times independent shocks of mean zero and variance one. A row with NaN is a gap.
    alpha : the angle under the null, in radians.
    dtype : float64 by default.

    Returns
    -------
    RivalTests
        With `t_lm`, `t_lr`, `pseudo_lr` and `gmm`, each of which has `stat`, `pvalue` and `status`.

    Examples
    --------
    >>> import tvjax
    >>> sample = tvjax.designs.nongaussian_var(0, shocks="t5")
    >>> pvalue = tvjax.nongaussian_rival_tests(sample.whitened, sample.alpha).t_lr.pvalue
    """
    inputs, angle = align({"w": w}), _angle(alpha)
    if inputs.width("w") != 2:
        raise InputError(
            f"w must have two columns; got {inputs.width('w')}. For more variables, use "
            "nongaussian_test."
        )
    concerns = _check_residuals(inputs) if inputs.concrete else []
    precision = choose_dtype(dtype, (inputs.series, angle))
    arrays = cast(inputs.series["w"], precision), cast(angle, precision), np.int32(MAX_STEPS)
    found: Any = evaluate(rival_statistics, precision, *arrays)
    tests = RivalTests(
        **{
            name: HypothesisTest(**found[name], df=1, name=title, null=_NULL, caveat=_CAVEAT)
            for name, title in _TITLES.items()
        }
    )
    warn(concerns + ([] if has_tracers(tests) else tests._failures()))
    return tests
