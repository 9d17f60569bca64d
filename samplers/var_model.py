"""The Bayesian VAR's data and priors, laid out for its sampler (Bai 2022)."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from tvjax.kernels.compiling import compiled, own_settings
from tvjax.kernels.lags import lag_matrix
from tvjax.kernels.local_moments import pair_products
from tvjax.samplers.floors import stillness
from tvjax.samplers.priors import Blocks, Minnesota, Prior
from tvjax.samplers.volatility import RandomWalk

GROUPINGS = ("panel", "csh", "all", "equation")

# The Minnesota prior's defaults, which the forecasting models share.
OWN_MEAN, DOMESTIC_MEAN, FOREIGN_MEAN = 0.04, 0.04**2, 0.02**2
INTERCEPT_VARIANCE, IMPACT_VARIANCE = 100.0, 10.0
_MINNESOTA_MEANS = {
    "own lags": OWN_MEAN,
    "domestic lags": DOMESTIC_MEAN,
    "foreign lags": FOREIGN_MEAN,
}


@compiled
def _floors(y: Float[Array, "n T"], count: Array) -> Float[Array, "n 1"]:
    present = jnp.arange(y.shape[1], dtype=count.dtype)[None] < count
    return stillness(jnp.where(present, y, jnp.nan), jnp).floor[:, None]


class VarData(eqx.Module):
    """Outcomes and regressors with rows last. Rows from `count` on are padding, and ignored.

    `floor` is zero unless a series often stands still. The prior of its shock's variance v then
    has a factor exp(-`floor` / 2v) at each date, which keeps v from collapsing.
    """

    y: Float[Array, "n T"]
    x: Float[Array, "k T"]
    count: Int[Array, ""]
    products: Float[Array, "T pairs"]
    walk: RandomWalk
    floor: Float[Array, "n 1"] | float = 0.0

    @staticmethod
    @own_settings()
    def of(
        y: Float[Array, "T n"], x: Float[Array, "T k"], count: Any = None, floor: Any = None
    ) -> "VarData":
        """From outcomes and regressors with time first. By default the floor is found from y."""
        count = jnp.asarray(len(y) if count is None else count, jnp.int32)
        y, x = (jnp.where(jnp.arange(len(y)) < count, jnp.asarray(block).T, 0) for block in (y, x))
        walk = RandomWalk.of(count + 1, y.shape[1] + 1, y.dtype)
        floor = _floors(y, count) if floor is None else jnp.asarray(floor, y.dtype).reshape(-1, 1)
        return VarData(y, x, count, pair_products(x), walk, floor)

    @staticmethod
    def of_series(
        series: Float[Array, "rows n"], lags: int, rows: Any = None, floor: Any = None
    ) -> "VarData":
        """From the series itself, of which the first `rows` are real. The intercept is first."""
        x = jnp.pad(lag_matrix(jnp.asarray(series), lags), ((0, 0), (1, 0)), constant_values=1)
        return VarData.of(series[lags:], x[lags:], None if rows is None else rows - lags, floor)

    @property
    def present(self) -> Array:
        """Whether each row is real."""
        return jnp.arange(self.y.shape[1]) < self.count


class VarPrior(eqx.Module):
    """Every prior of the VAR.

    The coefficients are listed equation by equation, then the free elements of A row by row.
    Each has log variance `base`; those at `shrunk` add the log variance of `shrinkage`.
    With `stochastic` volatility, h(0) ~ N(`log_scale`, `start_variance`) and
    Φ ~ IW(n + 2, `step_scale` I). Without, Σ ~ IW(n + 2, diag exp `log_scale`).
    """

    shrinkage: Prior
    blocks: Blocks
    base: Float[Array, " parameters"]
    shrunk: Int[Array, " coefficients"]
    log_scale: Float[Array, " n"]
    block_names: tuple[str, ...] = eqx.field(static=True)
    stochastic: bool = eqx.field(static=True, default=True)
    start_variance: float = eqx.field(static=True, default=10.0)
    step_scale: float = eqx.field(static=True, default=0.01)

    @staticmethod
    @own_settings()
    def of(
        shrinkage: Prior,
        log_scale: Any,
        *,
        lags: int,
        countries: Sequence[str] | None = None,
        grouping: str = "panel",
        impact_variance: float | None = None,
        stochastic: bool = True,
    ) -> "VarPrior":
        """Group a VAR's coefficients into blocks. `log_scale` is each variable's log s²."""
        count, dtype, minnesota = len(log_scale), log_scale.dtype, isinstance(shrinkage, Minnesota)
        countries = [""] * count if countries is None else list(countries)
        labels, order = _block_labels(countries, lags, "minnesota" if minnesota else grouping)
        free = count * (count - 1) // 2 * stochastic
        impact_variance = impact_variance or (IMPACT_VARIANCE if minnesota else None)
        labels = np.append(labels.ravel(), ["" if impact_variance else "impact"] * free)
        names = tuple(name for name in (*order, "impact") if name in labels)
        shrunk: Any = np.flatnonzero(labels != "")
        places = {name: place for place, name in enumerate(names)}
        member: Any = np.array([places[label] for label in labels[shrunk]], np.int32)

        base: Any = np.append(np.zeros(len(labels) - free), [np.log(impact_variance or 1)] * free)
        if isinstance(shrinkage, Minnesota):
            base = _litterman(log_scale, lags, base)
            means = shrinkage.means or tuple(_MINNESOTA_MEANS[name] for name in names)
            shrinkage = dataclasses.replace(shrinkage, means=tuple(means))
        sizes: Any = np.bincount(member).astype(dtype)
        blocks = Blocks(member, sizes)
        return VarPrior(
            shrinkage,
            blocks,
            base.astype(dtype),
            shrunk.astype(np.int32),
            log_scale,
            names,
            stochastic,
        )

    def log_variances(self, extra: Float[Array, " coefficients"]) -> tuple[Array, Array]:
        """The log variances of the coefficients (n, k) and of A's free elements, given `extra`."""
        count = len(self.log_scale)
        total = (
            jnp.asarray(self.base)
            .at[self.shrunk]
            .add(extra, unique_indices=True, indices_are_sorted=True)
        )
        split = len(total) - count * (count - 1) // 2 * self.stochastic
        return total[:split].reshape(count, -1), total[split:]


