"""The table of mistakes: a sound call of every estimator, and what can go wrong with it."""

import dataclasses
import functools

import jax
import numpy as np
import pandas as pd

import tvjax
from tvjax import models

HUGE = 10**12
INDEX = pd.period_range("1990Q1", periods=80, freq="Q", name="date")
# Users' names hold all that LaTeX, HTML, matplotlib or a spreadsheet could take for markup.
RATE, GDP, NEWS = "_rate&5%$^{$", "=gdp<b>$_$", "news_<i>$^$&%"
_NOISE = np.random.default_rng(0).normal(size=(len(INDEX), 9))


def _frame(first, *names):
    return pd.DataFrame(_NOISE[:, first : first + len(names)], INDEX, names)


def _long(frame):
    return pd.concat({"US": frame, "UK": frame.apply(np.sin)}, names=["country"])


Y, Z, X = _frame(0, RATE, GDP), _frame(2, NEWS), _frame(3, "oil", "tax")
W, ONE = _frame(5, "debt", "wage"), Y[[RATE]]
FEW = {"num_warmup": 1, "num_samples": 4, "num_chains": 1}


def moments(theta, row):
    return row - theta[0]


def outline(call):
    """The result of `call` with made-up numbers: it is traced, and nothing is compiled."""
    rng, found = np.random.default_rng(0), []

    def filled(leaf):
        if not isinstance(leaf, jax.core.Tracer):
            return leaf
        if leaf.dtype.kind == "f":
            return rng.uniform(0.1, 0.9, leaf.shape).astype(leaf.dtype)
        return np.full(leaf.shape, leaf.dtype.kind == "b", leaf.dtype)

    with jax.enable_x64(True):
        jax.eval_shape(lambda: found.append(jax.tree.map(filled, call())))
    return found[0]


@dataclasses.dataclass
class Row:
    """A sound call, and its mistakes.

    `data` are the arguments with dates, and every mistake in data is made in each of them.
    `misspelt` maps an option to its right value, `outside` to values out of range, and `huge`
    lists the options that set the size of the job. `exempt` gives the reason that a mistake, or
    a (mistake, argument), does not apply.
    """

    function: object
    data: dict
    options: dict = dataclasses.field(default_factory=dict)
    misspelt: dict = dataclasses.field(default_factory=dict)
    outside: dict = dataclasses.field(default_factory=dict)
    huge: tuple = ()
    exempt: dict = dataclasses.field(default_factory=dict)

    def __call__(self, **changes):
        return self.function(**self.data | self.options | changes)


def _because(reason, *mistakes):
    return dict.fromkeys(mistakes, reason)


BETWEEN = ("frequencies differ", "no overlap")
DATES = ("duplicate dates", "unsorted dates", "mixed periods", "mixed date text", *BETWEEN)
VALUES = ("infinity", "text", "constant", "collinear")
ALONE = _because("it has one data argument", *BETWEEN)
NO_DATA = _because("it takes no series", *DATES, *VALUES)
NO_SIZE = _because("its size is that of its data", "huge")
SHRUNK = _because("the prior identifies it, and no system need hold both columns", "collinear")
FLAT = "the intercept fits a constant outcome exactly"
SINGLE = _because("it takes one column", "collinear")

DTYPE = {"dtype": "float32"}
SMOOTH = {"bandwidth": 20.0}
KERNEL = DTYPE | {"kernel": "gaussian", "bandwidth": "cv"}
WINDOW = {"bandwidth": [0, -1], "at": ["2050Q1"], "u": [1.5], "degree": [-1], "hac_lags": [-1]}
WINDOW_SIZES = ("degree", "hac_lags")
LAGS, HORIZON, DRAWS = {"lags": [-1, 1.5]}, {"horizon": [-1, 1.5]}, {"draws": [-1]}
VAR = {"lags": 1, "horizon": 2}
CHAINS = {"num_samples": [0], "num_chains": [0], "num_warmup": [-1], "thinning": [0]}
CHAIN_SIZES = ("num_samples", "num_chains")
BREAKS = {"trim": [0, 15], "max_breaks": [0], "hac_lags": [-1]} | DRAWS
BREAK_SIZES = ("max_breaks", "hac_lags", "draws")
GMM = {"moments": moments, "init": {"mean": 0.0}}
SCORE = DTYPE | {"model": "rotation", "nuisance": "one_step"}


