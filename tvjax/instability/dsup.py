"""Tests that a parameter is zero at every date, against several breaks (Hoesch 2021)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jax.typing import DTypeLike

from tvjax.data import options
from tvjax.data.context import Smoothing
from tvjax.data.design import Columns, check_rows
from tvjax.data.inputs import Data, Inputs, align
from tvjax.data.limits import check_memory
from tvjax.data.precision import cast, choose_dtype, evaluate, has_tracers
from tvjax.data.trimming import Trimmed, trimmed
from tvjax.errors import InputError, listing, warn
from tvjax.instability import dsup_core, nulls
from tvjax.instability.dsup_results import SIZES, DsupCriticalValues, DsupTest
from tvjax.instability.regimes import check_varies, regime_length
from tvjax.instability.search_memory import check_search
from tvjax.kernels.compiling import self_contained
from tvjax.moments.problem import Moments, build_problem

_WALD_NOTE = (
    "The Wald form over-rejects when blocks are short: about 30% at the 5% level with 250 "
    "rows, one control and trim=0.05. Prefer form='lm'."
)
_PERSISTENT_NOTE = (
    "The scores are so persistent that the automatic bandwidth exceeds the sample, which shrinks "
    "their covariance and inflates the statistic. Difference the data, or give hac_lags."
)
_WHITE_NOTE = (
    "With hac_lags=0, serially correlated scores make the test over-reject: about 30% at the 5% "
    "level if the regressor and the error both have autocorrelation 0.5."
)


@self_contained
def dsup_test(
    y: Data,
    x: Data,
    *,
    controls: Data | None = None,
    max_breaks: int = 5,
    trim: float = 0.05,
    intercept: bool = True,
    form: str = "lm",
    hac_lags: int | None = None,
    draws: int = 10_000,
    key: Any = 0,
    dtype: DTypeLike | None = None,
) -> DsupTest:
    """Test that `x` explains `y` at no date, against coefficients that may shift several times.

    Parameters
    ----------
    y : (rows,)
        Out of sample, the forecast errors.
    x : (rows,) or (rows, p)
        The regressors under test. Row t explains row t of `y`, so lag them yourself. To test
        that forecasts are unbiased, pass ones and `intercept=False`.
    controls : (rows, q), optional
        Regressors that are not tested, and whose coefficients are constant under the null.
    max_breaks, trim
        The search covers 1 to `max_breaks` breaks, with blocks of at least ⌊trim × rows⌋ rows.
    intercept : whether a constant is among the controls.
    form : "lm" or "wald"
        The Wald form fits every block afresh, and over-rejects when blocks are short.
    hac_lags : int, optional
        Bartlett lags; 0 is White's covariance. The default is the quadratic spectral kernel
        with Andrews's (1991) bandwidth, which depends on the units of `x` and `controls`.
    draws, key
        The simulation of the null, which is cached. `draws=0` skips it, and the p-values.
    dtype : float64, or under a JAX transformation the precision of the data.

    Returns
    -------
    DsupTest

    Examples
    --------
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> slope = np.where(np.arange(200) < 100, 1, -1)
    >>> bool(dsup_test(slope * x + noise, x, draws=99).pvalue < 0.05)
    True
    """
    form, intercept = (
        options.choice("form", form, ("lm", "wald")),
        options.flag("intercept", intercept),
    )
    if x is None:
        raise InputError("x is None. To test that y has mean zero, pass ones and intercept=False.")
    given = align({"y": y, "x": x, "controls": controls})
    given.require_one_column("y", "Test each column in turn.")
    sample = trimmed(given)
    inputs, rows = sample.inputs, len(sample.inputs.calendar)
    size = intercept + inputs.width("x") + inputs.width("controls")
    check_rows(rows, size + 2, f"a regression on {size} columns", "Use fewer regressors.")
    search = _search_options(rows, trim, max_breaks, hac_lags, size if form == "wald" else 1)
    _check_size(rows, search, size * (size + 3) if form == "wald" else size, draws)
    concerns = _check_regressors(inputs, search["shortest"], intercept, form)
    dtype = choose_dtype(dtype, inputs.series)
    null = _null(inputs.width("x"), trim, max_breaks, draws, key)
    series = {"controls": np.empty((rows, 0)), **inputs.series}
    arrays = [cast(a, dtype) for a in (series["y"][:, 0], series["x"], series["controls"])]
    first_row = np.int32(sample.first)
    fields = evaluate(
        dsup_core.regression, dtype, *arrays, first_row, intercept=intercept, form=form, **search
    )
    held = ["intercept"] * intercept + list(inputs.names.get("controls", ()))
    facts = {
        "Null": f"{inputs.names['y'][0]} depends at no date on {listing(inputs.names['x'])}",
        "Controls": listing(held) or "none",
    }
    name, notes = ("LM", []) if form == "lm" else ("Wald", [_WALD_NOTE])
    return _result(fields, null, sample, search, name, facts, notes, concerns)


@self_contained
def dsup_moments_test(
    moments: Moments,
    data: Data,
    init: Any,
    *,
    test: Any,
    max_breaks: int = 5,
    trim: float = 0.05,
    hac_lags: int | None = None,
    draws: int = 10_000,
    key: Any = 0,
    dtype: DTypeLike | None = None,
) -> DsupTest:
    """The LM form of the D-sup test, for any moment conditions.

    Parameters
    ----------
    moments : function of (theta, row)
        The moments of one row of `data`, in `jax.numpy`, as for `gmm`.
    data : (rows, columns)
    init : a vector, or a dict that also names the parameters
        The null values of the tested parameters, and starting values for the others. Those are
        estimated by two-step GMM, with identity weights first.
    test : the position or name of a tested parameter, or a list of them.
    max_breaks, trim, hac_lags, draws, key, dtype : as for `dsup_test`.

    Returns
    -------
    DsupTest
    """
    sample = trimmed(align({"data": data}))
    inputs = sample.inputs
    search = _search_options(len(inputs.calendar), trim, max_breaks, hac_lags, 1)
    dtype = choose_dtype(dtype, (inputs.series, init))
    problem, names = build_problem(
        moments,
        inputs,
        init,
        Smoothing.constant(dtype),
        weighting="two_step",
        bounds=None,
        weight_matrix=None,
        center=True,
        names=None,
    )
    tested = tuple(options.columns("test", test, names))
    if len(set(tested)) < len(tested):
        raise InputError(f"test names a parameter twice; got {test!r}. List each once.")
    _check_size(len(inputs.calendar), search, len(problem.first_root), draws)
    null = _null(len(tested), trim, max_breaks, draws, key)
    values, first_row = cast(inputs.series["data"], dtype), np.int32(sample.first)
    fields = evaluate(dsup_core.moments, dtype, problem, values, first_row, tested=tested, **search)
    facts = {
        "Null": f"{listing(names[i] for i in tested)}: as in init throughout",
        "Estimated": listing(name for i, name in enumerate(names) if i not in tested) or "nothing",
    }
    return _result(fields, null, sample, search, "LM", facts, [], [])


@self_contained
def dsup_critical_values(
    p: int,
    trim: float = 0.05,
    max_breaks: int = 5,
    *,
    sizes: Sequence[float] | float = SIZES,
    draws: int = 10000,
    steps: int = nulls.STEPS,
    key: Any = 0,
    dtype: DTypeLike | None = None,
) -> DsupCriticalValues:
    """Simulate critical values of the D-sup test, for any dimension, trimming and breaks.

    Parameters
    ----------
    p : the number of parameters under test.
    trim, max_breaks : as for `dsup_test`.
    sizes : rejection rates under the null.
    draws, key : the simulation, which is cached.
    steps : the rows of each draw. Time grows with their square.
    dtype : that of the result. The draws themselves are float32.

    Returns
    -------
    DsupCriticalValues
    """
    p, steps = options.whole_number("p", p, 1), options.whole_number("steps", steps, 2)
    draws = options.whole_number("draws", draws, 1, nulls.MOST_DRAWS)
    given: Any = sizes if np.ndim(sizes) else [sizes]
    rates = tuple(options.share("sizes", size) for size in given)
    if not rates:
        raise InputError("sizes is empty. Give at least one, such as 0.05.")
    if min(rates) * (1 + draws) < 1 - 1e-9:
        raise InputError(
            f"draws={draws} cannot resolve a size of {min(rates):g}. "
            f"Use at least {int(np.ceil(1 / min(rates) - 1e-9)) - 1}, and preferably far more."
        )
    shortest = regime_length(steps, trim, max_breaks)
    check_memory(32 * (p + max_breaks) * steps, "This null", "Use fewer steps")
    check_search(steps, shortest, max_breaks, 4 * p, draws)
    dtype = choose_dtype(dtype, ())
    null = _null(p, trim, max_breaks, draws, key, steps)
    facts = {
        "Parameters": str(p),
        "Trimming": f"{trim:g}",
        "Draws": f"{draws:,} of {steps:,} steps",
    }
    return _critical_values(null, rates, facts, dtype)


def _search_options(
    rows: int, trim: float, max_breaks: int, hac_lags: int | None, least: int
) -> dict[str, Any]:
    if hac_lags is not None:
        hac_lags = options.whole_number("hac_lags", hac_lags, 0, rows - 1)
    shortest = regime_length(rows, trim, max_breaks, least=least)
    return {"shortest": shortest, "most_breaks": int(max_breaks), "hac_lags": hac_lags}


def _check_size(rows: int, search: dict[str, Any], series: int, draws: int) -> None:
    """Count a few copies of each of the `series` that are summed, and each partition's blocks."""
    breaks = search["most_breaks"]
    draws = options.whole_number("draws", draws, 0, nulls.MOST_DRAWS)
    check_search(rows, search["shortest"], breaks, 16 * series + 2 * (breaks + 1) ** 2, draws)


