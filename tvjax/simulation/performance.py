"""Bias, RMSE, coverage and rejection rates from a study's replications."""

from typing import Any

import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.tables import column_name, is_pandas
from tvjax.errors import InputError
from tvjax.report.bands import Bands, normal_critical


def monte_carlo_summary(
    estimates: Any = None,
    truth: Any = None,
    *,
    se: Any = None,
    bands: Bands | None = None,
    pvalues: Any = None,
    level: float = 0.9,
    size: float = 0.05,
) -> pd.DataFrame:
    """Measures of an estimator's performance, with Monte Carlo errors: a row per entry.

    The columns are `replications` and `failed`, then those that the arguments allow: `bias`,
    `rmse`, `coverage` and `rejection`, each followed by its `_se`. An entry's measures use the
    replications in which nothing given for it is NaN; `failed` counts the others.

    Parameters
    ----------
    estimates : (replications, ...).
    truth : shaped like one replication, or like all of them.
    se, level : for the coverage of normal intervals.
    bands : instead of `se`, stacked `Bands`. Anderson-Rubin rays count as what they are.
    pvalues, size : for the rate at which a test rejects.
    """
    level, size = options.share("level", level), options.share("size", size)
    if se is not None and (estimates is None or bands is not None):
        raise InputError("se needs estimates, and cannot be combined with bands.")
    if isinstance(estimates, pd.DataFrame) and estimates.columns.is_unique:
        names = list(map(column_name, estimates.columns))
        truth, se, pvalues = (_in_order(value, names) for value in (truth, se, pvalues))
    given = {"estimates": estimates, "se": se, "pvalues": pvalues, "bands": bands and bands.lower}
    arrays = {name: _numbers(name, value) for name, value in given.items() if value is not None}
    if not arrays or any(array.ndim == 0 or len(array) < 2 for array in arrays.values()):
        raise InputError("Give estimates, bands or pvalues, with two or more replications first.")
    shape = next(iter(arrays.values())).shape
    if any(array.shape != shape for array in arrays.values()):
        raise InputError(f"The shapes differ: { {name: a.shape for name, a in arrays.items()} }.")
    used = ~np.any([np.isnan(array) for array in arrays.values()], axis=0)
    if bands is not None and bands.shape is not None and estimates is not None:
        used = ~np.isnan(arrays["estimates"])  # an empty set has NaN ends, and is a miss

    terms = {}
    if estimates is not None or bands is not None:
        if truth is None or np.shape(truth) not in [shape[i:] for i in range(len(shape) + 1)]:
            got = None if truth is None else np.shape(truth)
            raise InputError(f"truth must have shape {shape[1:]} or {shape}; got {got}.")
        truth = _numbers("truth", truth)
    if estimates is not None:
        terms["bias"] = arrays["estimates"] - truth
        terms["rmse"] = terms["bias"] ** 2
    if se is not None:
        terms["coverage"] = np.abs(terms["bias"]) <= normal_critical(level) * arrays["se"]
    if bands is not None:
        inside = (bands.lower <= truth) & (truth <= bands.upper)
        terms["coverage"] = inside if bands.shape is None else inside ^ (bands.shape == 1)
    if pvalues is not None:
        terms["rejection"] = arrays["pvalues"] <= size

    count = used.sum(axis=0)
    columns = {"replications": count, "failed": len(used) - count}
    with np.errstate(all="ignore"):
        for name, values in terms.items():
            mean = np.where(used, values, 0).sum(axis=0) / count
            error = np.sqrt(
                (np.where(used, values - mean, 0) ** 2).sum(axis=0) / (count * (count - 1))
            )
            if name == "rmse":
                mean, error = np.sqrt(mean), np.where(mean == 0, 0, error / (2 * np.sqrt(mean)))
            columns |= {name: mean, f"{name}_se": error}
    index = pd.MultiIndex.from_product(map(range, shape[1:])) if len(shape) > 2 else None
    return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}, index)


def _in_order(value: Any, names: list[str]) -> Any:
    """Entries that have the estimates' own labels, in the estimates' order."""
    if not is_pandas(value) or sorted(map(column_name, value.axes[-1])) != sorted(names):
        return value
    return value.set_axis(list(map(column_name, value.axes[-1])), axis=value.ndim - 1)[names]


def _numbers(argument: str, value: Any) -> np.ndarray:
    try:
        return np.asarray(value, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{argument} must be an array of numbers.") from None
