"""A floor under the volatility of a series that often stands still.

Some coefficients fit such dates exactly, so the likelihood grows without bound as their variance
falls. The log variance then leaps between its usual level and minus infinity, and the variance of
its steps explodes. The prior of each date's variance v therefore has a factor exp(-floor / 2v).
The floor of any other series is zero, which is no factor.

`xp` is NumPy or jax.numpy.
"""

from typing import Any, NamedTuple

import numpy as np

_TIE = 3e-4  # of the mean move over the sample
_NEAR_TIE, _NEARBY = 0.1, 11  # of the mean move over so many dates
_COARSE = 0.25  # a smallest move above this share of the mean one marks rounded data

# Volatility collapses from about these numbers of still dates on, in simulated and actual series.
_MOST_SHARE, _LONGEST_RUN = 1 / 3, 9
_MOST_IN_WINDOW, _WINDOW = 8, 12  # rounded data may have more, by chance

_LEAST_SHARE = 0.1


class Stillness(NamedTuple):
    """For each series, the share of dates at which it stands still, and its variance's floor."""

    share: Any
    floor: Any


def stillness(y: Any, xp: Any) -> Stillness:
    """Find the floors of `y`, (series, date). Dates that hold NaN are padding.

    A series stands still if it repeats its last value or its last change, or sits at its median,
    lowest or highest value. The floor is its mean squared move times the squared share of such
    dates. If they are due to rounding, that is about the variance which the rounding adds.
    """
    moves = _moves(y, xp)
    known = ~xp.isnan(moves)
    moves, dates = xp.where(known, moves, 0), xp.maximum(known.sum(axis=-1), 1).astype(y.dtype)
    typical, square = ((part.sum(axis=-1) / dates).min(axis=0) for part in (moves, moves**2))
    ties = known & (moves <= _TIE * typical[None, :, None])
    nearby = _windows(moves, _NEARBY, xp).mean(axis=-1)
    still = ties | (known & (moves <= _NEAR_TIE * nearby))
    # Any series is at its own median or extreme once.
    share = (xp.maximum(still.sum(axis=-1) - 1, 0).astype(y.dtype) / dates).max(axis=0)

    def most_ties(length: int) -> Any:
        return _windows(ties, length, xp).sum(axis=-1).max(axis=(0, 2))

    smallest = xp.where(known[0] & ~ties[0], moves[0], np.inf).min(axis=-1)
    bunched = (most_ties(_WINDOW) >= _MOST_IN_WINDOW) & (smallest < _COARSE * typical)
    often = (share >= _MOST_SHARE) & (still.sum(axis=-1).max(axis=0) >= _MOST_IN_WINDOW)
    needed = often | bunched | (most_ties(_LONGEST_RUN) == _LONGEST_RUN)
    return Stillness(share, xp.where(needed, xp.maximum(share, _LEAST_SHARE) ** 2 * square, 0))


def variance_floor(y: Any, xp: Any) -> Any:
    """`VarData.floor`, (..., series, 1), for outcomes without padding, (..., date, series)."""
    by_series = y.swapaxes(-1, -2)
    floor = stillness(by_series.reshape(-1, y.shape[-2]), xp).floor
    return floor.reshape(*by_series.shape[:-1], 1)


def _moves(y: Any, xp: Any) -> Any:
    """The absolute errors of five ways to predict a still series, (way, series, date)."""

    def change(values: Any) -> Any:
        return values - xp.concatenate([np.nan * values[:, :1], values[:, :-1]], axis=1)

    ordered, last = xp.sort(y, axis=1), (~xp.isnan(y[0])).sum() - 1
    levels = ordered[:, xp.stack([0 * last, last // 2, last])].T[..., None]
    return abs(xp.concatenate([xp.stack([change(y), change(change(y))]), y[None] - levels]))


def _windows(values: Any, length: int, xp: Any) -> Any:
    """The `length` dates around each, on a new last axis, with zeros beyond the ends."""
    padded = xp.pad(values, ((0, 0), (0, 0), (length // 2, length // 2)))
    return padded[..., np.arange(values.shape[-1])[:, None] + np.arange(length)]
