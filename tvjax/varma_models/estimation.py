"""Maximum likelihood: a Hannan-Rissanen start, then BFGS on whitened data."""

import dataclasses
import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag
from jaxtyping import Float

from tvjax.kernels.compiling import compiled
from tvjax.kernels.custom_rules import custom_jvp
from tvjax.kernels.doubling import invertible_twin, largest_root
from tvjax.kernels.lags import stack_lags
from tvjax.kernels.linalg import small_cholesky, spd_inverse
from tvjax.kernels.quasi_newton import minimise
from tvjax.kernels.status import Status, first_failure
from tvjax.varma_models.likelihood import Model, log_likelihood, with_lags

BOUNDARY = 0.999  # a root at least this large counts as on the unit circle
_TOLERANCE = {np.dtype(np.float64): 1e-5, np.dtype(np.float32): 1e-3}
_LARGEST_AR, _LARGEST_MA = 0.995, 0.9  # roots of the starting model
_RIDGE = 0.01  # on the moving-average terms of the start, which the lags of y nearly span
_MOST_ROUNDS = 5
_ROOT_ERROR = 1e-6
_HAIR = 1e-4  # a root this close to the circle is scaled back, since its twin is ill conditioned


@dataclasses.dataclass(frozen=True)
class Orders:
    """The shape of a model, and the layout of its parameters in a vector.

    The vector holds the mean, each equation's coefficients, and all K² entries of Σ.
    """

    count: int
    ar: int
    ma: int
    intercept: bool

    @property
    def free(self) -> int:
        """The number of free parameters."""
        count = self.count
        return count * (self.intercept + count * (self.ar + self.ma)) + count * (count + 1) // 2

    def pack(self, model: Model) -> Array:
        """The vector."""
        coefs = jnp.concatenate([model.ar, model.ma]).swapaxes(0, 1)
        mean = model.mean[: self.intercept * self.count]
        return jnp.concatenate([mean, coefs.ravel(), model.sigma.ravel()])

    def unpack(self, vector: Array) -> Model:
        """The model."""
        count = self.count
        mean, coefs, sigma = jnp.split(vector, [self.intercept * count, len(vector) - count**2])
        coefs = coefs.reshape(count, self.ar + self.ma, count).swapaxes(0, 1)
        sigma = sigma.reshape(count, count)
        mean = mean if self.intercept else jnp.zeros(count, vector.dtype)
        return Model(mean, coefs[: self.ar], coefs[self.ar :], (sigma + sigma.T) / 2)

    def loss(self, vector: Array, data: Float[Array, "T columns"]) -> Array:
        """Minus the log likelihood per row."""
        return -log_likelihood(self.unpack(vector), data) / len(data)

    def inverse_hessian(self, vector: Array, data: Float[Array, "T columns"]) -> Array:
        """Of `loss`; NaN unless it is positive definite."""

        def pinned(vector: Array) -> Array:
            """The loss ignores Σ's antisymmetric part, so give that a curvature of its own."""
            square = vector[-(self.count**2) :].reshape(self.count, self.count)
            return self.loss(vector, data) + jnp.sum((square - square.T) ** 2)

        hessian = jax.jacfwd(jax.grad(pinned))(vector)
        inverse, ok = spd_inverse((hessian + hessian.T) / 2)
        return jnp.where(ok, inverse, jnp.nan)


def _lagged(series: Array, lags: int) -> Array:
    return stack_lags(series.T, np.arange(1, lags + 1), 0).reshape(series.shape[1], -1).T


def _regress(y: Array, x: Array, first: int, ridge: np.ndarray) -> tuple[Array, Array, Array]:
    """From row `first` on: the coefficients, the residuals and the inverse second moments."""
    if not len(x):
        return jnp.zeros((len(y), 0), y.dtype), y, jnp.zeros((0, 0), y.dtype)
    used = x[:, first:] / (y.shape[1] - first)
    inverse = spd_inverse(used @ x[:, first:].T + np.diag(ridge).astype(y.dtype))[0]
    coefs = y[:, first:] @ used.T @ inverse
    return coefs, y - coefs @ x, inverse


def _whitener(errors: Array) -> tuple[Array, Array]:
    return small_cholesky(errors @ errors.T / errors.shape[1])


def _inside(coefs: Array, limit: float) -> Array:
    """Scale the roots of I - Σ coefs[l] L^l down to `limit`. Negate moving-average terms."""
    factor = limit / jnp.maximum(largest_root(coefs), limit)
    return coefs * factor ** jnp.arange(1, len(coefs) + 1)[:, None, None]


