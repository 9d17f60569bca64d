"""pandas indexes as plain values and arrays, in terms that do not depend on pandas' version."""

import contextlib
import datetime
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from tvjax.errors import InputError


def take_apart(index: pd.Index) -> dict[str, Any]:
    """The parts of an index, some of which may be indexes themselves."""
    if isinstance(index, pd.MultiIndex):
        levels = [index.get_level_values(level) for level in range(index.nlevels)]
        return {"kind": "multi", "levels": levels}
    parts: dict[str, Any]
    if isinstance(index, pd.RangeIndex):
        parts = {"kind": "range", "range": [index.start, index.stop, index.step]}
    elif isinstance(index, pd.PeriodIndex):
        parts = {"kind": "period", "ordinals": index.asi8, "freq": index.freqstr}
    elif isinstance(index, pd.DatetimeIndex):
        utc = index if index.tz is None else index.tz_convert(None)
        parts = {"kind": "datetime", "values": utc.to_numpy(), "freq": _freq(index)}
        parts["zone"] = _zone_name(index.tz)
    elif isinstance(index, pd.TimedeltaIndex):
        parts = {"kind": "timedelta", "values": index.to_numpy(), "freq": _freq(index)}
    elif isinstance(index, pd.CategoricalIndex):
        parts = {"kind": "categorical", "codes": index.codes, "categories": index.categories}
        parts["ordered"] = bool(index.ordered)
    elif isinstance(index, pd.IntervalIndex):
        parts = {"kind": "interval", "left": index.left, "right": index.right}
        parts["closed"] = index.closed
    elif isinstance(index.dtype, np.dtype) and index.dtype.kind != "O":
        parts = {"kind": "numbers", "values": index.to_numpy()}
    else:
        labels = [None if label is pd.NA else label for label in index.tolist()]
        parts = {"kind": "labels", "labels": labels, "dtype": str(index.dtype)}
    return {**parts, "name": index.name}


def put_together(parts: dict[str, Any]) -> pd.Index:
    """Undo `take_apart`."""
    match parts["kind"]:
        case "multi":
            return pd.MultiIndex.from_arrays(parts["levels"])
        case "range":
            index = pd.RangeIndex(*parts["range"])
        case "period":
            index = pd.PeriodIndex.from_ordinals(parts["ordinals"], freq=parts["freq"])
        case "datetime":
            index = pd.DatetimeIndex(parts["values"])
            if parts["zone"] is not None:
                index = index.tz_localize("UTC").tz_convert(_zone(parts["zone"]))
            index = _with_freq(index, parts["freq"])
        case "timedelta":
            index = _with_freq(pd.TimedeltaIndex(parts["values"]), parts["freq"])
        case "categorical":
            values = pd.Categorical.from_codes(
                parts["codes"], parts["categories"], parts["ordered"]
            )
            index = pd.CategoricalIndex(values)
        case "interval":
            index = pd.IntervalIndex.from_arrays(parts["left"], parts["right"], parts["closed"])
        case "numbers":
            index = pd.Index(parts["values"])
        case "labels":
            index = pd.Index(parts["labels"], dtype=object, tupleize_cols=False)
            with contextlib.suppress(ImportError):  # a dtype of PyArrow's, where that is absent
                index = index.astype(parts["dtype"])
        case kind:
            raise ValueError(f"unknown kind of index {kind!r}")
    index.name = parts["name"]
    return index


def _freq(index: pd.Index) -> str | None:
    """The frequency, if its name says all of it; one with a list of holidays is dropped."""
    with contextlib.suppress(ValueError):
        if index.freq is not None and to_offset(index.freqstr) == index.freq:
            return index.freqstr
    return None


def _with_freq(index: pd.Index, freq: str | None) -> pd.Index:
    """pandas renames frequencies now and then. The dates are whole without one."""
    with contextlib.suppress(ValueError):
        return type(index)(index, freq=freq)
    return index


def _zone_name(zone: datetime.tzinfo | None) -> str | float | None:
    """A zone's IANA name, or its fixed offset in seconds."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    if (offset := zone.utcoffset(None)) is not None:
        return offset.total_seconds()
    if "zoneinfo/" in (file := getattr(zone, "_filename", "")):  # dateutil keeps only this
        return file.rpartition("zoneinfo/")[2]
    raise InputError(
        f"The time zone {zone!r} has no name, so it cannot be saved. Give the data a named one "
        "with .tz_convert()."
    )


def _zone(name: str | float) -> datetime.tzinfo | str:
    if not isinstance(name, str):
        return datetime.timezone(datetime.timedelta(seconds=name))
    try:
        return zoneinfo.ZoneInfo(name).key  # by name, so that pandas uses its own kind of zone
    except zoneinfo.ZoneInfoNotFoundError:
        raise InputError(
            f"The file's dates are in the time zone {name!r}, which this computer does not know. "
            "Install or upgrade the tzdata package."
        ) from None
