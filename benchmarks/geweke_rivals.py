"""Joint-distribution tests of the rivals' samplers: python -m benchmarks.geweke_rivals

The method is that of `geweke_bvar`. Parameters are drawn in NumPy from each prior's definition.
The regressors are fixed, since the samplers condition on them, and the last rows are padding.
Exits with 1 if a sampler fails.
"""

import argparse
import functools
import itertools
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import stats

from benchmarks.geweke_bvar import Outcome, compare
from benchmarks.harness import markdown_table
from tvjax.rivals.factor_panel import loadings
from tvjax.rivals.ssss import block_places
from tvjax.samplers import Blocks, Minnesota, VarData, VarState
from tvjax.samplers.minnesota_ng import MinnesotaNormalGamma
from tvjax.samplers.panel_vars import FactorGibbs, FactorPrior, SearchGibbs, SearchPrior
from tvjax.samplers.systems import SystemGibbs, SystemPrior
from tvjax.samplers.trends import TrendGibbs, TrendState

ROOM, ROWS = 10, 8
MEANS = (0.5, 0.1, 0.02)


class Case(NamedTuple):
    """A sampler, its prior, and draws of its state. Equations from `active` on are padding."""

    kernel: type
    priors: tuple
    state: Any
    active: int = 1


def errors(rng: Any, count: int, log_scale: Any, active: int, separate: Any = None) -> tuple:
    """A, h and Φ."""
    size = len(log_scale)
    a_matrix, phi = (np.tile(scale * np.eye(size), (count, 1, 1)) for scale in (1, 0.01))
    if separate is None:
        a_matrix[:, :active, :active] += np.tril(
            rng.normal(0, 10**0.5, (count, active, active)), -1
        )
        phi[:, :active, :active] = stats.invwishart.rvs(
            active + 2, 0.01 * np.eye(active), count, rng
        )
    else:
        phi = np.eye(size) * separate[1] / rng.gamma(separate[0], size=(count, size, 1))
    steps = np.linalg.cholesky(phi) @ rng.normal(size=(count, size, ROOM))
    return (
        a_matrix,
        np.dstack([rng.normal(log_scale, 10**0.5, (count, size)), steps]).cumsum(2),
        phi,
    )


def system(rng: Any, count: int, *, kind: str) -> Case:
    """Three equations, of which the Minnesota case pads one. Block 3 is not shrunk; 4 is pinned."""
    member = np.array([[3, 0, 1, 2, 2], [3, 1, 0, 4, 2], [3, 1, 1, 0, 3]])
    active, log_scale = 2 if kind == "minnesota" else 3, np.log([0.5, 1.0, 3.0])
    member[active:] = 4
    base = np.where(member == 4, -np.inf, np.log([4, 1, 0.5, 1, 0.25]))
    member, scales, extra = np.minimum(member.ravel(), 3), {}, np.zeros((count, member.size))
    shrinkage, blocks, separate = None, None, {"fixed": (2.0, 0.04), "ng": (5.0, 0.04)}.get(kind)
    if kind != "fixed":
        shrinkage, blocks = Minnesota(MEANS), Blocks(member, 1.0 * np.bincount(member)[:3])
        scales = {"log_lambda": np.log(rng.exponential(MEANS, (count, 3)))}
        extra = scales["log_lambda"][:, member % 3]
    if kind == "ng":
        shrinkage, nu = MinnesotaNormalGamma(MEANS), rng.exponential(size=(count, 1))
        log_psi = stats.loggamma.rvs(nu, size=extra.shape, random_state=rng) - np.log(nu / 2)
        scales |= {"log_psi": log_psi, "log_nu": np.log(nu), "log_step": 0 * nu - 1}
        extra = extra + np.log(2) + log_psi
    log_variance = base + np.where(member < 3, extra, 0).reshape(count, *base.shape)
    coefs = np.exp(log_variance / 2) * rng.normal(size=log_variance.shape)
    prior = SystemPrior(base, log_scale, np.arange(3) < active, shrinkage, blocks, separate)
    state = VarState(coefs, *errors(rng, count, log_scale, active, separate), scales)
    return Case(SystemGibbs, (prior,), state, active)


