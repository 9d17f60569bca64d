"""Picking up a backtest's finished origins from a checkpoint."""

import contextlib
import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from tvjax.forecasting.origins import Origins, Outcome
from tvjax.storage.audits import Audit
from tvjax.storage.checkpoints import Checkpoint, alike, digest, held
from tvjax.storage.revisions import STILL_SERIES

_STILL = "often do not move"
_NUDGE = 1 + 2.0**-22  # the least that float32 is sure to feel
_NOISE_LEVEL, _LEAST_NOISE_RATIO = 0.999, 9.0


def folder_of(
    checkpoint: Any, origins: Origins
) -> contextlib.AbstractContextManager[Checkpoint | None]:
    """Hold the backtest's checkpoint, if it has one."""
    if checkpoint is None:
        return contextlib.nullcontext()
    identity = {
        "kind": "backtest",
        "key": digest(origins.key),
        "data": digest(origins.history.values),
        "horizon": origins.horizon,
        "window": origins.window,
    }
    return held(checkpoint, identity)


def stored_outcomes(folder: Checkpoint, origins: Origins, size: int) -> dict[int, Outcome]:
    """The folder's outcomes by row, once they are known to be this model's."""
    shapes = [(origins.horizon, len(origins.history.names))] * 2 + [()]
    stored = {
        row: Outcome(arrays[0], arrays[1], str(arrays[2]))
        for row, _, arrays in folder.pieces()
        if [array.shape for array in arrays] == shapes
    }
    audit = Audit(folder, "model", model=origins.model, y=origins.history.given)
    rows = [row for row in stored if not audit.is_inherited(row)]
    # Failed origins look the same under any model.
    telling = [row for row in rows if not np.isnan(stored[row].score).all()] or rows
    fresh = dict(origins.outcomes(sorted({*telling[:1], *telling[-1:]}), size))
    agrees = _as_stored(fresh.items(), stored)
    if agrees and audit.changes:
        agrees = _as_stored(origins.outcomes([r for r in rows if r not in fresh], size), stored)
    noisy, facts = False, []
    if not agrees and not audit.changes:
        # The model's own warning knows its lags, and what it did to the data.
        if not audit.is_recorded and any(_STILL in one.concern for one in fresh.values()):
            facts = [STILL_SERIES]
        elif not audit.is_recorded and _has_free_intercepts(origins.model):
            _check_with_common_intercepts(folder, origins, size, list(fresh), stored)
        else:
            noisy = _within_noise(origins, size, fresh, stored)
    audit.conclude([(row, row + 1) for row in stored], agrees=agrees, noisy=noisy, facts=facts)
    return stored


def _as_stored(outcomes: Iterable[tuple[int, Outcome]], stored: dict[int, Outcome]) -> bool:
    return all(all(map(alike, found[:2], stored[row][:2])) for row, found in outcomes)


def _has_free_intercepts(model: Any) -> bool:
    return hasattr(model, "_fit_origins") and getattr(model, "free_intercepts", False)


def _check_with_common_intercepts(
    folder: Checkpoint, origins: Origins, size: int, rows: list[int], stored: dict[int, Outcome]
) -> None:
    """Refuse a `factor_panel` that gives other outcomes even in the form that 0.2.0 had."""
    model = dataclasses.replace(origins.model, free_intercepts=False)
    earlier = dataclasses.replace(origins, model=model)
    fresh = dict(earlier.outcomes(rows, size))
    if not (_as_stored(fresh.items(), stored) or _within_noise(earlier, size, fresh, stored)):
        raise folder.refusal("model")


def _within_noise(
    origins: Origins, size: int, fresh: dict[int, Outcome], stored: dict[int, Outcome]
) -> bool:
    """Whether rounding the data differently moves the outcomes about as far as they have moved.

    Some samplers, such as the normal-gamma prior's, draw other chains after any change in the last
    digit, which another processor or release is enough to make.
    """
    from scipy.special import fdtri

    history = dataclasses.replace(origins.history, given=_nudged(origins.history.given))
    nudged = dict(dataclasses.replace(origins, history=history).outcomes(list(fresh), size))
    now, before, moved = (
        np.array([outcomes[row][:2] for row in fresh]) for outcomes in (fresh, stored, nudged)
    )
    if not np.array_equal(np.isnan(now), np.isnan(before)):
        return False
    with np.errstate(all="ignore"):
        units = np.nansum(now[:, 1], axis=(0, 1))
        gap, noise = (np.nansum(((other - now) / units) ** 2) for other in (before, moved))
    count = len(fresh) * len(units)  # an origin's steps are far from independent
    return bool(gap < noise * max(_LEAST_NOISE_RATIO, fdtri(count, count, _NOISE_LEVEL)))


def _nudged(y: Any) -> Any:
    if isinstance(y, pd.DataFrame):
        return y.apply(lambda column: column * _NUDGE if column.dtype.kind == "f" else column)
    return y * _NUDGE
