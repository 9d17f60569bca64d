"""Systems of equations whose regressors are lags of weighted sums of the series."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tvjax.data.limits import check_memory
from tvjax.data.precision import cast
from tvjax.report.text import lag_name
from tvjax.rivals.base import Problem
from tvjax.rivals.paths import Layout
from tvjax.rivals.results import RivalFit
from tvjax.rivals.sample import Sample
from tvjax.samplers.floors import variance_floor
from tvjax.samplers.lanes import Lanes
from tvjax.samplers.priors import Blocks, Prior
from tvjax.samplers.systems import SystemPrior
from tvjax.samplers.var_model import INTERCEPT_VARIANCE


class Terms(NamedTuple):
    """Some series at some lags. `weights` is (system, series, column); `names` is its labels."""

    weights: Any
    names: Sequence[Sequence[str]]
    lags: Sequence[int]


def picked(columns: np.ndarray, names: Sequence[str], lags: Sequence[int]) -> Terms:
    """The `columns`, (system, series), themselves. Column -1 is padding."""
    cells = columns.size * len(names) * (max(lags) + 1) * len(lags)
    check_memory(24 * cells, "This model's regressors", "Use fewer variables or lags")
    labels = np.array([*names, ""])[columns].tolist()
    return Terms(1.0 * (columns[..., None] == np.arange(len(names))), labels, lags)


def country_columns(sample: Sample) -> np.ndarray:
    """Each country's columns, padded with -1 to a common width."""
    width = max(map(len, sample.groups.values()))
    return np.array([own + [-1] * (width - len(own)) for own in sample.groups.values()])


class Design:
    """The data of several systems, scaled. `outcomes`, (system, equation), are columns or -1.

    `series` has the sample's columns and then any others. A column of zeros is padding.
    """

    def __init__(
        self,
        sample: Sample,
        systems: Sequence[str],
        outcomes: np.ndarray,
        terms: Sequence[Terms],
        series: Any = None,
        names: Sequence[str] | None = None,
    ) -> None:
        xp, self.sample, self.systems, self.outcomes = sample.xp, sample, tuple(systems), outcomes
        self.series = series = sample.values if series is None else series
        self.equations = np.array([*(names or sample.names), ""])[outcomes].tolist()
        listed = [(part, lag) for part in terms for lag in part.lags]
        self.weights = xp.concatenate([part.weights for part, _ in listed], axis=1)
        self.lags = np.array([lag for part, lag in listed for _ in part.names[0]])
        self.regressors = [
            [name and lag_name(name, lag) for part, lag in listed for name in part.names[system]]
            for system in range(len(systems))
        ]
        y, x = xp.pad(series, ((0, 0), (0, 1)))[:, outcomes], series @ self.weights.swapaxes(1, 2)
        self.y_units, self.log_scale = sample.scales(y)
        self.x_units, self.x_log_scale = sample.scales(x.swapaxes(0, 1))
        self.active, self.used = (y != 0).any(axis=0), (x != 0).any(axis=1)
        self.first = int(self.lags.max())
        rows = np.arange(self.first, len(series))[:, None] - self.lags
        x = (x / self.x_units[:, None])[:, rows, np.arange(len(self.lags))]
        self.y = (y / self.y_units)[self.first :].swapaxes(0, 1)
        self.x = xp.pad(x, ((0, 0), (0, 0), (1, 0)), constant_values=1)

    def is_own(self) -> Any:
        """Whether each (system, equation, regressor) is a lag of the equation's own series."""
        systems = np.arange(len(self.outcomes))[:, None]
        return self.weights[systems, :, self.outcomes] == 1

    def litterman(self, decay: Any = 2) -> Any:
        """log s_i² / (lag^decay s_j²) for each (system, equation, regressor)."""
        ratios = self.log_scale[..., None] - self.x_log_scale[:, None]
        return ratios - decay * np.log(np.maximum(self.lags, 1))

    def prior(
        self,
        base: Any,
        shrinkage: Prior | None = None,
        member: Any = None,
        separate_steps: tuple[float, float] | None = None,
    ) -> SystemPrior:
        """Add intercepts of variance 100 s² to `base`, and pin the padding.

        `member` is each coefficient's block, or -1 if it is not shrunk.
        """
        xp, dtype, blocks = self.sample.xp, self.sample.dtype, None
        intercepts = np.log(INTERCEPT_VARIANCE) + self.log_scale[..., None]
        base = xp.concatenate([intercepts, xp.where(self.used[:, None], base, -np.inf)], axis=2)
        base = xp.where(self.active[..., None], base, -np.inf)
        if shrinkage is not None:
            count = len(shrinkage.means)  # type: ignore[attr-defined]
            member = xp.pad(member, ((0, 0), (0, 0), (1, 0)), constant_values=-1)
            member = xp.where((member >= 0) & (base > -np.inf), member, count).reshape(
                len(base), -1
            )
            sizes = (member[..., None] == np.arange(count)).sum(axis=1)
            blocks = Blocks(cast(member, np.int32), cast(sizes, dtype))
        return SystemPrior(
            cast(base, dtype),
            cast(self.log_scale, dtype),
            self.active,
            shrinkage,
            blocks,
            separate_steps,
        )

    def problem(self, title: str, kernel: type, *priors: Any, **details: Any) -> Problem:
        """The lanes of these systems. `details`, each by system, go into the fit."""
        sample, count = self.sample, np.full(len(self.y), self.y.shape[1], np.int32)
        cells = len(self.y) * sample.padded(self.y).shape[1] * self.x.shape[2] ** 2
        check_memory(8 * cells, "This model's sampler", "Use fewer variables, lags or rows")
        floor = cast(variance_floor(self.y, sample.xp), sample.dtype)
        lanes = Lanes(sample.padded(self.y), sample.padded(self.x), count, priors, floor)
        layout = Layout(
            cast(self.weights, sample.dtype),
            tuple(self.lags.tolist()),
            tuple(np.argsort(self.outcomes, axis=None)[(self.outcomes < 0).sum() :].tolist()),
        )

        def finish(draws: dict[str, Any]) -> RivalFit:
            return RivalFit(
                draws=self._in_units(draws),
                details=details,
                _series=cast(self.series, sample.dtype),
                _layout=layout,
                names=sample.names,
                systems=self.systems,
                equations=tuple(map(tuple, self.equations)),
                regressors=tuple(map(tuple, self.regressors)),
                _name=title,
                _calendar=sample.calendar,
            )

        return Problem(kernel, lanes, finish)

    def _in_units(self, draws: dict[str, Any]) -> dict[str, Any]:
        """Undo the scaling. NumPy arrays are changed in place, as they can be large."""
        xp, dtype, active = self.sample.xp, self.sample.dtype, self.active
        units, x_units = cast(self.y_units, dtype), cast(self.x_units, dtype)
        draws["intercept"] *= units
        draws["coefs"] *= units[..., None] / x_units[:, None]
        draws["a_matrix"] *= units[..., None] / units[:, None]
        draws["phi"] *= active[..., None] & active[:, None]
        draws["last_log_volatility"] += 2 * xp.log(units)
        draws["last_log_volatility"] *= active
        if "log_volatility" in draws:
            draws["log_volatility"] = draws["log_volatility"][:, :, :, : self.y.shape[1]]
            draws["log_volatility"] += 2 * xp.log(units)[:, None]
            draws["log_volatility"] *= active[:, None]
        return draws