def factor_panel(rng: Any, count: int, free_intercepts: bool = False) -> Case:
    """Two countries of two variables, with two lags."""
    shape, log_scale = loadings(np.arange(4).reshape(2, 2), 2), np.log([0.5, 1.0, 3.0, 1.0])
    variances = np.array([0.2, 0.2, 0.2, 0.2, 0.2, 0.05])
    factors = rng.normal(0, variances**0.5, (count, 6))
    coefs, own = np.tensordot(factors, shape, 1), None
    if free_intercepts:
        shape[..., 0], own = 0, np.array([4.0, 0.5, 1.0, 9.0])
        coefs[..., 0] = rng.normal(0, own**0.5, (count, 4))
    parts = coefs, *errors(rng, count, log_scale, 4)
    prior = FactorPrior(1.0 * shape, variances, log_scale, own)
    return Case(FactorGibbs, (prior,), VarState(*parts, {"factors": factors}), 4)


def search(rng: Any, count: int) -> Case:
    """Three countries of two variables, whose columns are interleaved."""
    table, log_scale = np.arange(6).reshape(2, 3).T, np.log([0.5, 1.0, 3.0] * 2)
    dependent = rng.integers(2, size=(count, 3, 3)) * (1 - np.eye(3))
    different, precision = np.zeros((count, 3, 3)), np.tile(np.eye(3) / 4, (count, 1, 1))
    for i, j in itertools.combinations(range(3), 2):
        different[:, i, j] = different[:, j, i] = rng.integers(2, size=count)
        gap = np.eye(3)[i] - np.eye(3)[j]
        precision += np.outer(gap, gap) / np.where(different[:, i, j], 4, 0.01)[:, None, None]
    own = np.linalg.cholesky(np.linalg.inv(precision)) @ rng.normal(size=(count, 3, 4))
    coefs = np.empty((count, 6, 7))
    coefs[..., 0] = rng.normal(0, 10 * np.exp(log_scale / 2), (count, 6))
    for i, j in np.ndindex(3, 3):
        foreign = rng.normal(size=(count, 4)) * np.where(dependent[:, i, j, None], 2, 0.1)
        block = own[:, i] if i == j else foreign
        coefs[:, table[i][:, None], 1 + table[j]] = block.reshape(-1, 2, 2)
    scales = {"dependent": dependent, "different": different}
    state = VarState(coefs, *errors(rng, count, log_scale, 6), scales)
    return Case(SearchGibbs, (SearchPrior(block_places(table), log_scale),), state, 6)


def trend(rng: Any, count: int) -> Case:
    start, omega = rng.normal(0, 10**0.5, (count, 2)), rng.normal(0, 0.2, (count, 2))
    state = TrendState(None, start, omega, rng.normal(size=(count, 2, ROOM)).cumsum(axis=2))
    steps = np.exp(state.log_volatility[:, 1] / 2) * rng.normal(size=(count, ROOM))
    level = np.column_stack([rng.normal(0, 10**0.5, count), steps]).cumsum(axis=1)
    return Case(TrendGibbs, (), state._replace(trend=level))


CASES: dict[str, Callable[[Any, int], Case]] = {
    "cvar, cfavar and gvar": functools.partial(system, kind="minnesota"),
    "cvar with minnesota_ng": functools.partial(system, kind="ng"),
    "ar_sv": functools.partial(system, kind="fixed"),
    "factor_panel": functools.partial(factor_panel, free_intercepts=True),
    "factor_panel, common intercepts": factor_panel,
    "ssss": search,
    "ucsv": trend,
}


def draw_data(rng: Any, state: Any, x: np.ndarray, active: int) -> np.ndarray:
    if isinstance(state, TrendState):
        noise = np.exp(state.log_volatility[:, :1] / 2)
        y = state.trend[:, None, 1:] + noise * rng.normal(size=noise.shape)
    else:
        noise = np.exp(state.log_volatility[..., 1:] / 2)
        y = state.coefs @ x + np.linalg.solve(state.a_matrix, noise * rng.normal(size=noise.shape))
    y[:, active:], y[..., ROWS:] = 0, 77
    return y


