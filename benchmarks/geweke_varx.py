"""The joint-distribution test of `tvp_varx`'s sampler: python -m benchmarks.geweke_varx

The method is that of `geweke_bvar`, with fixed regressors and one missing row.
"""

import sys

import jax
import numpy as np
from scipy import stats

from benchmarks.geweke_bvar import Outcome, compare
from tvjax.samplers.varx import VarxData, VarxGibbs, VarxState

ROWS, STEP_VARIANCE, NOISE_SCALE = 12, 0.2, np.array([0.5, 2.0])


def check(replicates: int, steps: int) -> Outcome:
    """Steps are larger than by default, so that twelve rows say something about them."""
    rng, present = np.random.default_rng(0), np.arange(ROWS) != 4
    x = np.column_stack([np.ones(ROWS), rng.normal(0.5, 1, (ROWS, 2))]) * present[:, None]
    variances = 1.5 * STEP_VARIANCE / rng.gamma(2.5, size=(replicates, 2, 3))
    moves = rng.normal(size=(replicates, 2, ROWS + 1, 3)) * np.sqrt(variances)[:, :, None]
    moves[:, :, 0] = rng.normal(0, 10**0.5, variances.shape)
    sigma = stats.invwishart.rvs(4, np.diag(NOISE_SCALE), replicates, rng)
    state = VarxState(moves.cumsum(axis=2), variances, sigma)

    def fitted(state: VarxState) -> np.ndarray:
        return (state.coefs[:, :, 1:] * x).sum(axis=3)

    def draw_data(state: VarxState) -> np.ndarray:
        errors = np.linalg.cholesky(state.sigma) @ rng.normal(size=(replicates, 2, ROWS))
        return (fitted(state) + errors) * present

    def statistics(state: VarxState, y: np.ndarray) -> np.ndarray:
        shocks = np.linalg.solve(np.linalg.cholesky(state.sigma), y - fitted(state))
        moves = (np.diff(state.coefs, axis=2) ** 2).sum(axis=2) / state.step_variances
        parts = [state.coefs[:, :, [0, 5, ROWS]], state.step_variances, state.sigma, moves]
        return np.hstack([p.reshape(replicates, -1) for p in (*parts, shocks @ shocks.mT)])

    def sweep(key: jax.Array, state: VarxState, y: jax.Array) -> VarxState:
        data = VarxData(y.T, x, present, NOISE_SCALE, STEP_VARIANCE, np.arange(1))
        return VarxGibbs().sweep(key, state, 0.0, jax.tree.map(jax.numpy.asarray, data))

    y, mapped = draw_data(state), jax.jit(jax.vmap(sweep))
    start = statistics(state, y)
    with jax.enable_x64(True):
        for step in range(steps):
            y = draw_data(state) if step else y
            state = jax.device_get(
                mapped(jax.random.split(jax.random.key(step), replicates), state, y)
            )
    return compare(start, statistics(state, y))


if __name__ == "__main__":
    found = check(20_000, 10)
    print(f"The largest of {len(found.z)} absolute z statistics is {found.largest:.1f}.")
    sys.exit(not found.passes)
