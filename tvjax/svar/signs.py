"""The Bayesian SVAR identified by sign and narrative restrictions."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.typing import DTypeLike

from tvjax.data import options
from tvjax.data.calendar import Calendar
from tvjax.data.context import Smoothing
from tvjax.data.inputs import Data, Inputs, align
from tvjax.data.limits import check_memory
from tvjax.data.precision import cast, choose_dtype, evaluate, has_tracers
from tvjax.data.var_checks import check_var
from tvjax.errors import InputError
from tvjax.kernels.batching import side_by_side
from tvjax.kernels.compiling import compiled, is_tracing, self_contained
from tvjax.kernels.status import Status, status_unless
from tvjax.report.checks import checked
from tvjax.report.posterior import Posterior, PosteriorResponses, response_labels
from tvjax.svar import signs_core

_SEARCHES = 4  # each with its own key, so that the cores do not change the result
_FEWEST_EFFECTIVE = 0.1  # as a share of the draws
_MOST_ATTEMPTS = 10**11
_LONGEST_SIGN_HORIZON = 120
_WORDS = {1: "positive", -1: "negative"}


class SignSvarResult(PosteriorResponses):
    """What `sign_svar` returns: responses to a one-s.d. shock.

    Attributes
    ----------
    draws : (1, draws, horizon + 1, variable), as a single chain.
    irf, irf_draws : their medians, (horizon + 1, variable), and all with the draw first.
    shock_draws : (draws, rows), the shock at each row; NaN where the VAR has no residual.
    dominance : (draws, entries of `dominates`), the shock's absolute contribution over the sum
        of the other shocks'.
    acceptance : the share of attempts that passed, with either sign of the shock.
    effective_draws : allows for the weights, and counts draws that share a VAR as one.
    status : under tracing, `NOT_CONVERGED` if the attempts ran out; the draws are then NaN.
    """

    shock_draws: Any
    dominance: Any
    acceptance: Any
    effective_draws: Any
    status: Any
    restrictions: tuple[str, ...] = eqx.field(static=True)
    _sample: Calendar = eqx.field(static=True)

    @property
    def ok(self) -> Any:
        """Whether there are draws."""
        return self.status == 0

    def shocks(self) -> Posterior:
        """The shock by date, with credible bands."""
        draws = self.shock_draws[..., None, :, :, None]
        return Posterior(draws, "The shock", (("variable", ("shock",)),), _calendar=self._sample)

    def _facts(self) -> dict[str, str]:
        calendar, draws = self._sample, self.draws.shape[1]
        return {
            "Sample": calendar.span,
            **{f"Restriction {i + 1}": text for i, text in enumerate(self.restrictions)},
            "Draws": f"{draws}, worth {float(self.effective_draws):.0f} independent ones",
            "Acceptance": f"{100 * float(self.acceptance):.3g}%",
            "Shown": "medians and standard deviations, for a one-s.d. shock",
        }

    def _notes(self) -> list[str]:
        if not self.ok:
            return ["There are no draws, because the restrictions almost never hold."]
        if self.effective_draws >= _FEWEST_EFFECTIVE * self.draws.shape[1]:
            return []
        return [
            f"A few draws carry most of the weight, so all {self.draws.shape[1]} are worth "
            f"{float(self.effective_draws):.0f} independent ones. Raise draws."
        ]


def _entries(
    argument: str, given: Any, place: Callable[[Any], int], value: Callable[[Any], int]
) -> dict[int, int]:
    """A mapping by position. Two spellings of one key must agree."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{argument} must be a dict; got a {type(given).__name__}.")
    found: dict[int, int] = {}
    spelt: dict[int, Any] = {}
    for label, entry in (given or {}).items():
        position, own = place(label), value(entry)
        if found.setdefault(position, own) != own:
            raise InputError(
                f"{argument} contradicts itself: {spelt[position]!r} and {label!r} are the same, "
                "and have different entries. Keep one."
            )
        spelt[position] = label
    return dict(sorted(found.items()))


def _sign(argument: str, value: Any) -> int:
    if has_tracers(value) or isinstance(value, bool) or np.ndim(value) or value not in (1, -1):
        raise InputError(f"Each entry of {argument} must be 1 or -1; got {value!r}.")
    return int(value)


def _restrictions(
    inputs: Inputs, used: np.ndarray, given: dict[str, Any], sign_horizon: int, dtype: Any
) -> tuple[signs_core.Restrictions, tuple[str, ...]]:
    """The restrictions as arrays, and in words."""
    names, calendar = inputs.names["y"], inputs.calendar

    def row(argument: str, label: Any) -> int:
        (found,) = calendar.locate([label], argument)
        if found % 1 or not used[int(found)]:
            raise InputError(
                f"{argument} names {calendar.name(found)}, where the VAR has no residual: it is "
                "among the first lags, or next to a gap."
            )
        return int(found)

    variable = functools.partial(options.column, names=names)
    kinds: dict[str, Any] = {"signs": (variable, _sign), "shock_signs": (row, _sign)}
    signs, shock_signs, dominates = (
        _entries(name, given[name], *(functools.partial(read, name) for read in readers))
        for name, readers in (kinds | {"dominates": (row, variable)}).items()
    )
    if not signs and not shock_signs:
        raise InputError("signs and shock_signs are both empty, which leaves the shock no sign.")
    if dominates and len(names) < 2:
        raise InputError("dominates needs other shocks, and so at least two variables.")
    horizons = f"at horizons 0 to {sign_horizon}" if sign_horizon else "on impact"
    words = [f"{names[i]}'s response is {_WORDS[sign]} {horizons}" for i, sign in signs.items()]
    words += [f"the shock is {_WORDS[s]} in {calendar.name(t)}" for t, s in shock_signs.items()]
    words += [f"the shock dominates {names[i]} in {calendar.name(t)}" for t, i in dominates.items()]
    arrays: list[Any] = []
    for entries, kind in ((signs, dtype), (shock_signs, dtype), (dominates, np.int32)):
        arrays += [np.array(list(entries), np.int32), np.array(list(entries.values()), kind)]
    return signs_core.Restrictions(*arrays), tuple(words)