def statistics(state: Any, y: np.ndarray, x: np.ndarray, active: int) -> np.ndarray:
    """Parameters, and the standardised shocks and steps that tie them to the data."""
    if isinstance(state, TrendState):
        shocks = np.stack([y[:, 0] - state.trend[:, 1:], np.diff(state.trend)], axis=1)
        shocks *= np.exp(-state.log_volatility / 2)
        steps = np.diff(state.walks[..., :ROWS], prepend=0)
        parts = [state.trend[:, [0, ROWS]], state.start, state.omega, state.log_volatility[..., 3]]
    else:
        h, phi = state.log_volatility[:, :active], state.phi[:, :active, :active]
        shocks = (state.a_matrix @ (y - state.coefs @ x))[:, :active] * np.exp(-h[..., 1:] / 2)
        steps = np.linalg.solve(np.linalg.cholesky(phi), np.diff(h[..., : ROWS + 1]))
        parts = [state.coefs, state.a_matrix, np.triu(phi), h[..., [0, ROWS]]]
        parts += [np.diff(state.coefs[:, :, 1:][:, np.arange(active), np.arange(active)])]
        parts += [
            v for name, v in sorted(state.scales.items()) if name not in ("log_step", "log_psi")
        ]
    shocks = shocks[..., :ROWS]
    parts += [np.triu(shocks @ shocks.mT), shocks.sum(axis=2), (steps**2).sum(axis=2)]
    return np.hstack([part.reshape(len(y), -1) for part in parts])


@functools.partial(jax.jit, static_argnums=0)
def _sweep(kernel: type, key: Any, state: Any, y: Any, x: Any, priors: tuple) -> Any:
    def one(key: Any, state: Any, y: Any) -> Any:
        return kernel().sweep(key, state, 0.0, VarData.of(y.T, x.T, ROWS, floor=0.0), *priors)

    return jax.vmap(one)(jax.random.split(key, len(y)), state, y)


def check(name: str, replicates: int, steps: int, kernel: type | None = None) -> Outcome:
    """Test one of `CASES`, or another `kernel` on it."""
    rng = np.random.default_rng(0)
    case = CASES[name](rng, replicates)
    state, terms = case.state, 1 if name == "ucsv" else case.state.coefs.shape[2]
    x = np.vstack([np.ones(ROOM), rng.normal(0.5, 1.5, (terms - 1, ROOM))])
    y = draw_data(rng, state, x, case.active)
    start = statistics(state, y, x, case.active)
    for step in range(steps):
        y = draw_data(rng, state, x, case.active) if step else y
        with jax.enable_x64(True):
            moved = _sweep(kernel or case.kernel, jax.random.key(step), state, y, x, case.priors)
        state = jax.device_get(moved)
    end = statistics(state, y, x, case.active)
    varies = (np.ptp(start, axis=0) > 0) | (np.ptp(end, axis=0) > 0)
    continuous = ~np.isin(start, (0, 1)).all(axis=0)
    moved = (start != end).mean(axis=0)[varies & continuous].min()
    with np.errstate(invalid="ignore"):  # an indicator's squared ranks may all be equal
        z = compare(start[:, varies], end[:, varies]).z
    return Outcome(np.nan_to_num(z) if np.isfinite(end).all() else z, moved)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=10_000)
    parser.add_argument("--steps", type=int, default=5)
    options = parser.parse_args()
    found = {name: check(name, options.replicates, options.steps) for name in CASES}
    rows = [[name, len(one.z), f"{one.largest:.1f}", one.passes] for name, one in found.items()]
    print(markdown_table(["Sampler", "Comparisons", "Largest absolute z", "Passes"], rows))
    return int(not all(one.passes for one in found.values()))


if __name__ == "__main__":
    sys.exit(main())