def _check_regressors(inputs: Inputs, shortest: int, intercept: bool, form: str) -> list[str]:
    """Refuse regressors that leave the statistic undefined, and return any lesser concern."""
    if not inputs.concrete:
        return []
    every_row = np.ones(len(inputs.calendar), bool)
    Columns.of(inputs, "controls", "x").check_independent(every_row, intercept=intercept)
    try:
        Columns.of(inputs, "controls", "y").check_independent(every_row, intercept=intercept)
    except InputError:
        raise InputError(
            "y is constant or is fitted exactly by the controls, so nothing is left to explain. "
            "Check y, or drop the control that repeats it."
        ) from None
    if form == "wald":
        check_varies(inputs, ("x", "controls"), max(shortest, 2), intercept=intercept, what="block")
        return []
    try:
        check_varies(inputs, ("x",), max(shortest, 2), intercept=intercept, what="block")
    except InputError as error:
        return [f"{error} The LM statistic exists, but its null assumes scores of stable variance."]
    return []


def _null(
    p: int, trim: float, max_breaks: int, draws: int, key: Any, steps: int = nulls.STEPS
) -> np.ndarray:
    """Draws of D-sup, and then of sup(1) to sup(K)."""
    if not options.whole_number("draws", draws, 0, nulls.MOST_DRAWS):
        return np.empty((0, 1 + max_breaks))
    sup = nulls.partition_null(p, float(trim), int(max_breaks), draws, key, steps)[:, 1:]
    return np.column_stack([np.max(sup / np.arange(1, max_breaks + 1), axis=1), sup])


