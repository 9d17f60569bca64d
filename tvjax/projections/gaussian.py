"""Impulse responses summarised by Gaussian basis functions."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from tvjax.data import options
from tvjax.data.limits import check_memory
from tvjax.data.precision import cast, choose_dtype, has_tracers
from tvjax.errors import InputError, warn
from tvjax.kernels.compiling import is_tracing, self_contained
from tvjax.kernels.status import Status
from tvjax.projections.gaussian_core import BasisSpec
from tvjax.projections.gaussian_input import Curves
from tvjax.projections.gaussian_results import GaussianBasisResult
from tvjax.projections.lp_results import LpResult

_WEIGHTINGS = ("identity", "diagonal", "optimal")
_MOST_TERMS = 10


@self_contained
def gaussian_basis(
    irf: Any,
    cov: Any = None,
    *,
    n_basis: int = 1,
    asymmetric: bool = False,
    weighting: str = "identity",
    shrinkage: Any = 1.0,
    half_life_bounds: Any = None,
    draws: int = 1000,
    key: Any = 0,
    dtype: DTypeLike | None = None,
) -> GaussianBasisResult:
    """Fit a sum of terms peak * 2^(-((h - peak_time) / half_life)²) to responses (Flores 2022).

    Each date and variable is fitted on its own, by minimum distance. The search is global for
    one term and for two symmetric ones; larger models are local fits that start from those two.

    Parameters
    ----------
    irf : a result of `lp`; one curve (H + 1,); or an array ([date,] H + 1, variable).
    cov : for arrays, ([date,] [variable,] H + 1, H + 1). Without it there are no draws or bands.
    n_basis : the number of terms.
    asymmetric : give each term one half-life before its peak and another after.
    weighting : "identity", "diagonal" (inverse variances) or "optimal" (the inverse of `cov`).
    shrinkage : the fit's share in the reported curve, from 0 to 1; the rest is the input.
    half_life_bounds : (lowest, highest), by default (0.5, 2H). The peak time lies in [0, H], and
        no peak exceeds five times the curve's largest absolute value.
    draws : how many normal draws around the input to refit, for `se`, the parameters' intervals
        and the "mse" bands. 0 skips them.
    key : a JAX key or an integer, for the draws.
    dtype : "float32" to opt out of float64. By default, the precision of an `lp` result.
    """
    spec = BasisSpec(
        options.whole_number("n_basis", n_basis, 1, _MOST_TERMS),
        options.flag("asymmetric", asymmetric),
        options.choice("weighting", weighting, _WEIGHTINGS),
    )
    draws, key = options.whole_number("draws", draws), options.random_key(key)
    if draws == 1:
        raise InputError("draws=1 gives no standard error. Use 0 to skip the refits, or more.")
    shrinkage = options.scalar("shrinkage", shrinkage)
    if not has_tracers(shrinkage) and not 0 <= shrinkage <= 1:
        raise InputError(
            f"shrinkage must lie from 0 to 1; got {shrinkage:g}. For a penalty λ, pass λ / (1 + λ)."
        )
    raw = _unrestricted(irf, cov, dtype)
    if raw.cov is None and weighting != "identity":
        raise InputError(f"weighting={weighting!r} needs the covariance of irf. Pass cov.")
    draws, steps = 0 if raw.cov is None else draws, len(raw._axes()["horizon"])
    _check_size(spec, steps, raw.irf.size, draws)

    inherited = dtype is None and not is_tracing()
    dtype = raw.irf.dtype if inherited else choose_dtype(dtype, (raw.irf, raw.cov))
    widths = cast(_widths(half_life_bounds, steps - 1), dtype)
    fit = GaussianBasisResult._of(raw, spec, widths, cast(shrinkage, dtype), key, draws)
    if not has_tracers(fit):
        if weighting != "identity" and np.all(fit.status == Status.SINGULAR_COVARIANCE):
            raise InputError(
                f"weighting={weighting!r} inverts cov, which is singular or has a variance of "
                "zero. Use weighting='identity'."
            )
        warn(fit._concerns())
    return fit


def _unrestricted(irf: Any, cov: Any, dtype: DTypeLike | None) -> LpResult | Curves:
    if not isinstance(irf, LpResult):
        return Curves.of(irf, cov, dtype)
    if cov is not None:
        raise InputError("cov must be left out with a result of lp, which brings its own.")
    if irf._batch_shape():
        raise InputError(
            "irf holds a batch of fits. Pick one with .replication(i), or call gaussian_basis "
            "inside the function that is mapped."
        )
    return irf


def _check_size(spec: BasisSpec, steps: int, cells: int, draws: int) -> None:
    if steps < spec.n_basis * spec.size:
        raise InputError(
            f"irf has {steps} horizons, too few for the {spec.n_basis * spec.size} parameters of "
            f"n_basis={spec.n_basis}. Use more horizons or fewer terms; horizons run down the rows."
        )
    needed = 48 * cells * draws + 4 * spec.search_bytes(steps)
    check_memory(needed, "This Gaussian-basis fit", "Use fewer draws, dates or horizons")


def _widths(bounds: Any, horizon: int) -> Any:
    if bounds is None:
        return np.array([0.5, 2 * horizon])
    try:
        low, high = bounds
    except (TypeError, ValueError):
        raise InputError(
            f"half_life_bounds must be a pair (lowest, highest); got {bounds!r}."
        ) from None
    low, high = (options.scalar("half_life_bounds", end, positive=True) for end in (low, high))
    if has_tracers((low, high)):
        return jnp.array([low, high])
    if low >= high:
        raise InputError(f"half_life_bounds must have its lowest value first; got {bounds!r}.")
    return np.array([low, high])