def _start(y: Float[Array, "K T"], orders: Orders) -> tuple[Array, Array, Model, Array]:
    """A basis with white errors and its inverse; in it, a model and its inverse information."""
    (count, rows), ar, ma = y.shape, orders.ar, orders.ma
    long = max(ar, min(max(ar + ma + 1, round(math.log(rows))), rows // (3 * count))) if ma else ar
    slight = float(jnp.finfo(y.dtype).eps) ** 0.7
    errors = _regress(y, _lagged(y, long), long, np.full(long * count, slight))[1]
    root, inverse_root = _whitener(errors[:, long:])
    y, errors = inverse_root @ y, inverse_root @ jnp.where(jnp.arange(rows) >= long, errors, 0)
    regressors = jnp.concatenate([_lagged(y, ar), _lagged(errors, ma)])
    ridge = np.repeat([slight, _RIDGE], [ar * count, ma * count])
    coefs, errors, inverse = _regress(y, regressors, long, ridge)
    coefs = coefs.reshape(count, ar + ma, count).swapaxes(0, 1)
    ar_coefs, ma_coefs = _inside(coefs[:ar], _LARGEST_AR), -_inside(-coefs[ar:], _LARGEST_MA)
    sigma = errors[:, long:] @ errors[:, long:].T / (rows - long)

    identity = jnp.eye(count, dtype=y.dtype)
    level, spread = identity - ar_coefs.sum(axis=0), identity + ma_coefs.sum(axis=0)
    information = level.T @ spd_inverse(spread @ spread.T)[0] @ level + identity / rows
    blocks = [spd_inverse(information)[0]] if orders.intercept else []
    blocks += [jnp.kron(identity, inverse), 2 * jnp.eye(count**2, dtype=y.dtype)]
    return root, inverse_root, Model(0 * y[:, 0], ar_coefs, ma_coefs, sigma), block_diag(*blocks)


@partial(custom_jvp, nondiff_argnums=(0,))
def _maximise(orders: Orders, y: Array, start: Array, seed: Array, max_steps: Array) -> tuple:
    """The maximiser, its loss, the steps taken and whether the gradient vanished.

    The likelihood is smooth across the boundary of invertibility, and a model beyond it has an
    invertible twin. So the search may cross, as far as rounding allows, and is reflected back.
    """
    tolerance = _TOLERANCE[y.dtype]

    def reflect(vector: Array) -> Array:
        model = orders.unpack(vector)
        twin = invertible_twin(model.ma, model.sigma)
        sound = jnp.isfinite(twin[0]).all() & (largest_root(-model.ma) > 1 + _HAIR)
        ma, sigma = jax.tree.map(partial(jnp.where, sound), twin, (model.ma, model.sigma))
        return orders.pack(model._replace(ma=-_inside(-ma, 1), sigma=sigma))

    def search(state: tuple) -> tuple:
        vector, _, steps, _, rounds, _ = state
        budget = jnp.where(rounds < _MOST_ROUNDS, max_steps - steps, 0)  # 0 only evaluates
        found = minimise(lambda v: orders.loss(v, y), vector, seed, tolerance, budget)
        vector, steps, flat = found.point, steps + found.steps, found.is_flat(tolerance)
        outside = (budget > 0) & (largest_root(-orders.unpack(vector).ma) > 1 + _ROOT_ERROR)
        if orders.ma:
            vector = jax.lax.cond(outside, reflect, lambda same: same, vector)
        again = outside | (~flat & (budget > found.steps))
        return vector, found.value, steps, flat, rounds + 1, again

    state = start, jnp.zeros((), y.dtype), jnp.int32(0), jnp.bool_(False), 0, jnp.bool_(True)
    return jax.lax.while_loop(lambda state: state[-1], search, state)[:4]


@_maximise.defjvp
def _maximise_jvp(orders: Orders, primals: tuple, tangents: tuple) -> tuple:
    found = _maximise(orders, *primals)
    vector, y = found[0], primals[0]
    at_maximum = partial(jax.value_and_grad(orders.loss), vector)
    loss, gradient = jax.jvp(at_maximum, (y,), (tangents[0],))[1]
    fixed = np.zeros((), jax.dtypes.float0)
    return found, (-orders.inverse_hessian(vector, y) @ gradient, loss, fixed, fixed)


@compiled
def fit(y: Float[Array, "T K"], max_steps: Array, *, orders: Orders) -> dict[str, Array]:
    """The maximum-likelihood model, with its log likelihood, roots and status."""
    fixed = jax.lax.stop_gradient(y)
    centre = orders.intercept * fixed.mean(axis=0)
    size = jnp.sqrt(jnp.mean((fixed - centre) ** 2, axis=0))
    root, inverse_root, start, seed = _start(((fixed - centre) / size).T, orders)
    root, inverse_root = size[:, None] * root, inverse_root / size
    white = with_lags((y - centre) @ inverse_root.T, orders.ar)
    vector, loss, steps, flat = _maximise(orders, white, orders.pack(start), seed, max_steps)

    model = orders.unpack(vector)
    roots = jnp.stack([largest_root(model.ar), largest_root(-model.ma)])
    model = model.transformed(root, inverse_root, centre)
    usable = jnp.isfinite(loss) & jnp.isfinite(vector).all()
    status = first_failure(
        (jnp.isfinite(fixed).all(), Status.NOT_FINITE),
        (usable, Status.SINGULAR_COVARIANCE),
        (flat | (roots[0] >= BOUNDARY), Status.NOT_CONVERGED),
        (roots.max() < BOUNDARY, Status.ROOT_ON_BOUNDARY),
    )
    fields = {
        "ar_coefs": model.ar,
        "ma_coefs": model.ma,
        "intercept": model.intercept,
        "mean": model.mean,
        "sigma": model.sigma,
        "loglik": -len(y) * (loss + jnp.log(jnp.diagonal(root)).sum()),
        "largest_roots": roots,
    }
    fields = {name: jnp.where(usable, value, jnp.nan) for name, value in fields.items()}
    return {**fields, "status": status, "steps": steps}
