"""Confidence bands as results hand them out."""

import statistics
from typing import Any

import equinox as eqx

SHAPE_NAMES = ("interval", "two rays", "whole line", "empty")
_KIND_NAMES = {
    "sup_t": "sup-t band",
    "bonferroni": "Bonferroni band",
    "anderson_rubin": "Anderson-Rubin set",
}


class Bands(eqx.Module):
    """Confidence sets, shaped like the estimates.

    Attributes
    ----------
    lower, upper : the ends. Where `shape` is 1, the set is everything *outside* them.
    critical : the multiple of the standard error, or the χ² quantile of an Anderson-Rubin test.
    shape : for Anderson-Rubin sets, 0 interval, 1 two rays, 2 whole line, 3 empty; else None.
    level, kind : as requested.
    joint_over : the axis along which the band holds jointly, or None if it is pointwise.
    """

    lower: Any
    upper: Any
    critical: Any
    shape: Any
    level: float = eqx.field(static=True)
    kind: str = eqx.field(static=True)
    joint_over: str | None = eqx.field(static=True, default=None)

    @property
    def name(self) -> str:
        """The level and kind, as a legend gives them."""
        kind = _KIND_NAMES.get(self.kind, f"{self.kind} band")
        return f"{100 * self.level:g}% {kind}"


def normal_critical(level: float) -> float:
    """The two-sided normal critical value."""
    return -statistics.NormalDist().inv_cdf((1 - level) / 2)