def _critical_values(
    null: np.ndarray, sizes: tuple[float, ...], facts: dict[str, str], dtype: DTypeLike
) -> DsupCriticalValues:
    """A statistic exceeds these exactly when its p-value is at most the size."""
    ranks = np.floor(np.array(sizes) * (1 + len(null)) + 1e-9).astype(int)
    highest_first = np.vstack([np.full(null.shape[1], np.inf), np.sort(null, axis=0)[::-1]])
    values = highest_first[np.minimum(ranks, len(null))].astype(dtype)
    return DsupCriticalValues(values[:, 0], values[:, 1:], sizes, tuple(facts.items()))


def _result(
    fields: dict[str, Any],
    null: np.ndarray,
    sample: Trimmed,
    search: dict[str, Any],
    form: str,
    facts: dict[str, str],
    notes: list[str],
    concerns: list[str],
) -> DsupTest:
    calendar, lags = sample.inputs.calendar, search["hac_lags"]
    rows = len(calendar)
    bandwidth = fields.pop("bandwidth", 0)
    if not has_tracers(bandwidth) and bandwidth > rows:
        concerns = [*concerns, _PERSISTENT_NOTE]
    kernels = {None: "quadratic spectral, automatic bandwidth", 0: "White"}
    facts = {
        **facts,
        "Sample": f"{calendar.span}, {rows:,} rows",
        "Shortest block": f"{search['shortest']:,} rows",
        "Covariance": kernels.get(lags, f"Bartlett, hac_lags={lags}"),
    }
    inference: dict[str, Any] = dict.fromkeys(["pvalue", "sup_pvalue", "critical_values"])
    if len(null):
        simulation = {"Null draws": f"{len(null):,}"}
        facts |= simulation
        inference = {
            "pvalue": nulls.pvalue(fields["stat"], null[:, 0]),
            "sup_pvalue": nulls.pvalue(fields["sup_stats"], null[:, 1:]),
            "critical_values": _critical_values(null, SIZES, simulation, fields["stat"].dtype),
        }
    result = DsupTest(
        **fields,
        **inference,
        calendar=calendar,
        first_row=sample.first,
        name=f"D-sup {form} test",
        facts=tuple(facts.items()),
        notes=(*sample.notes, *concerns, *notes, *[_WHITE_NOTE] * (lags == 0)),
    )
    warn(concerns + ([] if has_tracers(result) else result._failures()))
    return result