def _block_labels(countries: list[str], lags: int, grouping: str) -> tuple[np.ndarray, list[str]]:
    """The block of each coefficient, (equation, regressor), and the blocks in order."""
    count, codes = len(countries), np.array(countries, object)
    foreign = [f"foreign lags in {country}" for country in countries]
    home = ["intercepts", "own lags", "domestic lags"]
    if grouping == "minnesota":
        home[0], foreign = "", ["foreign lags"] * count
    elif grouping == "csh":
        home = ["intercepts and domestic lags"] * 3
    elif grouping == "all":
        home, foreign = ["coefficients"] * 3, ["coefficients"] * count
    one_lag = np.where(codes[:, None] == codes, home[2], np.array(foreign, object)[:, None])
    one_lag[np.diag_indices(count)] = home[1]
    labels = np.column_stack([np.full(count, home[0], object), np.tile(one_lag, lags)])
    if grouping == "equation":
        home, foreign = [], [f"equation {i}" for i in range(count)]
        labels[:] = np.array(foreign, object)[:, None]
    return labels, list(dict.fromkeys(filter(None, home + foreign)))


def _litterman(log_scale: Any, lags: int, base: np.ndarray) -> Any:
    """Add log s_i² / (l² s_j²) to the lags of `base`, and log 100 s_i² to its intercepts."""
    count = len(log_scale)
    equation, regressor = np.divmod(np.arange(count * (1 + count * lags)), 1 + count * lags)
    lag, variable = np.divmod(regressor - 1, count)
    constant = np.where(
        regressor == 0, np.log(INTERCEPT_VARIANCE), -2 * np.log(np.maximum(lag + 1, 1))
    )
    own, other, spare = np.eye(count)[equation], np.eye(count)[variable], (0, len(base) - len(lag))
    loadings = np.pad(own - other * (regressor > 0)[:, None], (spare, (0, 0)))
    return base + np.pad(constant, spare) + loadings @ log_scale