def _ready(function, data, lags=None, exempt=None):
    """A ready moment model, whose option `lags` counts lags."""
    own = [lags] if lags else []
    outside = WINDOW | dict.fromkeys(own, (0, 1.5))
    misspelt = KERNEL | {"weighting": "two_step"}
    exempt = (ALONE if len(data) == 1 else {}) | (exempt or {})
    return Row(function, data, SMOOTH, misspelt, outside, (*WINDOW_SIZES, *own), exempt)


def _rival(model, lags=True, misspelt=None, **options):
    """A forecasting model, built and then fitted."""
    return Row(
        lambda y, **options: model(**options)(y),
        {"y": _long(X)},
        FEW | options | ({"lags": 1} if lags else {}),
        DTYPE | {"countries": "country"} | (misspelt or {}),
        CHAINS | (LAGS if lags else {}),
        (*CHAIN_SIZES, *["lags"] * lags),
        ALONE | SHRUNK,
    )


class _Guess:
    """A forecasting model that compiles nothing."""

    def __init__(self, y, key):
        self.last = np.asarray(y)[-1]

    def forecast(self, horizon, key):
        self.draws = self.last + _NOISE[:8, :1, None] * np.ones((1, 8, horizon, len(self.last)))
        return self


def _on_fits(function, **fits):
    """`function`, with arguments that are fitted when they are first needed."""
    return lambda **options: function(**{name: fit() for name, fit in fits.items()} | options)


@functools.cache
def result(name):
    """The sound call's result, in outline."""
    return TABLE[name]() if "backtest" in name else outline(TABLE[name])


