"""The kernel-weighted VAR at one date, and the influence of each row on its responses."""

from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from tvjax.kernels.batching import staged_map
from tvjax.kernels.convolution import convolve
from tvjax.kernels.lags import lag_matrix, moving_average, stack_lags
from tvjax.kernels.least_squares import LocalSolution, Regression
from tvjax.kernels.linalg import rank_tolerance, spd_inverse
from tvjax.kernels.status import Status, first_failure
from tvjax.kernels.windows import Sample, Smoother, Window

Out = TypeVar("Out")


def var_blocks(sample: Sample, lags: int, *, with_instrument: bool) -> tuple[Array, Array]:
    """A VAR's variables, with the instrument first if asked, and its regressors."""
    y = sample.series["y"]
    if with_instrument:
        y = jnp.concatenate([sample.series["z"], y], axis=1)
    exog = sample.series.get("exog", y[:, :0])
    return y, jnp.concatenate([lag_matrix(y, lags), exog], axis=1)


class KernelVar(eqx.Module):
    """A VAR that is ready to be fitted at any date. Regressors are (1, lags, exog)."""

    regression: Regression
    smoother: Smoother
    lags: int = eqx.field(static=True)

    @staticmethod
    def prepare(sample: Sample, lags: int, *, with_instrument: bool = False) -> "KernelVar":
        """Build the lags on the calendar; a row with any gap gets no weight."""
        y, x = var_blocks(sample, lags, with_instrument=with_instrument)
        return KernelVar(Regression.prepare(y, x, sample.weights), sample.smoother, lags)

    @property
    def count(self) -> int:
        """The number of variables."""
        return len(self.regression.outcomes)

    def window(self, position: Array) -> Window:
        """The window at a date."""
        return self.smoother.window(position, self.regression.weights)

    def slopes(self, solution: LocalSolution) -> Float[Array, "lags n n"]:
        """The lag matrices, as (lag, equation, variable)."""
        stacked = self.regression.coefficients(solution)[1 : 1 + self.lags * self.count]
        return stacked.reshape(self.lags, self.count, self.count).transpose(0, 2, 1)

    def at(self, position: Array, horizon: int = 0) -> "LocalVar":
        """Fit one date."""
        solve = self.regression.solver(windows=1, length=self.smoother.length)
        solution = solve(self.window(position))
        return self._finish(position, solution, moving_average(self.slopes(solution), horizon))

    def map(self, function: Callable[["LocalVar"], Out], positions: Array, horizon: int = 0) -> Out:
        """Apply `function` to the fit at each position.

        Solving is cheap per date and runs best in large batches; work on the window's rows
        is large and runs best a date or two at a time. So the map has two stages.
        """
        smoother, itemsize = self.smoother, positions.dtype.itemsize
        solve = self.regression.solver(windows=len(positions), length=smoother.length)
        terms = (smoother.degree + 1) * len(self.regression.regressors)
        row_bytes = itemsize * smoother.length * (terms + 3 * (horizon + 1) * self.count)

        def solve_at(position: Array) -> tuple[Array, LocalSolution, Array]:
            solution = solve(self.window(position))
            return position, solution, moving_average(self.slopes(solution), horizon)

        solve_bytes = self.regression.solve_bytes(smoother.degree, smoother.length)
        return staged_map(
            solve_at,
            lambda solved: function(self._finish(*solved)),
            positions,
            first_bytes=solve_bytes,
            second_bytes=row_bytes,
        )

    def _finish(self, position: Array, solution: LocalSolution, ma: Array) -> "LocalVar":
        window = self.window(position)
        residuals = self.regression.residuals(solution, window)
        sigma = (residuals * window.weights) @ residuals.T
        floor = rank_tolerance(sigma.dtype) ** 2 * self.regression.scale
        precision, ok = spd_inverse(sigma, floor)
        status = first_failure(
            (window.count >= len(solution.inverse) + self.count, Status.TOO_FEW_ROWS),
            (ok, Status.SINGULAR_COVARIANCE),
            after=solution.status,
        )
        # A failed date's slopes are arbitrary, and their powers could overflow.
        ma = jnp.where(status == 0, ma, 0)
        return LocalVar(self, position, window, solution, residuals, sigma, precision, ma, status)


class LocalVar(eqx.Module):
    """The VAR at one date. `precision` inverts `sigma`; `ma` holds its moving-average matrices."""

    model: KernelVar
    position: Float[Array, ""]
    window: Window
    solution: LocalSolution
    residuals: Float[Array, "n rows"]
    sigma: Float[Array, "n n"]
    precision: Float[Array, "n n"]
    ma: Float[Array, "steps n n"]
    status: Int[Array, ""]

    def responses(
        self,
        impact: Float[Array, " n"],
        on_impact: Float[Array, "n rows"],
        *,
        cumulative: bool,
        calls: int,
    ) -> tuple[Float[Array, "steps n"], list[Float[Array, "_ n rows"]]]:
        """Responses to `impact`, and each row's influence on them in blocks of horizons.

        A row moves the slopes by its weighted residual times its leverage. Along the response
        path that is a new impulse at every step, whose size is the leverage on the path's
        current lags. Those impulses propagate like any other, which is a convolution.
        """
        model, steps = self.model, len(self.ma) - 1
        carry = jnp.cumsum(self.ma, axis=0) if cumulative else self.ma
        if steps == 0:
            return carry @ impact, [on_impact[None]]
        path = self.ma[:-1] @ impact
        states = stack_lags(path, np.arange(model.lags), 0.0).reshape(steps, -1)
        after = len(model.regression.regressors) - 1 - states.shape[1]
        states = jnp.pad(states, ((0, 0), (1, after)))
        sizes = model.regression.leverage(self.solution, self.window, states)

        def propagate(matrices: Array, vectors: Array) -> Array:
            return (matrices.reshape(-1, model.count) @ vectors).reshape(steps, model.count, -1)

        impulses = propagate(carry[:-1], self.residuals * self.window.weights)
        later = convolve(sizes, impulses, propagate(carry[1:], on_impact), calls=calls)
        return carry @ impact, [on_impact[None], *later]
