"""Split R-hat and effective sample sizes, and what counts as poor."""

import numpy as np
import pandas as pd
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin

from tvjax.report.text import Table

_FEWEST_DRAWS = 4
_HIGHEST_MEAN_RHAT = 1.1
_LOWEST_MEDIAN_ESS = 25
_SCREENED = 200  # parameters of each kind behind the summary's effective sizes
_BLOCK = 256


def measures(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split R-hat and effective size of (chain, draw, ...) arrays; NaN for a fixed parameter."""
    flat = np.asarray(draws).reshape(*draws.shape[:2], -1)
    found = np.full((2, flat.shape[2]), np.nan)
    moving = np.flatnonzero((np.ptp(flat, axis=(0, 1)) > 0) & (flat.shape[1] >= _FEWEST_DRAWS))
    for first in range(0, len(moving), _BLOCK):
        columns = moving[first : first + _BLOCK]
        block = flat[:, :, columns].astype(np.float64)
        with np.errstate(all="ignore"):
            found[:, columns] = split_gelman_rubin(block), effective_sample_size(block)
    return found[0].reshape(draws.shape[2:]), found[1].reshape(draws.shape[2:])


def table(groups: dict[str, np.ndarray], *, screen: bool = False) -> pd.DataFrame:
    """A row for each named group of parameters. With `screen`, from an even sample of each."""
    rows = {}
    for name, draws in groups.items():
        flat = draws.reshape(*draws.shape[:2], -1)
        step = -(-flat.shape[2] // _SCREENED) | 1 if screen else 1
        rhat, ess = (pd.Series(values) for values in measures(flat[:, :, ::step]))
        if rhat.notna().any():
            rows[name] = (rhat.mean(), rhat.max(), ess.median(), ess.min())
    columns = ["mean_rhat", "max_rhat", "median_ess", "min_ess"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def summary_table(found: pd.DataFrame) -> Table:
    """A screening `table`, for a summary."""
    rows = [
        [name, f"{mean:.3f}", f"{worst:.3f}", f"{median:.0f}", f"{least:.0f}"]
        for name, mean, worst, median, least in found.itertuples()
    ]
    header = ["", "mean R-hat", "max R-hat", "median ESS", "min ESS"]
    return Table(header, rows, caption="Convergence, from up to 200 parameters of each kind")


def failures(ok: np.ndarray) -> list[str]:
    """A sentence on the draws that are not finite, if any are."""
    failed = int(np.sum(~np.asarray(ok)))
    advice = "Use float64, or difference series that trend."
    return [f"{failed} draws are not finite. {advice}"] if failed else []


def concerns(found: pd.DataFrame) -> list[str]:
    """A sentence on the groups that mix poorly, if any do."""
    poor = found[(found.mean_rhat > _HIGHEST_MEAN_RHAT) | (found.median_ess < _LOWEST_MEDIAN_ESS)]
    if poor.empty:
        return []
    parts = [
        f"{row.Index} (mean R-hat {row.mean_rhat:.2f}, median effective size {row.median_ess:.0f})"
        for row in poor.itertuples()
    ]
    return [f"The chains have not mixed for {', '.join(parts)}. Draw more sweeps."]
