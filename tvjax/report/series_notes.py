"""What a Bayesian model says of series that do not suit its priors."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tvjax.errors import listing
from tvjax.kernels.ar1 import residual_spread
from tvjax.samplers.floors import stillness

# Steps of this variance make a band 24 rows ahead about ten times as wide.
_LARGEST_STEP_VARIANCE = 1.0
_DEEPEST_FALL = 15.0  # of a log variance, below its highest: 1,800-fold in the s.d.
_FARTHEST_MEAN = 200.0  # in residual s.d. Means of half this are still fitted well.
_WIDEST_SPREAD = 1.5  # of a series over its residuals, as with a root of 0.75


def floored(names: Sequence[str], y: Any) -> list[str]:
    """A sentence on the columns of `y`, the rows after the lags, whose variance has a floor."""
    share, floor = stillness(np.asarray(y, float).T, np)
    found = [
        f"{names[i]} (at {share[i]:.0%} of dates; floor {np.sqrt(floor[i]):.2g})"
        for i in np.flatnonzero(floor).tolist()
    ]
    if not found:
        return []
    return [
        f"Some series often do not move: {listing(found, len(found))}. Their volatility would "
        "collapse, so the prior holds each shock's s.d. above about that floor, and their bands "
        "are too wide while they stand still. To avoid it, use unrounded data, a lower frequency "
        "or a series that keeps moving, such as a shadow rate."
    ]


def runaway(names: Sequence[str], step_variances: Any, log_variances: Any = None) -> list[str]:
    """A sentence on volatilities that leap or have collapsed.

    `step_variances` is (chain, draw, variable), and `log_variances` is (chain, date, variable),
    from one draw of each chain.
    """
    leaps = np.median(step_variances, axis=(0, 1)) > _LARGEST_STEP_VARIANCE
    if log_variances is not None:
        leaps |= np.ptp(log_variances, axis=1).max(axis=0) > _DEEPEST_FALL
    found = [names[i] for i in np.flatnonzero(leaps).tolist()]
    if not found:
        return []
    return [
        f"The volatility of {listing(found, len(found))} changes by orders of magnitude, so "
        "forecast bands beyond a few steps are unreliable. Look for outliers, for spells in "
        "which a series hardly moves, or for one that tracks another, and then use their spread."
    ]


def far_from_zero(names: Sequence[str], y: Any) -> list[str]:
    """A sentence on columns that stay near a mean which the intercept's prior cannot reach."""
    y = np.asarray(y, float)
    spread = residual_spread(y, np)
    far = abs(y.mean(axis=0)) > _FARTHEST_MEAN * spread
    found = [
        names[i] for i in np.flatnonzero(far & (y.std(axis=0) < _WIDEST_SPREAD * spread)).tolist()
    ]
    if not found:
        return []
    return [
        f"The mean of {listing(found)} is over {_FARTHEST_MEAN:.0f} standard deviations from "
        "zero, beyond the reach of the prior, so the fit is too persistent and its bands too "
        "wide. Subtract a typical value first."
    ]
