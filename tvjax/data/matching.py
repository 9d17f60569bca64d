"""Finding the same label in two indexes that may spell it differently."""

import numpy as np
import pandas as pd

from tvjax.errors import InputError

_ROUNDING = 0.3  # of the closest two labels' distance: two numbers this near may be one label
_NOISE = 1e-12


def on_clock_of(index: pd.Index, sample: pd.Index, argument: str, *, regular: bool) -> pd.Index:
    """Dates in the sample's zone; or without one, if they and the sample's stand for days.

    A `regular` sample has at most a row a day, and its rows are matched by their periods.
    """
    own, other = getattr(index, "tz", None), getattr(sample, "tz", None)
    zoned = [one for one, zone in ((index, own), (sample, other)) if zone is not None]
    if not zoned or str(own) == str(other):
        return index
    if not all(map(_at_midnight, zoned)):
        if len(zoned) == 2 and (not regular or index.tz_convert(other).isin(sample).any()):
            return index.tz_convert(other)
        if not all(map(_at_one_local_time, zoned)):
            raise InputError(
                f"The dates of {argument} have {_zone_text(own)} and the sample's have "
                f"{_zone_text(other)}, so it is unclear which rows go together. Give both the "
                "same zone with .tz_convert() or .tz_localize()."
            )
    return index if own is None else index.tz_localize(None)


def _zone_text(zone: object) -> str:
    return "no time zone" if zone is None else f"the time zone {zone}"


def _time_of_day(stamps: pd.DatetimeIndex) -> pd.TimedeltaIndex:
    clock = stamps.tz_localize(None)
    return clock - clock.normalize()


def _at_midnight(stamps: pd.DatetimeIndex) -> bool:
    return not _time_of_day(stamps).asi8.any()


def _at_one_local_time(stamps: pd.DatetimeIndex) -> bool:
    """Whether stamps look like a market's close, and not like midnight somewhere else."""
    in_utc = stamps.tz_localize(None).equals(stamps.tz_convert(None))
    moved = in_utc or _at_midnight(stamps.tz_convert("UTC"))
    return _at_midnight(stamps) or (_time_of_day(stamps).nunique() == 1 and not moved)


def label_sources(index: pd.Index, sample: pd.Index, argument: str) -> np.ndarray:
    """For each of the sample's labels, its position in `index`, or -1.

    Floats match if they differ only by noise. If they seem to differ by rounding, they are refused.
    """
    found, kinds = index.get_indexer(sample), {index.dtype.kind, sample.dtype.kind}
    if found.min() >= 0 or "f" not in kinds or not kinds <= set("fiu"):
        return found
    given, wanted = index.to_numpy(np.float64), sample.to_numpy(np.float64)
    order = np.argsort(given)
    nearest = order[pd.Index(given[order]).get_indexer(wanted, method="nearest")]
    distance = np.abs(given[nearest] - wanted)
    found = np.where(distance <= _NOISE * np.abs(wanted), nearest, found)
    steps = np.concatenate([np.diff(np.unique(values)) for values in (given, wanted)])
    if len(steps) and (close := (found < 0) & (distance < _ROUNDING * steps.min())).any():
        row = int(np.argmax(close))
        raise InputError(
            f"{argument} has the label {given[nearest[row]]} where the sample has {wanted[row]}, "
            "which looks like rounding. Round both indexes alike, or index both by dates."
        )
    return found