@compiled
def _keys(key: Any) -> list:
    return list(jax.random.bits(key, (_SEARCHES + 2, 2), np.uint32))


@self_contained
def sign_svar(
    y: Data,
    *,
    lags: int,
    horizon: int,
    signs: Mapping[Any, int],
    sign_horizon: int = 5,
    shock_signs: Mapping[Any, int] | None = None,
    dominates: Mapping[Any, Any] | None = None,
    intercept: bool = True,
    draws: int = 1000,
    max_attempts: int = 50_000_000,
    key: Any = 0,
    dtype: DTypeLike | None = None,
) -> SignSvarResult:
    """Responses to one shock, identified by signs (Uhlig 2005) and by events.

    VARs come from the flat normal-inverse-Wishart posterior, and rotations are uniform. The pairs
    that obey every restriction are kept, explosive ones too. With `dominates` they are resampled
    as in Antolín-Díaz and Rubio-Ramírez (2018). The shock is only set-identified, so the bands
    reflect the prior on rotations in any sample.

    Parameters
    ----------
    y : the VAR's variables. A row with a gap, in it or in its lags, is left out.
    lags, horizon : the VAR's order, and the last horizon.
    signs : from variables to 1 or -1, the sign of their responses at horizons 0 to `sign_horizon`.
    shock_signs : from dates to the sign of the shock there.
    dominates : from dates to a variable. There, the shock's absolute contribution to that
        variable's surprise exceeds the sum of all other shocks' absolute contributions.
    intercept : whether the VAR has a constant.
    draws : how many pairs to keep.
    max_attempts : about how many to try. If they run out, the error names the restriction that
        fails most.
    key : a JAX key or an integer.
    dtype : "float32" to opt out of float64.
    """
    lags, horizon = options.whole_number("lags", lags, 1), options.whole_number("horizon", horizon)
    sign_horizon = options.whole_number("sign_horizon", sign_horizon, 0, _LONGEST_SIGN_HORIZON)
    intercept = options.flag("intercept", intercept)
    draws = options.whole_number("draws", draws, 1, _MOST_ATTEMPTS)
    limit = options.whole_number("max_attempts", max_attempts, draws, _MOST_ATTEMPTS)
    inputs = align({"y": y})
    used = check_var(inputs, ("y",), lags, Smoothing.constant(dtype))
    names, dtype = inputs.names["y"], choose_dtype(dtype, inputs.series)
    given = {"signs": signs, "shock_signs": shock_signs, "dominates": dominates}
    restrictions, words = _restrictions(inputs, used, given, sign_horizon, dtype)
    cells = draws * (len(used) + (horizon + 1) * len(names))
    check_memory(4 * dtype.itemsize * cells, f"draws={draws}", "Use fewer draws or horizons")

    first, last, *keys = evaluate(_keys, dtype, options.random_key(key))
    values = cast(inputs.series["y"], dtype)
    model = evaluate(
        signs_core.prepare, dtype, values, restrictions, first, lags=lags, intercept=intercept
    )
    shape = {"draws": -(-draws // _SEARCHES), "horizon": horizon, "sign_horizon": sign_horizon}

    def search(own: Any) -> Any:
        return signs_core.search(model, own, cast(limit / _SEARCHES, dtype), **shape)

    def everything() -> dict[str, Any]:
        if is_tracing():
            return signs_core.resample(list(map(search, keys)), last, draws=draws)
        with side_by_side() as run_all:
            return signs_core.resample(run_all(search, keys), last, draws=draws)

    found = evaluate(everything, dtype)
    if not has_tracers(found) and not found["ok"]:
        rates = evaluate(signs_core.failure_rates, dtype, model, last, sign_horizon=sign_horizon)
        raise InputError(
            f"The restrictions held in only {int(found['kept']):,} of {int(found['attempts']):,} "
            f"attempts, too few for draws={draws}. The one that fails most, {rates.max():.1%} of "
            f"the time, is that {words[rates.argmax()]}. Relax it, or raise max_attempts."
        )
    result = SignSvarResult(
        draws=found["irf"][None],
        shock_draws=found["shocks"],
        dominance=found["dominance"],
        acceptance=found["acceptance"],
        effective_draws=found["effective_draws"],
        status=status_unless(found["ok"], Status.NOT_CONVERGED),
        restrictions=words,
        _name="SVAR with sign restrictions",
        _labels=response_labels(horizon, names),
        _sample=inputs.calendar,
    )
    return checked(result)
