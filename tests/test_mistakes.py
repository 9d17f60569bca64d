"""Every estimator answers a mistake alike: with an `InputError` that names the cause."""

import inspect
import re
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import tvjax
from tests.mistakes import GDP, HUGE, TABLE, result
from tvjax.bayes import bvar_run
from tvjax.data.precision import evaluate
from tvjax.instability import nulls
from tvjax.kernels.compiling import is_tracing
from tvjax.samplers.lanes import run_lanes

pytestmark = pytest.mark.filterwarnings("ignore::tvjax.EstimationWarning")

NOT_ESTIMATORS = {"enable_cache", "load", "read_table", "save"}
PRELIMINARIES = {"probe", "lane_keys", "_keys"}  # small cores that see the moments or a key


class Reached(Exception):
    """A call passed every check, and handed these arguments to its core."""


@pytest.fixture(scope="module", autouse=True)
def _stop_at_the_core():
    """No concrete call gets further than its checks, so none can compile, allocate or hang."""

    def stop(original):
        def stopped(core, *args, **static):
            if is_tracing() or getattr(core, "__name__", None) in PRELIMINARIES:
                return original(core, *args, **static)
            raise Reached(core, *args)

        return stopped

    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("TVJAX_MEMORY_LIMIT_GB", raising=False)
        for name in tvjax.__all__:
            getattr(tvjax, name)
        patch.setattr(nulls, "simulated", stop(nulls.simulated))
        patch.setattr(bvar_run, "_data", stop(bvar_run._data))
        for name, module in list(sys.modules.items()):
            for function in (evaluate, run_lanes):
                # Its home is left alone, or a module imported meanwhile would keep the stop.
                imported = name.startswith("tvjax.") and name != function.__module__
                if imported and vars(module).get(function.__name__) is function:
                    patch.setattr(module, function.__name__, stop(function))
        yield


def redated(frame, change):
    """`frame` with `change` applied to its dates, which are the last level of a long index."""
    if frame.index.nlevels == 1:
        return frame.set_axis(change(frame.index))
    dates = frame.index.levels[-1]
    return frame.set_axis(frame.index.set_levels(change(dates), level=-1))


def months(dates):
    return pd.period_range(dates[0].start_time, periods=len(dates), freq="M", name=dates.name)


def then_months(dates):
    return pd.Index([*dates[:-9], *months(dates[-9:])], object, name=dates.name)


def with_cell(frame, value):
    frame = frame.copy()
    frame.iloc[40, -1] = value
    return frame


def with_column(frame, values):
    return frame.assign(**{frame.columns[-1]: values})


# How to spoil a data argument, and what the error must say besides naming the culprit.
IN_DATA = {
    "duplicate dates": (lambda f: pd.concat([f, f.iloc[[40]]]), "duplicate.*2000Q1"),
    "mixed periods": (lambda f: redated(f, then_months), "mixed frequency"),
    "mixed date text": (lambda f: redated(f, lambda d: then_months(d).map(str)), "mixed frequency"),
    "frequencies differ": (lambda f: redated(f, months), "monthly.*quarterly"),
    "no overlap": (lambda f: redated(f, lambda dates: dates + 400), "no (unit-)?date in common"),
    "infinity": (lambda f: with_cell(f, np.inf), "infinite.*2000Q1"),
    "text": (lambda f: with_column(f, "n/a"), "not numeric.*n/a"),
    "constant": (lambda f: with_column(f, 1.0), "constant|collinear|does not vary"),
    "collinear": (lambda f: with_column(f, f.iloc[:, 0]), "collinear"),
}
MISTAKES = [*IN_DATA, "unsorted dates", "misspelt", "outside", "huge"]


def typo(word):
    return word + word[-1]


def cases(row, mistake):
    """Each way to make `mistake` in a row's call: (argument, value, patterns of the error)."""
    if mistake == "misspelt":
        for name, word in row.misspelt.items():
            yield name, typo(word), [name, re.escape(f"Did you mean {word!r}?")]
    elif mistake == "outside":
        yield from ((name, v, [name]) for name, values in row.outside.items() for v in values)
    elif mistake == "huge":
        for name in row.huge:
            for size in (HUGE, 10**30):  # the second is too large for a machine's integers
                yield name, size, [rf"\b{name}\b|{size}|over the limit"]
    else:
        spoil, cause = IN_DATA[mistake]
        later = mistake in ("frequencies differ", "no overlap")
        for name, frame in list(row.data.items())[later:]:
            if (mistake, name) not in row.exempt and (mistake != "collinear" or frame.shape[1] > 1):
                culprit = rf"\b{name}\b|{re.escape(frame.columns[-1])}|moment 1"
                yield name, spoil(frame), [cause, culprit]