# fmt: off
TABLE = {
    "regress": Row(
        tvjax.regress, {"y": ONE, "x": X, "z": W}, SMOOTH, KERNEL, WINDOW, WINDOW_SIZES,
        {("constant", "y"): FLAT}),
    "var": Row(
        tvjax.var, {"y": Y, "exog": X}, SMOOTH | {"lags": 1}, KERNEL, WINDOW | LAGS,
        (*WINDOW_SIZES, "lags")),
    "svar_iv": Row(
        tvjax.svar_iv, {"y": Y, "z": Z, "exog": X}, SMOOTH | VAR,
        KERNEL | {"method": "external", "scale": "unit", "shock": GDP},
        WINDOW | LAGS | HORIZON | {"shock": [2]}, (*WINDOW_SIZES, "lags", "horizon")),
    "lp": Row(
        tvjax.lp, {"y": Y, "x": Z, "z": W, "controls": X}, SMOOTH | VAR, KERNEL,
        WINDOW | LAGS | HORIZON, (*WINDOW_SIZES, "lags", "horizon"),
        {("collinear", "y"): "each outcome has its own projection, and copies are lagged once"}),
    "svar_lp": Row(
        tvjax.svar_lp, {"y": Y, "z": Z}, VAR | {"identify": "proxy", "draws": 100},
        DTYPE | {"identify": "proxy", "shock": GDP, "scale": "unit", "bootstrap": "wild"},
        LAGS | HORIZON | DRAWS | {"trend": [-1], "lp_horizon": [-1]},
        ("lags", "horizon", "draws", "trend", "lp_horizon", "hac_lags")),
    "sign_svar": Row(
        tvjax.sign_svar, {"y": Y}, VAR | {"signs": {RATE: 1}, "sign_horizon": 1, "draws": 8}, DTYPE,
        LAGS | HORIZON | DRAWS | {"sign_horizon": [-1], "shock_signs": [{"2050Q1": 1}]},
        ("lags", "horizon", "draws", "sign_horizon"), ALONE),
    "varma": Row(
        tvjax.varma, {"y": Y}, {"ar": 1, "ma": 1}, DTYPE, {"ar": [-1], "ma": [-1, 1.5]},
        ("ar", "ma"), ALONE),
    "panel_regress": Row(
        tvjax.panel_regress, {"y": _long(ONE), "x": _long(Y[[GDP]].join(Z)), "z": _long(W)}, SMOOTH,
        KERNEL | {"estimator": "pooled", "first_stage": "pooled", "endogenous": GDP},
        WINDOW, WINDOW_SIZES, {("constant", "y"): FLAT}),
    "gmm": Row(
        tvjax.gmm, {"data": Y}, SMOOTH | GMM, KERNEL | {"weighting": "two_step"}, WINDOW,
        WINDOW_SIZES, ALONE),
    "gmm_stability_test": Row(
        tvjax.gmm_stability_test, {"data": Y}, SMOOTH | GMM,
        DTYPE | {"kernel": "gaussian", "method": "bootstrap"},
        DRAWS | {"bandwidth": [0], "hac_lags": [-1]}, ("draws", "hac_lags"), ALONE),
    "bai_perron": Row(
        tvjax.bai_perron, {"y": ONE, "x": X}, {"cov": "hac", "max_breaks": 2, "draws": 0},
        DTYPE | {"cov": "hac"}, BREAKS, BREAK_SIZES),
    "dsup_test": Row(
        tvjax.dsup_test, {"y": ONE, "x": Z, "controls": X}, {"max_breaks": 2, "draws": 0},
        DTYPE | {"form": "wald"}, BREAKS, BREAK_SIZES),
    "dsup_moments_test": Row(
        tvjax.dsup_moments_test, {"data": Y}, GMM | {"test": 0, "draws": 0},
        DTYPE | {"test": "mean"}, BREAKS | {"test": [1]}, BREAK_SIZES, ALONE),
    "dsup_critical_values": Row(
        tvjax.dsup_critical_values, {}, {"p": 1}, DTYPE,
        DRAWS | {"p": [0], "trim": [0, 15], "sizes": [5]},
        ("p", "draws", "steps", "max_breaks"), NO_DATA),
    "fluctuation_test": Row(
        tvjax.fluctuation_test, {"y": ONE, "x": Z, "controls": X}, {"window": 30, "draws": 0},
        DTYPE | {"variance": "full", "alternative": "greater"},
        DRAWS | {"window": [1], "hac_lags": [-1]}, ("window", "draws", "hac_lags")),
    "information_robust_instrument": Row(
        tvjax.information_robust_instrument, {"surprise": Z, "forecasts": Y}, {}, DTYPE,
        {"splits": ["2050-01"]}, (), NO_SIZE),
    "nongaussian_test": Row(
        tvjax.nongaussian_test, {"y": Y}, {"alpha": 0.3, "lags": 1}, SCORE,
        LAGS | {"n_splines": [0]}, ("lags", "n_splines"), ALONE),
    "nongaussian_svar": Row(
        tvjax.nongaussian_svar, {"y": Y}, VAR | {"grid": [0.1, 0.5]}, SCORE, LAGS | HORIZON,
        ("lags", "horizon", "n_splines"), ALONE),
    "nongaussian_rival_tests": Row(
        tvjax.nongaussian_rival_tests, {"w": Y}, {"alpha": 0.3}, DTYPE, {"alpha": [np.inf]}, (),
        ALONE | NO_SIZE),
    "bvar_iv": Row(
        tvjax.bvar_iv, {"y": Y, "z": Z}, VAR | {"key": 0, "draws": 8}, DTYPE | {"shock": GDP},
        LAGS | HORIZON | DRAWS | {"sample": [("2050Q1", "2060Q1")]}, ("lags", "horizon", "draws")),
    "bvar_sv": Row(
        tvjax.bvar_sv, {"y": Y}, FEW | {"lags": 1},
        DTYPE | {"prior": "horseshoe", "grouping": "panel", "volatility": "stochastic"},
        LAGS | CHAINS, ("lags", *CHAIN_SIZES), ALONE),
    "tvp_varx": Row(
        tvjax.tvp_varx, {"y": Y, "z": Z}, FEW | VAR | {"anchor": "2000Q1"}, DTYPE | {"shock": GDP},
        LAGS | HORIZON | CHAINS | {"anchor": ["2050Q1"], "at": ["2050Q1"]},
        ("lags", "horizon", *CHAIN_SIZES)),
    "backtest": Row(
        tvjax.backtest, {"y": Y}, {"model": _Guess, "start": "2007Q1", "horizon": 2}, {},
        HORIZON | {"start": ["2050Q1", "1990Q1"], "window": [0]}, ("horizon", "window"),
        ALONE | _because("it has no option in words", "misspelt")
        | _because("the model judges its own data", "constant", "collinear")),
    "compare_backtests": Row(
        _on_fits(tvjax.compare_backtests,
                 backtests=lambda: dict.fromkeys([NEWS, "=var_$^$"], result("backtest"))),
        {}, {}, {"benchmark": NEWS}, {"backtests": [{}]}, (), NO_DATA | NO_SIZE),
    "gaussian_basis": Row(
        tvjax.gaussian_basis, {}, {"irf": Y.iloc[:6], "cov": np.stack([np.eye(6)] * 2), "draws": 4},
        DTYPE | {"weighting": "identity"},
        DRAWS | {"n_basis": [0], "shrinkage": [2], "irf": [np.full(6, np.inf), ["a"] * 6]},
        ("n_basis", "draws"), NO_DATA),
    "parameter_path": Row(
        _on_fits(tvjax.parameter_path, fit=functools.cache(
            lambda: outline(lambda: tvjax.regress(Z, Y)))),
        {}, {}, {}, {"at": ["2050Q1"], "scales": [-1, 80, range(HUGE)]}, ("scales",),
        NO_DATA | _because("it has no option in words", "misspelt")),
    "plot_responses": Row(
        _on_fits(tvjax.plot_responses, results=lambda: {NEWS: result("svar_iv")}), {}, {},
        {"variables": GDP, "kind": "pointwise"}, {"level": [90], "at": ["2050Q1"]}, (),
        NO_DATA | NO_SIZE),
    "bootstrap": Row(
        tvjax.bootstrap, {}, {"fn": lambda w: w.mean(), "rows": 80}, DTYPE,
        DRAWS | {"rows": [1], "block_length": [0]}, ("rows", "draws", "block_length"), NO_DATA),
    "monte_carlo": Row(
        tvjax.monte_carlo, {}, {"fn": jax.random.normal, "replications": 4}, DTYPE,
        {"replications": [0], "batch_size": [0]}, ("replications",), NO_DATA),
    "monte_carlo_summary": Row(
        tvjax.monte_carlo_summary, {}, {"estimates": _NOISE, "truth": 0.0}, {},
        {"level": [90], "size": [0], "estimates": [["a", "b"]]}, (),
        NO_DATA | NO_SIZE | _because("it has no option in words", "misspelt")),
    "ma1": _ready(models.ma1, {"y": ONE}, exempt=SINGLE),
    "arch": _ready(models.arch, {"y": ONE}, "order", SINGLE),
    "euler": _ready(models.euler, {"growth": 1 + Z / 50, "returns": 1 + Y / 50}, "lags"),
    "gravity": _ready(
        models.gravity, {"flows": Z.abs(), "x": Y}, exempt={("constant", "flows"): FLAT}),
    "linear_iv": _ready(models.linear_iv, {"y": ONE, "x": X, "z": W}),
    "linear_sdf": _ready(
        models.linear_sdf, {"returns": Y, "factors": X},
        exempt={("constant", "returns"): "a riskless asset has a constant return"}),
    "hansen_jagannathan": Row(
        models.hansen_jagannathan, {}, {}, {}, {"fit": [Y]}, (),
        NO_DATA | _because("it takes only a fit", "misspelt", "huge")),
    "ar_sv": _rival(models.ar_sv),
    "ucsv": _rival(models.ucsv, lags=False),
    "cvar": _rival(models.cvar, misspelt={"prior": "minnesota"}),
    "cfavar": _rival(models.cfavar),
    "factor_panel": _rival(models.factor_panel),
    "gvar": _rival(models.gvar, trade_weights=np.ones((2, 2))),
    "ssss": _rival(models.ssss, lags=False),
}
# fmt: on