def wrong_answers(call, mistakes):
    """A line for each mistake that `call` does not refuse in the right words."""
    wrong = []
    for name, value, patterns in mistakes:
        given = name if isinstance(value, pd.DataFrame) else f"{name}={value!r}"
        try:
            call(**{name: value})
        except tvjax.InputError as error:
            if not all(re.search(pattern, str(error)) for pattern in patterns):
                wrong.append(f"{given}: {error}")
        except Exception as error:
            wrong.append(f"{given}: {type(error).__name__}")
        else:
            wrong.append(f"{given}: accepted")
    return wrong


def test_the_table_holds_every_estimator():
    public = {name for name in tvjax.__all__ if name.islower() and callable(getattr(tvjax, name))}
    assert set(TABLE) == (public - NOT_ESTIMATORS) | set(tvjax.models.__all__)


@pytest.mark.parametrize("name", TABLE)
def test_each_mistake_is_refused_or_exempt(name):
    row, wrong = TABLE[name], []
    for mistake in MISTAKES:
        if mistake not in row.exempt and mistake != "unsorted dates":
            made = list(cases(row, mistake))
            answers = wrong_answers(row, made) if made else ["neither made nor exempt"]
            wrong += [f"{mistake}, {answer}" for answer in answers]
    assert not wrong, "\n".join(wrong)


def numbers_of(row, **changes):
    """What reaches the core; the result, where there is no core."""
    try:
        found = row(**changes)
    except Reached as reached:
        found = reached.args
    return [leaf for leaf in jax.tree.leaves(found) if isinstance(leaf, np.ndarray)]


@pytest.mark.parametrize("name", [n for n in TABLE if "unsorted dates" not in TABLE[n].exempt])
def test_unsorted_dates_give_the_same_numbers(name):
    row, rng = TABLE[name], np.random.default_rng(0)

    def shuffled(frame):  # countries stay in order, since that is the order of their columns
        rows = np.arange(len(frame)).reshape(-1, 80)
        return frame.iloc[rng.permuted(rows, axis=1).ravel()]

    expected = numbers_of(row)
    assert any(leaf.dtype.kind == "f" and leaf.size > 20 for leaf in expected)
    found = numbers_of(row, **{argument: shuffled(f) for argument, f in row.data.items()})
    np.testing.assert_equal(found, expected)


# What any method of a result must refuse, by the name of its argument.
IN_METHODS = {
    "level": [0, 90, np.nan],
    "size": [np.nan],
    "levels": [[0.5, 90]],
    "horizon": [-1, 1.5, HUGE, 10**30],
    "at": ["2050Q1"],
    "order": [0, HUGE],
    "k": [-1, HUGE],
    "num_samples": [0, HUGE],
    "variables": [99],
    "shock": [99],
}
SOUND = {"horizon": 2, "at": "2000Q1", "order": 4, "k": 1, "num_samples": 4}
TABLES = ("summary", "to_latex")
# Tracing a fit takes a while, so results that inherit all these methods from another are left
# out: gmm and regress from var, and sign_svar and tvp_varx from bvar_iv. gaussian_basis hands
# its choices on to the shared methods.
RESULTS = [
    "var", "svar_iv", "lp", "svar_lp", "varma", "panel_regress", "bai_perron", "dsup_test",
    "fluctuation_test", "nongaussian_svar", "bvar_iv", "bvar_sv", "backtest", "compare_backtests",
    "parameter_path", "ar_sv",
]  # fmt: skip
# These methods refuse any other result whatever their arguments, for want of dates or states.
ONLY_FOR = {"plot_heatmap": ("svar_iv", "lp"), "state_test": ()}


def method_cases(fit, name):
    """A method with its required arguments filled in, and the mistakes that its options allow."""
    method = getattr(fit, name)
    taken = inspect.signature(fit._table if name in TABLES else method).parameters
    required = [p for p in taken.values() if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
    sound = {p.name: fit if p.name == "other" else SOUND.get(p.name) for p in required}
    made = [
        (option, value, [f"{option.rstrip('s')}|over the limit"])
        for option in taken
        for value in IN_METHODS.get(option, ())
    ]
    words = {"kind": "pointwise", "loss": "crps", "scale": "unit"}
    # A VAR's own plot shows coefficients, so its variables are the lags and not the columns.
    if GDP in getattr(fit, "names", ()) and not (name == "plot" and type(fit) is tvjax.VarResult):
        words |= {"variables": GDP, "shock": GDP}
    for option in words.keys() & taken:
        made.append((option, typo(words[option]), [re.escape(f"Did you mean {words[option]!r}?")]))
    return (lambda **changes: method(**sound | changes)), made


@pytest.mark.parametrize("name", RESULTS)
def test_methods_refuse_the_same_mistakes(name):
    fit, wrong, count = result(name), [], 0
    for method, _ in inspect.getmembers(type(fit), callable):
        if not method.startswith("_") and name in ONLY_FOR.get(method, RESULTS):
            call, made = method_cases(fit, method)
            wrong += [f"{method}, {answer}" for answer in wrong_answers(call, made)]
            count += len(made)
    assert count and not wrong, "\n".join(wrong)
